"""`foj3d demo`."""

import os
import subprocess
import sys
from argparse import ArgumentParser, Namespace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import FojError
from . import flags
from .progress import progress

if TYPE_CHECKING:
    from numpy import ndarray

SUMMARY = "denoise a simulated cell: in napari, or with no display as files and a PNG"


def add_arguments(parser: ArgumentParser) -> None:
    flags.add_output(
        parser, "write files into this folder instead of opening napari", required=False
    )


def run(options: Namespace) -> None:
    obstacle = None if options.output else _obstacle_to_napari()
    if options.output or obstacle:
        if obstacle:
            print(f"Writing files, since {obstacle}.")
        _write_files(Path(options.output or "foj3d-demo"), options.overwrite)
        return
    # In a process of its own: Qt aborts, rather than raises, when it cannot use the display.
    if status := subprocess.run(
        [sys.executable, "-m", "napari_foj3d.plugin.demo"], check=False
    ).returncode:
        raise FojError(
            f"napari ended with status {status}; `foj3d demo -o FOLDER` needs no display"
        )


def _obstacle_to_napari() -> str | None:
    if sys.platform not in ("darwin", "win32") and not (
        os.getenv("DISPLAY") or os.getenv("WAYLAND_DISPLAY")
    ):
        return "there is no display"
    if not any(map(find_spec, ("PyQt6", "PySide6", "PyQt5"))):
        return 'napari has no Qt binding (pip install "napari-foj3d[qt]")'
    return None


def _write_files(folder: Path, overwrite: bool) -> None:
    from ..core.volume import Volume
    from ..denoising.job import DenoiseJob
    from ..denoising.settings import DenoiseSettings
    from ..execution.executor import Executor
    from ..io.outputs import check_output
    from ..io.settings import notes
    from ..io.volumes import read_volume, save
    from ..junctions.params import Params
    from ..projects.inputs import Input
    from ..simulation.samples import CELL_VOXEL_SIZE, sample_cell

    paths = {name: folder / f"{name}.mrc" for name in ("noisy", "denoised", "boundaries")}
    picture = folder / "before_after.png"
    noisy = paths["noisy"]
    is_ours = noisy.exists() and "demo sample" in "".join(read_volume(noisy).notes)
    for path in *paths.values(), picture:
        check_output(path, overwrite=overwrite or is_ours)
    save(noisy, Volume(sample_cell(), CELL_VOXEL_SIZE, notes=notes("demo sample", {})))
    outputs = {name: path for name, path in paths.items() if path != noisy}
    settings = DenoiseSettings(params=Params.preset("cell"))
    job = DenoiseJob(Input.at(noisy), outputs, settings, Executor())
    with progress("demo") as job.report:
        job.run(overwrite=True)
    volumes = {name: read_volume(path).data for name, path in paths.items()}
    write_slices_png(picture, {name: data[len(data) // 2] for name, data in volumes.items()})
    print(f"Denoising {'; '.join(job.summary)}. Open {picture}, or the three volumes beside it.")


def write_slices_png(path: Path, slices: "dict[str, ndarray]", columns: int | None = None) -> None:
    """Titled grey pictures side by side, each with its own contrast."""
    import numpy as np
    from matplotlib.figure import Figure

    from ..io.outputs import whole_or_nothing

    columns = columns or len(slices)
    rows = -(-len(slices) // columns)
    figure = Figure((3.2 * columns, 3.4 * rows), layout="constrained")
    for index, (title, values) in enumerate(slices.items(), 1):
        axes = figure.add_subplot(rows, columns, index, title=title)
        low, high = np.percentile(values, (0.2, 99.8))
        axes.imshow(values, cmap="gray", vmin=low, vmax=high)
        axes.set_axis_off()
    with whole_or_nothing(path) as draft:
        figure.savefig(draft, format="png", dpi=110)
