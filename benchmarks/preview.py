"""How quickly the live preview answers: `xvfb-run -a python preview.py [TOMOGRAM]`.

Without a file, it makes one. A file needs voxels of 10 Å and at least 300 slices.
"""

import sys
import tempfile
import time
from pathlib import Path

import napari
import numpy as np
from common import header, row, timed, write_large_tomogram
from qtpy.QtCore import QEvent, QEventLoop, QObject, QTimer


def spin(until=lambda: True, at_least=0.0):
    start, loop, timer = time.perf_counter(), QEventLoop(), QTimer()
    timer.timeout.connect(
        lambda: time.perf_counter() - start >= at_least and until() and loop.quit()
    )
    timer.start(5)
    loop.exec()


class Stopwatch(QObject):
    """Notes the preview's signals, and gaps between the ticks of a timer less napari's painting."""

    def __init__(self, panel):
        super().__init__()
        self.panel, self.drawn, self.settled, self.gaps = panel, [], [], []
        self.last, self.painting, self.timer = time.perf_counter(), 0.0, QTimer()
        panel.live.drawn.connect(lambda: self.drawn.append(time.perf_counter()))
        panel.live.settled.connect(lambda: self.settled.append(time.perf_counter()))
        panel.window().installEventFilter(self)
        self.timer.timeout.connect(self._tick)
        self.timer.start(2)

    def eventFilter(self, window, event):
        if event.type() != QEvent.Type.UpdateRequest:
            return False
        self.painting += timed(window.event, event)[1]
        return True

    def _tick(self):
        now = time.perf_counter()
        self.gaps.append(now - self.last - self.painting)
        self.last, self.painting = now, 0.0

    def measure(self, change, value):
        spin(lambda: not self.panel.live.worker.busy, 0.3)
        self.drawn, self.settled, self.gaps, start = [], [], [], time.perf_counter()
        change(value)
        spin(lambda: self.settled)
        return self.drawn[0] - start, self.settled[0] - start, max(self.gaps)


def main(path):
    viewer = napari.Viewer()
    viewer.open(path, plugin="napari-foj3d")
    panel = viewer.window.add_plugin_dock_widget("napari-foj3d", "Denoise")[1]
    spin(lambda: not panel.warm_up.busy, 0.5)
    for _ in range(3):  # a square canvas
        (height, width), window = viewer.canvas.size, panel.window()
        window.resize(window.width() + height - width, window.height())
        spin(at_least=0.3)
    viewer.reset_view()
    viewer.scene.camera.zoom = viewer.canvas.size[0] / 5110
    panel.preview.setChecked(True)
    watch = Stopwatch(panel)
    spin(lambda: watch.settled)
    print("The view is", panel.layers.get(viewer.layers[0], "preview").data.shape)
    controls = panel.controls
    changes = {
        "jump to another slice": (
            lambda z: viewer.dims.set_current_step(0, z),
            (60, 90, 240, 120, 200),
        ),
        "step to the next slice": (lambda z: viewer.dims.set_current_step(0, z), range(201, 206)),
        "strength": (lambda value: controls.change("strength", value), (0.7, 1.4, 0.8, 1.2, 1)),
        "η": (lambda value: controls.change("eta", value), (0.04, 0.06, 0.07, 0.03, 0.055)),
        "patch size": (lambda value: controls.change("patch_size", value), (8, 10, 11, 12, 9)),
        "detail": (lambda value: controls.change("detail", value), (0.5, 1.5, 0, 2, 1)),
    }
    header("change", "first pixels, s", "settled, s", "longest stall, ms")
    for name, (change, values) in changes.items():
        first, settled, stalls = np.transpose([watch.measure(change, value) for value in values])
        row(name, np.median(first), np.median(settled), round(1000 * stalls.max()))
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        made = Path(folder) / "large.mrc"
        if not sys.argv[1:]:
            write_large_tomogram(made, (300, 1024, 1024))
        main(sys.argv[1] if sys.argv[1:] else made)
