"""A layer's voxel size: the field that shows and corrects it, and the settings in Å."""

from typing import Any

import numpy as np
from qtpy.QtWidgets import QDoubleSpinBox

from ..io.settings import Settings
from ..pipeline.cell.grids import Grid, Grids, voxel_size_problem
from .controls import wrapped
from .files import voxel_size

#: Voxels count as uneven from this ratio of their sides.
_UNEVEN = 1.5


class VoxelSizeField(QDoubleSpinBox):
    """Typing a size sets the layer's scale, so that its results and the scale bar follow."""

    def __init__(self) -> None:
        super().__init__()
        self._layer: Any = None
        self.setRange(0, 1e9)
        self.setDecimals(3)
        self.setSuffix(" Å")
        self.setSpecialValueText("unknown")
        self.setKeyboardTracking(False)
        self.setButtonSymbols(QDoubleSpinBox.ButtonSymbols.NoButtons)
        self.setToolTip(
            wrapped("The cell preset needs it. Type the true size here to set the layer's scale.")
        )
        self.valueChanged.connect(self._rescale)

    def show_layer(self, layer: Any) -> None:
        self._layer = layer
        size = None if layer is None else voxel_size(layer)
        self.setEnabled(layer is not None)
        self.blockSignals(True)
        self.setValue(size[2] if size else 0)
        self.blockSignals(False)

    def _rescale(self, size: float) -> None:
        layer = self._layer
        if size > 0:
            frames = max(layer.ndim - 3, 0)
            scale, translate = np.array(layer.scale, float), np.array(layer.translate, float)
            ratios = size / np.abs(scale[frames:])
            scale[frames:] *= ratios
            translate[frames:] *= ratios
            layer.units = (*layer.units[:frames], *["angstrom"] * len(ratios))
            layer.translate, layer.scale = translate, scale
        self.show_layer(layer)


def looks_like_tomogram(layer: Any) -> bool:
    """Whether it is a volume whose voxel size the cell preset can work with."""
    is_volume = layer.ndim >= 3 and not layer.rgb and min(layer.level_shapes[0][-3:]) > 1
    return is_volume and voxel_size_problem(voxel_size(layer)) is None


def lengths_in_words(layer: Any, settings: Settings) -> str:
    """What the settings amount to in Å, or what is wrong with the voxel size."""
    size, params = voxel_size(layer), settings.params
    if params.method == "cell":
        if problem := voxel_size_problem(size, settings.binning):
            return f"⚠ {problem[0].upper()}{problem[1:]}."
        grids = Grids.over(Grid((1, 1, 1), tuple(np.multiply(size or 0, settings.binning))))
        coarse, fine = grids.coarse.spacing[2], grids.fine.spacing[2]
        half_patch = coarse * (params.patch_size - 1) / 2
        return (
            f"A patch is {params.patch_size * coarse:.0f} Å wide at the coarse scale, and "
            f"{params.patch_size * fine:.0f} Å at the fine one. At the coarse scale, the stride is "
            f"{params.stride * coarse:.0f} Å, η is {params.eta * half_patch:.2g} Å and δ is "
            f"{params.delta * half_patch:.3g} Å."
        )
    text = "The voxel size is unknown."
    if size:
        text = f"A patch is {params.patch_size * settings.binning * size[2]:.4g} Å wide."
    sides = np.abs(size or layer.scale)[-min(layer.ndim, 3) :]
    if sides.max() > _UNEVEN * sides.min() and min(layer.level_shapes[0][-3:]) > 1:
        text += (
            f" ⚠ Voxels are {sides.max() / sides.min():.1f} times longer along one axis, "
            "which is smoothed that much further."
        )
    return text
