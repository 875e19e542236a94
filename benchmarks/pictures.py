"""The manual's pictures, all of the built-in sample: `xvfb-run -a python pictures.py`."""

import numpy as np
from common import IMAGES
from preview import spin

from napari_foj3d import Params, denoise
from napari_foj3d.io.reports import write_slices_png
from napari_foj3d.plugin.demo import open_demo
from napari_foj3d.simulation.tomogram import sample_tomogram

CROP = np.s_[22, 60:160, 60:160]


def controls():
    noisy = sample_tomogram()[10:54]
    slices = {"raw": noisy[CROP], "defaults": denoise(noisy).denoised[CROP]}
    changes = [
        ("detail", 1),
        ("regions", 1),
        ("patch_size", 6),
        ("patch_size", 16),
        ("strength", 0),
        ("strength", 4),
        ("stride", 10),
        ("eta", 0.3),
        ("delta", 0.03),
        ("delta", 0.3),
    ]
    for name, value in changes:
        result = denoise(noisy, Params(**{name: value}))
        picture = result.boundaries if name == "delta" else result.denoised
        slices[f"{Params.model_fields[name].title} = {value}"] = picture[CROP]
    write_slices_png(IMAGES / "controls.png", slices, columns=4)


def widget():
    viewer, panel = open_demo()
    viewer.window.resize(1500, 690)
    spin(lambda: not (panel.warm_up.busy or panel.live.worker.busy), 1)
    panel.side_by_side.click()
    viewer.reset_view()
    spin(lambda: not panel.live.worker.busy, 2)
    panel.window().grab().save(str(IMAGES / "widget.png"))
    viewer.close()


if __name__ == "__main__":
    controls()
    widget()
