"""Each viewer's session, which its widgets share and find again when they are reopened."""

from weakref import WeakKeyDictionary

from napari.components import ViewerModel

from ..model.state import Session
from . import compat, writer

_SESSIONS: WeakKeyDictionary[ViewerModel, Session] = WeakKeyDictionary()


def session_of(viewer: ViewerModel) -> Session:
    """The first call also mends the viewer, for good, since results outlive the widgets."""
    if viewer not in _SESSIONS:
        _SESSIONS[viewer] = Session()
        compat.guard_removals(viewer)
        compat.intercept_saving(viewer, writer.can_save, writer.save_instead_of_napari)
    return _SESSIONS[viewer]
