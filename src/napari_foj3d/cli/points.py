"""`foj3d points`."""

from argparse import ArgumentParser, Namespace
from dataclasses import replace
from pathlib import Path

from ..errors import about
from . import common
from .progress import progress

SUMMARY = "remove the outliers from a point cloud"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, metavar="IN", help="a .ply, .obj, .las, .laz, .xyz or .csv file"
    )
    common.add_output(parser, "a file in any of those formats")
    parser.add_argument(
        "--threshold", type=common.positive(float), metavar="X",
        help="the lowest score that is kept; a clean surface scores about 1 (default 0.28)",
    )  # fmt: skip
    parser.add_argument(
        "--project", action="store_true", help="move the survivors onto the fitted planes"
    )
    parser.add_argument(
        "--method", choices=("score", "paper"), default="score",
        help="score keeps your own points; paper makes new ones from a 256³ grid",
    )  # fmt: skip
    parser.add_argument(
        "--count", type=common.positive(int), metavar="K", help="for paper (default 100000)"
    )
    parser.add_argument("--seed", type=int, metavar="N", help="for paper's jitter (default 0)")
    common.add_compute(parser)


def run(options: Namespace) -> None:
    compute, output = common.compute_from(options), Path(options.output)
    from ..io.clouds import cloud_format, read_cloud, write_cloud
    from ..io.outputs import check_output
    from ..io.settings import notes
    from ..points.api import Cleaned, clean

    names = {"score": ("threshold", "project"), "paper": ("count", "seed")}
    given = {
        n: v
        for group in names.values()
        for n in group
        if (v := getattr(options, n)) not in (None, False)
    }
    if misplaced := set(given) - set(names[options.method]):
        raise common.UsageError(f"--{min(misplaced)} does not go with --method {options.method}")
    if given.get("seed", 0) < 0:
        raise common.UsageError("--seed must be 0 or more")
    with common.checking_arguments():
        cloud_format(output)
    cloud = read_cloud(options.input)
    check_output(output, [options.input], options.overwrite)
    with progress(options.input.name) as report, about(options.input):
        for step in clean(cloud.points, compute, method=options.method, **given):
            if isinstance(step, Cleaned):
                result = step
            else:
                report("Cleaning", step)
    if result.keep is None:
        cleaned, outcome = cloud.bare(result.points), f"{len(result.points):,} new points"
    else:
        given["threshold"] = result.threshold
        cleaned = cloud.subset(result.keep, result.points)
        outcome = f"kept {len(result.points):,} of {len(result.keep):,} points"
        if result.scores is not None and (unusable := (result.scores < 0).sum()):
            outcome += f"; {unusable:,} had a coordinate that is not a number"
    write_cloud(
        output, replace(cleaned, notes=notes("points", {"method": options.method, **given}))
    )
    print(f"{options.input} -> {output}: {outcome}")
