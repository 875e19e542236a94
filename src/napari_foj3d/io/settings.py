"""Settings as a TOML file, as command-line flags, and as the notes that an output carries."""

import textwrap
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from .. import __version__
from ..errors import InputError, errors_naming
from ..junctions.params import Params
from .formats import read_volume, volume_suffix
from .outputs import whole_or_nothing
from .text import read_text

FORMAT_VERSION = 1
BINNINGS = (1, 2, 4)
MAKER = f"napari-foj3d {__version__}"


@dataclass(frozen=True)
class Settings:
    """All that decides a denoised volume, beside its input."""

    params: Params = field(default_factory=Params)
    binning: int = 1

    def __post_init__(self) -> None:
        if type(self.binning) is not int or self.binning not in BINNINGS:
            raise InputError(f"binning must be 1, 2 or 4, not {self.binning!r}")

    def values(self) -> dict[str, float | str]:
        return {**self.params.model_dump(), "binning": self.binning}

    def flags(self) -> list[str]:
        """The flags of `foj3d denoise` for what differs from the defaults, or from "cell"."""
        preset = "cell" if self.params.method == "cell" else "default"
        flags = [] if preset == "default" else ["--preset", preset]
        usual = Settings(Params.preset(preset)).values()
        for name, value in self.values().items():
            if value != usual[name]:
                flags += ["--" + name.replace("_", "-"), str(value)]
        return flags


def notes(product: str, values: Mapping[str, object]) -> tuple[str, ...]:
    """The lines by which an output says what made it; each fits an MRC label."""
    pairs = " ".join(f"{name}={value}" for name, value in values.items())
    return f"{MAKER} {product}", *textwrap.wrap(pairs, 80, break_on_hyphens=False)


def product_of(notes: tuple[str, ...]) -> str:
    """What an output of ours says that it is, such as "denoised"; empty for any other file."""
    maker, _, product, *_ = [*"".join(notes[:1]).split(), "", "", ""]
    return product if maker == "napari-foj3d" else ""


def values_in(notes: tuple[str, ...]) -> dict[str, str]:
    """The reverse of `notes`."""
    return dict(word.partition("=")[::2] for word in " ".join(notes[1:]).split())


def write_settings(path: Path, settings: Settings) -> None:
    lines = [
        f"# Settings for `foj3d denoise --settings`, from {MAKER}",
        f"version = {FORMAT_VERSION}",
    ]
    lines += [f"{name} = {value!r}".replace("'", '"') for name, value in settings.values().items()]
    with whole_or_nothing(path) as draft:
        draft.write_text("\n".join(lines) + "\n", encoding="utf-8")


def read_settings(path: Path) -> Settings:
    """From a TOML file, or from the notes of a volume that was denoised here."""
    if volume_suffix(path):
        lines = read_volume(path).notes
        if (
            not lines
            or not lines[0].startswith("napari-foj3d ")
            or "patch_size=" not in "".join(lines)
        ):
            raise InputError(f"{path}: it records no settings")
        pairs = values_in(lines)
        values: dict[str, Any] = {
            name: pairs[name] for name in Params.model_fields if name in pairs
        }
        return Settings(Params(**values), int(pairs.get("binning", 1)))
    with errors_naming(path):
        try:  # no key or value is case-sensitive, so letter case is dropped altogether
            table = tomllib.loads(read_text(path).lower().replace("\xa0", " "))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"not valid TOML: {error}") from None
        if not table:
            raise InputError("it holds no settings")
        values = {name.replace("-", "_"): value for name, value in table.items()}
        version = values.pop("version", FORMAT_VERSION)
        if str(version) != str(FORMAT_VERSION):
            raise InputError(
                f"its version is {version!r}, and {MAKER} reads version {FORMAT_VERSION}"
            )
        binning = values.pop("binning", 1)
        binning = int(binning) if str(binning).isdecimal() else binning
        return Settings(Params(**values), binning)
