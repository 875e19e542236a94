"""Finding the membranes of an array, and what any search asks of its input."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..core.arrays import Array
from ..core.machine import parse_memory
from ..core.source import Source
from ..core.volume import Volume, VoxelSize
from ..errors import InputError, warn
from ..execution.executor import Executor
from ..io.settings import product_of, values_in
from ..morphometry.files import Coordinates
from ..morphometry.membrane import Membrane
from ..specimen.contrast import warn_of
from ..specimen.grids import voxel_size_problem
from ..specimen.survey import Survey
from .search import DiscFinder
from .settings import MembraneSettings

if TYPE_CHECKING:
    from distributed import Client

_USUAL = MembraneSettings()
#: A volume must be this many Å long in every direction.
_SHORTEST = 150
GIVE_THE_RAW = "False membranes are likely; give the raw tomogram"


@dataclass(frozen=True)
class Membranes:
    """What `find_membranes` and `measure_membranes` return."""

    labels: np.ndarray  #: uint16, with the input's shape; 0 is background
    membranes: list[Membrane]  #: in the order of their labels, the largest first
    #: The evidence for a membrane at each voxel, from 0 to 1. Slice it, as in ``score[:]``.
    #: Only `find_membranes` gives it.
    score: Array = field(default=None, repr=False)
    _coordinates: Coordinates | None = field(default=None, repr=False)


def find_membranes(
    data: Array,
    voxel_size: VoxelSize = None,
    *,
    sensitivity: float = _USUAL.sensitivity,
    thickness: tuple[float, float] = _USUAL.thickness,
    least_area: float = _USUAL.least_area,
    contrast: str = _USUAL.contrast,
    binning: int = _USUAL.binning,
    mask: Array | None = None,
    device: str = "auto",
    backend: str = "auto",
    max_memory: int | str | None = None,
    client: "Client | None" = None,
) -> Membranes:
    """Label each membrane of a raw tomogram, and trace its mid-surface.

    Parameters
    ----------
    data
        The tomogram (z, y, x) as it was reconstructed, with densities dark or bright. It is read
        tile by tile and never changed.
    voxel_size
        In Å, from 3 to 60, as one number or as (z, y, x). A `Volume` has its own.
    sensitivity
        From 0 to 1. A higher one finds fainter membranes, and more that are none.
    thickness
        The range of a membrane's mean thickness, in Å.
    least_area
        The area of the smallest membrane that is kept, in Å².
    contrast
        "dark" or "bright" says which the densities are; with "auto" that is judged.
    binning
        Average this many voxels along each axis first. The labels and the score are binned too,
        and places then count from the centre of their first voxel.
    mask
        Not zero where membranes are to be sought, at any binning. None stands for the mask of
        `find_specimen`.
    device, backend, max_memory, client
        Where the work is done, and in how much memory, as for `denoise`.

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
    settings = MembraneSettings(
        sensitivity=sensitivity,
        thickness=thickness,
        least_area=least_area,
        contrast=contrast,
        binning=binning,
    )
    source = Source.of(data, binning=settings.binning, voxel_size=voxel_size, mask=mask)
    check_can_search(source)
    if doubt := doubt_about_input(Volume.of(data).notes):
        warn(None, f"{doubt}. {GIVE_THE_RAW}")
    executor = Executor(device, backend, parse_memory(max_memory), client)
    engine = executor.main_backend()
    survey = Survey(source, engine)
    for doubt in survey.specimen(engine, contrast).contrast.doubts:
        warn_of(doubt)
    survey.scan(executor, for_layout=mask is None)
    finder = DiscFinder.of(survey, settings, engine)
    tiles = [tile for _, tile in executor.run(finder, source.read)]
    found = finder.membranes(tiles, survey, settings, engine)
    coordinates = Coordinates.of(source, Volume.of(data, voxel_size).origin, "")
    return Membranes(found.labels[:], found.membranes, found.score, coordinates)


def doubt_about_input(notes: tuple[str, ...]) -> str:
    """Empty, unless the notes are those of an output of ours that is no raw tomogram."""
    product = product_of(notes)
    is_raw = product == "reconstructed" and values_in(notes).get("method") in ("fbp", "cgls")
    if not product or is_raw:
        return ""
    return (
        "the input is denoised"
        if product in ("denoised", "reconstructed")
        else "the input is no tomogram"
    )


def check_can_search(source: Source) -> None:
    """Raise, before anything is read, if membranes cannot be sought in this volume."""
    if problem := voxel_size_problem(source.voxel_size, source.binning, "the search for membranes"):
        raise InputError(problem)
    if (length := np.multiply(source.shape, source.spacing or 0).min()) < _SHORTEST:
        raise InputError(
            f"the search for membranes needs a volume at least {_SHORTEST} Å long each way, "
            f"and this one, of shape {source.shape}, has only {length:.0f} Å"
        )
