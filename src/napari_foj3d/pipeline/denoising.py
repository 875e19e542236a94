"""Denoising an array: `denoise`, and the gathering of its tiles."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..junctions.lattice import Box, shape_of, whole, within
from ..junctions.params import Params
from .cluster import denoise_on_worker
from .plan import Plan
from .run import Compute
from .source import Array, Source, VoxelSize, is_dask
from .tiles import parse_memory

if TYPE_CHECKING:
    from distributed import Client


@dataclass(frozen=True)
class Result:
    """What `denoise` returns."""

    denoised: Array  #: float32, with the input's shape, units and polarity
    boundaries: Array  #: float32 in 0..1, with the input's shape less any channel axis
    params: Params  #: the settings that were used
    engine: str  #: the back end and device that were used, in words


def denoise(
    data: Array,
    params: Params | None = None,
    *,
    voxel_size: VoxelSize = None,
    device: str = "auto",
    backend: str = "auto",
    channel_axis: int | None = None,
    max_memory: int | str | None = None,
    client: "Client | None" = None,
) -> Result:
    """Denoise a volume or an image, and map its boundaries.

    Parameters
    ----------
    data
        A volume (z, y, x) or an image (y, x) of real numbers. It is read tile by tile and never
        changed, and a NaN or inf is filled in from its neighbours. A Dask array gives lazy Dask
        arrays unless there is a `client`; only a small sample is computed at once.
    params
        The settings. For a cryo-electron tomogram, give ``Params.preset("cell")``. None stands for
        ``Params()``, which suits other volumes.
    voxel_size
        In Å, as one number or as (z, y, x). Only the "cell" preset needs it.
    device
        "auto" takes the fastest. The others are "cpu", "cuda", "cuda:N" and "mps", several of
        those with commas, or "all" for every GPU.
    backend
        "auto", "numba" (the CPU, one channel), "triton" (cuda, one channel) or "torch".
    channel_axis
        An axis of channels that share one geometry.
    max_memory
        The working memory beside the input and the result, in bytes or as text such as "2GB".
        That is the default up to eight cores; with more, it is 250 MB for each.
    client
        A ``dask.distributed.Client`` whose workers take the tiles.

    Returns
    -------
    Result
        The denoised data and the boundary map.

    Raises
    ------
    InputError
        If the data or an argument cannot be used.
    FojError
        If a device that was asked for is absent or does not work.

    Warns
    -----
    UserWarning
        If the "cell" preset finds no specimen, or a GPU is left out.

    References
    ----------
    N. Moeini, N. Kim, J. Romberg and S. Fridovich-Keil, "3D Field of Junctions: A Noise-Robust,
    Training-Free Structural Prior for Volumetric Inverse Problems", arXiv:2603.02149 (2026).

    D. Verbin and T. Zickler, "Field of Junctions: Extracting Boundary Structure at Low SNR",
    ICCV (2021).

    Examples
    --------
    >>> import numpy as np
    >>> from napari_foj3d import denoise
    >>> cube = np.pad(np.ones((16, 16, 16)), 8)
    >>> noisy = cube + np.random.default_rng(0).normal(0, 0.5, cube.shape)
    >>> result = denoise(noisy)
    >>> print(np.std(result.denoised - cube) < 0.15)
    True
    >>> print(result.boundaries[16, 16, 8] > 0.5, result.boundaries[16, 16, 16] > 0.5)
    True False
    """
    source = Source.of(data, channel_axis, voxel_size=voxel_size)
    params = checked(params)
    compute = Compute(device, backend, parse_memory(max_memory), client)
    plan = compute.plan(source, params)
    if is_dask(source.data) and client is None:
        denoised, boundaries = _lazily(source, plan, compute)
    else:
        denoised, boundaries = denoise_box(source, plan, whole(source.shape), compute)
    boundaries = boundaries[0] if len(source.axes) == 2 else boundaries
    return Result(source.restore(denoised), boundaries, params, compute.describe(source.channels))


def denoise_box(
    source: Source, plan: Plan, box: Box, compute: Compute
) -> tuple[np.ndarray, np.ndarray]:
    """Gather the tiles of `box` in memory: the volume (K, z, y, x) and the boundaries."""
    denoised = np.empty((source.channels, *shape_of(box)), np.float32)
    boundaries = np.empty(shape_of(box), np.float32)
    for tile in compute.run(source, plan, compute.tiles(plan, box)):
        part = within(tile.box, box)
        denoised[:, *part] = tile.denoised
        boundaries[part] = tile.boundaries
    return denoised, boundaries


def checked(params: Params | None) -> Params:
    if params is not None and not isinstance(params, Params):
        raise InputError(f"params must be a Params, not {type(params).__name__}")
    return params or Params()


def _lazily(source: Source, plan: Plan, compute: Compute) -> tuple[Array, Array]:
    import dask
    import dask.array as da

    order = compute.order(plan, compute.memory)
    boxes = order.tiles(whole(source.shape), compute.memory)
    grid = [len({box[axis].start for box in boxes}) for axis in range(3)]
    denoised, boundaries = np.empty((2, len(boxes)), object)
    shared = dask.delayed(order, traverse=False)
    for index, box in enumerate(boxes):
        raw = source.lazy(plan.reach(box))
        shape = shape_of(box)
        tile = dask.delayed(denoise_on_worker)(shared, raw, box)
        denoised[index] = da.from_delayed(tile.denoised, (source.channels, *shape), np.float32)
        boundaries[index] = da.from_delayed(tile.boundaries, shape, np.float32)
    return da.block(denoised.reshape(grid).tolist()), da.block(boundaries.reshape(grid).tolist())
