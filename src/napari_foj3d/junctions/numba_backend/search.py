"""The two discrete initialisations: matching pursuit, and the paper's coordinate descent."""

import numpy as np

from ..candidates import TIE, VERTEX_SHIFTS, Dictionary
from ..fits import EXPLAINED, GEOMETRY, MEAN, PLANES, ROW_WIDTH, VALUES, VARIATION, VERTEX
from ..model import Model
from .batches import (
    assign,
    clear,
    gather_patches,
    mean_and_variation,
    patch_shape,
    shift,
    write_rows,
)
from .formulas import no_moments, region_means
from .lanes import (
    WIDTH,
    Lanes,
    as_lanes,
    helper,
    if_greater,
    inlined,
    kernel,
    maximum,
    scratch,
    splat,
    sqrt,
    vectors,
)
from .refine import pass_through_vertex
from .sweeps import sector_sums


@kernel
def matching_pursuit(
    block: np.ndarray,
    model: Model,
    dictionary: Dictionary,
    rounds: int,
    origins: np.ndarray,
    table: np.ndarray,
) -> None:
    """Fill a row of `table` for each patch, as `Fits` lays it out."""
    size = len(model.z) * len(model.y) * len(model.x)
    count = len(dictionary.planes)
    floats = scratch(size)
    row = scratch(ROW_WIDTH)
    patches = as_lanes(floats)
    result = as_lanes(row)
    planes = result[PLANES]
    values = result[VALUES]
    sums = vectors(8)
    sizes = vectors(8)
    work = vectors(2 * size)
    spectrum = vectors(len(dictionary.frequencies))
    matches = vectors(count)
    picks = scratch(3)
    overlaps = scratch(3 * count)
    for first in range(0, len(origins), WIDTH):
        gather_patches(block, origins, first, patch_shape(model), floats)
        mean, variation = mean_and_variation(patches)
        result[MEAN] = mean
        result[VARIATION] = variation
        if not row[VARIATION].any():  # all padding
            write_rows(row, table, first)
            continue
        shift(patches, 0.0 - mean)
        _low_frequencies(patches, model, dictionary, work, spectrum)
        _correlate(spectrum, dictionary.masks, matches)
        _pick_three(matches, dictionary.gram, rounds, picks, overlaps)
        for lane in range(WIDTH):
            for index in range(len(planes)):
                pick = int(picks[index // 4, lane])
                row[PLANES.start + index, lane] = dictionary.planes[pick, index % 4]
        sector_sums(patches, model, planes, False, sums, sizes)
        result[EXPLAINED] = _best_flip(model, sums, sizes, planes, values)
        shift(values, mean)
        write_rows(row, table, first)


@helper
def _low_frequencies(
    patches: np.ndarray, model: Model, dictionary: Dictionary, work: np.ndarray, out: np.ndarray
) -> None:
    depth, height, width = len(model.z), len(model.y), len(model.x)
    kept = dictionary.frequencies
    cosines = dictionary.cosines
    rows = columns = 0
    for index in range(len(kept)):
        rows = max(rows, kept[index, 1] + 1)
        columns = max(columns, kept[index, 2] + 1)
    along_x = work[: len(patches)]
    along_y = work[len(patches) :]
    for line in range(depth * height):
        for kx in range(columns):
            along_x[kx * depth * height + line] = _dot(patches, line * width, cosines, 2, kx, width)
    for line in range(columns * depth):
        for ky in range(rows):
            total = _dot(along_x, line * height, cosines, 1, ky, height)
            along_y[ky * columns * depth + line] = total
    for index in range(len(kept)):
        start = (kept[index, 1] * columns + kept[index, 2]) * depth
        out[index] = _dot(along_y, start, cosines, 0, kept[index, 0], depth)


@inlined
def _dot(line: np.ndarray, start: int, cosines: np.ndarray, axis: int, k: int, n: int) -> Lanes:
    total = splat(0.0)
    for position in range(n):
        total += line[np.uint64(start + position)] * cosines[axis, np.uint64(k), position]
    return total


@helper
def _correlate(spectrum: np.ndarray, masks: np.ndarray, matches: np.ndarray) -> None:
    """A matrix product, eight masks at a time to keep the multipliers busy."""
    for first in range(0, len(matches), 8):
        m0, m1, m2, m3, m4, m5, m6, m7 = no_moments()
        start = np.uint64(min(first, len(matches) - 8))
        for frequency in range(len(spectrum)):
            s = spectrum[frequency]
            w = masks[frequency, start:]
            m0 = m0 + s * w[0]
            m1 = m1 + s * w[1]
            m2 = m2 + s * w[2]
            m3 = m3 + s * w[3]
            m4 = m4 + s * w[4]
            m5 = m5 + s * w[5]
            m6 = m6 + s * w[6]
            m7 = m7 + s * w[7]
        for index, match in enumerate((m0, m1, m2, m3, m4, m5, m6, m7)):
            matches[start + np.uint64(index)] = match


@helper
def _pick_three(
    matches: np.ndarray,
    gram: np.ndarray,
    rounds: int,
    picks: np.ndarray,
    overlaps: np.ndarray,
) -> None:
    """Choose each plane in turn as the mask that explains most, beside the other two."""
    count = len(matches)
    chosen = as_lanes(picks)
    overlap = as_lanes(overlaps)
    match = vectors(3)
    clear(overlap)
    mutual = scratch(1)
    for plane in range(3):
        chosen[plane] = splat(0.0)
    for turn in range(3 * rounds):
        plane = turn % 3
        a = (turn + 1) % 3
        b = (turn + 2) % 3
        for lane in range(WIDTH):
            mutual[0, lane] = gram[int(picks[a, lane]), int(picks[b, lane])]
        cosine = as_lanes(mutual)[0]
        scale = 1.0 / sqrt(maximum(1.0 - cosine * cosine, splat(1e-3)))
        match_a = match[a]
        match_b = (match[b] - cosine * match[a]) * scale
        best, pick, picked_match = splat(1e-30), splat(0.0), splat(0.0)
        with_a = overlap[a * count :]
        with_b = overlap[b * count :]
        for mask in range(count):
            along_a = with_a[mask]
            along_b = (with_b[mask] - cosine * along_a) * scale
            rest = matches[mask] - along_a * match_a - along_b * match_b
            gain = rest * rest / maximum(1.0 - along_a * along_a - along_b * along_b, splat(0.02))
            pick = if_greater(gain, best, mask, pick)
            picked_match = if_greater(gain, best, matches[mask], picked_match)
            best = maximum(gain, best)
        chosen[plane] = pick
        match[plane] = picked_match
        if turn < 3 * rounds - 1:
            for lane in range(WIDTH):
                source = gram[int(picks[plane, lane])]
                target = overlaps[plane * count :]
                for mask in range(count):
                    target[mask, lane] = source[mask]


@helper
def _best_flip(
    model: Model, sums: np.ndarray, sizes: np.ndarray, planes: np.ndarray, values: np.ndarray
) -> Lanes:
    """Turn the planes so that the sectors with their own value explain most; return how much."""
    work = vectors(11)
    trial = work[:8]
    signs = work[8:]
    best = splat(-1.0)
    for flip in range(8):
        energy = region_means(model, sums, sizes, flip, trial)
        bar = best * (1 + TIE)
        for sector in range(8):
            values[sector] = if_greater(energy, bar, trial[sector], values[sector])
        for plane in range(3):
            signs[plane] = if_greater(energy, bar, 1 - 2 * (flip >> plane & 1), signs[plane])
        best = if_greater(energy, bar, energy, best)
    for index in range(len(planes)):
        planes[index] *= signs[index // 4]
    return best


@kernel
def coordinate_descent(
    block: np.ndarray,
    model: Model,
    normals: np.ndarray,
    rounds: int,
    origins: np.ndarray,
    table: np.ndarray,
) -> None:
    """The paper's search: each normal over an angular grid, then the vertex along each axis."""
    floats = scratch(len(model.z) * len(model.y) * len(model.x))
    row = scratch(ROW_WIDTH)
    patches = as_lanes(floats)
    result = as_lanes(row)
    geometry = result[GEOMETRY]
    values = result[VALUES]
    trial = vectors(len(geometry))
    vertex = trial[VERTEX]
    sums, sizes = vectors(8), vectors(8)
    for first in range(0, len(origins), WIDTH):
        gather_patches(block, origins, first, patch_shape(model), floats)
        result[MEAN], result[VARIATION] = mean_and_variation(patches)
        if not row[VARIATION].any():  # all padding
            write_rows(row, table, first)
            continue
        clear(geometry)
        for plane in range(3):
            geometry[4 * plane + plane] = splat(1.0)  # its normal lies along its own axis
        assign(trial, geometry)
        best = _keep_if_better(patches, model, trial, geometry, splat(-1.0))
        for _ in range(rounds):
            for plane in range(3):
                assign(trial, geometry)
                for normal in normals:
                    for axis in range(3):
                        trial[4 * plane + axis] = splat(normal[axis])
                    best = _keep_if_better(patches, model, trial, geometry, best)
            for axis in range(3):
                assign(trial, geometry)
                start = vertex[axis]
                for step in VERTEX_SHIFTS:
                    vertex[axis] = start + step
                    best = _keep_if_better(patches, model, trial, geometry, best)
        sector_sums(patches, model, geometry[PLANES], False, sums, sizes)
        region_means(model, sums, sizes, 0, values)
        write_rows(row, table, first)


@helper
def _keep_if_better(
    patches: np.ndarray, model: Model, trial: np.ndarray, geometry: np.ndarray, best: Lanes
) -> Lanes:
    """The data term is ΣV² less the energy explained, zero sectors included."""
    work = vectors(24)
    pass_through_vertex(trial)
    sector_sums(patches, model, trial[PLANES], True, work[:8], work[8:16])
    energy = region_means(model, work[:8], work[8:16], 0, work[16:])
    bar = best * (1 + TIE)
    for index in range(len(geometry)):
        geometry[index] = if_greater(energy, bar, trial[index], geometry[index])
    return if_greater(energy, bar, energy, best)
