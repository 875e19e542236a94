"""The heavy steps of the search in torch, for a tile that stays on a GPU.

They are the twins of the kernels in `crests`, `voting` and `profiles`, which explain them. Only
tables of discs travel between the host and the device.
"""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from ..core.arrays import Values
from ..core.boxes import Block, Box, corner, grown, shape_of
from ..junctions.backend import Backend
from .crests import CATCHMENT, Clutter
from .discs import CENTRE, NORMAL, STRENGTH, WEIGHT, DiscConstants
from .voting import SHORTEST

#: Second derivatives are by these pairs of axes.
_PAIRS = (0, 0), (1, 1), (2, 2), (0, 1), (0, 2), (1, 2)
#: So many discs receive their votes at a time.
_RECEIVERS = 2**18


def find_crests(
    smooth: Block,
    box: Box,
    spacing: tuple[float, ...],
    clutter: Clutter,
    constants: DiscConstants,
    backend: Backend,
) -> np.ndarray:
    slope, hessian = _derivatives(_with_rim(smooth, box), spacing)
    lowest, middle = _two_lowest_eigenvalues(hessian)
    normal = _eigenvector(hessian, lowest)
    step = -_dot(slope, normal) / lowest
    voxel = normal * backend.to_device(np.array(spacing, np.float32)).view(3, 1, 1, 1)
    shares = torch.stack([normal[a] * normal[b] * (1 if a == b else 2) for a, b in _PAIRS])
    covariance = backend.to_device(clutter.covariance.astype(np.float32))
    variance = _dot(shares, torch.tensordot(covariance, shares, 1))
    across = variance.sqrt().nan_to_num().clip(clutter.least, clutter.most)
    strength = (-lowest - constants.roundness * middle.abs()) / across
    is_crest = (step**2 < CATCHMENT**2 * _dot(voxel, voxel)) & (strength > constants.faintest)

    at = is_crest.nonzero(as_tuple=True)
    places = zip(at, corner(box).tolist(), spacing, strict=True)
    middles = torch.stack([(index + start + 0.5) * size for index, start, size in places])
    normal, step, strength = normal[:, at[0], at[1], at[2]], step[at], strength[at]
    weight = ((strength - constants.faintest) / (constants.strong - constants.faintest)).clip(max=1)
    return backend.to_host(torch.vstack([middles + step * normal, normal, weight, strength]))


def _with_rim(block: Block, box: Box) -> Tensor:
    """With one voxel more all round; where the block has none, its outermost one again."""
    inside = grown(box, 1, corner(block.box) + shape_of(block.box))
    lacking = [(a.start == b.start, a.stop == b.stop) for a, b in zip(box, inside, strict=True)]
    widths = np.ravel(lacking[::-1]).astype(int).tolist()
    return functional.pad(torch.as_tensor(block.over(inside))[None], widths, "replicate")[0]


def _derivatives(padded: Tensor, spacing: tuple[float, ...]) -> tuple[Tensor, Tensor]:
    def moved(steps: np.ndarray) -> Tensor:
        return padded[*(slice(1 + s, n - 1 + s) for s, n in zip(steps, padded.shape, strict=True))]

    def second(a: int, b: int) -> Tensor:
        u, v = units[a], units[b]
        if a == b:
            return (moved(u) + moved(-u) - 2 * moved(0 * u)) / spacing[a] ** 2
        crossed = moved(u + v) + moved(-u - v) - moved(u - v) - moved(v - u)
        return crossed / (4 * spacing[a] * spacing[b])

    units = np.eye(3, dtype=int)
    slope = [(moved(u) - moved(-u)) / (2 * size) for u, size in zip(units, spacing, strict=True)]
    return torch.stack(slope), torch.stack([second(*pair) for pair in _PAIRS])


def _two_lowest_eigenvalues(hessian: Tensor) -> tuple[Tensor, Tensor]:
    mean = hessian[:3].mean(0)
    diagonal, others = hessian[:3] - mean, hessian[3:]
    spread = ((_dot(diagonal, diagonal) + 2 * _dot(others, others)) / 6).sqrt()
    zz, yy, xx, zy, zx, yx = torch.cat([diagonal, others]) / (spread + 1e-30)
    determinant = zz * (yy * xx - yx**2) - zy * (zy * xx - yx * zx) + zx * (zy * yx - yy * zx)
    angle = (determinant / 2).clip(-1, 1).acos() / 3
    cosine, sine = angle.cos(), 3**0.5 * angle.sin()
    return mean - spread * (cosine + sine), mean - spread * (cosine - sine)


