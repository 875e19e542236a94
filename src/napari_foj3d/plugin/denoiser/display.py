"""A denoised layer with its boundaries, and the ways to compare it with its source."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from napari.utils.colormaps import Colormap

from ...errors import InputError
from ...io.settings import Settings, notes
from ...io.volume import Volume
from ...junctions.lattice import box_between
from ...pipeline.source import Array
from ..files import FACTS, layer_metadata
from ..layers import AUXILIARY, Layers
from .selection import Selection

PREVIEW, RESULT = ("preview", "preview boundaries"), ("denoised", "boundaries")
_LINES = Colormap([(1, 0.35, 0, 0), (1, 0.45, 0, 0.55), (1, 0.8, 0.1, 1)], name="foj3d boundaries")


@dataclass
class Shown:
    selection: Selection
    settings: Settings
    roles: tuple[str, str]


def result_state(selection: Selection, settings: Settings, product: str) -> dict[str, Any]:
    """A result layer's place, and the record of what made it."""
    metadata = layer_metadata(selection.layer)
    facts = metadata.get(FACTS) or Volume(None)
    metadata[FACTS] = replace(facts, notes=notes(product, settings.values()))
    return {**selection.placement(), "metadata": metadata}


class Display:
    """Acts on the preview while there is one, and otherwise on the last run."""

    def __init__(self, layers: Layers) -> None:
        self.layers, self.viewer = layers, layers.viewer
        self.boundaries_on, self.residual_on = True, False
        self._shown: dict[tuple[str, str], Shown] = {}
        self._pins: list[Any] = []
        self._hidden: list[Any] = []

    def show(self, shown: Shown, product: str, data: Array) -> Any:
        """Put "denoised" or "boundaries" in its layer."""
        source, role = shown.selection.layer, shown.roles[RESULT.index(product)]
        state = result_state(shown.selection, shown.settings, product)
        state["metadata"][AUXILIARY] = role != "denoised"
        style = {"colormap": source.colormap, "contrast_limits": source.contrast_limits}
        if product == "boundaries":
            style = {
                "colormap": _LINES,
                "contrast_limits": (0.2, 1),
                "visible": self._lines_visible,
            }
        layer = self.layers.show(source, role, data, state, copy=shown.roles == PREVIEW, **style)
        self._shown[shown.roles] = shown
        if role == "denoised":
            layer.visible = True
        if self.residual_on and product == "boundaries":
            self.show_residual(True)
        return layer

    def forget_preview(self) -> None:
        if shown := self._shown.pop(PREVIEW, None):
            self.layers.remove(shown.selection.layer, *PREVIEW, "residual")

    def was_preview(self, layer: Any) -> bool:
        """Whether a layer that the user has just deleted was part of the preview."""
        shown = self._shown.get(PREVIEW)
        return shown is not None and self.layers.role(shown.selection.layer, layer) in PREVIEW

    def current(self) -> tuple[Shown, Any]:
        for roles in PREVIEW, RESULT:
            shown = self._shown.get(roles)
            if shown and (layer := self.layers.get(shown.selection.layer, roles[0])) is not None:
                return shown, layer
        raise InputError("There is nothing to compare yet: turn on the preview, or run.")

    def show_boundaries(self, on: bool) -> None:
        self.boundaries_on = on
        for shown in self._shown.values():
            if (layer := self.layers.get(shown.selection.layer, shown.roles[1])) is not None:
                layer.visible = self._lines_visible and (
                    shown.roles == PREVIEW or PREVIEW not in self._shown
                )

    def flip(self) -> str:
        """Step from the result through any pinned ones to the raw data; return what is in view."""
        cycle = self._cycle()
        now = next((index for index, layer in enumerate(cycle[:-1]) if layer.visible), -1)
        target = cycle[(now + 1) % len(cycle)]
        self._show_only([target, cycle[-1]])
        if target is cycle[0]:
            self.show_boundaries(self.boundaries_on)
        return str(target.name)

    def side_by_side(self, on: bool) -> None:
        grid = getattr(self.viewer, "canvas", self.viewer).grid
        if on:
            cycle = self._cycle()
            self._hidden = [x for x in self.viewer.layers if x.visible and x not in cycle]
            for layer in self.viewer.layers:
                layer.visible = layer in cycle
            grid.stride, grid.shape, grid.spacing = 1, (1, -1), 6
        grid.enabled = on
        while self._hidden and not on:
            self._hidden.pop().visible = True
        self.show_boundaries(self.boundaries_on)

    def show_residual(self, on: bool) -> None:
        """Raw less denoised, computed lazily for the slice in view."""
        self.residual_on = False
        if not on:
            for shown in self._shown.values():
                self.layers.remove(shown.selection.layer, "residual")
            return
        shown, layer = self.current()
        selection, source = shown.selection, shown.selection.layer
        residual = _Residual(selection, layer.data)
        state = {**selection.placement(), "metadata": {**layer_metadata(source), AUXILIARY: True}}
        half = float(np.ptp(source.contrast_limits)) / 2
        self.layers.show(source, "residual", residual, state, contrast_limits=(-half, half))
        self.residual_on = True

    def pin(self) -> str:
        """Keep the present result as a layer of its own, named by its settings."""
        shown, layer = self.current()
        source = shown.selection.layer
        label = " ".join(shown.settings.flags()).replace("--", "") or "defaults"
        self.layers.remove(source, shown.roles[1], "residual")
        self.layers.release(source, shown.roles[0])
        layer.name = f"pinned: {label} ({source.name})"
        self._pins.append(layer)
        return str(layer.name)

    @property
    def _lines_visible(self) -> bool:
        return self.boundaries_on and not getattr(self.viewer, "canvas", self.viewer).grid.enabled

    def _cycle(self) -> list[Any]:
        self._pins = [pin for pin in self._pins if pin in self.viewer.layers]
        shown, layer = self.current()
        return [layer, *reversed(self._pins), shown.selection.layer]

    def _show_only(self, wanted: list[Any]) -> None:
        source = wanted[-1]
        ours = [self.layers.get(source, role) for role in (*PREVIEW, *RESULT, "residual")]
        for layer in [*ours, *self._pins, source]:
            if layer is not None:
                layer.visible = layer in wanted


class _Residual:
    """Raw less denoised, as an array that reads only what napari asks of it."""

    dtype = np.dtype(np.float32)

    def __init__(self, selection: Selection, denoised: Array) -> None:
        self._selection, self._denoised = selection, denoised
        self.shape, self.ndim, self.size = denoised.shape, denoised.ndim, denoised.size

    def __getitem__(self, key: Any) -> np.ndarray:
        key = np.index_exp[key] + (slice(None),) * (self.ndim - len(np.index_exp[key]))
        picks = [np.arange(n)[index] for n, index in zip(self.shape, key, strict=True)]
        if any(np.size(pick) == 0 for pick in picks):
            return self._denoised[key]
        low, high = np.array([(pick.min(), pick.max() + 1) for pick in picks]).T
        part = self._selection.raw(box_between(low, high)) - self._denoised[box_between(low, high)]
        return part[tuple(slice(None, None, i.step) if isinstance(i, slice) else 0 for i in key)]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self[()].astype(dtype or self.dtype)
