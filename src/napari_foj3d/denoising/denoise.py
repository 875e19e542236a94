"""Denoising an array, and the way from a volume and its settings to a plan."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Array, is_dask
from ..core.boxes import Box, shape_of, whole
from ..core.machine import parse_memory
from ..core.source import Neighbourhood, Source
from ..core.volume import VoxelSize
from ..errors import InputError
from ..execution.cluster import run_on_worker
from ..execution.executor import Executor
from ..junctions.backend import Backend
from ..junctions.params import Params
from ..specimen.grids import Grids
from ..specimen.survey import Survey
from .cell import Calibration, CellPlan
from .plan import FieldPlan, Plan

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
        A volume (z, y, x) or an image (y, x) of real numbers, or a `Volume`. It is read tile by
        tile and never changed, and a NaN or inf is filled in from its neighbours. A Dask array
        gives lazy Dask arrays unless there is a `client`; only a small sample is computed at once.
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
    executor = Executor(device, backend, parse_memory(max_memory), client)
    plan = plan_for(source, params, executor)
    if is_dask(source.data) and client is None:
        denoised, boundaries = _lazily(source, plan, executor)
    else:
        denoised, boundaries = executor.gather(plan, source.read).values()
    boundaries = boundaries[0] if len(source.axes) == 2 else boundaries
    return Result(source.restore(denoised), boundaries, params, executor.describe(source.channels))


def checked(params: Params | None) -> Params:
    if params is not None and not isinstance(params, Params):
        raise InputError(f"params must be a Params, not {type(params).__name__}")
    return params or Params()


def _lazily(source: Source, plan: Plan, executor: Executor) -> tuple[Array, Array]:
    import dask
    import dask.array as da

    order = executor.order(plan, executor.memory)
    boxes = order.tiles(whole(source.shape), executor.memory)
    grid = [len({box[axis].start for box in boxes}) for axis in range(3)]
    denoised, boundaries = np.empty((2, len(boxes)), object)
    shared = dask.delayed(order, traverse=False)
    for index, box in enumerate(boxes):
        raw = source.lazy(plan.with_halo(box))
        shape = shape_of(box)
        tile = dask.delayed(run_on_worker)(shared, raw, box)
        denoised[index] = da.from_delayed(
            tile.arrays["denoised"], (source.channels, *shape), np.float32
        )
        boundaries[index] = da.from_delayed(tile.arrays["boundaries"], shape, np.float32)
    return da.block(denoised.reshape(grid).tolist()), da.block(boundaries.reshape(grid).tolist())


#: A preview reads about this far beyond its box: so many voxels, or with the cell method Å.
_HALO = 20
_CELL_HALO = 700


def check_suits(source: Source, params: Params) -> None:
    """Raise, before anything is read, if these settings cannot be used on this volume."""
    if params.method == "cell":
        Grids.of(source)


def suits(source: Source, params: Params) -> bool:
    try:
        check_suits(source, params)
    except InputError:
        return False
    return True


def for_view(source: Source, box: Box, params: Params) -> Source:
    """A remote volume is measured only on what a preview of `box` would fetch in any case."""
    if not source.is_remote:
        return source
    spacing = source.spacing if params.method == "cell" else None
    margin = round(_CELL_HALO / max(spacing)) if spacing else _HALO
    return replace(source, near=Neighbourhood(box, margin))


class Planner:
    """Makes the plans of one volume, and keeps what it measures for the next one."""

    def __init__(self, source: Source, backend: Backend) -> None:
        self.source = source
        self.survey = Survey(source, backend)
        self._calibration: Calibration | None = None

    def plan(self, params: Params, backend: Backend) -> FieldPlan | CellPlan:
        if params.method != "cell":
            return FieldPlan.of(self.survey.noise, params, backend)
        if self._calibration is None:
            self._calibration = Calibration.of(self.survey, backend)
        return CellPlan.of(self._calibration, params, backend)


def plan_for(source: Source, params: Params, executor: Executor) -> Plan:
    """Survey the volume, and plan one run on it."""
    backend = executor.main_backend(source.channels)
    return Planner(source, backend).plan(params, backend)
