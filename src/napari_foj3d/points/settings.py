"""How a point cloud is cleaned."""

from typing import Any, Literal

import numpy as np
from pydantic import field_validator

from ..core.parameters import Parameters, parameter
from .paper import GRID
from .surfaces import THRESHOLD


class PointSettings(Parameters):
    COMMAND = "points"
    PRODUCTS = ("points",)

    method: Literal["score", "paper"] = parameter(
        "score", "Method", f"score keeps your own points; paper makes new ones from a {GRID}³ grid."
    )
    threshold: float = parameter(
        THRESHOLD,
        "Threshold",
        "The lowest score that is kept. A clean surface scores about 1.",
        low=0,
        slider=(0, 1),
        methods=("score",),
    )
    project: bool = parameter(
        False,
        "Move points onto the fitted planes",
        "Move the survivors onto the fitted planes, which removes scatter across the surface.",
        methods=("score",),
    )
    sensor: tuple[float, ...] | None = parameter(
        None,
        "Sensor",
        "X,Y,Z of a rotating scanner, if the cloud is one scan and is not recognised as such. "
        "In napari, X is a layer's last coordinate.",
        unset="found automatically",
        methods=("score",),
    )
    count: int = parameter(
        100_000, "Count", "How many points are made.", low=1, high=GRID**3, methods=("paper",)
    )
    seed: int = parameter(
        0, "Seed", "It places each new point inside its voxel.", low=0, methods=("paper",)
    )

    @field_validator("sensor", mode="before")
    @classmethod
    def _is_a_place(cls, given: Any) -> list[float] | None:
        if given is None:
            return None
        try:
            place = np.array(given, np.float64)
        except (TypeError, ValueError):
            place = np.empty(0)
        if place.shape != (3,) or not np.isfinite(place).all():
            raise ValueError(f"the sensor's place must be three numbers, X,Y,Z, not {given!r}")
        return place.tolist()
