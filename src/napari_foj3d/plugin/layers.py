"""The layers that the widgets make: where they lie, and how they are reused."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from napari.layers import Layer

from ..errors import InputError
from ..pipeline.source import Array, as_array

#: In a layer's metadata: it is only there to be looked at, and is not offered as an input.
AUXILIARY = "foj3d_auxiliary"


def image_data(layer: Any) -> Array:
    """An image layer's finest level, unread. Raises, with the reason, if it cannot be used."""
    if layer.rgb:
        raise InputError(f"'{layer.name}' is a colour image: right-click it and choose Split RGB.")
    try:
        return as_array(layer.data[0] if layer.multiscale else layer.data)
    except InputError as error:
        raise InputError(f"'{layer.name}' cannot be used: {error}.") from None


def placement(layer: Any, offset: Any = 0, factors: Any = 1) -> dict[str, Any]:
    """The transforms for data whose voxel i lies on the voxel `offset + factors * i` of `layer`."""
    start = layer.data_to_world(np.broadcast_to(offset, layer.ndim))
    return {
        "scale": np.asarray(layer.scale) * factors,
        "translate": np.asarray(layer.affine.inverse(start)),
        "rotate": layer.rotate,
        "shear": layer.shear,
        "affine": layer.affine.affine_matrix,
        "units": layer.units,
        "axis_labels": layer.axis_labels,
    }


def set_contrast(layer: Any, limits: tuple[float, float] | None) -> None:
    if limits and tuple(layer.contrast_limits) != limits:
        margin = limits[1] - limits[0]
        layer.contrast_limits_range = limits[0] - margin, limits[1] + margin
        layer.contrast_limits = limits


class Layers:
    """One widget's layers. Each has a role for its source; a second result replaces the first."""

    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self._made: WeakKeyDictionary[Any, dict[str, Any]] = WeakKeyDictionary()

    def offered(self) -> list[Any]:
        return [layer for layer in self.viewer.layers if not layer.metadata.get(AUXILIARY)]

    def get(self, source: Any, role: str) -> Any:
        layer = self._made.get(source, {}).get(role) if source is not None else None
        return layer if layer is not None and layer in self.viewer.layers else None

    def role(self, source: Any, layer: Any) -> str | None:
        return next(
            (role for role, made in self._made.get(source, {}).items() if made is layer), None
        )

    def show(
        self, source: Any, role: str, data: Any, state: dict[str, Any], kind: str = "image",
        copy: bool = False, **style: Any,
    ) -> Any:  # fmt: skip
        """Make or update a layer. `state` is always applied; `style` only to a new layer.

        With `copy`, data go into the layer's own array if they fit, which napari draws much sooner.
        """
        layer = self.get(source, role)
        if layer is not None and (kind != "image" or layer.ndim != len(data.shape)):
            self.remove(source, role)
            layer = None
        if layer is None:
            if kind == "image":
                style = {"rgb": False, "multiscale": False, "contrast_limits": (0, 1), **style}
            layer = Layer.create(data, {"name": f"{source.name} {role}", **style, **state}, kind)
            self._made.setdefault(source, {})[role] = layer
            selected = self.viewer.layers.selection.active
            self.viewer.add_layer(layer)
            if layer.metadata.get(AUXILIARY) and selected is not None:
                self.viewer.layers.selection.active = selected
            return layer
        for name, value in state.items():
            current = layer.affine.affine_matrix if name == "affine" else getattr(layer, name)
            if name == "metadata" or not np.array_equal(current, value):
                setattr(layer, name, value)
        if copy and layer.data.shape == data.shape:
            layer.data[...] = data
            layer.refresh(extent=False)
        else:
            layer.data = data
        return layer

    def remove(self, source: Any, *roles: str) -> None:
        for role in roles:
            if (layer := self.get(source, role)) is not None:
                self.release(source, role)
                self.viewer.layers.remove(layer)

    def release(self, source: Any, role: str) -> None:
        """Leave a layer to the user: the next result gets a new one."""
        self._made.get(source, {}).pop(role, None)
