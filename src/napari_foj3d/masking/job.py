"""Finding the usable specimen in a tomogram, as a function and from file to file."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np

from ..core.arrays import Array, ComputedArray
from ..core.boxes import Box, split, whole
from ..core.parameters import Parameters
from ..core.source import Source
from ..core.volume import VoxelSize
from ..core.wording import counted
from ..errors import InputError, warn
from ..execution.executor import Executor
from ..execution.job import SCANNING, SURVEYING, Job, Output
from ..io.outputs import Writer
from ..junctions.backend import Backend
from ..specimen.contrast import NO_SPECIMEN
from ..specimen.grids import voxel_size_problem
from ..specimen.survey import Survey
from ..specimen.wedge import axes_of

if TYPE_CHECKING:
    from distributed import Client

NO_FACE = "neither face of the slab is seen, so all but the dirt counts as usable"
MASK_DTYPE = np.dtype(np.int8)


@dataclass(frozen=True)
class SpecimenMask:
    """What `find_specimen` returns."""

    mask: Array  #: int8, with the input's shape; 1 is usable specimen and 0 is all else
    thickness: float | None  #: the slab's mean, in Å; None unless both its faces are seen
    tilt: tuple[float, float] | None  #: the slab's, in degrees along the tilt axis and across it
    tilt_range: tuple[float, float] | None  #: in degrees; None if there is no missing wedge
    dirt_share: float  #: the volume of ice lumps, carbon and gold, over that of slab and dirt
    fiducials: np.ndarray  #: (N, 3) the centres of the gold beads, as (z, y, x) in voxels
    doubts: tuple[str, ...]  #: what should be known before the mask is trusted

    @classmethod
    def of(cls, survey: Survey, backend: Backend) -> Self:
        """Its mask is drawn as it is looked at."""
        sampled = survey.sampled(backend)
        layout = survey.layout(backend)
        native = sampled.grids.native
        wedge = layout.gold.wedge
        centres = [each.centre for each in layout.gold.fiducials if each.certainty >= 0.5]
        doubts = [doubt for doubt in sampled.contrast.doubts if doubt == NO_SPECIMEN]
        return cls(
            ComputedArray(
                native.shape, lambda box: layout.usable(box, native).view(MASK_DTYPE), MASK_DTYPE
            ),
            layout.thickness,
            layout.tilt,
            wedge and wedge.tilt_range,
            layout.dirt_share,
            np.reshape(centres, (-1, 3))[:, axes_of(wedge)] / native.spacing - 0.5,
            (*doubts, *([] if any(layout.slab) else [NO_FACE])),
        )

    def summary(self) -> list[str]:
        """The findings in words, one for each."""
        faces = "one face" if self.tilt else "no face"
        said = [
            f"slab {self.thickness / 10:.0f} nm thick" if self.thickness else f"{faces} of a slab"
        ]
        if self.tilt:
            along, across = (round(angle, 1) + 0.0 for angle in self.tilt)
            said.append(f"slab tilted {along}° along the tilt axis and {across}° across it")
        wedge = self.tilt_range and "tilt range {:.0f}° to {:.0f}°".format(*self.tilt_range)
        beads = counted(len(self.fiducials), "gold bead")
        return [*said, wedge or "no missing wedge", f"{self.dirt_share:.1%} dirt", beads]


def find_specimen(
    data: Array,
    voxel_size: VoxelSize = None,
    *,
    device: str = "auto",
    backend: str = "auto",
    client: "Client | None" = None,
) -> SpecimenMask:
    """Mask the usable specimen of a raw tomogram: its slab, less lumps of ice, gold and carbon.

    Parameters
    ----------
    data
        The tomogram (z, y, x) as it was reconstructed, with densities dark or bright. It is read
        part by part and never changed.
    voxel_size
        In Å, from 3 to 60, as one number or as (z, y, x). A `Volume` has its own.
    device, backend, client
        Where the work is done, as for `denoise`.

    Returns
    -------
    SpecimenMask
        The mask, the slab's thickness and tilt, the tilt range, the share of dirt and the beads.

    Raises
    ------
    InputError
        If the data or an argument cannot be used.

    Warns
    -----
    UserWarning
        If no specimen or no face of the slab is seen.

    Examples
    --------
    A slab of 40 voxels, which is grainier than the noise around it:

    >>> import numpy as np
    >>> from napari_foj3d import find_specimen
    >>> noise, grain = np.random.default_rng(0).normal(size=(2, 80, 96, 96))
    >>> noise[20:60] -= 4 * (grain[20:60] > 1.5)
    >>> found = find_specimen(noise, voxel_size=25)
    >>> round(found.thickness, -2), found.mask[::16, 48, 48].tolist()
    (1000.0, [0, 0, 1, 1, 0])
    """
    source = Source.of(data, voxel_size=voxel_size)
    check_can_mask(source)
    executor = Executor(device, backend, client=client)
    survey = Survey(source, executor.main_backend())
    survey.scan(executor, for_layout=True)
    found = SpecimenMask.of(survey, executor.main_backend())
    for doubt in found.doubts:
        warn(None, doubt)
    return replace(found, mask=drawn(found.mask, executor.main_backend()))


def drawn(mask: Array, backend: Backend) -> np.ndarray:
    """The whole of it in memory."""
    values = np.empty(mask.shape, mask.dtype)

    def draw(box: Box) -> None:
        values[box] = mask[box]

    backend.in_threads(draw, split(whole(mask.shape), (16, *mask.shape[1:])))
    return values


def check_can_mask(source: Source) -> None:
    """Raise, before anything is read, if no slab can be sought in this volume."""
    if len(source.axes) < 3:
        raise InputError("the search for the specimen needs a volume, and this is an image")
    if problem := voxel_size_problem(source.voxel_size, user="the search for the specimen"):
        raise InputError(problem)


class MaskSettings(Parameters):
    """There are none: what the user knows better is painted into the mask."""

    COMMAND = "mask"
    PRODUCTS = ("mask",)


class MaskJob(Job[MaskSettings]):
    SETTINGS = MaskSettings
    OUTPUTS: ClassVar = {"mask": Output("the mask", column="foj3dSpecimenMask")}
    dtype = MASK_DTYPE

    def open(self) -> None:
        super().open()
        check_can_mask(self.source)

    def work(self) -> dict[str, Writer]:
        self.require_room(self.source.shape, fills=False)
        self.report(SURVEYING, 0)
        backend = self.executor.main_backend()
        survey = Survey(self.source, backend)
        survey.scan(self.executor, True, lambda done: self.report(SCANNING, done))
        found = SpecimenMask.of(survey, backend)
        for doubt in found.doubts:
            self.doubt(doubt)
        self.summary = found.summary()
        return self.writers({"mask": found.mask})
