"""Running a command's jobs, of which one that fails does not stop the others."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..errors import FojError, explain
from . import common

if TYPE_CHECKING:
    from ..jobs.job import Job
    from ..pipeline.run import Compute


def add_inputs(parser: ArgumentParser, what: str) -> None:
    """The input files, and the flags that correct their headers."""
    parser.add_argument(
        "inputs", nargs="+", type=Path, metavar="IN", help=f"{what}, or folders of them"
    )
    parser.add_argument(
        "--bytes",
        choices=("signed", "unsigned"),
        help="override the header of an MRC file of bytes",
    )
    common.add_voxel_size(parser)


def corrections(options: Namespace) -> dict[str, Any]:
    """What those flags say, as a job takes it."""
    signed = options.bytes and options.bytes == "signed"
    return {"signed_bytes": signed, "voxel_size": options.voxel_size}


def is_batch(options: Namespace) -> bool:
    from ..jobs.batch import is_folder

    return len(options.inputs) > 1 or is_folder(options.inputs[0]) or is_folder(options.output)


def run_jobs(
    jobs: Sequence["Job"], compute: "Compute", options: Namespace, also_read: Sequence[Path] = ()
) -> None:
    protected, batch = [*(job.input for job in jobs), *also_read], is_batch(options)

    def attempt(job: "Job") -> str:
        job.check(protected, options.overwrite or batch)
        with common.progress(job.input.name) as report:
            outcome = job.run(compute, report, keep_finished=batch and not options.overwrite)
        output = next(iter(job.outputs.values()))
        print(f"{job.input} -> {output}: {outcome or 'skipped, already finished'}", flush=True)
        return "done" if outcome else "skipped"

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
