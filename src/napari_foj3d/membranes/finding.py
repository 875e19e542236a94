"""Finding the membranes in an array."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from ..junctions.lattice import whole
from ..pipeline.run import Compute
from ..pipeline.source import Array, Source, VoxelSize
from ..pipeline.tiles import parse_memory
from .criteria import Criteria
from .plan import check_can_search
from .search import Search
from .segmentation import Membrane


@dataclass(frozen=True)
class Membranes:
    """What `find_membranes` returns."""

    labels: np.ndarray  #: uint16, with the input's shape; 0 is background
    membranes: list[Membrane]  #: in the order of their labels, the largest first


def find_membranes(
    data: Array,
    voxel_size: VoxelSize,
    *,
    sensitivity: float = Criteria.sensitivity,
    thickness: tuple[float, float] = Criteria.thickness,
    least_area: float = Criteria.least_area,
    max_memory: int | str | None = None,
) -> Membranes:
    """Label each connected membrane of a raw tomogram (z, y, x), and trace its mid-surface.

    Parameters
    ----------
    data
        The tomogram as it was reconstructed, with densities dark or bright. It is read tile by
        tile and never changed.
    voxel_size
        In Å, from 3 to 30: one number, or (z, y, x).
    sensitivity
        From 0 to 1. Higher finds fainter membranes, and more that are none.
    thickness
        The range of a membrane's mean thickness, in Å.
    least_area
        The area of the smallest membrane that is kept, in Å².
    max_memory
        The working memory beside the input and the results, as for `denoise`.

    Each membrane has a `label`, its number of `voxels`, its `area` (Å²), `thickness` (Å),
    `enclosed_volume` (Å³, or None if it is open) and `mean_curvature` (1/Å), a `position` on it,
    and the `vertices` and `faces` of its mesh. Places are (z, y, x) in Å, from the centre of the
    first voxel.

    Raises `ValueError` for data or arguments that cannot be used.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=(40, 40, 40))
    >>> find_membranes(noise, 12).membranes
    []
    """
    source = Source.of(data, voxel_size=voxel_size)
    criteria = Criteria(sensitivity, thickness, least_area)
    check_can_search(source)
    compute = Compute("cpu", "numba", parse_memory(max_memory))
    backend = compute.main_backend()
    search = Search.of(source, sensitivity, backend)
    deque(search.complete(whole(search.plan.shape), compute.memory, backend), maxlen=0)
    found = search.segmentation(criteria, backend)
    return Membranes(found.labels[:], found.membranes)
