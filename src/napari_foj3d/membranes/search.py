"""Finding membranes: discs tile by tile, and then the membranes that those make."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import ndimage

from ..core.arrays import Array
from ..core.boxes import Box, Shape, corner, grown, overlap, shape_of, split, voxels_in, whole
from ..core.machine import parse_memory
from ..core.source import Reader, Source
from ..core.volume import VoxelSize
from ..errors import InputError
from ..execution.executor import Executor
from ..execution.operation import Arrays, Operation, Tile
from ..junctions.backend import Backend
from ..specimen.contrast import warn_of
from ..specimen.filters import Filter
from ..specimen.grids import Grid, Grids, voxel_size_problem
from ..specimen.loading import CHUNKS_AT_ONCE, Loader
from ..specimen.scales import CoarseScale, Inpainting
from ..specimen.survey import Survey
from .crests import Clutter, find_crests
from .discs import (
    CENTRE,
    DEPTHS,
    DISC,
    DISC_CONSTANTS,
    NORMAL,
    STRENGTH,
    WEIGHT,
    DiscConstants,
    Discs,
    box_around,
    lie_in,
)
from .profiles import sample_profiles
from .segmentation import Membrane, Segmentation
from .selection import select
from .settings import MembraneSettings, strictness
from .sheets import without_specks
from .voting import vote

if TYPE_CHECKING:
    from distributed import Client

_USUAL = MembraneSettings()


@dataclass(frozen=True)
class Membranes:
    """What `find_membranes` returns."""

    labels: np.ndarray  #: uint16, with the input's shape; 0 is background
    membranes: list[Membrane]  #: in the order of their labels, the largest first


def find_membranes(
    data: Array,
    voxel_size: VoxelSize = None,
    *,
    sensitivity: float = _USUAL.sensitivity,
    thickness: tuple[float, float] = _USUAL.thickness,
    least_area: float = _USUAL.least_area,
    contrast: str = _USUAL.contrast,
    mask: Array | None = None,
    device: str = "auto",
    backend: str = "auto",
    max_memory: int | str | None = None,
    client: "Client | None" = None,
) -> Membranes:
    """Label each connected membrane of a raw tomogram, and trace its mid-surface.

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
    source = Source.of(data, voxel_size=voxel_size, mask=mask)
    settings = MembraneSettings(
        sensitivity=sensitivity, thickness=thickness, least_area=least_area, contrast=contrast
    )
    check_can_search(source)
    executor = Executor(device, backend, parse_memory(max_memory), client)
    engine = executor.main_backend()
    survey = Survey(source, engine)
    for doubt in survey.specimen(engine, contrast).contrast.doubts:
        warn_of(doubt)
    survey.scan(executor, for_layout=mask is None)
    finder = DiscFinder.of(survey, settings, engine)
    tiles = [tile for _, tile in executor.run(finder, source.read)]
    found = finder.membranes(tiles, survey, settings, engine)
    return Membranes(found.labels[:], found.membranes)


#: A tile's halo is about 30 coarse voxels wide, so tiles should be this many long.
_EFFICIENT_SIDE = 150
#: No crest counts within this many coarse voxels of a fiducial's hole, of padding or of a NaN.
_OFF_HOLES = 2
#: A vesicle may bulge this many Å out of a face of the slab, which is too stiff to follow it.
_BEYOND_FACE = 120
#: Profiles are taken in parts of this many fine voxels, a part to a thread.
_PROFILE_PART = (160, 160, 160)
#: A volume must be this many Å long in every direction.
_SHORTEST = 150


def check_can_search(source: Source) -> None:
    """Raise, before anything is read, if membranes cannot be sought in this volume."""
    if problem := voxel_size_problem(source.voxel_size, user="the search for membranes"):
        raise InputError(problem)
    if (length := np.multiply(source.shape, source.spacing or 0).min()) < _SHORTEST:
        raise InputError(
            f"the search for membranes needs a volume at least {_SHORTEST} Å long each way, "
            f"and this one, of shape {source.shape}, has only {length:.0f} Å"
        )


