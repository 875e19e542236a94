"""The Labels layer that the Membranes widget works on. Its table and its mesh follow each edit."""

from collections.abc import Callable, Generator
from dataclasses import replace
from threading import Event

import numpy as np
from napari.layers import Image, Labels, Layer
from psygnal import Signal

from ...core.volume import Volume
from ...core.wording import counted, sentence
from ...errors import InputError
from ...io.settings import notes, product_of
from ...measuring.measure import Segmented
from ...measuring.sparse_labels import SparseLabels
from ...membranes.segmentation import Segmentation
from ...morphometry import stored
from ...morphometry.files import MembraneSet
from ...morphometry.membrane import Membrane, named
from ..model.colouring import QUANTITIES, Colouring
from ..model.edited_membranes import EditedMembranes, measuring
from ..model.runner import Subscriptions
from ..viewer import compat, facts
from ..viewer.choice import LayerChoice
from ..viewer.facts import MEASURED
from ..viewer.layers import move, placement
from ..viewer.membrane_layers import MembraneLayers, features_of
from ..viewer.particles import tomogram_name_of
from ..viewer.reader import read_as_labels
from ..viewer.writer import volume_of
from .saving import VOLUMES, folder_of
from .workbench import Workbench


class MembraneResult:
    listed = Signal()  # there are other `membranes`
    selected = Signal()  # there is another `selection`, or another `colouring`

    def __init__(self, bench: Workbench, image: LayerChoice[Image]) -> None:
        self.image = image
        self.labels = bench.new_choice(Labels, is_optional=True)
        self.layers: MembraneLayers | None = None
        self.membranes: list[Membrane] = []
        self.selection: list[int] = []  # of labels
        self.colouring: Colouring | None = None
        self._bench = bench
        self._state = bench.session.measuring
        self._runner = bench.new_runner()
        self._to_layer = Subscriptions()
        self._follow_soon = bench.coalesced(self._explained(self.follow))
        bench.listen(self._explained(self._take_up), self.labels.picked)
        bench.listen(self._follow_soon, self.labels.edited, bench.woken)
        bench.listen(self._draw, self._state.events.colour_by)
        bench.listen(self._suit_the_view, bench.viewer.dims.events.ndisplay)
        bench.on_close(self._to_layer.end)
        earlier = [each for each in self.labels.options if MEASURED in each.metadata]
        self.labels.pick(earlier[-1] if earlier else None)

    def required(self) -> tuple[MembraneLayers, EditedMembranes]:
        if self.layers is None:
            raise InputError("Run first, or pick some Labels: there are no membranes yet.")
        return self.layers, self.layers.labels.metadata[MEASURED]

    def now(self) -> tuple[Volume, SparseLabels]:
        """The labels, with all that has been painted on them so far."""
        layers, measured = self.required()
        labels = volume_of(layers.labels)
        return labels, measured.voxels_of(labels)

    def task(self) -> Callable[[Event], Generator[MembraneSet, None, None]]:
        """It gives the membranes of the labels as they are now."""
        (_, measured), (labels, voxels) = self.required(), self.now()
        engine = self._bench.engine

        def task(stop: Event) -> Generator[MembraneSet, None, None]:
            yield measured.result(voxels, labels, engine.backend(stop))

        return task

    # Which labels

    def add(self, layer: Labels, measured: EditedMembranes) -> None:
        layer.metadata[MEASURED] = measured
        self._bench.viewer.add_layer(layer)
        self.labels.pick(layer)

    def put_aside(self) -> None:
        if self.layers is not None:
            self.layers.hide()
        self.labels.pick(None)

    def open(self) -> None:
        """napari would open most programs' segmentations as images."""
        bench = self._bench
        formats = f"{VOLUMES[:-1]} *.gz);;All files (*)"
        if path := bench.desktop.ask_to_open("Open labels", folder_of(self.image.layer), formats):
            self.labels.pick(bench.viewer.add_layer(Layer.create(*read_as_labels(path))))

    def measure(self, afresh: bool = True) -> None:
        bench = self._bench
        if (layer := self.labels.layer) is None:
            raise InputError("Pick or open some Labels first.")
        segmented, remark = self._segmented(layer)
        name = tomogram_name_of(self.image.required() if segmented.tomogram else layer)
        place = None if MEASURED in layer.metadata else facts.input_place(layer)
        settings, engine = self._state.settings, bench.engine
        results: list[EditedMembranes] = []

        def task(stop: Event) -> Generator[float | EditedMembranes, None, None]:
            yield from measuring(segmented, place, name, settings, engine.executor(stop), afresh)

        def show(step: float | EditedMembranes) -> None:
            results.append(step) if isinstance(step, EditedMembranes) else bench.tasks.report(step)

        def ended(is_done: bool) -> None:
            if is_done:
                self._adopt(layer, segmented.labels, measured := results.pop())
                count = counted(len(measured.revisions[0].membranes), "membrane")
                doubts = (f"⚠ {sentence(doubt)}" for doubt in measured.doubts)
                said = f"Measured {count} in {bench.tasks.elapsed}.", remark, *doubts
                bench.tasks.say(" ".join(filter(None, said)))

        bench.tasks.launch(task, show, ended, saying="Measuring…", needs=[layer])

    def _segmented(self, layer: Labels) -> tuple[Segmented, str]:
        """With the Image as their tomogram if it can be; and what is to be said if not."""
        state = layer.as_layer_data_tuple()[1] | {"metadata": facts.inherited_metadata(layer)}
        labels = replace(facts.as_volume(None, state), data=volume_of(layer).data)
        if self.image.layer is None:
            return Segmented.of(labels, None), "For their thickness, open the raw tomogram."
        try:
            return Segmented.of(labels, volume_of(self.image.layer)), ""
        except InputError as error:
            return Segmented.of(labels, None), f"⚠ No thickness is measured: {error}."

    def _adopt(self, layer: Labels, labels: Volume, measured: EditedMembranes) -> None:
        """Labels that were split, or that cannot take edits, get a new layer. The old one stays."""
        if MEASURED in layer.metadata:
            earlier = layer.metadata[MEASURED]
            measured.names = earlier.names
        if facts.voxel_size(layer) != labels.voxel_size:  # they have taken the tomogram's
            state = facts.layer_state(labels, layer.ndim, None)
            move(layer, {key: state[key] for key in ("scale", "translate", "units")})
        record = labels.notes
        if product_of(record) not in stored.PRODUCTS:
            record = notes("measured", self._state.settings.record())
        metadata = facts.with_notes(layer, record) | {MEASURED: measured}
        data = layer.data
        is_paintable = type(data) is np.ndarray and data.flags.writeable and data.itemsize > 1
        if is_paintable and not measured.was_split:
            layer.metadata.update(metadata)
            return self._take_up() if layer is self.labels.layer else None
        values = measured.revisions[0].voxels.as_array()[:]
        values = values.astype(np.promote_types(values.dtype, Segmentation.DTYPE), copy=False)
        values = values.reshape(layer.level_shapes[0])
        name = f"{layer.name} membranes"
        layer.visible = False
        self.add(Labels(values, name=name, metadata=metadata, **placement(layer)), measured)

    def _take_up(self) -> None:
        layer = self.labels.layer
        self._runner.stop()
        self._to_layer.end()
        self.layers, self.membranes, self.selection = None, [], []
        if layer is None or MEASURED not in layer.metadata:
            self._draw()
            self.listed.emit()
            return None if layer is None else self.measure(afresh=False)
        measured: EditedMembranes = layer.metadata[MEASURED]
        self.layers = MembraneLayers(self._bench.viewer, layer, measured.grid.spacing)
        layer.n_edit_dimensions = 3
        self._to_layer.listen(self._follow_soon, *compat.edit_events(layer))
        self._to_layer.listen(self._select_the_picked, layer.events.selected_label)
        self._to_layer.listen(self._draw, layer.events.colormap)
        membranes = named(measured.revisions[0].membranes, measured.names)
        self._show(
            MembraneSet(membranes, measured.coordinates._replace(origin=self.now()[0].origin), ())
        )
        self._suit_the_view()
        self._follow_soon()

    # Following the edits

    def follow(self) -> None:
        if self.layers is not None and self.layers.labels in self._bench.viewer.layers:
            self._runner.start(self.task(), self._show, self._ended)

    def _ended(self, failure: str | None) -> None:
        if failure:
            self._bench.tasks.say(failure)

    def _show(self, result: MembraneSet) -> None:
        layers, measured = self.required()
        result = replace(result, membranes=named(result.membranes, measured.names))
        is_same_mesh = [id(m.at_vertices) for m in self.membranes] == [
            id(m.at_vertices) for m in result.membranes
        ]
        self.membranes = list(result.membranes)
        self.selection = [each.label for each in self.membranes if each.label in self.selection]
        layers.labels.features = features_of(result.rows())
        self.listed.emit()
        if not is_same_mesh:
            self._draw()

    def _draw(self) -> None:
        self.colouring = None
        if self.layers is not None:
            quantity = QUANTITIES[self._state.colour_by]
            self.colouring = Colouring(self.membranes, quantity, self.layers.labels.colormap.map)
            self.layers.show(self.membranes, self.colouring)
        self.selected.emit()

    def _suit_the_view(self) -> None:
        if self.layers is not None:
            self.layers.suit_the_view()

    # The selection

    def select(self, labels: list[int]) -> None:
        self.selection = labels
        self.selected.emit()

    def go_to(self, label: int) -> None:
        self.required()[0].go_to(next(each for each in self.membranes if each.label == label))

    def _select_the_picked(self) -> None:
        label = self.required()[0].labels.selected_label
        if label not in self.selection:
            self.select([each.label for each in self.membranes if each.label == label])

    def _explained(self, action: Callable[[], None]) -> Callable[[], None]:
        return self._bench.tasks.explaining()(action)
