"""The settings of a run: the one place for each one's type, range, default and help text."""

import inspect
import textwrap
from typing import TYPE_CHECKING, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator
from pydantic.fields import FieldInfo

from ..errors import InputError

if TYPE_CHECKING:
    from pydantic_core import ErrorDetails

PRESETS: dict[str, dict[str, float | str]] = {
    "fast": {"stride": 5, "refine_iterations": 4},
    "default": {},
    "best": {"stride": 2, "regions": 8, "refine_iterations": 12, "detail": 1.0},
    "paper": {
        "method": "paper",
        "stride": 2,
        "eta": 0.01,
        "strength": 0.0,
        "detail": 0.0,
        "refine_iterations": 1,
        "lambda_boundary": 0.1,
        "lambda_color": 0.001,
    },
    "cell": {"method": "cell", "patch_size": 9, "regions": 2, "delta": 0.15, "detail": 1.0},
}


class Params(BaseModel):
    """The settings with which a volume is denoised. They cannot change; `replace` gives a copy.

    Parameters
    ----------
    <fields>

    Raises
    ------
    InputError
        If a name is unknown or a value is out of its range. The message names the setting.

    References
    ----------
    N. Moeini, N. Kim, J. Romberg and S. Fridovich-Keil, "3D Field of Junctions: A Noise-Robust,
    Training-Free Structural Prior for Volumetric Inverse Problems", arXiv:2603.02149 (2026).

    Examples
    --------
    >>> from napari_foj3d import Params
    >>> Params.preset("fast").replace(patch_size=12).stride
    5
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    patch_size: int = Field(
        default=10,
        ge=4,
        le=32,
        title="Patch size",
        description=(
            "Width in voxels of the cube that one junction explains. Larger removes more noise; "
            "smaller follows tighter curves and smaller particles. Under cell, it counts in each "
            "scale's own voxels: 24 Å at the coarse scale and 10 Å at the fine one."
        ),
    )
    stride: int = Field(
        default=3,
        ge=1,
        le=32,
        title="Stride",
        description=(
            "Voxels between neighbouring patches, at most the patch size. Smaller is smoother; "
            "halving it takes up to eight times as long. Under cell, this is the coarse scale's; "
            "the fine scale's is half as wide again."
        ),
    )
    regions: int = Field(
        default=3,
        ge=1,
        le=8,
        title="Regions M",
        description=(
            "How many areas of a patch get a grey level of their own. Three suit membranes; more "
            "follow crowded corners, and more of the noise. Under cell, it acts on both scales."
        ),
    )
    eta: float = Field(
        default=0.05,
        ge=0.001,
        le=1,
        title="Edge width η",
        description=(
            "How soft the edges of the denoised volume are, in half patch widths. Raise it for "
            "blurry or oversampled data. Under cell, it acts on both scales."
        ),
    )
    delta: float = Field(
        default=0.1,
        ge=0.001,
        le=1,
        title="Line width δ",
        description=(
            "How thick the lines of the boundary map are, in half patch widths. Under cell, the "
            "map comes from the coarse scale."
        ),
    )
    strength: float = Field(
        default=1.0,
        ge=0,
        le=10,
        title="Strength",
        description=(
            "How far above the noise a structure must stand to be kept. Higher gives cleaner ice "
            "and loses faint densities; 0 keeps every fit. Under cell, it acts on both scales."
        ),
    )
    detail: float = Field(
        default=0.0,
        ge=0,
        le=2,
        title="Detail",
        description=(
            "Gives back fine texture that stands above the noise but that flat regions cannot "
            "describe. 0 is off, 1 is balanced, more is grainier. Under cell, it mixes in the "
            "filtered data of both scales."
        ),
    )
    init_iterations: int = Field(
        default=1,
        ge=1,
        le=100,
        title="Search rounds",
        description=(
            "How many times the search for each patch's three planes goes round. Under cell, it "
            "acts on both scales."
        ),
    )
    refine_iterations: int = Field(
        default=6,
        ge=0,
        le=1000,
        title="Refine steps",
        description=(
            "Gradient steps that place the planes to a fraction of a voxel. Under cell, this is "
            "the coarse scale's number; the fine scale takes two thirds as many."
        ),
    )
    lambda_boundary: float = Field(
        default=0.0,
        ge=0,
        le=100,
        title="Agree on edges λB",
        description=(
            "Pulls each patch's planes toward those of its neighbours. Slower when above 0. Under "
            "cell, it acts on the coarse scale."
        ),
    )
    lambda_color: float = Field(
        default=0.0,
        ge=0,
        le=100,
        title="Agree on greys λC",
        description=(
            "Pulls each patch's grey levels toward those of its neighbours. Slower when above 0. "
            "Under cell, it acts on the coarse scale."
        ),
    )
    method: Literal["tuned", "paper", "cell"] = Field(
        default="tuned",
        title="Method",
        description=(
            "'paper' searches, fits and averages as published; 'tuned' is faster and gives a "
            "cleaner volume and boundary map; 'cell' undoes the CTF's loss of contrast and fits "
            "at two scales, for cryo-electron tomograms."
        ),
    )

    def __init__(self, /, **settings: object) -> None:
        try:
            super().__init__(**settings)
        except ValidationError as error:
            raise InputError("; ".join(map(_complaint, error.errors()))) from None

    @field_validator("*", mode="before")
    @classmethod
    def _true_is_no_number(cls, value: object) -> object:
        return str(value) if isinstance(value, bool) else value

    @model_validator(mode="after")
    def _patches_cover_the_volume(self) -> Self:
        if self.stride > self.patch_size:
            raise ValueError(f"stride {self.stride} is larger than patch_size {self.patch_size}")
        return self

    @classmethod
    def preset(cls, name: str) -> Self:
        """Give a named set of settings.

        Parameters
        ----------
        name
            "cell" is for cryo-electron tomograms. "fast", "default" and "best" are for other
            volumes, and "paper" is the method as it was published.

        Returns
        -------
        Params
        """
        if name not in PRESETS:
            raise InputError(f"unknown preset {name!r}; choose from {', '.join(PRESETS)}")
        return cls(**PRESETS[name])

    def replace(self, **changes: object) -> Self:
        """Give a copy in which some settings are changed.

        Parameters
        ----------
        **changes
            New values, by the names of their settings. They are checked as the constructor's are.

        Returns
        -------
        Params
        """
        return type(self)(**{**self.model_dump(), **changes})


def fit_settings(params: Params) -> Params:
    """`params` with all that only the rendering reads set to fixed values: a key for kept fits."""
    delta = params.delta if params.lambda_boundary else 0.1
    return params.replace(strength=1.0, detail=0.0, delta=delta)


def limits(setting: str | FieldInfo) -> tuple[float, float]:
    """The lowest and the highest value of a numeric setting."""
    low, high = (Params.model_fields[setting] if isinstance(setting, str) else setting).metadata
    return low.ge, high.le


def _complaint(error: "ErrorDetails") -> str:
    if not error["loc"]:
        return str(error["ctx"]["error"])
    name = error["loc"][0]
    if error["type"] == "extra_forbidden":
        return f"unknown setting {name!r}"
    if error["type"] in ("greater_than_equal", "less_than_equal"):
        return "{} must be from {:g} to {:g}, not {}".format(
            name, *limits(str(name)), error["input"]
        )
    return f"{name} = {error['input']!r}: {error['msg'].lower()}"


def _documented(name: str, field: FieldInfo) -> str:
    """A setting as an entry of the class's docstring."""
    span = "From {:g} to {:g}, and".format(*limits(field)) if field.metadata else "It is"
    text = textwrap.fill(f"{field.description} {span} {field.default!r} by default.", 88)
    return f"{name}\n{textwrap.indent(text, '    ')}"


# The help texts stand once, in the fields.
_ENTRIES = "\n".join(_documented(*item) for item in Params.model_fields.items())
Params.__doc__ = inspect.cleandoc(Params.__doc__ or "").replace("<fields>", _ENTRIES)
