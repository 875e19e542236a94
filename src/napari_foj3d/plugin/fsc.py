"""The Half-map FSC widget."""

from collections.abc import Generator
from dataclasses import replace
from pathlib import Path
from threading import Event
from typing import Any

from napari.layers import Image
from qtpy.compat import getsavefilename
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QLabel

from ..errors import InputError
from ..io.outputs import check_output
from ..io.reports import CURVE_COLOURS, fsc_writers
from ..junctions.params import Params
from ..metrics.api import common_voxel_size, correlate
from ..metrics.curves import EXPLANATION, LABELS, THRESHOLDS, Curves
from .controls import ParamControls, button, note
from .denoiser.selection import CURRENT, Selection
from .panel import Panel
from .plot import Plot


class FscPanel(Panel):
    def __init__(self, napari_viewer: Any) -> None:
        super().__init__(napari_viewer)
        self.curves: Curves | None = None
        tooltip = "A tomogram from half of the tilts or frames, sharing no noise with the other."
        self.even, self.odd = (
            self.add_picker(label, Image, tooltip) for label in ("Even half", "Odd half")
        )
        self.denoise = QCheckBox("Also denoise each half alone")
        self.denoise.setChecked(True)
        colours = {LABELS[name]: colour for name, colour in CURVE_COLOURS.items()}
        self.plot, self.table = Plot(self.viewer, "spatial frequency", colours), QLabel()
        self.plot.setYRange(-0.1, 1.3)
        for threshold in THRESHOLDS:
            self.plot.addLine(y=threshold, pen={"color": "#888", "style": Qt.PenStyle.DotLine})
        self.listen(self.viewer.events.theme, self.plot.follow_theme)
        save = button(
            "Save as CSV and PNG…", "Write the curves as a table and as a picture.", self._save
        )
        for widget in self.denoise, self.plot, self.table, note(EXPLANATION), save:
            self.form.addRow(widget)
        self.controls, settings = (
            ParamControls(self, Params()),
            self.add_section("Denoising settings"),
        )
        self.controls.add_to(settings, *Params.model_fields)
        self.add_hardware(settings)

    def run(self) -> None:
        layers = [self.picked(self.even), self.odd.layer]
        if layers[1] is None or layers[1] is layers[0]:
            raise InputError("Pick two different layers, one for each half map.")
        sources = [Selection.of(self.viewer, layer, CURRENT, 1).source for layer in layers]
        size, compute = common_voxel_size([half.voxel_size for half in sources]), self.compute()
        halves = [replace(half, voxel_size=size) for half in sources]
        params = self.controls.params if self.denoise.isChecked() else None

        def task(stop: Event) -> Generator[Any, None, None]:
            return correlate(halves, params, compute(stop))

        self.launch(task, self._show, layers, lambda: self.say(f"Done in {self.elapsed()}."))
        self.say("Correlating, block by block…")

    def _show(self, step: tuple[float, Curves]) -> None:
        done, curves = step
        self.curves = curves
        self.plot.setLabel("bottom", f"spatial frequency (1/{curves.unit})")
        self.plot.draw(
            curves.frequency, {LABELS[n]: curves.corrected(n) for n in curves.correlation}
        )
        rows = ("".join(f"<td>{cell}</td>" for cell in row) for row in curves.rows())
        self.table.setText(f"<table cellspacing=5><tr>{'</tr><tr>'.join(rows)}</tr></table>")
        self.report(done)

    def _save(self) -> None:
        with self.explaining():
            if self.curves is None:
                raise InputError("Run first: there are no curves yet.")
            if name := getsavefilename(self, "Save the curves", "fsc.csv", "Table (*.csv)")[0]:
                writers = fsc_writers(name)
                for path in writers:
                    check_output(path, overwrite=Path(name).exists())
                for path, write in writers.items():
                    write(path, self.curves)
                self.say(f"Saved {' and '.join(map(str, writers))}.")
