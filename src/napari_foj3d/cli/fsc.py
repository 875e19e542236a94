"""`foj3d fsc`."""

import textwrap
from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..errors import about
from . import common

SUMMARY = "half-map Fourier shell correlation, before and after denoising"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("even", type=Path, metavar="EVEN", help="one half map")
    parser.add_argument("odd", type=Path, metavar="ODD", help="the other")
    common.add_output(parser, "write the curves to OUT.csv and OUT.png", required=False)
    common.add_voxel_size(parser)
    parser.add_argument("--raw-only", action="store_true", help="do not denoise")
    common.add_settings(parser)
    common.add_compute(parser)


def run(options: Namespace) -> None:
    settings, compute = common.settings_from(options), common.compute_from(options)
    from ..io.outputs import check_output, same_place
    from ..io.reports import fsc_writers
    from ..io.volumes import read_volume
    from ..metrics.api import common_voxel_size, correlate
    from ..metrics.curves import EXPLANATION
    from ..pipeline.auto import choose
    from ..pipeline.planner import Planner
    from ..pipeline.source import Source

    paths, writers = (
        [options.even, options.odd],
        fsc_writers(options.output) if options.output else {},
    )
    if same_place(*paths):
        raise common.UsageError("the two half maps are the same file")
    for path in writers:
        check_output(path, paths, options.overwrite)
    volumes, halves = [read_volume(path) for path in paths], []
    size = options.voxel_size or common_voxel_size([volume.voxel_size for volume in volumes])
    for path, volume in zip(paths, volumes, strict=True):
        with about(path):
            halves.append(Source.of(volume.data, binning=settings.binning, voxel_size=size))
    params = None if options.raw_only else settings.params
    with common.progress("FSC") as report:
        if params and options.auto:
            engine = compute.backends()[0]
            params = choose(
                Planner(halves[0], engine), params, engine, set(common.given_params(options))
            )
        for step in correlate(halves, params, compute):
            report("Correlating", step[0])
    curves = step[1]
    print(str(curves) + ("\n\n" + textwrap.fill(EXPLANATION, 80) if params else ""))
    for path, write in writers.items():
        write(path, curves)
        print(f"Wrote {path}")
