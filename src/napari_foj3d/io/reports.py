"""Pictures and tables for people to read: FSC curves, and a slice before and after denoising."""

import csv
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..metrics.curves import GUIDES, LABELS, Curves
from .outputs import whole_or_nothing

CURVE_COLOURS = {"raw": "#8a8a8a", "denoised": "#e69f00", "cross": "#1e88e5"}


def fsc_writers(name: str) -> dict[Path, Callable[[Path, Curves], None]]:
    """The two files that `name` stands for, each with the function that writes it."""
    stem = name[:-4] if name.lower().endswith((".csv", ".png")) else name
    return {Path(f"{stem}.csv"): _write_fsc_csv, Path(f"{stem}.png"): _write_fsc_png}


def _write_fsc_csv(path: Path, curves: Curves) -> None:
    columns = {
        f"frequency_per_{'angstrom' if curves.unit == 'Å' else curves.unit}": curves.frequency
    }
    for name, rho in curves.correlation.items():
        columns |= {name: rho, f"{name}_corrected": curves.corrected(name)}
    with whole_or_nothing(path) as draft, draft.open("w", newline="") as file:
        csv.writer(file).writerows([list(columns), *np.transpose(list(columns.values())).tolist()])


def _write_fsc_png(path: Path, curves: Curves) -> None:
    figure = Figure((7, 4.2), layout="constrained")
    axes = figure.subplots()
    for name, rho in curves.correlation.items():
        axes.plot(curves.frequency, rho, color=CURVE_COLOURS[name], label=LABELS[name])
    for level, label in GUIDES.items():
        axes.axhline(level, color="black", linewidth=0.6, linestyle=":")
        axes.text(0.01, level - 0.01, label, transform=axes.get_yaxis_transform(), va="top")
    axes.set_xlabel(f"spatial frequency (1/{curves.unit})")
    axes.set(ylabel="FSC of the halves", ylim=(curves.lowest, 1.03))
    axes.legend()
    _save(figure, path)


def write_slices_png(path: Path, slices: dict[str, np.ndarray], columns: int | None = None) -> None:
    """Titled grey pictures side by side, each with its own contrast."""
    columns = columns or len(slices)
    rows = -(-len(slices) // columns)
    figure = Figure((3.2 * columns, 3.4 * rows), layout="constrained")
    for index, (title, values) in enumerate(slices.items(), 1):
        axes = figure.add_subplot(rows, columns, index, title=title)
        low, high = np.percentile(values, (0.2, 99.8))
        axes.imshow(values, cmap="gray", vmin=low, vmax=high)
        axes.set_axis_off()
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    with whole_or_nothing(path) as draft:
        figure.savefig(draft, format="png", dpi=110)
