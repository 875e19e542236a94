"""The passes over a batch's voxels, where nearly all of the time goes."""

import numpy as np

from ..candidates import TIE
from ..model import Model
from .batches import clear
from .formulas import (
    add_moments,
    in_registers,
    interpolate,
    no_moments,
    row_distance,
    soft_side,
    to_coefficients,
    to_sectors,
)
from .lanes import Lanes, helper, if_greater, inlined, splat, vectors


@inlined
def _add_row(
    gradient: np.ndarray, plane: int, z: float, y: float, pull: Lanes, torque: Lanes
) -> None:
    """Add a row's derivative by distance (`pull`) and its moment along x to a plane's gradient."""
    gradient[4 * plane] += pull * z
    gradient[4 * plane + 1] += pull * y
    gradient[4 * plane + 2] += torque
    gradient[4 * plane + 3] -= pull


@inlined
def _scaled(numbers: np.ndarray, factor: float, result: np.ndarray) -> np.ndarray:
    for index in range(len(numbers)):
        result[index] = numbers[index] * factor
    return result


@helper
def sector_sums(
    patches: np.ndarray,
    model: Model,
    planes: np.ndarray,
    hard: bool,
    sums: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Each sector's sum of the data, and its size, under soft or hard indicators."""
    planes = _scaled(planes, 1.0 if hard else 1 / model.eta, vectors(12))
    n1, n2, n3 = planes[2], planes[6], planes[10]
    data = no_moments()
    ones = no_moments()
    voxel = np.uint64(0)
    for z in model.z:
        for y in model.y:
            d1, d2 = row_distance(planes, 0, z, y), row_distance(planes, 1, z, y)
            d3 = row_distance(planes, 2, z, y)
            for column in range(len(model.x)):
                x = model.x[column]
                if hard:
                    h1 = if_greater(d1 + n1 * x, TIE, 1.0, -1.0)
                    h2 = if_greater(d2 + n2 * x, TIE, 1.0, -1.0)
                    h3 = if_greater(d3 + n3 * x, TIE, 1.0, -1.0)
                else:
                    h1 = soft_side(d1 + n1 * x)[0]
                    h2 = soft_side(d2 + n2 * x)[0]
                    h3 = soft_side(d3 + n3 * x)[0]
                data = add_moments(data, patches[voxel], h1, h2, h3)
                ones = add_moments(ones, splat(1.0), h1, h2, h3)
                voxel += np.uint64(1)
    to_sectors(data, sums)
    to_sectors(ones, sizes)


@helper
def data_sweep(
    patches: np.ndarray,
    model: Model,
    planes: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
    sizes: np.ndarray,
    gradient: np.ndarray,
) -> Lanes:
    """One pass for the data term's 12 derivatives and each sector's residual sum and size.

    Returns the sum of squared residuals. Each data term has its own loop, free of branches.
    """
    if model.variant.weighs_by_region:
        return _data_sweep(patches, model, planes, values, sums, sizes, gradient, True)
    return _data_sweep(patches, model, planes, values, sums, sizes, gradient, False)


@inlined
def _data_sweep(
    patches: np.ndarray,
    model: Model,
    planes: np.ndarray,
    values: np.ndarray,
    sums: np.ndarray,
    sizes: np.ndarray,
    gradient: np.ndarray,
    by_region: bool,
) -> Lanes:
    work = vectors(28)
    planes = _scaled(planes, 1 / model.eta, work[:12])
    coefficients = work[12:20]
    squares = work[20:]
    if by_region:
        for sector in range(8):
            coefficients[sector] = values[sector] * values[sector]
        to_coefficients(coefficients, squares)
    to_coefficients(values, coefficients)
    clear(gradient)
    a = in_registers(coefficients)
    n1 = planes[2]
    n2 = planes[6]
    n3 = planes[10]
    residuals = no_moments()
    ones = no_moments()
    error = splat(0.0)
    voxel = np.uint64(0)
    for z in model.z:
        for y in model.y:
            d1, d2 = row_distance(planes, 0, z, y), row_distance(planes, 1, z, y)
            d3 = row_distance(planes, 2, z, y)
            pull1 = pull2 = pull3 = torque1 = torque2 = torque3 = splat(0.0)
            for column in range(len(model.x)):
                x = model.x[column]
                h1, slope1 = soft_side(d1 + n1 * x)
                h2, slope2 = soft_side(d2 + n2 * x)
                h3, slope3 = soft_side(d3 + n3 * x)
                value, by_h1, by_h2, by_h3 = interpolate(a, h1, h2, h3)
                data = patches[voxel]
                residual = data - value
                if by_region:  # Σ u (V - c)² = V² - 2V Σ u c + Σ u c²
                    _, square1, square2, square3 = interpolate(in_registers(squares), h1, h2, h3)
                    g1 = (data * by_h1 - 0.5 * square1) * slope1
                    g2 = (data * by_h2 - 0.5 * square2) * slope2
                    g3 = (data * by_h3 - 0.5 * square3) * slope3
                else:  # (V - Σ u c)²
                    g1 = residual * by_h1 * slope1
                    g2 = residual * by_h2 * slope2
                    g3 = residual * by_h3 * slope3
                pull1 = pull1 + g1
                pull2 = pull2 + g2
                pull3 = pull3 + g3
                torque1 = torque1 + g1 * x
                torque2 = torque2 + g2 * x
                torque3 = torque3 + g3 * x
                residuals = add_moments(residuals, residual, h1, h2, h3)
                ones = add_moments(ones, splat(1.0), h1, h2, h3)
                error += residual * residual
                voxel += np.uint64(1)
            _add_row(gradient, 0, z, y, pull1, torque1)
            _add_row(gradient, 1, z, y, pull2, torque2)
            _add_row(gradient, 2, z, y, pull3, torque3)
    _scaled(gradient, -4 / (np.pi * model.eta), gradient)
    to_sectors(residuals, sums)
    to_sectors(ones, sizes)
    return error


@helper
def boundary_sweep(
    consensus: np.ndarray, model: Model, planes: np.ndarray, weight: float, gradient: np.ndarray
) -> None:
    """Add the derivatives of weight · Σ (B - consensus)², which move the nearest plane alone."""
    planes = _scaled(planes, 1 / model.delta, vectors(12))
    voxel = 0
    for z in model.z:
        for y in model.y:
            for x in model.x:
                nearest, distance = splat(0.0), splat(1e15)
                for plane in range(3):
                    d = row_distance(planes, plane, z, y) + planes[4 * plane + 2] * x
                    nearest = if_greater(distance * distance, d * d, plane, nearest)
                    distance = if_greater(distance * distance, d * d, d, distance)
                line = 1.0 / (1.0 + distance * distance)
                pull = (line - consensus[voxel]) * line * line * distance
                pull *= -4 * weight / model.delta
                for plane in range(3):
                    share = if_greater(0.5, (nearest - plane) * (nearest - plane), pull, 0.0)
                    _add_row(gradient, plane, z, y, share, share * x)
                voxel += 1
