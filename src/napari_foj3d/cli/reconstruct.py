"""`foj3d reconstruct`."""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from . import common

SUMMARY = "reconstruct a volume from aligned projections, with the junction field as the prior"


def add_arguments(parser: ArgumentParser) -> None:
    whole, real = common.positive(int), common.positive(float)
    add = parser.add_argument
    add("projections", type=Path, metavar="PROJECTIONS", help="an aligned stack, tilt axis along y")
    add(
        "--angles",
        type=Path,
        required=True,
        metavar="FILE",
        help="degrees: .tlt, .rawtlt or a CSV column",
    )
    common.add_output(parser, "a .mrc, .tif, .npy or .zarr file")
    add(
        "--method",
        choices=("foj", "tv", "cgls", "fbp"),
        default="foj",
        help="junction prior (default), total variation, least squares or filtered back-projection",
    )
    add("--geometry", choices=("parallel", "cone"), help="default: parallel")
    add("--source-distance", type=real, metavar="PIXELS", help="a cone's source to the axis")
    add("--thickness", type=whole, metavar="PIXELS", help="before binning (default: the width)")
    common.add_binning(parser)
    add("--iterations", type=whole, metavar="N", help="default 40, or 8 for cgls")
    add(
        "--strength",
        type=real,
        default=1.0,
        metavar="X",
        help="scales the prior's automatic weight",
    )
    add("--patch-size", type=int, metavar="N", help="of the junction prior (default 7)")
    add("--nonnegative", action="store_true", help="for line integrals with the specimen bright")
    add(
        "--keep-background",
        action="store_true",
        help="do not take each view's offset from its edges",
    )
    common.add_compute(parser)


def run(options: Namespace) -> None:
    compute, output = common.compute_from(options), Path(options.output)
    from ..inverse.api import Recipe, Reconstruction
    from ..inverse.solver import PRIOR
    from ..io.angles import read_angles
    from ..io.outputs import check_output
    from ..io.volumes import check_volume_output, read_volume
    from ..jobs.reconstruct import describe_result
    from ..jobs.scratch import Scratch, publish

    if options.geometry and (options.geometry == "cone") != bool(options.source_distance):
        raise common.UsageError("--geometry cone and --source-distance go together")
    with common.checking_arguments():
        check_volume_output(output, (1, 1, 1))
        size = PRIOR.patch_size if options.patch_size is None else options.patch_size
        recipe = Recipe(
            options.method, options.thickness, options.source_distance, options.binning or 1,
            options.iterations, options.strength, options.nonnegative, not options.keep_background,
            PRIOR.replace(patch_size=size),
        )  # fmt: skip
    stack, angles = read_volume(options.projections), read_angles(options.angles)
    check_output(output, [options.projections, options.angles], options.overwrite)
    job = Reconstruction(stack.data, angles, recipe, compute)
    prior = f", the prior at a blend of {job.blend:.2f}" * (recipe.method == "foj")
    print(
        "Reconstructing {} × {} × {} voxels (z, y, x)".format(*job.shape),
        f"with {compute.describe()}{prior}",
    )
    with Scratch(output, job.shape) as draft, common.progress(output.name) as report:
        for step in job.run(draft.array):
            report(f"iteration {step.iteration}, misfit {step.misfit:.3f}", step.done)
        publish([(draft, describe_result(draft.array, job, stack.voxel_size))])
    print(f"Wrote {output}")
