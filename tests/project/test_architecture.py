import ast
import re
import subprocess
import sys
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import napari_foj3d

PACKAGE = Path(napari_foj3d.__file__).parent
ORDER = [
    "errors",
    "junctions",
    "pipeline",
    "membranes",
    "inverse",
    "points",
    "metrics",
    "simulation",
    "io",
    "jobs",
    "cli",
    "plugin",
]
BINDINGS = {"PyQt5", "PyQt6", "PySide6"}
QT = {"qtpy", "superqt", "magicgui", "pyqtgraph", *BINDINGS}
#: For each folder of the plugin: the others that it may import, and the libraries of the viewer.
PLUGIN = {
    "model": (set(), set()),
    "viewer": ({"model"}, {"napari"}),
    "controllers": ({"model", "viewer"}, {"napari"}),
    "qt": ({"model", "viewer"}, {"napari", *QT} - BINDINGS),
    "widgets": ({"model", "controllers", "qt"}, {"napari", *QT} - BINDINGS),
}
MODULES = [path for path in sorted(PACKAGE.rglob("*.py")) if path.parent != PACKAGE]


def module_name(path):
    return ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)


def imports(path):
    """Each imported name in full, as its parts."""
    package = module_name(path).rpartition(".")[0]
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


def imports_of(folder):
    return [name for path in (PACKAGE / folder).rglob("*.py") for name in imports(path)]


@pytest.mark.parametrize("folder", ORDER[1:])
def test_imports_point_one_way(folder):
    names = imports_of(folder)
    assert {name[1] for name in names if name[0] == "napari_foj3d"} & set(ORDER) <= set(
        ORDER[: ORDER.index(folder) + 1]
    )
    if folder != "plugin":
        assert not {name[0] for name in names} & {"napari", *QT}


@pytest.mark.parametrize("folder", PLUGIN)
def test_the_plugins_imports_point_one_way(folder):
    folders, libraries = PLUGIN[folder]
    names = imports_of(f"plugin/{folder}")
    inside = {name[2] for name in names if name[:2] == ["napari_foj3d", "plugin"]}
    assert inside <= {folder, *folders}
    assert {name[0] for name in names} & {"napari", *QT} <= libraries


def test_the_plugin_has_no_import_cycle():
    paths = {module_name(path): path for path in (PACKAGE / "plugin").rglob("*.py")}
    graph = {
        module: {".".join(parts) for name in imports(path) for parts in (name, name[:-1])}
        for module, path in paths.items()
    }
    assert set(TopologicalSorter(graph).static_order()) >= set(paths)


def test_the_controllers_import_without_qt():
    blocked = f"sys.modules.update(dict.fromkeys({sorted(BINDINGS)}))"
    modules = map(module_name, (PACKAGE / "plugin" / "controllers").glob("[a-z]*.py"))
    code = f"import sys; {blocked}; import {', '.join(modules)}"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def files_with(pattern, *folders):
    """Each file's name, once for each match."""
    paths = (path for folder in folders for path in sorted((PACKAGE / folder).rglob("*.py")))
    return [
        path.relative_to(PACKAGE).as_posix()
        for path in paths
        for _ in re.findall(pattern, path.read_text(encoding="utf-8"))
    ]


def test_any_is_rare_and_layout_is_left_to_the_formatter():
    assert len(files_with(r"(: |\[|, |-> |= )Any\b", ".")) <= 60
    assert len(files_with(r"\bAny\b", "plugin")) <= 30
    assert len(files_with(r"fmt: (skip|off)", ".")) <= 5


def test_one_module_tells_the_papers_method_from_ours():
    assert files_with(r'[=!]= "paper"', "junctions", "pipeline", "inverse", "plugin") == [
        "junctions/variants.py"
    ]


@pytest.mark.parametrize(("setting", "reader"), [("strength", "field"), ("eta", "model")])
def test_the_engine_reads_a_setting_once(setting, reader):
    assert files_with(rf"params\.{setting}\b", "junctions", "pipeline") == [
        f"junctions/{reader}.py"
    ]


def test_every_folder_has_its_place():
    assert {path.relative_to(PACKAGE).parts[0] for path in MODULES} == set(ORDER[1:])
    assert {path.parent.name for path in PACKAGE.glob("plugin/*/*.py")} == set(PLUGIN)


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
