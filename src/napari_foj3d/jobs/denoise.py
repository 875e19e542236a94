"""Denoising one file into another."""

import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace

import numpy as np

from ..errors import about
from ..io.settings import Settings, notes
from ..io.volume import Volume
from ..io.volumes import check_float16, check_volume_output, float_type
from ..junctions.lattice import Box, shape_of, whole
from ..pipeline.auto import choose
from ..pipeline.boxes import uncovered
from ..pipeline.plan import Plan
from ..pipeline.planner import Planner, check_suits
from ..pipeline.run import Compute
from ..pipeline.source import Array, Source
from ..pipeline.tiles import Tile
from .identity import Identity
from .job import Job, Report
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
        backend, settings, planner = compute.backends()[0], self.settings, None
        with about(self.input):
            source = Source.of(volume.data, None, settings.binning, volume.voxel_size)
            check_suits(source, settings.params)
            due = [path for path in self.outputs.values() if not (keep_finished and path.exists())]
            require_room(due, source.shape, self.float16)
            if self.auto is not None:
                report("Choosing settings", 0)
                planner = Planner(source, backend)
                params = choose(planner, settings.params, backend, self.auto)
                settings = replace(settings, params=params)

        def result(kind: str, data: Array, *more_notes: str) -> Volume:
            record = (*notes(kind, settings.values()), *more_notes)
            return volume.derived(data, record, source.factors)

        blank, dtype = np.broadcast_to(0, source.shape), float_type(self.float16)
        outputs = {
            kind: path
            for kind, path in self.outputs.items()
            if not (keep_finished and identity.has_given(path, result(kind, blank), dtype))
        }
        if not outputs:
            return None
        with about(self.input):
            report("Reading", 0)
            provenance = identity.note()
        key = [*identity.key, settings.values()]
        if settings.params.method == "cell":
            key.append(source.voxel_size)
        with ExitStack() as stack, about(self.input):
            drafts = {
                k: stack.enter_context(Scratch(p, source.shape, key)) for k, p in outputs.items()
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
                (d, result(k, d.array, provenance)) for k, d in drafts.items()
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
