"""`foj3d denoise`."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..errors import FojError, explain, optional
from . import common
from .common import UsageError

SUMMARY = "denoise volumes, file to file"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "inputs", nargs="+", type=Path, metavar="IN", help="volumes, or folders of them"
    )
    common.add_output(parser, "a .mrc, .tif, .npy or .zarr file; a folder for several inputs")
    parser.add_argument("--boundaries", metavar="PATH", help="also write the boundary map here")
    parser.add_argument(
        "--float16", action="store_true", help="half-size output, if the values fit"
    )
    parser.add_argument(
        "--bytes",
        choices=("signed", "unsigned"),
        help="override the header of an MRC file of bytes",
    )
    common.add_voxel_size(parser)
    common.add_settings(parser)
    common.add_compute(parser).add_argument(
        "--scheduler", metavar="ADDRESS", help="run the tiles on this Dask scheduler's workers"
    )


def run(options: Namespace) -> None:
    settings, compute = common.settings_from(options), common.compute_from(options)
    from ..jobs.batch import is_folder, list_inputs, name_outputs
    from ..jobs.denoise import DenoiseJob

    places = {"denoised": options.output, "boundaries": options.boundaries}
    places = {kind: place for kind, place in places.items() if place is not None}
    batch = len(options.inputs) > 1 or is_folder(options.inputs[0]) or is_folder(options.output)
    inputs = list_inputs(options.inputs)
    with common.checking_arguments():
        outputs = name_outputs(inputs, places, batch)
    fixed = set(common.given_params(options)) if options.auto else None
    signed = options.bytes and options.bytes == "signed"
    jobs = [
        DenoiseJob(*pair, settings, fixed, options.float16, signed, options.voxel_size)
        for pair in zip(inputs, outputs, strict=True)
    ]
    protected = [*inputs, *filter(None, [options.settings])]

    def attempt(job: DenoiseJob) -> str:
        job.check(protected, options.overwrite or batch)
        with common.progress(job.input.name) as report:
            outcome = job.run(compute, report, keep_finished=batch and not options.overwrite)
        print(f"{job.input} -> {job.outputs['denoised']}: {outcome}", flush=True)
        return "skipped" if outcome.startswith("skipped") else "done"

    with _cluster(options.scheduler) as client:
        compute = replace(compute, client=client)
        compute.backends()  # a missing device fails once, not for each file
        if len(jobs) == 1:
            attempt(jobs[0])
            return
        counts, failed = Counter[str](), []
        for job in jobs:
            try:
                counts[attempt(job)] += 1
            except Exception as error:
                common.complain(explain(error))
                failed.append(job.input.name)
    print(f"{counts['done']} done, {counts['skipped']} skipped, {len(failed)} failed")
    if failed:
        raise FojError(f"{len(failed)} of {len(jobs)} files failed: {', '.join(failed)}")


@contextmanager
def _cluster(address: str | None) -> Iterator[Any]:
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
