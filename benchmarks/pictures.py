"""The manual's pictures, all of the built-in sample: `python pictures.py`.

It needs a screen that is 1800 pixels wide, such as `xvfb-run -a -s "-screen 0 1920x1080x24"`.
"""

import numpy as np
from common import IMAGES
from preview import settle

from napari_foj3d import Params, denoise
from napari_foj3d.io.reports import write_slices_png
from napari_foj3d.plugin.demo import open_demo
from napari_foj3d.simulation.samples import CELL_VOXEL_SIZE, sample_cell

CROP = np.s_[40, 48:208, 48:208]
CHANGES = [
    ("detail", 0),
    ("detail", 2),
    ("patch_size", 6),
    ("patch_size", 14),
    ("strength", 0),
    ("strength", 3),
    ("stride", 8),
    ("eta", 0.4),
    ("delta", 0.05),
    ("delta", 0.3),
]


def controls():
    noisy = sample_cell()

    def run(**changes):
        return denoise(noisy, Params.preset("cell").replace(**changes), voxel_size=CELL_VOXEL_SIZE)

    slices = {"raw": noisy[CROP], "the cell preset": run().denoised[CROP]}
    for name, value in CHANGES:
        result = run(**{name: value})
        picture = result.boundaries if name == "delta" else result.denoised
        slices[f"{Params.model_fields[name].title} = {value}"] = picture[CROP]
    write_slices_png(IMAGES / "controls.png", slices, columns=4)


def screenshot():
    viewer, widget = open_demo()
    viewer.window.resize(1800, 620)
    settle(widget)
    viewer.reset_view()
    widget.side_by_side.native.click()
    settle(widget)
    widget.window().grab().save(str(IMAGES / "widget.png"))
    viewer.close()


if __name__ == "__main__":
    controls()
    screenshot()
