"""`foj3d fsc`."""

import textwrap
from argparse import ArgumentParser, Namespace
from pathlib import Path
from typing import TYPE_CHECKING

from . import batch, common
from .progress import progress

if TYPE_CHECKING:
    from ..jobs.correlating import Correlator
    from ..jobs.inputs import Input

SUMMARY = "half-map Fourier shell correlation, before and after denoising"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "even", metavar="EVEN", help="one half map; or a folder of halves, or a tomograms.star"
    )
    # With nargs="?", argparse would not find it behind a flag.
    parser.add_argument("odd", metavar="[ODD]", help="the other half map").required = False
    meaning = "write the curves to OUT.csv and OUT.png; for many halves, their table to OUT.csv"
    common.add_output(parser, meaning, required=False)
    common.add_voxel_size(parser)
    parser.add_argument("--raw-only", action="store_true", help="do not denoise")
    common.add_settings(parser)
    common.add_compute(parser)


def run(options: Namespace) -> None:
    settings = common.settings_from(options)
    compute = common.compute_from(options)
    from ..io.outputs import same_place
    from ..io.places import place_of
    from ..jobs.correlating import Correlator
    from ..jobs.inputs import Input
    from ..jobs.listing import list_halves

    fixed = common.kept_by_auto(options)
    correlator = Correlator(settings, compute, not options.raw_only, fixed, options.voxel_size)
    places = tuple(place_of(name) for name in (options.even, options.odd) if name is not None)
    files = [place for place in places if isinstance(place, Path)]
    if len(set(places)) < len(places) or (len(files) == 2 and same_place(*files)):
        raise common.UsageError("the two half maps are the same file")
    if (many := list_halves(places)) is not None:
        _tabulate(many, correlator, options)
    elif len(places) == 2:
        _compare(Input(places, "FSC"), correlator, options)
    else:
        raise common.UsageError("give the other half map too, or a folder of halves")


def _compare(halves: "Input", correlator: "Correlator", options: Namespace) -> None:
    from ..io.outputs import check_output
    from ..io.reports import fsc_writers

    writers = fsc_writers(options.output) if options.output else {}
    for path in writers:
        check_output(path, halves.places, options.overwrite)
    with progress(halves.name) as report:
        curves = correlator(halves, report)
    print(str(curves) + _explanation(options))
    for path, write in writers.items():
        write(path, curves)
        print(f"Wrote {path}")


def _tabulate(pairs: list["Input"], correlator: "Correlator", options: Namespace) -> None:
    from ..io.outputs import check_output
    from ..io.reports import fsc_writers
    from ..io.resolution_table import as_text, write_resolutions

    path = next(iter(fsc_writers(options.output))) if options.output else None
    if path:
        check_output(path, [place for pair in pairs for place in pair.places], options.overwrite)
    names = [pair.name for pair in pairs]
    outcomes = batch.each(names, lambda index, report: correlator(pairs[index], report))
    if rows := [(names[index], curves) for index, curves in outcomes.items()]:
        print(as_text(rows) + _explanation(options))
        if path:
            write_resolutions(path, rows)
            print(f"Wrote {path}")
    batch.check_none_failed(names, outcomes)


def _explanation(options: Namespace) -> str:
    from ..metrics.curves import EXPLANATION

    return "" if options.raw_only else "\n\n" + textwrap.fill(EXPLANATION, 80)
