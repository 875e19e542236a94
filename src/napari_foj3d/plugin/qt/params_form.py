"""A control for each field of `Params`, which gives its label, its range and its tooltip."""

from functools import partial
from typing import cast

from magicgui.widgets import create_widget
from pydantic.fields import FieldInfo

from ...junctions.params import limits
from ..model.state import Tuning
from .binding import Binder
from .controls import Control, Slider, wrapped
from .form import Form


class ParamControls(dict[str, Control]):
    """The controls that have been added so far, by their fields' names."""

    def __init__(self, binder: Binder, tuning: Tuning) -> None:
        super().__init__()
        self._binder = binder
        self._tuning = tuning
        self._fields = type(tuning.params).model_fields

    def add_to(self, form: Form, *names: str) -> None:
        for name in names:
            self[name] = control = _control_for(self._fields[name])
            control.native.setObjectName(name)
            read = partial(self._read, name)
            choose = partial(self._tuning.change, name)
            self._binder.bind_to(control, read, choose, self._tuning.events.params)
            form.add(control, str(self._fields[name].title))

    def add_others_to(self, form: Form) -> None:
        """So a new field of `Params` gets its control without being named anywhere."""
        self.add_to(form, *(name for name in self._fields if name not in self))

    def _read(self, name: str) -> object:
        return getattr(self._tuning.params, name)


def _control_for(field: FieldInfo) -> Control:
    tooltip = str(field.description)
    if field.annotation in (int, float):
        return Slider(*limits(field), field.annotation is int, tooltip)
    options = {"tooltip": wrapped(tooltip)}
    return cast(Control, create_widget(field.default, field.annotation, options=options))
