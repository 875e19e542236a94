import pkgutil
import subprocess
import sys

import pytest

from napari_foj3d.plugin import controllers

pytestmark = pytest.mark.slow

BINDINGS = {"PyQt5", "PyQt6", "PySide6"}


def test_the_controllers_import_without_qt():
    blocked = f"sys.modules.update(dict.fromkeys({sorted(BINDINGS)}))"
    modules = [
        f"{controllers.__name__}.{m.name}" for m in pkgutil.iter_modules(controllers.__path__)
    ]
    code = f"import sys; {blocked}; import {', '.join(modules)}"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_opening_the_widget_does_not_import_torch():
    code = "import sys; sys.modules['torch'] = None; import napari_foj3d.plugin.widgets.denoise"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_one_channel_on_the_cpu_needs_no_torch():
    code = """
import sys; sys.modules["torch"] = None
import numpy as np, napari_foj3d as foj3d
volume = np.random.default_rng(0).normal(size=(12, 12, 12))
foj3d.denoise(volume)
foj3d.reconstruct(volume, np.arange(12), iterations=1)
"""
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
