"""Saving and loading settings, and the command line that matches them."""

import os
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from qtpy.compat import getopenfilename, getsavefilename
from qtpy.QtWidgets import QApplication, QWidget

from ...io.outputs import check_output
from ...io.settings import Settings, read_settings, write_settings
from ...io.volumes import volume_suffix
from ..controls import button, row
from ..files import FACTS, INPUT, layer_metadata, voxel_size

if TYPE_CHECKING:
    from .panel import DenoisePanel


def command(source: Path | None, settings: Settings, size: float | None = None) -> str:
    """The `foj3d denoise` line for these settings, quoted for this system's shell.

    `size` is the voxel size, if the file has another.
    """
    source = source or Path("tomogram.mrc")
    output = source.with_name(source.name[: -len(volume_suffix(source)) or None] + "_denoised.mrc")
    words = ["foj3d", "denoise", str(source), "-o", str(output), *settings.flags()]
    words += ["--voxel-size", f"{size:g}"] if size else []
    if os.name == "nt":  # quoted even without spaces, or cmd would act on & and |
        return " ".join(f'"{w}"' if Path(w) in (source, output) else w for w in words)
    return shlex.join(words)


def _corrected_size(layer: Any) -> float | None:
    """The side of the layer's voxels, if they are cubes of another size than its file gives."""
    size, facts = voxel_size(layer), layer_metadata(layer).get(FACTS)
    in_file = facts and facts.voxel_size
    if size and np.allclose(size, size[2]) and not np.allclose(size, in_file or 0):
        return size[2]
    return None


def sharing_buttons(panel: "DenoisePanel") -> QWidget:
    def save() -> None:
        with panel.explaining():
            if name := getsavefilename(panel, "Save settings", "foj3d.toml", "Settings (*.toml)")[
                0
            ]:
                path = Path(name if name.lower().endswith(".toml") else name + ".toml")
                check_output(path, overwrite=path == Path(name))
                write_settings(path, panel.settings())
                panel.say(f"Saved {path}. `foj3d denoise --settings` runs it.")

    def load() -> None:
        with panel.explaining():
            formats = "Settings, or a denoised volume (*.toml *.mrc *.tif *.npy);;All files (*)"
            if name := getopenfilename(panel, "Load settings", "", formats)[0]:
                panel.apply(read_settings(Path(name)))
                panel.say(f"Loaded {name}.")

    def copy() -> None:
        layer = panel.image.layer
        source = None if layer is None else layer_metadata(layer).get(INPUT)
        line = command(source, panel.settings(), None if source is None else _corrected_size(layer))
        QApplication.clipboard().setText(line)
        panel.say(f"Copied: {line}")

    return row(
        button("Save…", "Save these settings as a TOML file.", save),
        button("Load…", "Load settings from a TOML file, or from a volume denoised earlier.", load),
        button(
            "Copy command", "Copy the command line that denoises the whole file this way.", copy
        ),
    )
