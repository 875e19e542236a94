"""One contrast for all the pictures that are compared with each other."""

from functools import partial

from napari.layers import Image

from ..model.contrast import Limits
from ..model.runner import Subscriptions
from .layers import rendering_for, set_contrast


class SharedContrast:
    """Once it is settled, by a final suggestion or by the user's hand, only the user moves it."""

    def __init__(self) -> None:
        self.limits: Limits | None = None
        self.is_settled = False
        self._is_density_dark = False
        self._layers: list[Image] = []
        self._subscriptions = Subscriptions()
        self._is_spreading = False

    def share_among(self, layers: list[Image]) -> None:
        if layers == self._layers:
            return
        newcomers = [layer for layer in layers if layer not in self._layers]
        self._layers = layers
        self._subscriptions.end()
        for layer in layers:
            self._subscriptions.listen(partial(self._follow, layer), layer.events.contrast_limits)
        self._spread(newcomers, with_rendering=True)

    def suggest(self, limits: Limits | None, is_density_dark: bool, is_final: bool) -> None:
        if limits and not self.is_settled:
            self.limits = limits
            self.is_settled = is_final
            self._is_density_dark = is_density_dark
            self._spread(self._layers, with_rendering=True)

    def close(self) -> None:
        self._subscriptions.end()

    def _follow(self, leader: Image) -> None:
        if not self._is_spreading:
            self.limits = tuple(leader.contrast_limits)
            self.is_settled = True
            self._spread(self._layers, with_rendering=False)

    def _spread(self, layers: list[Image], with_rendering: bool) -> None:
        self._is_spreading = True
        try:
            for layer in layers if self.limits else ():
                set_contrast(layer, self.limits)
                if with_rendering:
                    layer.rendering = rendering_for(self._is_density_dark)
        finally:
            self._is_spreading = False
