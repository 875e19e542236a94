"""Denoising one file into another."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from .. import __version__
from ..errors import FojError, InputError, about
from ..io.outputs import check_output, same_place
from ..io.settings import Settings, notes
from ..io.volumes import check_float16, check_volume_output, read_volume
from ..junctions.lattice import Box, shape_of, whole
from ..pipeline.auto import choose
from ..pipeline.plan import Plan
from ..pipeline.planner import Planner, check_suits
from ..pipeline.run import Compute
from ..pipeline.source import Source, three_sizes
from ..pipeline.tiles import Tile
from .scratch import Scratch, publish

#: Called with what is going on, and how much of it is done, in 0..1.
Report = Callable[[str, float], None]


@dataclass(frozen=True)
class DenoiseJob:
    input: Path
    outputs: dict[str, Path]  # "denoised", and perhaps "boundaries"
    settings: Settings
    auto: set[str] | None = None  # choose the settings from the data, all but these
    float16: bool = False
    signed_bytes: bool | None = None
    voxel_size: float | None = None  # in Å, instead of the file's own

    def check(self, inputs: list[Path], overwrite: bool) -> None:
        """Refuse, before any work, outputs that cannot or must not be written."""
        self.input.stat()
        paths = list(self.outputs.values())
        if len(paths) == 2 and same_place(*paths):
            raise InputError(f"the denoised volume and the boundaries cannot both be {paths[0]}")
        for path in paths:
            check_volume_output(path, (1, 1, 1), self.float16)
            check_output(path, inputs, overwrite)

    def run(self, compute: Compute, report: Report, keep_finished: bool = False) -> str:
        """Do the work, resuming any that was interrupted, and say in a line what was done.

        With `keep_finished`, an output that exists is left alone if these settings made it, and
        is an error otherwise.
        """
        volume = read_volume(self.input, signed_bytes=self.signed_bytes)
        if self.voxel_size is not None:
            volume = volume.with_voxel_size(three_sizes(self.voxel_size))
        backend, settings, planner = compute.backends()[0], self.settings, None
        with about(self.input):
            source = Source.of(volume.data, None, settings.binning, volume.voxel_size)
            check_suits(source, settings.params)
            if self.auto is not None:
                report("Choosing settings", 0)
                planner = Planner(source, backend)
                params = choose(planner, settings.params, backend, self.auto)
                settings = replace(settings, params=params)
        records = {kind: notes(kind, settings.values()) for kind in self.outputs}
        outputs = {
            kind: path
            for kind, path in self.outputs.items()
            if not (keep_finished and _is_finished(path, records[kind], source))
        }
        if not outputs:
            return "skipped, already finished"
        key: list[object] = [
            __version__,
            _fingerprint(self.input),
            self.signed_bytes,
            settings.values(),
        ]
        if settings.params.method == "cell":
            key.append(source.voxel_size)
        with ExitStack() as stack, about(self.input):
            drafts = {
                k: stack.enter_context(Scratch(p, source.shape, key, len(outputs)))
                for k, p in outputs.items()
            }
            report("Measuring the noise (a first run also compiles)", 0)
            planner = planner or Planner(source, backend)
            if self.float16:
                survey = planner.survey
                sample = survey.scaling.restore(np.concatenate(survey.blocks, axis=1))
                check_float16(sample.min(), sample.max())
            resumed = _fill(drafts, source, planner.plan(settings.params, backend), compute, report)
            report("Writing", 1)
            results = (  # not a list, which would keep the scratch files mapped
                (d, volume.derived(d.array, records[k], source.factors)) for k, d in drafts.items()
            )
            publish(results, self.float16)
        chosen = (
            f"; chose {' '.join(settings.flags()) or 'the defaults'}"
            if self.auto is not None
            else ""
        )
        return f"done with {compute.describe()}{resumed}{chosen}"


def _fill(
    drafts: dict[str, Scratch], source: Source, plan: Plan, compute: Compute, report: Report
) -> str:
    finished = [_box(part) for part in set.intersection(*(draft.done for draft in drafts.values()))]
    boxes = compute.tiles(plan, whole(source.shape))
    # Another budget or cluster cuts other tiles; those that old ones cover are finished too.
    todo = [box for box in boxes if not _is_covered(box, list(filter(None, finished)))]
    total = math.prod(source.shape)
    done = total - sum(math.prod(shape_of(box)) for box in todo)
    report("Denoising", done / total)

    def store(tile: Tile) -> None:
        for kind, draft in drafts.items():
            draft.write(tile.box, tile.denoised[0] if kind == "denoised" else tile.boundaries)
            draft.record(" ".join(f"{side.start} {side.stop}" for side in tile.box) + " done")

    # One tile goes to disk while the next is worked on.
    with closing(compute.run(source, plan, todo)) as tiles, ThreadPoolExecutor(1) as disk:
        storing = disk.submit(lambda: None)
        for tile in tiles:
            storing.result()
            storing = disk.submit(store, tile)
            done += tile.boundaries.size
            report("Denoising", done / total)
            del tile
        storing.result()
    skipped = len(boxes) - len(todo)
    return f"; resumed after {skipped} of {len(boxes)} tiles" if skipped else ""


def _box(part: str) -> Box:
    """A journal line's box; empty if the line was cut short."""
    *numbers, end = part.split()
    ends = list(map(int, numbers)) if end == "done" else []
    return tuple(map(slice, ends[::2], ends[1::2]))


def _is_covered(box: Box, finished: list[Box]) -> bool:
    if box in finished or not finished:
        return bool(finished)
    missing = np.ones(shape_of(box), bool)
    for other in finished:
        sides = zip(other, box, strict=True)
        missing[*(slice(max(o.start - s.start, 0), max(o.stop - s.start, 0)) for o, s in sides)] = (
            False
        )
    return not missing.any()


def _fingerprint(path: Path) -> list[object]:
    """Changes whenever the file does, or any file of a Zarr folder."""
    stats = [file.stat() for file in (path.rglob("*") if path.is_dir() else [path])]
    times = (sum(getattr(stat, name) for stat in stats) for name in ("st_mtime_ns", "st_ctime_ns"))
    return [str(path.resolve()), sum(stat.st_size for stat in stats), *times]


def _is_finished(path: Path, record: tuple[str, ...], source: Source) -> bool:
    if not path.exists():
        return False
    try:
        existing = read_volume(path)
        same_size = np.allclose(existing.voxel_size or 0, source.spacing or 0, rtol=1e-4)
        same_shape = tuple(existing.data.shape) == source.shape
        if existing.notes[1:] == record[1:] and same_shape and same_size:
            return True
    except FojError:
        pass
    raise InputError(f"{path} exists, but not from these settings; --overwrite replaces it")
