"""Moving WIDTH patches between ordinary arrays and lanes. A short batch repeats its last patch."""

import numpy as np

from ...core.boxes import Shape
from ..model import Model
from .lanes import WIDTH, Lanes, helper, inlined, splat


@inlined
def patch_shape(model: Model) -> Shape:
    return len(model.z), len(model.y), len(model.x)


@helper
def gather_patches(
    block: np.ndarray, origins: np.ndarray, first: int, shape: Shape, patches: np.ndarray
) -> None:
    voxels = block.reshape(-1)
    height = block.shape[1]
    width = block.shape[2]
    starts = np.empty(WIDTH, np.uint64)
    for lane in range(WIDTH):
        patch = min(first + lane, len(origins) - 1)
        starts[lane] = (origins[patch, 0] * height + origins[patch, 1]) * width + origins[patch, 2]
    voxel = 0
    for z in range(shape[0]):
        for y in range(shape[1]):
            for x in range(shape[2]):
                step = np.uint64((z * height + y) * width + x)
                for lane in range(WIDTH):
                    patches[np.uint64(voxel), lane] = voxels[starts[lane] + step]
                voxel += 1


@helper
def read_rows(table: np.ndarray, first: int, lanes: np.ndarray) -> None:
    for lane in range(WIDTH):
        for column in range(table.shape[1]):
            lanes[column, lane] = table[min(first + lane, len(table) - 1), column]


@helper
def write_rows(lanes: np.ndarray, table: np.ndarray, first: int) -> None:
    for lane in range(min(WIDTH, len(table) - first)):
        for column in range(table.shape[1]):
            table[first + lane, column] = lanes[column, lane]


@helper
def mean_and_variation(patches: np.ndarray) -> tuple[Lanes, Lanes]:
    """Summed about the first voxel, so that a constant patch has a variation of exactly 0."""
    total, squares = splat(0.0), splat(0.0)
    for voxel in range(len(patches)):
        difference = patches[voxel] - patches[0]
        total += difference
        squares += difference * difference
    return patches[0] + total / len(patches), squares - total * total / len(patches)


@helper
def shift(numbers: np.ndarray, amount: Lanes) -> None:
    for index in range(len(numbers)):
        numbers[index] += amount


@helper
def assign(target: np.ndarray, source: np.ndarray) -> None:
    for index in range(len(target)):
        target[index] = source[index]


@helper
def clear(numbers: np.ndarray) -> None:
    for index in range(len(numbers)):
        numbers[index] = splat(0.0)
