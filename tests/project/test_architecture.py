import ast
import os
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import pytest

import napari_foj3d

PACKAGE = Path(napari_foj3d.__file__).parent
ORDER = [
    "errors",
    "junctions",
    "pipeline",
    "inverse",
    "points",
    "metrics",
    "simulation",
    "io",
    "jobs",
    "cli",
    "plugin",
]
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if path.parent != PACKAGE]


def imports(path):
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield resolve_name("." * node.level + (node.module or ""), package).split(".")


@pytest.mark.parametrize("folder", ORDER[1:])
def test_imports_point_one_way(folder):
    allowed = ORDER[: ORDER.index(folder) + 1]
    names = [name for path in (PACKAGE / folder).rglob("*.py") for name in imports(path)]
    assert {name[1] for name in names if name[0] == "napari_foj3d" and name[1:]} <= set(allowed)
    if folder != "plugin":
        assert not {name[0] for name in names} & {
            "napari",
            "qtpy",
            "superqt",
            "magicgui",
            "pyqtgraph",
        }


def test_every_folder_has_its_place():
    assert {path.relative_to(PACKAGE).parts[0] for path in MODULES} == set(ORDER[1:])


def test_opening_the_widget_does_not_import_torch():
    code = "import sys; sys.modules['torch'] = None; import napari_foj3d.plugin.denoiser.panel"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_kernels_run_with_nowhere_to_cache_and_without_avx512():
    """As in a read-only install with no home folder, on another processor."""
    code = """
import numba.core.caching, numpy as np
numba.core.caching.CacheImpl._locator_classes = []
from napari_foj3d import denoise
step = np.indices((12, 12, 20))[2] > 9
assert np.abs(denoise(step, device="cpu").denoised - step).mean() < 0.03
"""
    generic = {**os.environ, "NUMBA_CPU_NAME": "generic"}
    assert subprocess.run([sys.executable, "-c", code], env=generic, check=False).returncode == 0
