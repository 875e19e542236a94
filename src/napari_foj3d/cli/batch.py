"""Running a command's jobs, of which one that fails does not stop the others."""

from argparse import ArgumentParser, Namespace
from collections import Counter
from collections.abc import Callable, Container, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from ..errors import FojError, explain, is_full_disk
from ..jobs import Report
from . import common
from .progress import progress_of_files

if TYPE_CHECKING:
    from ..jobs.batch import Batch
    from ..jobs.job import Job
    from ..pipeline.run import Compute

Outcome = TypeVar("Outcome")


def add_inputs(parser: ArgumentParser, what: str) -> None:
    """The input files, and the flags that correct their headers."""
    parser.add_argument(
        "inputs",
        nargs="+",
        metavar="IN",
        help=f"{what}: files, folders, OME-Zarr URLs, or RELION's tomograms.star",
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


def gather(options: Namespace) -> "Batch":
    from ..jobs.batch import Batch

    batch = Batch.of(options.inputs, options.output)
    for remark in batch.remarks:
        print(remark, flush=True)
    return batch


def run_jobs(
    batch: "Batch",
    jobs: Sequence["Job"],
    compute: "Compute",
    options: Namespace,
    also_read: Sequence[Path] = (),
) -> None:
    protected = [*batch.places, *also_read]
    batch.check_table(jobs, protected, options.overwrite)

    def attempt(index: int, report: Report) -> str:
        job = jobs[index]
        job.check(protected, options.overwrite or batch.has_folders)
        outcome = job.run(compute, report, batch.has_folders and not options.overwrite)
        output = next(iter(job.outputs.values()))
        print(f"{job.input} -> {output}: {outcome or 'skipped, already finished'}", flush=True)
        return "done" if outcome else "skipped"

    names = [job.input.name for job in jobs]
    outcomes = each(names, attempt)
    if len(jobs) > 1:
        counts = Counter(outcomes.values())
        failed = len(jobs) - len(outcomes)
        print(f"{counts['done']} done, {counts['skipped']} skipped, {failed} failed")
    if table := batch.write_table({index: jobs[index] for index in outcomes}):
        lacking = ", without the tomograms that failed" if len(outcomes) < len(jobs) else ""
        print(f"Wrote {table}{lacking}")
    check_none_failed(names, outcomes)


def each(names: list[str], attempt: Callable[[int, Report], Outcome]) -> dict[int, Outcome]:
    """The outcome of each attempt that succeeds, by its index. A lone one's error is raised."""
    outcomes = {}
    with progress_of_files(len(names)) as files:
        for index, name in enumerate(names):
            try:
                with files.file(name) as report:
                    outcomes[index] = attempt(index, report)
            except Exception as error:
                if len(names) == 1 or is_full_disk(error):  # then the log cannot be written
                    raise
                common.complain(explain(error))
    return outcomes


def check_none_failed(names: list[str], outcomes: Container[int]) -> None:
    if failed := [name for index, name in enumerate(names) if index not in outcomes]:
        raise FojError(f"{len(failed)} of {len(names)} files failed: {', '.join(failed)}")
