"""Denoising one file into another."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from functools import cache, partial
from pathlib import Path

import numpy as np

from ..errors import errors_naming
from ..io.formats import check_float16, check_volume_output, float_type
from ..io.settings import Settings, notes
from ..io.volume import Volume
from ..junctions.lattice import Box, shape_of, whole
from ..pipeline.auto import choose
from ..pipeline.boxes import uncovered
from ..pipeline.plan import Plan
from ..pipeline.planner import Planner, check_suits
from ..pipeline.run import Compute
from ..pipeline.source import Array, Source
from ..pipeline.survey import Survey
from ..pipeline.tiles import Tile
from . import Report
from .identity import Identity
from .job import Job
from .scratch import Scratch, publish, require_room


@dataclass(frozen=True)
class DenoiseJob(Job):
    """Its outputs are the "denoised" volume, and perhaps its "boundaries"."""

    settings: Settings
    auto: set[str] | None = None  # choose the settings from the data, all but these
    float16: bool = False

    def check_formats(self) -> None:
        for path in self.outputs.values():
            check_volume_output(path, (1, 1, 1), self.float16)

    def run(self, compute: Compute, report: Report, keep_finished: bool = False) -> str | None:
        volume = self.read()
        identity = Identity(self.input.places, volume)
        backend = compute.main_backend()
        with errors_naming(self.input):
            source = self._checked_source(volume, keep_finished)
            planner = cache(partial(Planner, source, backend))  # it measures, so not until needed
            settings = self.settings
            if self.auto is not None:
                report("Choosing settings", 0)
                params = choose(planner(), settings.params, backend, self.auto)
                settings = replace(settings, params=params)

        def result(kind: str, data: Array, *more_notes: str) -> Volume:
            record = (*notes(kind, settings.values()), *more_notes)
            return volume.derived(data, record, source.factors)

        def is_finished(kind: str, path: Path) -> bool:
            expected = result(kind, np.broadcast_to(0, source.shape))
            return keep_finished and identity.has_given(path, expected, float_type(self.float16))

        outputs = {kind: path for kind, path in self.outputs.items() if not is_finished(kind, path)}
        if not outputs:
            return None
        with ExitStack() as stack, errors_naming(self.input):
            report("Reading", 0)
            provenance = identity.note()
            key = _key_for_resuming(identity, settings, source)
            drafts = {
                kind: stack.enter_context(Scratch(path, source.shape, key))
                for kind, path in outputs.items()
            }
            report("Measuring the noise (a first run also compiles)", 0)
            self._check_range(planner().survey)
            plan = planner().plan(settings.params, backend)
            resumed = _fill(drafts, source, plan, compute, report)
            report("Writing", 1)
            results = (  # not a list, which would keep the scratch files mapped
                (draft, result(kind, draft.array, provenance)) for kind, draft in drafts.items()
            )
            publish(results, self.float16)
        return f"done with {compute.describe()}{resumed}{self._choice_in_words(settings)}"

    def _checked_source(self, volume: Volume, keep_finished: bool) -> Source:
        source = Source.of(volume.data, None, self.settings.binning, volume.voxel_size)
        check_suits(source, self.settings.params)
        due = [path for path in self.outputs.values() if not (keep_finished and path.exists())]
        require_room(due, source.shape, self.float16)
        return source

    def _check_range(self, survey: Survey) -> None:
        """Refuse float16 before the work, if even the sample does not fit it."""
        if self.float16:
            sample = survey.scaling.restore(np.concatenate(survey.blocks, axis=1))
            check_float16(sample.min(), sample.max())

    def _choice_in_words(self, settings: Settings) -> str:
        if self.auto is None:
            return ""
        return f"; chose {' '.join(settings.flags()) or 'the defaults'}"


def _key_for_resuming(identity: Identity, settings: Settings, source: Source) -> list[object]:
    key = [*identity.key, settings.values()]
    return [*key, source.voxel_size] if settings.params.method == "cell" else key


def _fill(
    drafts: dict[str, Scratch], source: Source, plan: Plan, compute: Compute, report: Report
) -> str:
    boxes = compute.tiles(plan, whole(source.shape))
    # Another budget or cluster cuts other tiles; those that old ones cover are finished too.
    todo = [box for box in boxes if any(_is_missing(box, d.done) for d in drafts.values())]
    total = math.prod(source.shape)
    done = total - sum(math.prod(shape_of(box)) for box in todo)
    report("Denoising", done / total)

    def store(tile: Tile) -> None:
        for kind, draft in drafts.items():
            draft.write(tile.box, tile.denoised[0] if kind == "denoised" else tile.boundaries)
            draft.record(tile.box)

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


def _is_missing(box: Box, done: list[Box]) -> bool:
    return box not in done and bool(uncovered(box, done))
