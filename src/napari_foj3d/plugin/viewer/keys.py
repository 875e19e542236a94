"""A key that nothing else uses, for as long as a widget is open."""

from collections.abc import Callable

from napari.components import ViewerModel
from napari.settings import get_settings

_CANDIDATES = "N", "J", "K", "Shift+N", "Shift+J", "Shift+K"


class FreeKey:
    """A layer's own keys come before the viewer's, so those of every kind of layer are avoided."""

    def __init__(self, viewer: ViewerModel, action: Callable[[], None]) -> None:
        shortcuts = [key for keys in get_settings().shortcuts.shortcuts.values() for key in keys]
        owners = viewer, *viewer.layers
        bound = [key for owner in owners for key in (*owner.keymap, *owner.class_keymap)]
        taken = {str(key) for key in shortcuts + bound}
        self.name = next((key for key in _CANDIDATES if key not in taken), None)
        self._viewer = viewer
        self._press = lambda _: action()
        if self.name:
            viewer.bind_key(self.name, self._press)

    def release(self) -> None:
        keymap = self._viewer.keymap
        for key in [key for key, action in keymap.items() if action is self._press]:
            del keymap[key]
