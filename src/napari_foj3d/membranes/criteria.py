"""What the user counts as a membrane."""

import math
from dataclasses import dataclass

from ..errors import InputError

#: No thinner membrane can be measured, in Å.
_THINNEST = 20.0

MEANINGS = {
    "sensitivity": "from 0 to 1; higher finds fainter membranes, and more that are none",
    "thickness": "the range of a membrane's mean thickness, in Å",
    "least_area": "the area of the smallest membrane that is kept, in Å²",
}


@dataclass(frozen=True)
class Criteria:
    sensitivity: float = 0.5
    thickness: tuple[float, float] = (30.0, 100.0)
    least_area: float = 60_000.0

    def __post_init__(self) -> None:
        try:
            least, most = map(float, self.thickness)
        except (TypeError, ValueError):
            raise InputError(f"the thickness is two numbers, not {self.thickness!r}") from None
        if not 0 <= least < most:
            raise InputError(f"the thickness must run from less to more, not {least:g} to {most:g}")
        if most < _THINNEST:
            raise InputError(f"no membrane is thinner than {most:g} Å; the thickness is not in nm")
        object.__setattr__(self, "thickness", (least, most))
        if not 0 <= self.sensitivity <= 1:
            raise InputError(f"the sensitivity runs from 0 to 1, and cannot be {self.sensitivity}")
        if not 0 <= self.least_area < math.inf:
            raise InputError(f"the least area must be 0 or more, not {self.least_area}")

    def values(self) -> dict[str, str]:
        """As an output's notes give them."""
        return {
            "sensitivity": f"{self.sensitivity:g}",
            "thickness": "{:g},{:g}".format(*self.thickness),
            "least_area": f"{self.least_area:g}",
        }


def strictness(sensitivity: float) -> float:
    """The factor on the support that a membrane needs."""
    return 2.0 ** (1 - 2 * sensitivity)
