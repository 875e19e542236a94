"""The Half-map FSC widget."""

from napari.components import ViewerModel
from qtpy.QtWidgets import QLabel

from ...resolution.curves import EXPLANATION, GUIDES, LABELS, Curves
from ...resolution.reports import CURVE_COLOURS
from ..controllers.fsc import FscController
from ..model.words import settings_in_words
from ..qt.controls import LayerPicker, check_box, note
from ..qt.parameters import ParameterControls
from ..qt.plot import Plot
from .task_panel import TaskPanel


class FscWidget(TaskPanel):
    def __init__(self, napari_viewer: ViewerModel) -> None:
        super().__init__(napari_viewer)
        self.controller = FscController(self.bench)
        self._add_halves()
        self._add_curves()
        self._add_settings()
        saves = "Save the curves as a CSV table and as a PNG picture."
        self.finish(self.controller.run, self.controller.save, saves)

    def _add_halves(self) -> None:
        tooltip = "A tomogram from half of the tilts or frames, sharing no noise with the other."
        self.even = LayerPicker(self.controller.even, tooltip)
        self.odd = LayerPicker(self.controller.odd, tooltip)
        self.denoise = check_box("Also denoise each half", "With the Denoise widget's settings.")
        self.settings = note()
        self.binder.bind(self.denoise, self.bench.session.correlating, "denoise")
        self.binder.show(self.bench.session.denoising, "values", self._show_settings)
        self.form.add(self.even, "Even half")
        self.form.add(self.odd, "Odd half")
        self.add_mask(self.controller.mask, "The halves are compared only there.")
        self.form.add(self.denoise)
        self.form.add(self.settings)

    def _add_curves(self) -> None:
        colours = {LABELS[name]: colour for name, colour in CURVE_COLOURS.items()}
        self.plot = Plot("spatial frequency", colours)
        self.plot.setLabel("left", "FSC of the halves")
        for level, label in GUIDES.items():
            self.plot.add_guide(level, label)
        self.caption = note()
        self.table = QLabel()
        self.table.setWordWrap(True)
        self.controller.shown.connect(self._draw)
        self.add_plot(self.plot)
        for widget in self.caption, self.table, note(EXPLANATION):
            self.form.add(widget)

    def _add_settings(self) -> None:
        form = self.form.section("Denoising settings")
        denoising = self.bench.session.denoising
        self.params = ParameterControls(self.binder, denoising)
        self.params.add_others_to(form)
        self.add_hardware(form)

    def _show_settings(self, _: object) -> None:
        self.settings.setText(
            f"Settings: {settings_in_words(self.bench.session.denoising.settings)}."
        )

    def _draw(self, curves: Curves, caption: str) -> None:
        self.plot.setLabel("bottom", f"spatial frequency (1/{curves.unit})")
        self.plot.draw(curves.frequency, {LABELS[n]: rho for n, rho in curves.correlation.items()})
        self.plot.setYRange(curves.lowest, 1.3)
        rows = "".join(_html_row(*row) for row in curves.rows())
        self.table.setText(f"<table cellspacing=5>{rows}</table>")
        self.caption.setText(caption)


def _html_row(name: str, *resolutions: str) -> str:
    """Only the name wraps, so that a narrow dock cuts off no number."""
    cells = "".join(f"<td width=64 align=right><nobr>{each}</nobr></td>" for each in resolutions)
    return f"<tr><td>{name}</td>{cells}</tr>"
