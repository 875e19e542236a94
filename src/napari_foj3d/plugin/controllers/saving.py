"""Choosing where results go, and writing them there in the background."""

import os
from collections.abc import Generator, Iterable
from dataclasses import replace
from functools import partial
from itertools import count
from pathlib import Path
from threading import Event
from typing import Any

from napari.layers import Image, Layer

from ...core.wording import format_bytes
from ...errors import Cancelled, InputError
from ...execution.checkpoint import Checkpoint, fresh_key
from ...io.formats import suffixes_that
from ...io.outputs import Writer, check_output
from ...io.settings import read_settings, write_settings
from ...io.volumes import check_volume_output, volume_stem, volume_suffix, volume_writer
from ..model.destination import Destination
from ..model.state import Edited
from ..viewer.facts import input_file
from ..viewer.results import layers_of_run, origin_of
from ..viewer.writer import volume_of, with_extension
from .workbench import Workbench

_VOLUME_PATTERNS = " ".join(
    f"*{end}" for end in suffixes_that("write_volume") if end.count(".") == 1
)
VOLUMES = f"Volumes ({_VOLUME_PATTERNS})"


def folder_of(layer: Layer | None) -> Path:
    """Beside the layer's file, if one can write there."""
    source = None if layer is None else input_file(layer)
    return source.parent if source and os.access(source.parent, os.W_OK) else Path.cwd()


def suggested_path(layer: Layer, ending: str, suffix: str) -> Path:
    """Beside the layer's file, under a name that is not taken."""
    source = input_file(layer)
    origin = origin_of(layer)
    name = origin.source_name if origin else layer.name
    stem = volume_stem(source) if source else "".join(map(_safe_in_a_name, name))
    endings = (ending if number == 1 else f"{ending}_{number}" for number in count(1))
    paths = (folder_of(layer) / f"{stem}_{ending}{suffix}" for ending in endings)
    return next(path for path in paths if not path.exists())


def ending_in(path: Path, *suffixes: str) -> Path:
    """It gains the first of these, unless it has one of them."""
    return path if path.suffix.lower() in suffixes else Path(f"{path}{suffixes[0]}")


def may_write(bench: Workbench, paths: Iterable[Path], named: Path, *layers: Layer | None) -> bool:
    """The dialog has asked about replacing the file that was `named`. This asks about others."""
    inputs = [file for layer in layers if layer is not None and (file := input_file(layer))]
    paths = list(paths)
    for path in paths:
        check_output(path, inputs, overwrite=True)
    unasked = [path.name for path in paths if path != named and path.exists()]
    return not unasked or bench.desktop.confirm(f"Replace {' and '.join(unasked)}?")


def ask_for_file(
    bench: Workbench, layer: Layer, content: str, suffix: str, formats: str
) -> Path | None:
    """Of one format, for something that is made from the layer. None if cancelled."""
    bench.tasks.check_idle()
    suggestion = suggested_path(layer, content, suffix)
    if named := bench.desktop.ask_to_save(f"Save the {content}", suggestion, formats):
        path = ending_in(named, suffix)
        return path if may_write(bench, [path], named, layer) else None
    return None


def ask_for_volumes(
    bench: Workbench,
    layer: Layer,
    products: list[str],
    shape: tuple[int, ...],
    title: str = "Save as",
    is_partial: bool = False,
) -> dict[str, Path]:
    """The user names the first product's file, and the others go beside it. Empty if cancelled."""
    ending = f"{products[0]}_partial" if is_partial else products[0]
    suggestion = suggested_path(layer, ending, with_extension(Path("new"), shape).suffix)
    named = bench.desktop.ask_to_save(title, suggestion, VOLUMES)
    if named is None:
        return {}
    first = with_extension(named, shape)
    frames = [length for length in shape[:-3] if length > 1]
    check_volume_output(first, (*frames, *shape[-3:]))
    paths = {product: _beside(first, products[0], product) for product in products[1:]}
    paths = {products[0]: first, **paths}
    return paths if may_write(bench, paths.values(), named, layer) else {}


def with_room(
    bench: Workbench, layer: Layer, destination: Destination, paths: dict[str, Path]
) -> Destination:
    """A result that is too large for memory goes to `paths`, or else where the user says."""
    if destination.fits_in_memory():
        return destination
    size = f"The result takes {format_bytes(destination.size)}"
    products = list(destination.facts)
    paths = paths or ask_for_volumes(bench, layer, products, destination.shape, f"{size}: save as")
    if not paths:
        raise InputError(
            f"{size}, which is too much for memory: choose a file, or make it smaller."
        )
    return replace(destination, paths=paths)


def save_result(bench: Workbench, layer: Image) -> None:
    """Ask where, and save this layer together with the others of its run."""
    bench.tasks.check_idle()
    layers = layers_of_run(bench.viewer, layer)
    origin = origin_of(layer)
    is_partial = origin is not None and not origin.is_finished
    shape = tuple(layer.data.shape)
    if paths := ask_for_volumes(bench, layer, list(layers), shape, is_partial=is_partial):
        write_layers(bench, layers, paths)


def write_layers(bench: Workbench, layers: dict[str, Image], paths: dict[str, Path]) -> None:
    writers = {path: volume_writer(volume_of(layers[product])) for product, path in paths.items()}
    write_in_background(bench, writers)


def write_in_background(bench: Workbench, writers: dict[Path, Writer]) -> None:
    """The files appear together, unless the user cancels before they are all written."""

    def task(stop: Event) -> Generator[None, None, None]:
        def unless_stopped(write: Writer, path: Path) -> None:
            write(path)
            if stop.is_set():
                raise Cancelled("cancelled")

        with Checkpoint(writers, can_resume=False) as checkpoint:
            stoppable = {path: partial(unless_stopped, write) for path, write in writers.items()}
            checkpoint.publish(fresh_key(), stoppable)
        yield

    def ended(is_done: bool) -> None:
        if is_done:
            bench.tasks.say(saved(writers))

    bench.tasks.launch(
        task, lambda _: None, ended, saying="Saving…", needs=[], outlives_widget=True
    )


def save_settings(bench: Workbench, edited: Edited[Any], layer: Layer | None) -> None:
    settings = edited.settings
    suggestion = folder_of(layer) / f"foj3d_{settings.COMMAND}.toml"
    if named := bench.desktop.ask_to_save("Save settings", suggestion, "Settings (*.toml)"):
        path = ending_in(named, ".toml")
        if may_write(bench, [path], named, layer):
            write_settings(path, settings)
            bench.tasks.say(f"Saved {path}. `foj3d {settings.COMMAND} --settings` runs it.")


def load_settings(bench: Workbench, edited: Edited[Any], layer: Layer | None) -> None:
    formats = f"Settings, or an earlier output (*.toml {_VOLUME_PATTERNS});;All files (*)"
    if path := bench.desktop.ask_to_open("Load settings", folder_of(layer), formats):
        edited.adopt(read_settings(path, edited.kind))
        bench.tasks.say(f"Loaded {path}.")


def saved(paths: Iterable[Path]) -> str:
    first, *others = paths
    return " and ".join([f"Saved {first}", *(path.name for path in others)]) + "."


def _beside(first: Path, its_product: str, product: str) -> Path:
    before, found, after = volume_stem(first).rpartition(its_product)
    stem = before + product + after if found else f"{after}_{product}"
    return first.with_name(stem + volume_suffix(first))


def _safe_in_a_name(character: str) -> str:
    return character if character.isalnum() or character in "-." else "_"
