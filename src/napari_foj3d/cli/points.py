"""`foj3d points`."""

import re
from argparse import ArgumentParser, Namespace
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import errors_naming, warn
from . import common
from .progress import progress

SUMMARY = "remove the outliers, snow or rain from a point cloud"
_FLAGS = {"score": ("threshold", "project", "sensor"), "paper": ("count", "seed")}


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "input", type=Path, metavar="IN", help="a .ply, .obj, .las, .laz, .bin, .xyz or .csv file"
    )
    common.add_output(parser, "a file in any of those formats")
    parser.add_argument(
        "--threshold",
        type=common.positive(float),
        metavar="X",
        help="the lowest score that is kept; a clean surface scores about 1 (default 0.28)",
    )
    parser.add_argument(
        "--sensor",
        metavar="X,Y,Z",
        help="where a rotating scanner stood, if the cloud is one scan and is not recognised",
    )
    # Before Python 3.14, argparse would take -1,2,3 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    parser.add_argument(
        "--project", action="store_true", help="move the survivors onto the fitted planes"
    )
    parser.add_argument(
        "--method",
        choices=_FLAGS,
        default="score",
        help="score keeps your own points; paper makes new ones from a 256³ grid",
    )
    parser.add_argument(
        "--count", type=common.positive(int), metavar="K", help="for paper (default 100000)"
    )
    parser.add_argument("--seed", type=int, metavar="N", help="for paper's jitter (default 0)")
    common.add_compute(parser)


def run(options: Namespace) -> None:
    compute = common.compute_from(options)
    output = Path(options.output)
    from ..io.clouds import cloud_format, read_cloud, write_cloud
    from ..io.outputs import check_output
    from ..io.settings import notes
    from ..points.cleaning import THRESHOLD, new_points, score_points, sensor_place
    from ..points.stages import finish

    given = _given(options)
    with common.checking_arguments():
        cloud_format(output)
        sensor = None if options.sensor is None else sensor_place(options.sensor)
    options.input.stat()
    check_output(output, [options.input], options.overwrite)
    cloud = read_cloud(options.input)
    with progress(options.input.name) as report, errors_naming(options.input):
        cleaning = partial(report, "Cleaning")
        if options.method == "paper":
            points = finish(new_points(cloud.points, compute, **given), cleaning)
            cloud = cloud.bare(points)
            outcome = f"{len(points):,} new points"
        else:
            threshold = given.setdefault("threshold", THRESHOLD)
            moved_from = threshold if options.project else None
            steps = score_points(cloud.points, compute, sensor, moved_from)
            scored = finish(steps, cleaning)
            keep = scored.kept(threshold)
            if doubt := scored.surprise(keep):
                warn(options.input, doubt)
            cloud = cloud.moved(scored.positions).subset(keep)
            outcome = scored.summary(keep)
    write_cloud(output, replace(cloud, notes=notes("points", {"method": options.method, **given})))
    print(f"{options.input} -> {output}: {outcome}")


def _given(options: Namespace) -> dict[str, Any]:
    """The flags that were given, which must be the chosen method's."""
    values = {name: getattr(options, name) for names in _FLAGS.values() for name in names}
    given = {name: value for name, value in values.items() if value not in (None, False)}
    if misplaced := set(given) - set(_FLAGS[options.method]):
        raise common.UsageError(f"--{min(misplaced)} does not go with --method {options.method}")
    if given.get("seed", 0) < 0:
        raise common.UsageError("--seed must be 0 or more")
    if "sensor" in given:
        given["sensor"] = "".join(given["sensor"].split())
    return given