def _eigenvector(hessian: Tensor, eigenvalue: Tensor) -> Tensor:
    zz, yy, xx = hessian[:3] - eigenvalue
    zy, zx, yx = hessian[3:]
    a, b, c = yy * xx - yx**2, zz * xx - zx**2, zz * yy - zy**2
    ab, ac, bc = zx * yx - zy * xx, zy * yx - zx * yy, zy * zx - yx * zz
    others = torch.where(b >= c, torch.stack([ab, b, bc]), torch.stack([ac, bc, c]))
    longest = torch.where(a >= b.maximum(c), torch.stack([a, ab, ac]), others)
    return functional.normalize(longest, dim=0, eps=1e-30)


def one_round(table: Tensor, reach: float, constants: DiscConstants, backend: Backend) -> Tensor:
    """Sorted by the cubes of one reach that hold them, a disc's voters make nine runs."""
    z, y, x = (table[CENTRE] / reach).floor().long() + 2
    cubes, order = ((z << 40) + (y << 20) + x).sort(stable=True)
    table = table[:, order]
    rods = backend.to_device(np.add.outer(*(np.arange(-1, 2) << bits for bits in (40, 20))).ravel())
    voted = torch.empty_like(table)
    for first in range(0, len(cubes), _RECEIVERS):
        backend.check_cancelled()
        own = slice(first, first + _RECEIVERS)
        starts, stops = (
            torch.searchsorted(cubes, (cubes[own, None] + rods + end).ravel()) for end in (-1, 2)
        )
        lengths = stops - starts
        runs = torch.repeat_interleave(lengths)  # of each pair
        voters = torch.arange(len(runs), device=runs.device)
        voters += (stops - lengths.cumsum(0))[runs]
        receivers = runs // len(rods)
        votes = _votes(table[:, own][:, receivers], table[:, voters], reach, constants)
        sums = votes.new_zeros(len(votes), len(cubes[own])).index_add_(1, receivers, votes)
        total, shift, wishes = sums[0], sums[1] / (sums[0] + 1e-9), sums[2:]
        centres = table[CENTRE, own] + shift * table[NORMAL, own]
        normals = functional.normalize(wishes, dim=0, eps=1e-9)
        voted[:, own] = torch.vstack([centres, normals, total, table[STRENGTH, own]])
    return voted


def _votes(receivers: Tensor, voters: Tensor, reach: float, constants: DiscConstants) -> Tensor:
    """For each pair the weight, and that times the gap and times the normal that it wishes for."""
    away = voters[CENTRE] - receivers[CENTRE]
    cosine = _dot(receivers[NORMAL], voters[NORMAL])
    facing = torch.where(cosine > 0, voters[NORMAL], -voters[NORMAL])
    squared = _dot(away, away)
    per_squared = 1 / (squared + SHORTEST**2)
    rise, fall = _dot(away, receivers[NORMAL]), _dot(away, facing)
    gap = (rise + fall) / 2
    bent = (rise - fall) ** 2 * per_squared
    misfit = (gap / constants.gap) ** 2 + (2 - 2 * cosine.abs() - bent) / constants.tilt**2
    misfit += bent / (constants.tilt**2 + squared / constants.bend**2)
    weight = voters[WEIGHT] * (1 - squared / reach**2).relu() * (1 - misfit).relu()
    return torch.vstack([weight, weight * gap, weight * (facing - 2 * fall * per_squared * away)])


def along_lines(
    values: Values, places: np.ndarray, steps: np.ndarray, depths: np.ndarray, backend: Backend
) -> np.ndarray:
    """(disc, depth): the mean of the lines from `places` (line, disc, 3)."""
    scale = 2 / np.maximum(np.array(values.shape) - 1, 1)  # to -1..1, with x first
    starts, ways, lengths = (
        backend.to_device(each.astype(np.float32))
        for each in ((places * scale - 1)[..., ::-1], (steps * scale)[:, ::-1], depths)
    )
    grid = starts[None, :, :, None] + lengths[:, None] * ways[:, None]
    lines = functional.grid_sample(values[None, None], grid, "bilinear", "border", True)
    return backend.to_host(lines[0, 0].mean(0))


def _dot(first: Tensor, second: Tensor) -> Tensor:
    return (first * second).sum(0)