@dataclass(frozen=True)
class DiscFinder(Operation):
    """Finds the discs of any box of the coarse grid. A disc does not depend on the box."""

    shape: Shape
    grids: Grids
    coarse: CoarseScale
    load_fine: Loader
    smooth: Filter
    clutter: Clutter
    constants: DiscConstants
    strictness: float  # the discs serve any sensitivity up to the one that this stands for

    @classmethod
    def of(
        cls,
        survey: Survey,
        settings: MembraneSettings,
        backend: Backend,
        constants: DiscConstants = DISC_CONSTANTS,
    ) -> Self:
        specimen = survey.specimen(backend, settings.contrast)
        grid = specimen.grids.coarse
        smooth = Filter.gaussians(grid, [constants.smoothing / min(grid.spacing)])
        clutter = Clutter.of(specimen.sample, smooth, constants, backend)
        scales = replace(specimen.coarse, gold=survey.gold(backend)), specimen.load_fine
        least = strictness(settings.sensitivity)
        return cls(grid.shape, specimen.grids, *scales, smooth, clutter, constants, least)

    def tile_shapes(self, shape: Shape, longest: int) -> Iterator[np.ndarray]:
        return super().tile_shapes(shape, _EFFICIENT_SIDE)

    def work(self, box: Box) -> float:
        voters = voxels_in(self._voters(box)) * np.prod(
            np.divide(self.grids.coarse.spacing, self.grids.native.spacing)
        )
        return (voters + voxels_in(self.with_halo(box))) / 2

    def with_halo(self, box: Box) -> Box:
        return self.coarse.load.with_halo(self._loaded(box))

    def memory(self, box: Box) -> int:
        arrays = max(24 * voxels_in(self._loaded(box)), 40 * voxels_in(self._voters(box)))
        return arrays + self.coarse.load.memory(self._loaded(box))

    def run(self, read: Reader, box: Box, backend: Backend) -> Arrays:
        """The discs whose centres lie in `box`, of those that could be part of a membrane."""
        grid = self.grids.coarse
        crests = self._crests(read, self._voters(box), backend)
        table = vote(crests, grid.mean_spacing, self.constants, backend)
        table = table[:, (table[WEIGHT] > self.strictness * self.constants.enough)]
        table = table[:, lie_in(table[CENTRE].T, box, grid)]
        discs = np.zeros(table.shape[1], DISC)
        discs["centre"] = table[CENTRE].T
        discs["normal"] = table[NORMAL].T
        discs["strength"] = table[STRENGTH]
        discs["support"] = table[WEIGHT]
        discs = without_specks(discs, box, grid, self.strictness * self.constants.evidence)
        self._add_profiles(read, discs, backend)
        return {"discs": discs}

    def membranes(
        self,
        tiles: Sequence[Tile],
        survey: Survey,
        settings: MembraneSettings,
        backend: Backend,
        box: Box | None = None,
    ) -> Segmentation:
        """From the discs of these tiles that lie in usable specimen, and in `box` if given."""
        least = self.constants.enough * strictness(settings.sensitivity)
        discs = np.concatenate(list(self._each_once(tiles, box or whole(self.shape), least)))
        discs = discs[_are_usable(discs["centre"], self.grids.coarse, survey, backend)]
        surfaces = select(discs, self.grids.coarse, settings, self.constants, backend)
        return Segmentation(surfaces, self.grids, backend)

    def _each_once(self, tiles: Sequence[Tile], box: Box, least_support: float) -> Iterator[Discs]:
        """The tiles may come in any order. Where they overlap, only one's discs count."""
        grid = self.grids.coarse
        tiles = sorted(tiles, key=lambda tile: (*corner(tile.box), *shape_of(tile.box)))
        yield np.empty(0, DISC)
        for index, tile in enumerate(tiles):
            discs = tile.arrays["discs"]
            counts = lie_in(discs["centre"], box, grid) & (discs["support"] > least_support)
            for earlier in tiles[:index]:
                if overlap(tile.box, earlier.box):
                    counts &= ~lie_in(discs["centre"], earlier.box, grid)
            yield discs[counts]

    def _voters(self, box: Box) -> Box:
        reach = sum(voting.reach for voting in self.constants.rounds)
        margins = np.ceil(reach / np.array(self.grids.coarse.spacing)).astype(int) + 1
        return grown(box, margins, self.shape)

    def _loaded(self, box: Box) -> Box:
        return self.coarse.loaded(self._smoothed_from(self._voters(box)))

    def _smoothed_from(self, box: Box) -> Box:
        return self.smooth.with_halo(grown(box, 1, self.shape))

    def _crests(self, read: Reader, box: Box, backend: Backend) -> np.ndarray:
        grid = self.grids.coarse
        density, inpainting = self.coarse.read(read, self._smoothed_from(box), backend)
        density = self.smooth(density, grown(box, 1, self.shape), backend)
        table = find_crests(density, box, grid.spacing, self.clutter, self.constants, backend)
        wanted = ~_are_mirror_images(table, grid)
        if inpainting is not None:
            wanted &= ~_are_beside(inpainting, density.box, table, grid)
        return table[:, wanted]

    def _add_profiles(self, read: Reader, discs: Discs, backend: Backend) -> None:
        grid = self.grids.fine
        if not len(discs):
            return

        def add(part: Box) -> None:
            inside = np.flatnonzero(lie_in(discs["centre"], part, grid))
            if len(inside):
                box = box_around(discs["centre"][inside], DEPTHS[-1], grid)
                density = self.load_fine(read, box, backend).values
                discs["profile"][inside] = sample_profiles(density, grid.spacing, discs[inside])

        parts = split(box_around(discs["centre"], 0, grid), _PROFILE_PART)
        backend.in_threads(add, parts, CHUNKS_AT_ONCE)


def _are_usable(places: np.ndarray, grid: Grid, survey: Survey, backend: Backend) -> np.ndarray:
    voxels = np.minimum(places / grid.spacing, np.subtract(grid.shape, 1)).astype(int)
    usable = np.zeros(len(voxels), bool)
    for part in split(whole(grid.shape), _PROFILE_PART):
        inner = voxels - corner(part)
        if (inside := np.flatnonzero(((inner >= 0) & (inner < shape_of(part))).all(axis=1))).size:
            usable[inside] = survey.usable(part, grid, backend, _BEYOND_FACE)[*inner[inside].T]
    return usable


def _are_mirror_images(table: np.ndarray, grid: Grid) -> np.ndarray:
    """The volume is mirrored at its faces, so that whatever rises toward one has a crest in it."""
    found = np.zeros(table.shape[1], bool)
    for at, normal, length, step in zip(table[CENTRE], table[NORMAL], *grid, strict=True):
        found |= ((at < 1.5 * step) | (at > (length - 1.5) * step)) & (np.abs(normal) > 0.8)
    return found


def _are_beside(inpainting: Inpainting, box: Box, table: np.ndarray, grid: Grid) -> np.ndarray:
    around = grown(box, _OFF_HOLES, grid.shape)
    in_gap = inpainting.holes.over(around) > 0.5
    if inpainting.cover is not None:
        in_gap |= inpainting.cover.over(around) < 0.5
    voxels = (table[CENTRE].T / grid.spacing).astype(int) - corner(around)
    near = ndimage.maximum_filter(in_gap, 2 * _OFF_HOLES + 1)
    return near[*np.minimum(voxels, np.array(near.shape) - 1).T]
