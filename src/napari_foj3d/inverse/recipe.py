"""The settings of a reconstruction."""

import math
import re
from dataclasses import dataclass
from numbers import Integral

from ..errors import InputError
from ..junctions.params import Params
from .solver import PRIOR, check_prior

METHODS = {
    "auto": "the method that suits the data",
    "foj": "the junction prior",
    "cell": "back-projection and the cell preset",
    "tv": "total variation",
    "cgls": "least squares",
    "fbp": "back-projection",
}
#: What is done to a tilt series unless it is skipped.
STEPS = {
    "hot-pixels": "Replace hot and dead pixels",
    "borders": "Ignore filled borders",
    "order": "Check the order of the views",
    "dark-views": "Leave out dark views",
    "grid-bars": "Ignore grid bars",
    "dose": "Even out dose and thickness",
    "gradients": "Remove ice gradients",
    "beads": "Keep beads from throwing rays",
    "outside": "Allow for specimen outside the box",
    "one-sign": "Let nothing be lighter than the ice",
}


@dataclass(frozen=True)
class Recipe:
    """The arguments of `reconstruct` that decide its result, beside the data and their angles."""

    method: str = "auto"
    thickness: int | None = None
    source_distance: float | None = None
    binning: int = 1
    iterations: int | None = None
    strength: float = 1.0
    detail: float = 1.0
    nonnegative: bool = False
    subtract_background: bool = True
    params: Params = PRIOR
    exclude: tuple[int, ...] = ()  # counted from 1
    skip: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"unknown method {self.method!r}; choose from {', '.join(METHODS)}")
        for name in "thickness", "source_distance", "binning", "iterations", "strength":
            if (value := getattr(self, name)) is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be above zero, not {value}")
        if not 0 <= self.detail <= 2:
            raise InputError(f"detail must be from 0 to 2, not {self.detail}")
        if not all(isinstance(view, Integral) and view >= 1 for view in self.exclude):
            raise InputError(f"views are whole numbers from 1, as in IMOD, not {self.exclude}")
        for step in set(self.skip) - {"all", *STEPS}:
            raise InputError(f"unknown step {step!r}; choose from all, {', '.join(STEPS)}")
        check_prior(self.params)

    @property
    def steps(self) -> set[str]:
        """True line integrals need no preparing."""
        if "all" in self.skip:
            return set()
        return (set(STEPS) if self.subtract_background else {"outside", "one-sign"}) - set(
            self.skip
        )

    @property
    def tunes_prior(self) -> bool:
        return (self.iterations, self.strength, self.detail, self.params) != (None, 1, 1, PRIOR)

    def values(self) -> dict[str, object]:
        lists = {name: ",".join(map(str, getattr(self, name))) for name in ("exclude", "skip")}
        given = {k: v for k, v in (vars(self) | lists).items() if v is not None and v != ""}
        del given["params"]
        prior = self.params.model_dump(exclude={"method"}) if self.method == "foj" else {}
        return given | {f"prior_{name}": value for name, value in prior.items()}


def parse_views(text: str) -> tuple[int, ...]:
    """A list as IMOD takes it.

    >>> parse_views("1-3, 41")
    (1, 2, 3, 41)
    """
    views: set[int] = set()
    for part in re.sub(r"\s*[-–]\s*", "-", text).replace(",", " ").split():
        if not (match := re.fullmatch(r"([0-9]{1,5})(?:-([0-9]{1,5}))?", part)):
            raise InputError(f"{part!r} is not a view or a range of views; write them like 1-3,41")
        first, last = sorted((int(match[1]), int(match[2] or match[1])))
        views.update(range(first, last + 1))
    return tuple(sorted(views))
