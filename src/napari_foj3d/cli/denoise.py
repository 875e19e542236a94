"""`foj3d denoise`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING

from ..errors import FojError, optional
from . import batch, common
from .common import UsageError

if TYPE_CHECKING:
    from distributed import Client

SUMMARY = "denoise volumes, file to file"


def add_arguments(parser: ArgumentParser) -> None:
    batch.add_inputs(parser, "volumes")
    common.add_output(parser, "a .mrc, .tif, .npy or .zarr file; a folder for several inputs")
    parser.add_argument("--boundaries", metavar="PATH", help="also write the boundary map here")
    parser.add_argument(
        "--float16", action="store_true", help="half-size output, if the values fit"
    )
    common.add_settings(parser)
    common.add_compute(parser).add_argument(
        "--scheduler", metavar="ADDRESS", help="run the tiles on this Dask scheduler's workers"
    )


def run(options: Namespace) -> None:
    settings = common.settings_from(options)
    compute = common.compute_from(options)
    from ..jobs.denoise import DenoiseJob
    from ..jobs.naming import name_outputs

    work = batch.gather(options)
    if work.project and settings.binning > 1:
        raise UsageError("a project cannot be binned: RELION would misplace the picks made on it")
    places = {"denoised": work.output, "boundaries": options.boundaries}
    places = {kind: place for kind, place in places.items() if place is not None}
    with common.checking_arguments():
        outputs = name_outputs(work.inputs, places, work.has_folders)
    fixed = common.kept_by_auto(options)
    jobs = [
        DenoiseJob(each, own, settings, fixed, options.float16, **batch.corrections(options))
        for each, own in zip(work.inputs, outputs, strict=True)
    ]
    with _cluster(options.scheduler) as client:
        compute = replace(compute, client=client)
        compute.backends()  # a missing device fails once, not for each file
        batch.run_jobs(work, jobs, compute, options, [options.settings] if options.settings else [])


@contextmanager
def _cluster(address: str | None) -> Iterator["Client | None"]:
    if address is None:
        yield None
        return
    try:
        client = optional("distributed", "cluster").Client(
            address, timeout=10, set_as_default=False
        )
    except ValueError as error:
        raise UsageError(f"{address!r} is not a scheduler's address ({error})") from None
    except OSError:
        raise FojError(f"no Dask scheduler answers at {address}") from None
    with client:
        if not client.nthreads():
            print("Waiting for a Dask worker to join", flush=True)
            client.wait_for_workers(1)
        yield client
