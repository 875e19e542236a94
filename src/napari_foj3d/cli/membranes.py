"""`foj3d membranes`."""

from argparse import ArgumentParser, Namespace

from . import batch, common

SUMMARY = "find the membranes in raw tomograms, as labels and a mesh"


def add_arguments(parser: ArgumentParser) -> None:
    from ..membranes.criteria import MEANINGS, Criteria

    batch.add_inputs(parser, "raw tomograms")
    meaning = "the labels, as a .mrc, .tif, .npy or .zarr file; a folder for several inputs"
    common.add_output(parser, meaning)
    parser.add_argument(
        "--mesh", metavar="PATH", help="also write the mid-surfaces, as a .ply or .obj file"
    )
    parser.add_argument(
        "--mesh-format",
        choices=("ply", "obj"),
        default="ply",
        help="of the meshes in a folder (default ply)",
    )
    parser.add_argument("--table", metavar="PATH", help="also write the measurements, as CSV")
    usual = Criteria()
    group = parser.add_argument_group("what counts as a membrane")
    for name, metavar in (
        ("sensitivity", "X"),
        ("thickness", ("LEAST", "MOST")),
        ("least_area", "Å²"),
    ):
        default = getattr(usual, name)
        shown = " ".join(f"{n:g}" for n in (default if name == "thickness" else [default]))
        group.add_argument(
            "--" + name.replace("_", "-"),
            type=float,
            nargs=2 if name == "thickness" else None,
            default=default,
            metavar=metavar,
            help=f"{MEANINGS[name]} (default {shown})",
        )
    common.add_memory(parser)


def run(options: Namespace) -> None:
    from ..jobs.membranes import MembraneJob
    from ..jobs.naming import name_outputs, name_side_outputs
    from ..membranes.criteria import Criteria
    from ..pipeline.run import Compute
    from ..pipeline.tiles import parse_memory

    work = batch.gather(options)
    inputs = work.inputs
    is_batch = work.has_folders
    others = {"mesh": (options.mesh, f".{options.mesh_format}"), "table": (options.table, ".csv")}
    with common.checking_arguments():
        criteria = Criteria(options.sensitivity, options.thickness, options.least_area)
        compute = Compute("cpu", "numba", parse_memory(options.max_memory))
        outputs = name_outputs(inputs, {"labels": work.output}, is_batch)
        for product, (place, suffix) in others.items():
            if place is not None:
                paths = name_side_outputs([o["labels"] for o in outputs], place, suffix, is_batch)
                outputs = [own | {product: path} for own, path in zip(outputs, paths, strict=True)]
        jobs = [
            MembraneJob(each, own, criteria, **batch.corrections(options))
            for each, own in zip(inputs, outputs, strict=True)
        ]
        jobs[0].check_formats()
    batch.run_jobs(work, jobs, compute, options)
