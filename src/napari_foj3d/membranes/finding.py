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
    """Label each connected membrane of a raw tomogram, and trace its mid-surface.

    Parameters
    ----------
    data
        The tomogram (z, y, x) as it was reconstructed, with densities dark or bright. It is read
        tile by tile and never changed.
    voxel_size
        In Å, from 3 to 30, as one number or as (z, y, x).
    sensitivity
        From 0 to 1. A higher one finds fainter membranes, and more that are none.
    thickness
        The range of a membrane's mean thickness, in Å.
    least_area
        The area of the smallest membrane that is kept, in Å².
    max_memory
        The working memory beside the input and the result, as for `denoise`.

    Returns
    -------
    Membranes
        The labels, and a `Membrane` with the measurements and the mesh of each.

    Raises
    ------
    InputError
        If the data or an argument cannot be used.

    References
    ----------
    A. Martinez-Sanchez, I. Garcia, S. Asano, V. Lucic and J.-J. Fernandez, "Robust membrane
    detection based on tensor voting for electron tomography", Journal of Structural Biology 186
    (2014).

    Examples
    --------
    A dark vesicle with a radius of 300 Å, in noise:

    >>> import numpy as np
    >>> from napari_foj3d import find_membranes
    >>> radii = 12 * np.linalg.norm(np.indices((72, 72, 72)) - 35.5, axis=0)
    >>> noise = np.random.default_rng(0).normal(size=radii.shape)
    >>> found = find_membranes(noise - 2.0 * (abs(radii - 300) < 25), voxel_size=12)
    >>> (vesicle,) = found.membranes
    >>> round(1 / vesicle.mean_curvature, -1)
    300.0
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
