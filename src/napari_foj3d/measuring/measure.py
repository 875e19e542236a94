"""Measuring the membranes of an array of labels, and writing any membranes to a file."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np

from ..core.arrays import Array
from ..core.machine import parse_memory
from ..core.source import Source
from ..core.volume import Volume, VoxelSize
from ..core.wording import listed
from ..errors import InputError, warn
from ..execution.executor import Executor
from ..execution.operation import Tile
from ..io.outputs import check_output, write_together
from ..io.settings import notes, product_of
from ..junctions.backend import Backend
from ..membranes.find import Membranes, doubt_about_input
from ..morphometry import stored
from ..morphometry.files import OUTPUTS, Coordinates, MembraneSet
from ..morphometry.settings import ParticleSettings
from ..specimen.grids import Grid, voxel_size_problem
from .measurement import Measurement, Measurer, measurement_of
from .midsurface import MidSurfaces
from .settings import MeasureSettings
from .tomogram import check_fits, wedge_for

if TYPE_CHECKING:
    from distributed import Client

_PARTICLES = ParticleSettings()


@dataclass(frozen=True)
class Segmented:
    """Labels that can be measured, and the tomogram that they were drawn on."""

    labels: Volume
    tomogram: Volume | None
    operation: MidSurfaces

    @classmethod
    def of(cls, labels: Volume, tomogram: Volume | None) -> Self:
        """Labels without a voxel size lie where the tomogram does. No voxels are read."""
        shape = tuple(labels.data.shape)
        if product_of(labels.notes) == "mask":
            raise InputError("this is a mask of the specimen, and not of its membranes")
        if len(shape) != 3 or min(shape) < 2:
            raise InputError(f"membranes are measured in a volume, and not in shape {shape}")
        if tomogram and tomogram.voxel_size and labels.voxel_size in (None, (1, 1, 1)):
            factor = round(tomogram.data.shape[-1] / shape[-1]) or 1
            labels = tomogram.derived(labels.data, labels.notes, (factor,) * 3)
        if problem := voxel_size_problem(labels.voxel_size, user="measuring membranes"):
            raise InputError(problem)
        grid = Grid(shape, labels.voxel_size or ())
        if tomogram:
            check_fits(Source.of(tomogram), grid)
        return cls(labels, tomogram, MidSurfaces(grid))

    def coordinates(self, name: str) -> Coordinates:
        coordinates = Coordinates.of_volume(self.labels, name)
        if not (self.tomogram and self.tomogram.voxel_size):
            return coordinates
        first = np.subtract(self.operation.grid.spacing, self.tomogram.voxel_size) / 2
        centre = Coordinates.of_volume(self.tomogram, name).centre - first
        return coordinates._replace(centre=tuple(centre.tolist()))

    def measurer(self, settings: MeasureSettings, backend: Backend) -> Measurer:
        tomogram = Source.of(self.tomogram) if self.tomogram else None
        wedge = wedge_for(tomogram, settings.tilt_range, backend)
        return Measurer(self.operation, tomogram, wedge, backend)

    def measurement(
        self, tiles: Sequence[Tile], settings: MeasureSettings, backend: Backend
    ) -> Measurement:
        may_split = settings.split and product_of(self.labels.notes) not in stored.PRODUCTS
        measurer = self.measurer(settings, backend)
        found = measurement_of(Source.of(self.labels), tiles, measurer, may_split)
        if self.tomogram and (doubt := doubt_about_input(self.tomogram.notes)):
            doubt = doubt.replace("the input", "the image for the thickness")
            found.doubts.append(f"{doubt}, so that may be off")
        return found


def measure_membranes(
    labels: Array,
    voxel_size: VoxelSize = None,
    *,
    tomogram: Array | None = None,
    split: bool = True,
    tilt_range: tuple[float, float] | None = None,
    device: str = "auto",
    backend: str = "auto",
    max_memory: int | str | None = None,
    client: "Client | None" = None,
) -> Membranes:
    """Trace and measure the membranes of any program's segmentation.

    Parameters
    ----------
    labels
        Whole numbers (z, y, x) of any type, where 0 is background. The membranes may be drawn
        thick, or one voxel thin. They are read tile by tile and never changed.
    voxel_size
        In Å, from 3 to 60, as one number or as (z, y, x). A `Volume` has its own.
    tomogram
        The raw tomogram, in which the thickness and the missing wedge are measured. As a `Volume`
        it may have another binning than the labels.
    split
        Whether to give each membrane of a binary mask a label of its own.
    tilt_range
        The first and the last tilt, in degrees. None stands for those that the tomogram shows, or
        without a tomogram for -60 and 60.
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

    Examples
    --------
    One mask holds two vesicles, of which one lies 150 Å within the other:

    >>> import numpy as np
    >>> from napari_foj3d import measure_membranes
    >>> radii = 12 * np.linalg.norm(np.indices((72, 72, 72)) - 35.5, axis=0)
    >>> mask = (abs(radii - 350) < 25) | (abs(radii - 200) < 25)
    >>> outer, inner = measure_membranes(mask, voxel_size=12).membranes
    >>> round(outer.diameter, -1), outer.nearest, round(outer.distance, -1)
    (700.0, 2, 150.0)
    """
    settings = MeasureSettings(split=split, tilt_range=tilt_range)
    raw = None if tomogram is None else Volume.of(tomogram)
    segmented = Segmented.of(Volume.of(labels, voxel_size), raw)
    source = Source.of(segmented.labels)
    executor = Executor(device, backend, parse_memory(max_memory), client)
    tiles = [tile for _, tile in executor.run(segmented.operation, source.read)]
    found = segmented.measurement(tiles, settings, executor.main_backend())
    for doubt in found.doubts:
        warn(None, doubt)
    return Membranes(found.labels[:], found.membranes, _coordinates=segmented.coordinates(""))


def write_membranes(
    path: str | PathLike[str],
    found: Membranes,
    *,
    tomogram_name: str = "tomogram",
    spacing: float = _PARTICLES.spacing,
    offset: float = _PARTICLES.offset,
    side: str = _PARTICLES.side,
    overwrite: bool = False,
) -> None:
    """Write membranes as a mesh, a table or particles. The file appears whole or not at all.

    Parameters
    ----------
    path
        Its ending says what is written: .ply, .obj, .vtp or .vtk for the mesh, .csv for the
        table, or .star for particles on the membranes.
    found
        From `find_membranes` or `measure_membranes`. If that was given a `Volume`, the file keeps
        its origin. You may drop membranes from its list, or replace them by copies with a name.
    tomogram_name
        For the table and the particles. RELION needs the name that its project uses.
    spacing, offset
        The distance between particles, and from them to the mid-surface, in Å.
    side
        "outside" or "inside": where the particles lie, and where they point.
    overwrite
        Whether to replace a file that exists.

    Raises
    ------
    InputError
        If the file exists and `overwrite` is not set, or its ending is none of these.

    Examples
    --------
    >>> import numpy as np, tempfile
    >>> from napari_foj3d import measure_membranes, write_membranes
    >>> radii = 12 * np.linalg.norm(np.indices((48, 48, 48)) - 23.5, axis=0)
    >>> found = measure_membranes(abs(radii - 200) < 25, voxel_size=12)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     write_membranes(f"{folder}/vesicle.ply", found)
    ...     write_membranes(f"{folder}/particles.star", found, spacing=80, offset=50)
    """
    path = Path(path)
    kinds = {end: name for name, each in OUTPUTS.items() for end in each.suffixes if end[0] == "."}
    if path.suffix.lower() not in kinds:
        raise InputError(f"{path}: unknown format for membranes; the choices are {listed(kinds)}")
    if not isinstance(found, Membranes) or found._coordinates is None:
        raise InputError("give what find_membranes or measure_membranes has returned")
    check_output(path, overwrite=overwrite)
    coordinates = found._coordinates._replace(tomogram=tomogram_name)
    result = MembraneSet(found.membranes, coordinates, notes("membranes", {}))
    writers = result.writers(ParticleSettings(spacing=spacing, offset=offset, side=side))
    write_together({path: writers[kinds[path.suffix.lower()]]})
