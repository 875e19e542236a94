"""Handing membranes on: as labels with a mesh and a table, as particles, or as distances."""

from collections.abc import Callable, Generator
from functools import partial
from pathlib import Path
from threading import Event
from typing import TypeVar

import numpy as np
from napari.layers import Layer, Points

from ...core.wording import counted, listed
from ...errors import InputError
from ...io.volumes import check_volume_output
from ...morphometry import stored
from ...morphometry.files import DISTANCE, MESH_SUFFIXES, NAME, MembraneSet
from ...projects.particles import Particles
from ..viewer.particles import particles_of, places_in, points_over
from ..viewer.writer import with_extension
from .membrane_result import MembraneResult
from .saving import VOLUMES, ending_in, may_write, suggested_path, write_in_background
from .workbench import Workbench

Made = TypeVar("Made")


class MembraneFiles:
    def __init__(self, bench: Workbench, result: MembraneResult) -> None:
        self.points = bench.new_choice(Points)
        self._bench = bench
        self._result = result

    def save(self) -> None:
        """The labels, with the mesh and the table beside them."""
        if named := self._ask("Save the labels", ".mrc", VOLUMES):
            labels = with_extension(named, (1, 1, 1))
            check_volume_output(labels)
            self._write(named, {"labels": labels, **stored.beside(labels)})

    def save_mesh(self) -> None:
        formats = f"Meshes ({' '.join(f'*{suffix}' for suffix in MESH_SUFFIXES)})"
        if named := self._ask("Save the mesh", ".obj", formats):
            self._write(named, {"mesh": ending_in(named, ".obj", *MESH_SUFFIXES)})

    def save_table(self) -> None:
        if named := self._ask("Save the table", ".csv", "Table (*.csv)"):
            self._write(named, {"table": ending_in(named, ".csv")})

    def place_particles(self) -> None:
        """On the selected membranes, or on all."""
        labels = self._result.required()[0].labels
        chosen = tuple(self._result.selection)
        settings = self._bench.session.measuring.settings.particles.replace(on=chosen)

        def show(particles: Particles) -> None:
            layer = Layer.create(*points_over(labels, particles, f"{labels.name} particles"))
            self.points.pick(self._bench.viewer.add_layer(layer))
            where = f"membrane {listed(chosen)}" if chosen else "all the membranes"
            self._bench.tasks.say(f"Placed {counted(len(particles.places), 'particle')} on {where}")

        self._launch(lambda result: result.particles(settings), show, "Placing particles…")

    def measure_distances(self) -> None:
        labels, points = self._result.required()[0].labels, self._points()
        places = places_in(labels, points)

        def show(columns: dict[str, np.ndarray]) -> None:
            if not np.array_equal(places, places_in(labels, points)):
                raise InputError("The points were changed meanwhile. Measure again.")
            if np.isnan(columns[DISTANCE]).all():
                raise InputError("No membrane is left to measure the distances to.")
            points.features = points.features.drop(columns=NAME, errors="ignore").assign(**columns)
            self._bench.tasks.say(
                f"The median distance is {np.median(columns[DISTANCE]) / 10:.1f} nm. Each point's "
                "is among the layer's features, in Å, and is saved with it."
            )

        self._launch(lambda result: result.distances(places), show, "Measuring…")

    def save_particles(self) -> None:
        bench, points = self._bench, self._points()
        bench.tasks.check_idle()
        data, state, _ = points.as_layer_data_tuple()
        particles = particles_of(data, state, list(bench.viewer.layers))
        suggestion = suggested_path(self._result.image.layer or points, "particles", ".star")
        if named := bench.desktop.ask_to_save("Save particles", suggestion, "RELION 5 (*.star)"):
            path = ending_in(named, ".star")
            if may_write(bench, [path], named, points):
                write_in_background(bench, {path: particles.write})

    def _points(self) -> Points:
        if self.points.layer is None or not len(self.points.layer.data):
            raise InputError("There are no points. Place particles, or open a particles.star.")
        return self.points.layer

    def _launch(
        self, make: Callable[[MembraneSet], Made], show: Callable[[Made], None], saying: str
    ) -> None:
        results = self._result.task()
        made: list[Made] = []

        def task(stop: Event) -> Generator[Made, None, None]:
            yield from map(make, results(stop))

        def ended(is_done: bool) -> None:
            if is_done:
                show(made.pop())

        needs = [self._result.required()[0].labels]
        self._bench.tasks.launch(task, made.append, ended, saying=saying, needs=needs)

    def _ask(self, title: str, suffix: str, formats: str) -> Path | None:
        self._bench.tasks.check_idle()
        suggestion = suggested_path(self._result.required()[0].labels, "membranes", suffix)
        return self._bench.desktop.ask_to_save(title, suggestion, formats)

    def _write(self, named: Path, paths: dict[str, Path]) -> None:
        bench = self._bench
        layers, measured = self._result.required()
        if may_write(bench, paths.values(), named, layers.labels, self._result.image.layer):
            backend = partial(bench.engine.backend, Event())
            writers = measured.writers(self._result.now()[0], backend)
            write_in_background(bench, {path: writers[name] for name, path in paths.items()})
