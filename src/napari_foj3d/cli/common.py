"""The flags, progress bar and messages that the commands share."""

import math
import sys
from argparse import ArgumentParser, Namespace, _ActionsContainer
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import FojError, InputError

if TYPE_CHECKING:
    from ..io.settings import Settings
    from ..pipeline.run import Compute

#: For each type of a numeric setting: what parses its flag, and how the help shows its value.
_KINDS: dict[object, tuple[Callable[[str], object], str]] = {int: (int, "N"), float: (float, "X")}


class UsageError(FojError):
    """Arguments that are wrong whatever the files hold."""


@contextmanager
def checking_arguments() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise UsageError(str(error)) from None


def complain(message: str) -> None:
    print(f"foj3d: {message}", file=sys.stderr)


def positive(kind: Callable[[str], float]) -> Callable[[str], float]:
    """An argument type for finite numbers above zero."""

    def positive_number(text: str) -> float:
        if not 0 < (value := kind(text)) < math.inf:
            raise ValueError(text)
        return value

    positive_number.__name__ = f"positive {kind.__name__}"
    return positive_number


def add_output(parser: ArgumentParser, meaning: str, required: bool = True) -> None:
    parser.add_argument("-o", "--output", required=required, metavar="OUT", help=meaning)
    parser.add_argument("--overwrite", action="store_true", help="replace outputs that exist")


def add_binning(parser: _ActionsContainer) -> None:
    parser.add_argument(
        "--binning",
        type=int,
        choices=(1, 2, 4),
        help="average this many voxels along each axis first",
    )


def add_voxel_size(parser: _ActionsContainer) -> None:
    parser.add_argument(
        "--voxel-size",
        type=positive(float),
        metavar="Å",
        help="the input's voxel size before any binning, instead of the one in its header",
    )


def add_settings(parser: ArgumentParser) -> None:
    from ..junctions.params import PRESETS, Params, limits

    group = parser.add_argument_group("settings", "Single flags override a preset or a file.")
    start = group.add_mutually_exclusive_group()
    start.add_argument("--preset", choices=PRESETS, type=str.lower, help="a named set of settings")
    start.add_argument(
        "--settings", type=Path, metavar="FILE", help="a TOML file, or an earlier output to match"
    )
    group.add_argument(
        "--auto", action="store_true", help="choose patch size, strength and detail from the data"
    )
    for name, field in Params.model_fields.items():
        kind, metavar = _KINDS.get(field.annotation, (str.lower, "NAME"))
        span = "" if kind is str.lower else "{:g} to {:g}; ".format(*limits(name))
        group.add_argument(
            "--" + name.replace("_", "-"),
            type=kind,
            metavar=metavar,
            help=f"{field.description} ({span}default {field.default})",
        )
    add_binning(group)


def settings_from(options: Namespace) -> "Settings":
    from ..io.settings import Settings, read_settings
    from ..junctions.params import Params

    with checking_arguments():
        start = Settings(Params.preset(options.preset or "default"))
        if options.settings:
            start = read_settings(options.settings)
        return Settings(
            start.params.replace(**given_params(options)), options.binning or start.binning
        )


def given_params(options: Namespace) -> dict[str, float | str]:
    from ..junctions.params import Params

    values = {name: getattr(options, name) for name in Params.model_fields}
    return {name: value for name, value in values.items() if value is not None}


def kept_by_auto(options: Namespace) -> set[str] | None:
    """The settings that --auto must leave alone; None without --auto."""
    return set(given_params(options)) if options.auto else None


def add_compute(parser: ArgumentParser) -> _ActionsContainer:
    group = parser.add_argument_group("hardware")
    group.add_argument(
        "--device",
        default="auto",
        metavar="D",
        help="auto, cpu, cuda, cuda:N or mps; "
        "`denoise` shares tiles among several (cuda:0,cuda:1) or all",
    )
    group.add_argument(
        "--backend", default="auto", metavar="B", help="auto, numba, triton or torch"
    )
    add_memory(group)
    return group


def add_memory(parser: _ActionsContainer) -> None:
    parser.add_argument("--max-memory", metavar="SIZE", help="working memory (2GB, up to 8 cores)")


def compute_from(options: Namespace) -> "Compute":
    from ..pipeline.run import Compute
    from ..pipeline.tiles import parse_memory

    with checking_arguments():
        return Compute(options.device, options.backend, parse_memory(options.max_memory))
