"""The half-map Fourier shell correlation, before and after denoising."""

from collections import defaultdict, deque
from collections.abc import Generator
from itertools import combinations_with_replacement, product

import numpy as np

from ..errors import InputError
from ..junctions.lattice import Box, box_between, shape_of
from ..junctions.model import Shape
from ..junctions.params import Params
from ..pipeline.denoising import checked, denoise_box
from ..pipeline.run import Compute
from ..pipeline.source import Array, Source, check_same_shape
from ..pipeline.tiles import parse_memory
from .curves import Curves
from .padding import measured_weight
from .shells import Shells

#: Which of raw even, raw odd, denoised even and denoised odd each curve compares.
_PAIRS = {"raw": [(0, 1)], "denoised": [(2, 3)], "cross": [(1, 2), (0, 3)]}
_BYTES_A_VOXEL = 120
_LONGEST_SIDE = 192


def fsc(
    even: Array,
    odd: Array,
    params: Params | None = None,
    *,
    voxel_size: float | tuple[float, float, float] | None = None,
    denoise: bool = True,
    device: str = "auto",
    backend: str = "auto",
    max_memory: int | str | None = None,
) -> Curves:
    """Work out the Fourier shell correlation of two half maps, raw and denoised.

    Large volumes are averaged over soft-edged blocks, and padding that the halves share is left
    out.

    Parameters
    ----------
    even, odd
        Two volumes (z, y, x) of one specimen, which share no noise.
    params
        The settings with which each half is denoised. None stands for ``Params()``.
    voxel_size
        In Å, as one number or as (z, y, x). Without it, resolutions are in voxels.
    denoise
        False gives the curve of the raw halves alone.
    device, backend
        Where the work is done, as for `denoise`.
    max_memory
        The working memory beside the input and the result, as for `denoise`.

    Returns
    -------
    Curves
        The correlation in each shell, and the resolutions that it stands for.

    Raises
    ------
    InputError
        If the halves differ in shape or are too small, or an argument cannot be used.

    References
    ----------
    N. Moeini, N. Kim, J. Romberg and S. Fridovich-Keil, "3D Field of Junctions: A Noise-Robust,
    Training-Free Structural Prior for Volumetric Inverse Problems", arXiv:2603.02149 (2026).

    P. B. Rosenthal and R. Henderson, "Optimal Determination of Particle Orientation, Absolute
    Hand, and Contrast Loss in Single-particle Electron Cryomicroscopy", Journal of Molecular
    Biology 333 (2003).

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.ndimage import gaussian_filter
    >>> from napari_foj3d import fsc
    >>> specimen, first, second = np.random.default_rng(0).normal(size=(3, 48, 48, 48))
    >>> specimen = 12 * gaussian_filter(specimen, 1.5)
    >>> curves = fsc(specimen + first, specimen + second, voxel_size=10, denoise=False)
    >>> round(curves.resolution("raw"), -1)
    40.0
    """
    compute = Compute(device, backend, parse_memory(max_memory))
    halves = [Source.of(half, voxel_size=voxel_size) for half in (even, odd)]
    return deque(correlate(halves, checked(params) if denoise else None, compute), 1)[0][1]


def correlate(
    halves: list[Source], params: Params | None, compute: Compute
) -> Generator[tuple[float, Curves], None, None]:
    """The share that is done, and the curves so far, after each block."""
    check_same_shape([half.shape for half in halves])
    shape = halves[0].shape
    if sorted(shape)[1] < 8:
        raise InputError(f"the half maps, of shape {shape}, are too small for shells")
    spacing = halves[0].spacing
    boxes = _blocks(shape, compute.memory)
    shells = Shells(shape_of(boxes[0]), spacing or (1.0, 1.0, 1.0))
    plans = []
    if params is not None:
        plans = [compute.plan(half, params) for half in halves]
    pairs = _PAIRS if plans else {"raw": _PAIRS["raw"]}
    sums: dict[tuple[int, int], np.ndarray] = defaultdict(lambda: np.zeros_like(shells.frequency))
    # Blocks that overlap share voxels, which must not count twice.
    independent = min(1, np.prod(shape) / (len(boxes) * np.prod(shape_of(boxes[0]))))
    samples = np.zeros_like(shells.frequency)
    for done, box in enumerate(boxes, 1):
        blocks = [half.read(box) for half in halves]
        weight = measured_weight(blocks[0][0], blocks[1][0])
        samples = samples + shells.samples(weight)
        blocks += [denoise_box(*pair, box, compute)[0] for pair in zip(halves, plans, strict=False)]
        spectra = [shells.transform(block[0], weight) for block in blocks]
        for a, b in combinations_with_replacement(range(len(spectra)), 2):
            sums[a, b] += shells.power(spectra[a], spectra[b])
        curves = {
            name: np.mean([_rho(sums, *p) for p in among], axis=0) for name, among in pairs.items()
        }
        unit = "voxel" if spacing is None else "Å"
        yield done / len(boxes), Curves(shells.frequency, curves, samples * independent, unit)


def _rho(sums: dict[tuple[int, int], np.ndarray], a: int, b: int) -> np.ndarray:
    return sums[a, b] / np.maximum(np.sqrt(sums[a, a] * sums[b, b]), 1e-300)


def _blocks(shape: Shape, memory: int) -> list[Box]:
    """Blocks of one shape that cover the volume."""
    sides = range(_LONGEST_SIDE, 23, -8)
    side = next(
        (n for n in sides if np.minimum(shape, n).prod() * _BYTES_A_VOXEL <= memory / 2), 24
    )
    counts = -(-np.array(shape) // side)
    size = -(-np.array(shape) // counts)
    starts = (
        np.linspace(0, n - s, c).astype(int) for n, s, c in zip(shape, size, counts, strict=True)
    )
    return [box_between(start, start + size) for start in product(*starts)]
