"""The junction behind one voxel, in the data's own coordinates and units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.boxes import Block, Box, box_between, corner, shape_of
from ..core.source import Source
from ..core.volume import VoxelSize
from ..errors import InputError
from ..execution.executor import Executor
from ..junctions.backend import Backend
from ..junctions.levels import shrinkage
from ..junctions.model import regions_of_sectors, voxel_width
from ..junctions.params import Params
from ..specimen.noise import Scaling
from .cell import CellPlan
from .denoise import Planner, checked
from .plan import FieldPlan


@dataclass(frozen=True)
class Junction:
    """One patch's fit. Positions are (z, y, x) in voxels; an image lies at z = 0."""

    box: Box  #: the patch
    normals: np.ndarray  #: (3, 3); plane l holds the points p with normals[l] @ p == offsets[l]
    offsets: np.ndarray  #: (3,)
    vertex: np.ndarray | None  #: where the planes meet, or None if they do not meet in a point
    values: np.ndarray  #: (8,) or (8, K); bit l of a sector's index is set on plane l's + side
    regions: np.ndarray  #: (8,) each sector's region; those beyond M share the number M
    kept: float  #: the share of its contrast that survives shrinkage, 0 for a flat patch

    def sectors(self) -> np.ndarray:
        """The sector of each of the patch's voxels."""
        points = np.moveaxis(np.mgrid[self.box], 0, -1)
        return (points @ self.normals.T > self.offsets) @ np.array([1, 2, 4])


def junction_at(
    data: Array,
    voxel: Sequence[int],
    params: Params | None = None,
    *,
    voxel_size: VoxelSize = None,
    device: str = "auto",
    backend: str = "auto",
    channel_axis: int | None = None,
) -> Junction:
    """Look at the junction that explains one patch, as `denoise` fits it.

    Parameters
    ----------
    data
        A volume (z, y, x) or an image (y, x), as for `denoise`.
    voxel
        An index into `data`. The patch whose centre is nearest to it is taken.
    params
        The settings. Under the "cell" preset, the junction is one of the coarse scale.
    voxel_size
        In Å, as one number or as (z, y, x). Only the "cell" preset needs it.
    device, backend
        Where the work is done, as for `denoise`.
    channel_axis
        An axis of channels that share one geometry.

    Returns
    -------
    Junction
        The patch's planes, their vertex, and the values between them.

    Raises
    ------
    InputError
        If the voxel lies outside the data, or the data or an argument cannot be used.

    References
    ----------
    N. Moeini, N. Kim, J. Romberg and S. Fridovich-Keil, "3D Field of Junctions: A Noise-Robust,
    Training-Free Structural Prior for Volumetric Inverse Problems", arXiv:2603.02149 (2026).

    Examples
    --------
    A step across x is explained by a plane whose normal lies along x:

    >>> import numpy as np
    >>> from napari_foj3d import junction_at
    >>> step = np.indices((10, 10, 10))[2] >= 5
    >>> junction = junction_at(step, (5, 5, 5))
    >>> print(np.abs(junction.normals[:, 2]).max().round(1))
    1.0
    """
    source = Source.of(data, channel_axis, voxel_size=voxel_size)
    if len(voxel) != len(source.axes):
        raise InputError(f"a voxel here has {len(source.axes)} coordinates, not {len(voxel)}")
    engine = Executor(device, backend).main_backend(source.channels)
    return inspect(Planner(source, engine), (0, *voxel)[-3:], checked(params), engine)


def inspect(planner: Planner, voxel: Sequence[int], params: Params, backend: Backend) -> Junction:
    source = planner.source
    at = np.array(voxel, int)
    if ((at < 0) | (at >= source.shape)).any():
        raise InputError(
            f"voxel {tuple(at.tolist())} is outside the volume, of shape {source.shape}"
        )
    plan = planner.plan(params.replace(detail=0), backend)
    if isinstance(plan, CellPlan):
        junction = _coarse_junction(plan, source, at, backend)
    else:
        junction = _nearest(plan, plan.read(source.read, box_between(at, at + 1)), at, backend)
    has_channels = source.channel_axis is not None
    return junction if has_channels else replace(junction, values=junction.values[:, 0])


def _nearest(plan: FieldPlan, block: Block, at: np.ndarray, backend: Backend) -> Junction:
    box = box_between(at, at + 1)
    half = (np.array(plan.lattice.patch) - 1) / 2
    fits = plan.fit(block, box, plan.origins(box), backend)
    params = plan.params
    nearest = int(np.argmin(((fits.origins + half - at) ** 2).sum(axis=1)))
    origin = fits.origins[nearest]
    planes = fits.planes[nearest].astype(np.float64)
    normals = planes[:, :3]
    offsets = planes[:, 3] / voxel_width(params) + normals @ (origin + half)
    return Junction(
        box_between(origin, origin + plan.lattice.patch),
        normals,
        offsets,
        np.linalg.solve(normals, offsets) if abs(np.linalg.det(normals)) > 1e-3 else None,
        plan.scaling.restore(fits.values[nearest].T[:, None, None])[:, 0, 0].T,
        regions_of_sectors(params),
        float(shrinkage(fits.explained, plan.field.cutoff)[nearest]),
    )


def _coarse_junction(plan: CellPlan, source: Source, at: np.ndarray, backend: Backend) -> Junction:
    """The coarse field's junction, on the volume's own grid."""
    mixer = plan.mixer
    ratios = np.divide(mixer.grids.coarse.spacing, mixer.grids.native.spacing)
    units = Scaling(np.full((1, 1, 1, 1), mixer.centre), np.full((1, 1, 1, 1), mixer.unit))
    field = replace(plan.field, scaling=units)
    voxel = np.minimum((at + 0.5) // ratios, np.subtract(field.shape, 1)).astype(int)
    data, _ = plan.coarse_scale.read(
        source.read, field.covered(box_between(voxel, voxel + 1)), backend
    )
    junction = _nearest(field, data, voxel, backend)

    shift = (ratios - 1) / 2  # a coarse position p lies at the voxel `ratios * p + shift`
    normals = junction.normals / ratios
    lengths = np.linalg.norm(normals, axis=1)
    start = corner(junction.box) * ratios
    stop = np.minimum(start + shape_of(junction.box) * ratios, plan.shape)
    return replace(
        junction,
        box=box_between(np.rint(start), np.rint(stop)),
        normals=normals / lengths[:, None],
        offsets=(junction.offsets + normals @ shift) / lengths,
        vertex=None if junction.vertex is None else ratios * junction.vertex + shift,
    )
