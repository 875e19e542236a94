"""The model at one voxel, and the small transforms between sectors and polynomials in h."""

import numpy as np

from ..model import WALSH, Model
from .lanes import Lanes, helper, inlined, rough_inverse_sqrt, splat


@inlined
def soft_side(distance: Lanes) -> tuple[Lanes, Lanes]:
    """(2/π) arctan(d) within 2e-4, and 1/(1 + d²), from one reciprocal square root."""
    cosine = rough_inverse_sqrt(1.0 + distance * distance)
    tail = 0.46486657 + cosine * (-0.27690773 + 0.0830215 * cosine)
    angle_by_sine = 1.0 + cosine * (-0.63384779 + cosine * tail)
    return distance * cosine * angle_by_sine, cosine * cosine


@inlined
def row_distance(planes: np.ndarray | tuple[float, ...], plane: int, z: float, y: float) -> Lanes:
    """The signed distance at x = 0 of a row of voxels; planes are 12 numbers, plane by plane."""
    return planes[4 * plane] * z + planes[4 * plane + 1] * y - planes[4 * plane + 3]


@inlined
def in_registers(a: np.ndarray) -> tuple[Lanes, ...]:
    """A junction's eight coefficients as a tuple, which needs no memory."""
    return a[0], a[1], a[2], a[3], a[4], a[5], a[6], a[7]


@inlined
def interpolate(a: tuple[Lanes, ...], h1: Lanes, h2: Lanes, h3: Lanes) -> tuple[Lanes, ...]:
    """The junction's value, and its derivatives by h1, h2 and h3."""
    by_h2 = a[2] + a[3] * h1
    by_h2_h3 = a[6] + a[7] * h1
    by_h3 = a[4] + a[5] * h1 + by_h2_h3 * h2
    value = a[0] + a[1] * h1 + by_h2 * h2 + by_h3 * h3
    return value, a[1] + a[3] * h2 + (a[5] + a[7] * h2) * h3, by_h2 + by_h2_h3 * h3, by_h3


@inlined
def no_moments() -> tuple[Lanes, ...]:
    zero = splat(0.0)
    return zero, zero, zero, zero, zero, zero, zero, zero


@inlined
def add_moments(
    m: tuple[Lanes, ...], weight: Lanes, h1: Lanes, h2: Lanes, h3: Lanes
) -> tuple[Lanes, ...]:
    """Add `weight` times each of the eight products of h."""
    h12 = h1 * h2
    far = weight * h3
    return (
        m[0] + weight,
        m[1] + weight * h1,
        m[2] + weight * h2,
        m[3] + weight * h12,
        m[4] + far,
        m[5] + far * h1,
        m[6] + far * h2,
        m[7] + far * h12,
    )


@helper
def to_sectors(moments: tuple[Lanes, ...], sums: np.ndarray) -> None:
    for sector in range(8):
        total = splat(0.0)
        for subset in range(8):
            total += moments[subset] * WALSH[sector, subset]
        sums[sector] = total


@helper
def to_coefficients(values: np.ndarray, coefficients: np.ndarray) -> None:
    for subset in range(8):
        total = splat(0.0)
        for sector in range(8):
            total += values[sector] * WALSH[sector, subset]
        coefficients[subset] = total


@helper
def region_means(
    model: Model, sums: np.ndarray, sizes: np.ndarray, flip: int, means: np.ndarray
) -> Lanes:
    """The closed-form values, with the planes in the bits of `flip` turned round.

    Returns the energy that they explain.
    """
    energy = splat(0.0)
    for sector in range(8):
        total = splat(0.0)
        size = splat(model.variant.ridge)
        for other in range(8):
            total += sums[other ^ flip] * model.regions[sector, other]
            size += sizes[other ^ flip] * model.regions[sector, other]
        means[sector] = total / size
        energy += means[sector] * sums[sector ^ flip]
    return energy
