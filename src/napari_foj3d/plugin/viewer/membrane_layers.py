"""Layers of labels, and the Surface layer that goes with those of membranes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from napari.components import ViewerModel
from napari.layers import Image, Labels, Surface

from ...core.arrays import Array, ComputedArray
from ...core.mesh import Mesh
from ...core.volume import Volume
from ...membranes.segmentation import Membrane
from ..model.selection import Selection
from . import compat
from .facts import FACTS, as_volume, inherited_metadata
from .geometry import placement_of
from .layers import AUXILIARY, add_aside

_OPACITY = 0.6


def new_labels(data: Array, name: str, source: Image, volume: Selection) -> Labels:
    """Labels over a volume of `source`. Only an array in memory can be painted on."""
    place = placement_of(volume, source)
    layer = Labels(data, name=name, opacity=_OPACITY, multiscale=False, **place)
    layer.editable = isinstance(data, np.ndarray)
    layer.metadata = {AUXILIARY: True}
    return layer


def result_labels(
    data: Array, product: str, source: Image, volume: Selection, notes: tuple[str, ...]
) -> Labels:
    """Labels (z, y, x) that know their place and their record, so that a file of them does."""
    framed: Array
    if isinstance(data, np.ndarray):
        framed = data.reshape(volume.shape)
    else:
        framed = ComputedArray(volume.shape, lambda box: data[box[-3:]], data.dtype)
    layer = new_labels(framed, f"{source.name} {product}", source, volume)
    inherited = inherited_metadata(source)
    place = placement_of(volume, source)
    facts = as_volume(None, {**place, "metadata": inherited}).derived(None, notes)
    layer.metadata = {**inherited, FACTS: facts}
    return layer


@dataclass(frozen=True)
class MembraneLayers:
    """The labels are for the 2D view; in 3D they would hide the mid-surfaces that lie in them."""

    viewer: ViewerModel
    labels: Labels
    surface: Surface
    spacing: tuple[float, ...]

    @classmethod
    def added(
        cls,
        viewer: ViewerModel,
        source: Image,
        volume: Selection,
        labels: Array,
        membranes: list[Membrane],
        notes: tuple[str, ...],
    ) -> Self:
        place = placement_of(volume, source)
        spacing = volume.source.spacing or ()
        painted = result_labels(labels, "membranes", source, volume, notes)
        mesh = Mesh.joined([Mesh(each.vertices, each.faces) for each in membranes])
        owners = np.repeat([m.label for m in membranes], [len(m.vertices) for m in membranes])
        surface = Surface(
            (_in_layer(mesh.vertices / spacing, source.ndim), mesh.faces),
            name=f"{source.name} surfaces",
            vertex_colors=painted.colormap.map(owners),
            shading="smooth",
            blending="opaque",
            metadata={AUXILIARY: True},
            **place,
        )
        layers = cls(viewer, painted, surface, spacing)
        layers.suit_the_view()
        add_aside(viewer, surface)
        viewer.add_layer(painted)
        return layers

    def facts(self) -> Volume:
        """Where the labels lie, and the notes of their file."""
        return as_volume(None, self.labels.as_layer_data_tuple()[1])

    def suit_the_view(self) -> None:
        is_3d = self.viewer.dims.ndisplay == 3
        self.labels.visible = not is_3d
        self.surface.visible = is_3d

    def hide(self) -> None:
        self.labels.visible = self.surface.visible = False

    def go_to(self, membrane: Membrane) -> None:
        """Bring a place on the membrane into the middle of the view."""
        viewer = self.viewer
        labels = self.labels
        (voxel,) = _in_layer(np.round([np.divide(membrane.position, self.spacing)]), labels.ndim)
        axes = range(viewer.dims.ndim - labels.ndim, viewer.dims.ndim)
        world = labels.data_to_world(voxel) / compat.world_unit(viewer, labels)[-labels.ndim :]
        viewer.dims.set_point(axes, world.tolist())
        compat.camera(viewer).center = tuple(viewer.dims.point[a] for a in viewer.dims.displayed)
        labels.selected_label = membrane.label


def _in_layer(places: np.ndarray, ndim: int) -> np.ndarray:
    """The layers hold one frame of any time or channel axes."""
    return np.pad(places, ((0, 0), (ndim - 3, 0)))
