"""`foj3d reconstruct`."""

from argparse import ArgumentParser, Namespace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from . import common
from .progress import progress

if TYPE_CHECKING:
    from ..inverse.recipe import Recipe

SUMMARY = "reconstruct a volume from a tilt series or a CT scan"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "projections", metavar="STACK", help="the views: a file, a folder or an OME-Zarr URL"
    )
    common.add_output(parser, "a .mrc, .tif, .npy or .zarr file")
    _add_views(parser)
    _add_volume(parser)
    _add_ct(parser)
    common.add_compute(parser)


def _add_views(parser: ArgumentParser) -> None:
    from ..inverse.recipe import STEPS

    group = parser.add_argument_group(
        "views", "Without --angles, the angles and the alignment are looked for beside the stack."
    )
    add = group.add_argument
    add("--angles", metavar="FILE", help=".tlt, .rawtlt, .csv, .mdoc, .aln or Warp's .xml")
    add("--alignment", metavar="FILE", help="IMOD's .xf, AreTomo's .aln, Warp's .xml, or none")
    add("--tilt-axis", metavar="AXIS", help="instead of an alignment: x, or degrees from y")
    add("--invert-angles", action="store_true", help="change their sign, to mirror the volume in z")
    add("--exclude", default="", metavar="VIEWS", help="counted from 1, such as 1-3,41")
    add(
        "--skip",
        action="append",
        default=[],
        metavar="STEPS",
        help=f"steps of the preparation to leave out: {', '.join(STEPS)}, or all",
    )
    common.add_voxel_size(group)


def _add_volume(parser: ArgumentParser) -> None:
    from ..inverse.recipe import METHODS

    whole = common.positive(int)
    real = common.positive(float)
    add = parser.add_argument_group("volume").add_argument
    add(
        "--method",
        choices=METHODS,
        default="auto",
        help="the junction prior, back-projection followed by the cell preset, total variation, "
        "least squares or back-projection; auto takes cell for a noisy tilt series of a cell, and "
        "foj for all else",
    )
    add("--thickness", type=whole, metavar="PIXELS", help="before binning (default: the width)")
    add("--binning", type=whole, default=1, metavar="N", help="average squares of N by N pixels")
    add("--iterations", type=whole, metavar="N", help="40; 8 for cgls; foj on tilts, 10 to 20")
    add("--strength", type=real, default=1.0, metavar="X", help="scales the prior's weight")
    add("--detail", type=float, default=1.0, metavar="X", help="foj's fine texture, from 0 to 2")
    add("--patch-size", type=int, metavar="N", help="of the junction prior (default 7)")


def _add_ct(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("CT").add_argument
    add("--geometry", choices=("parallel", "cone"), help="default: parallel")
    add(
        "--source-distance",
        type=common.positive(float),
        metavar="PIXELS",
        help="from a cone's source to the axis",
    )
    add("--nonnegative", action="store_true", help="for line integrals with the specimen bright")
    add("--keep-background", action="store_true", help="for true line integrals")


def run(options: Namespace) -> None:
    compute = common.compute_from(options)
    output = Path(options.output)
    from ..inverse.problem import Problem
    from ..io.formats import check_volume_output, read_volume
    from ..io.outputs import check_output
    from ..io.places import place_of
    from ..jobs.reconstruct import reconstruct_to
    from ..jobs.scratch import require_room
    from ..jobs.tilt_files import TiltFiles, axis_angle

    with common.checking_arguments():
        check_volume_output(output, (1, 1, 1))
        recipe = _recipe(options)
        axis = None if options.tilt_axis is None else axis_angle(options.tilt_axis)
    place = place_of(options.projections)
    stack = read_volume(place)
    if options.voxel_size:
        stack = stack.with_voxel_size((options.voxel_size,) * 3)
    files = TiltFiles(stack, place)
    views = files.read(options.angles, options.alignment, axis, options.invert_angles)
    check_output(output, [place, *files.inputs], options.overwrite)
    problem = Problem(views, recipe, compute, output.parent, partial(require_room, [output]))
    print(*problem.account.lines, f"{problem.summary} with {compute.describe()}", sep="\n")
    with progress(output.name) as report:
        resumed = reconstruct_to(output, problem, stack, place, report)
    print(f"Wrote {output}, resuming an earlier run" if resumed else f"Wrote {output}")


def _recipe(options: Namespace) -> "Recipe":
    from ..inverse.recipe import Recipe, parse_views
    from ..inverse.solver import PRIOR

    if options.geometry and (options.geometry == "cone") != bool(options.source_distance):
        raise common.UsageError("--geometry cone and --source-distance go together")
    size = PRIOR.patch_size if options.patch_size is None else options.patch_size
    return Recipe(
        method=options.method,
        thickness=options.thickness,
        source_distance=options.source_distance,
        binning=options.binning,
        iterations=options.iterations,
        strength=options.strength,
        detail=options.detail,
        nonnegative=options.nonnegative,
        subtract_background=not options.keep_background,
        params=PRIOR.replace(patch_size=size),
        exclude=parse_views(options.exclude),
        skip=tuple(" ".join(options.skip).replace(",", " ").split()),
    )
