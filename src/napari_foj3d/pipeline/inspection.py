"""The junction behind one voxel, in the data's own coordinates and units."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..junctions.backend import Backend
from ..junctions.field import shrinkage
from ..junctions.lattice import Box, box_between
from ..junctions.model import SECTOR_ORDER, voxel_width
from ..junctions.params import Params
from .api import checked
from .plan import Plan
from .run import Compute
from .source import Array, Source
from .survey import Survey


@dataclass(frozen=True)
class Junction:
    """One patch's fit. Positions are (z, y, x) in voxels; an image lies at z = 0."""

    box: Box  #: the patch
    normals: np.ndarray  #: (3, 3); plane l holds the points p with normals[l] @ p == offsets[l]
    offsets: np.ndarray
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
    device: str = "auto",
    backend: str = "auto",
    channel_axis: int | None = None,
) -> Junction:
    """The fit, as `denoise` makes it, of the patch whose centre is nearest to `voxel`.

    The result has `box`, `normals`, `offsets`, `vertex`, `values`, `regions` and `kept`.
    """
    source = Source.of(data, channel_axis)
    if len(voxel) != len(source.axes):
        raise InputError(f"a voxel here has {len(source.axes)} coordinates, not {len(voxel)}")
    engine = Compute(device, backend).backends(source.channels)[0]
    return inspect(Survey(source, engine), (0, *voxel)[-3:], checked(params), engine)


def inspect(survey: Survey, voxel: Sequence[int], params: Params, backend: Backend) -> Junction:
    plan, at = Plan.of(survey, params.replace(detail=0), backend), np.array(voxel, int)
    if ((at < 0) | (at >= plan.shape)).any():
        raise InputError(f"voxel {tuple(at.tolist())} is outside the volume, of shape {plan.shape}")
    box, half = box_between(at, at + 1), (np.array(plan.lattice.patch) - 1) / 2
    block = plan.scaling.normalise(survey.source.read(plan.reach(box)))
    fits = plan.fit(block, box, plan.lattice.origins(plan.fitted(box)), backend)
    nearest = int(np.argmin(((fits.origins + half - at) ** 2).sum(axis=1)))
    origin, planes = fits.origins[nearest], fits.planes[nearest].astype(np.float64)
    normals = planes[:, :3]
    offsets = planes[:, 3] / voxel_width(params) + normals @ (origin + half)
    values = plan.scaling.restore(fits.values[nearest].T[:, None, None])[:, 0, 0].T
    return Junction(
        box_between(origin, origin + plan.lattice.patch),
        normals,
        offsets,
        np.linalg.solve(normals, offsets) if abs(np.linalg.det(normals)) > 1e-3 else None,
        values[:, 0] if survey.source.channel_axis is None else values,
        np.minimum(np.argsort(SECTOR_ORDER), params.regions),
        float(shrinkage(fits.explained, params.strength * plan.levels.threshold)[nearest]),
    )
