"""The Clean points widget's decisions."""

from collections.abc import Generator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from threading import Event

import numpy as np
from napari.layers import Points

from ...errors import InputError
from ...io import clouds
from ...io.settings import notes
from ...points.api import Cleaned, clean
from ..viewer.facts import input_file
from ..viewer.layers import AUXILIARY, add_aside, placement
from .saving import may_write, suggested_path, write_in_background
from .workbench import Workbench

#: The kept points come last, to lie on top.
_COLOURS = {"removed": "#ff5a36", "kept": "#35c6ff"}
_SIZE_OF_REMOVED = 0.6
_FORMATS = f"Point clouds ({' '.join(f'*{suffix}' for suffix in clouds.SUFFIXES)})"


@dataclass(frozen=True)
class _Scored:
    source: Points
    original: np.ndarray  # the source's points when they were scored
    positions: np.ndarray  # afterwards, of all those that are finite
    scores: np.ndarray  # negative where a point is not finite
    sizes: np.ndarray  # of the finite points
    is_projected: bool
    layers: dict[str, Points]


class PointsController:
    def __init__(self, bench: Workbench) -> None:
        self.points = bench.new_choice(Points)
        self.points.prefer_selected()
        self._bench = bench
        self._options = bench.session.cleaning
        self._scored: _Scored | None = None
        bench.listen(self._split, self._options.events.threshold)

    def run(self) -> None:
        source, engine, project = self.points.required(), self._bench.engine, self._options.project
        if source.ndim != 3:
            raise InputError(f"'{source.name}' has {source.ndim} coordinates for a point, not 3.")
        original, scale = np.array(source.data, np.float64), np.array(source.scale)
        sizes_of_all = np.array(source.size)

        def task(stop: Event) -> Generator[float | Cleaned, None, None]:
            return clean(original * scale, engine.compute(stop), 0, project)

        def show(step: float | Cleaned) -> None:
            if not isinstance(step, Cleaned):
                return self._bench.tasks.report(step)
            assert step.scores is not None
            positions = step.points / scale if project else original[step.keep]
            sizes = sizes_of_all[step.scores >= 0]
            self._show(_Scored(source, original, positions, step.scores, sizes, project, {}))

        def ended(is_done: bool) -> None:
            if is_done:
                self._split()

        self._bench.tasks.launch(task, show, ended, saying="Scoring the points…", needs=[source])

    def extract(self) -> None:
        """A layer of the kept points, with the features of the original."""
        scored, keep, positions = self._kept()
        source = scored.source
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
        self._bench.viewer.add_layer(Points(positions, **state))

    def save(self) -> None:
        self._bench.tasks.check_idle()
        scored, keep, positions = self._kept()
        origin = input_file(scored.source)
        suffix = origin.suffix if origin and origin.suffix.lower() in clouds.SUFFIXES else ".ply"
        suggestion = suggested_path(scored.source, "cleaned", suffix)
        named = self._bench.desktop.ask_to_save("Save the kept points", suggestion, _FORMATS)
        if named is None:
            return
        path = named if named.suffix.lower() in clouds.SUFFIXES else Path(f"{named}{suffix}")
        if may_write(self._bench, [path], named, scored.source):
            features = {
                str(name): values.to_numpy() for name, values in scored.source.features.items()
            }
            settings = {"method": "score", "threshold": self._options.threshold}
            record = notes("points", settings | {"project": scored.is_projected})
            cloud = clouds.Cloud(scored.original[:, ::-1], features, notes=record)
            write = partial(_write_kept, path, cloud, origin, keep, positions[:, ::-1])
            write_in_background(self._bench, [path], write)

    def _show(self, scored: _Scored) -> None:
        """The layers of an earlier run are hidden, and stay."""
        source, earlier = scored.source, self._scored.layers.values() if self._scored else ()
        for layer in source, *earlier:
            layer.visible = False
        for group, colour in _COLOURS.items():
            scored.layers[group] = Points(
                scored.positions,
                name=f"{source.name} {group}",
                face_color=colour,
                border_color=colour,
                border_width=0,
                metadata={AUXILIARY: True},
                **placement(source),
            )
            add_aside(self._bench.viewer, scored.layers[group])
        self._scored = scored

    def _split(self) -> None:
        if (scored := self._scored) is None:
            return
        keep = scored.scores[scored.scores >= 0] >= self._options.threshold
        for group, members, size in ("removed", ~keep, _SIZE_OF_REMOVED), ("kept", keep, 1):
            layer = scored.layers[group]
            layer.data = scored.positions[members]  # in 3D, napari 0.9 takes no notice of `shown`
            layer.size = size * scored.sizes[members]
            layer.selected_data = set()
        self._bench.tasks.say(f"Keeping {keep.sum():,} of {len(scored.scores):,} points.")

    def _kept(self) -> tuple[_Scored, np.ndarray, np.ndarray]:
        """The scores, which of the source's points they keep, and where those now are."""
        scored = self._scored
        if scored is None or len(scored.source.data) != len(scored.scores):
            raise InputError("Run first: there are no scores for these points.")
        keep = scored.scores >= self._options.threshold
        return scored, keep, scored.positions[keep[scored.scores >= 0]]


def _write_kept(
    path: Path,
    cloud: clouds.Cloud,
    origin: Path | None,
    keep: np.ndarray,
    positions: np.ndarray,
    stop: Event,
) -> None:
    """If the points are still those of their file, its attributes and reference system go along."""
    if origin and origin.suffix.lower() in clouds.SUFFIXES and origin.exists():
        stored = clouds.read_cloud(origin)
        finite = np.isfinite(stored.points).all(axis=1)
        if np.array_equal(stored.points[finite], cloud.points):
            stored = stored.subset(finite, cloud.points)
            attributes = stored.attributes | cloud.attributes
            cloud = replace(stored, attributes=attributes, notes=cloud.notes)
    clouds.write_cloud(path, cloud.subset(keep, positions))
