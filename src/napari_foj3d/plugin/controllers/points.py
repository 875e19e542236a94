"""The Clean points widget's decisions."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import Event

import numpy as np
from napari.layers import Points

from ...core.cloud import Cloud
from ...errors import InputError
from ...io import clouds
from ...io.formats import suffixes_that
from ...io.settings import notes
from ...points.cleaning import Scored, score_points
from ...points.settings import PointSettings
from ..viewer.facts import input_file
from ..viewer.layers import AUXILIARY, add_aside, placement
from .saving import may_write, suggested_path, write_in_background
from .workbench import Workbench

#: The kept points come last, to lie on top.
_COLOURS = {"removed": "#ff5a36", "kept": "#35c6ff"}
_SIZES = {"removed": 0.6, "kept": 1}
_FORMATS = f"Point clouds ({' '.join(f'*{suffix}' for suffix in suffixes_that('write_cloud'))})"


@dataclass(frozen=True)
class _Run:
    source: Points
    original: np.ndarray  # the source's points when they were scored
    scored: Scored  # with positions in the source's own coordinates
    sizes: np.ndarray
    settings: PointSettings
    layers: dict[str, Points]


class PointsController:
    def __init__(self, bench: Workbench) -> None:
        self.points = bench.new_choice(Points)
        self.points.prefer_selected()
        self._bench = bench
        self._options = bench.session.cleaning
        self._last: _Run | None = None
        bench.listen(self._split, self._options.events.values)

    def run(self) -> None:
        source = self.points.required()
        engine = self._bench.engine
        settings = self._options.settings.replace(method="score")
        project = settings.project
        if source.ndim != 3:
            raise InputError(f"'{source.name}' has {source.ndim} coordinates for a point, not 3.")
        original = np.array(source.data, np.float64)
        sizes = np.array(source.size)
        scale = np.array(source.scale)
        sensor = None if settings.sensor is None else settings.sensor * scale[::-1]

        def task(stop: Event) -> Generator[float | Scored, None, None]:
            xyz = (original * scale)[:, ::-1]
            scoring = score_points(xyz, engine.executor(stop), sensor, 0 if project else None)
            yield (yield from scoring)

        def show(step: float | Scored) -> None:
            if not isinstance(step, Scored):
                return self._bench.tasks.report(step)
            scored = step._replace(
                positions=step.positions[:, ::-1] / scale if project else original,
                sensor=step.sensor and tuple(step.sensor / scale[::-1]),
            )
            self._show(_Run(source, original, scored, sizes, settings, {}))

        def ended(is_done: bool) -> None:
            if is_done:
                self._split()

        self._bench.tasks.launch(task, show, ended, saying="Scoring the points…", needs=[source])

    def extract(self) -> None:
        """A layer of the kept points, with the features of the original."""
        run, keep = self._kept()
        source = run.source
        look = {
            name: getattr(source, name)[keep] for name in ("size", "face_color", "border_width")
        }
        features = source.features[keep].reset_index(drop=True)
        state = {
            "name": f"{source.name} cleaned",
            "features": features,
            **look,
            **placement(source),
        }
        self._bench.viewer.add_layer(Points(run.scored.positions[keep], **state))

    def save(self) -> None:
        self._bench.tasks.check_idle()
        run, keep = self._kept()
        origin = input_file(run.source)
        suffix = origin.suffix if origin and clouds.is_cloud(origin) else ".ply"
        suggestion = suggested_path(run.source, "cleaned", suffix)
        named = self._bench.desktop.ask_to_save("Save the kept points", suggestion, _FORMATS)
        if named is None:
            return
        path = named if clouds.is_cloud(named) else Path(f"{named}{suffix}")
        if may_write(self._bench, [path], named, run.source):
            features = {
                str(name): _plain(each.to_numpy()) for name, each in run.source.features.items()
            }
            settings = run.settings.replace(threshold=self._threshold).record()
            cloud = Cloud(run.original[:, ::-1], features, notes=notes("points", settings))
            write = partial(_write_kept, cloud, origin, keep, run.scored.positions[:, ::-1])
            write_in_background(self._bench, {path: write})

    @property
    def _threshold(self) -> float:
        return self._options.values["threshold"]

    def _show(self, run: _Run) -> None:
        """The layers of an earlier run are hidden, and stay."""
        for layer in run.source, *(self._last.layers.values() if self._last else ()):
            layer.visible = False
        for group, colour in _COLOURS.items():
            run.layers[group] = Points(
                run.scored.positions[run.scored.scores >= 0],
                name=f"{run.source.name} {group}",
                size=_SIZES[group] * float(run.sizes[0]),
                face_color=colour,
                border_color=colour,
                border_width=0,
                metadata={AUXILIARY: True},
                **placement(run.source),
            )
            add_aside(self._bench.viewer, run.layers[group])
        self._last = run

    def _split(self) -> None:
        if (run := self._last) is None:
            return
        keep = run.scored.kept(self._threshold)
        removed = ~keep & (run.scored.scores >= 0)
        for group, members in ("removed", removed), ("kept", keep):
            layer = run.layers[group]
            sizes = _SIZES[group] * run.sizes[members]
            layer.data = run.scored.positions[members]  # in 3D, napari 0.9 ignores `shown`
            if not np.array_equal(layer.size, sizes):  # each change redraws it all
                layer.size = sizes
            layer.selected_data = set()
        self._bench.tasks.say(f"{run.scored.summary(keep)}. {run.scored.surprise(keep)}")

    def _kept(self) -> tuple[_Run, np.ndarray]:
        run = self._last
        if run is None or len(run.source.data) != len(run.original):
            raise InputError("Run first: there are no scores for these points.")
        return run, run.scored.kept(self._threshold)


def _plain(values: np.ndarray) -> np.ndarray:
    return values.astype(str) if values.dtype == object else values


def _write_kept(
    cloud: Cloud,
    origin: Path | None,
    keep: np.ndarray,
    positions: np.ndarray,
    path: Path,
) -> None:
    """If the points are still those of their file, its attributes and reference system go along."""
    if origin and clouds.is_cloud(origin) and origin.exists():
        stored = clouds.read_cloud(origin)
        stored = stored.subset(np.isfinite(stored.points).all(axis=1))
        if np.array_equal(stored.points, cloud.points):
            attributes = stored.attributes | cloud.attributes
            cloud = replace(stored, attributes=attributes, notes=cloud.notes)
    clouds.cloud_writer(path)(path, cloud.moved(positions).subset(keep))
