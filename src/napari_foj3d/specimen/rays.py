"""The rays that a ball throws through a tomogram, one for each tilt image, and their fit.

Sections are held as (z, x, row), where the rows run along the tilt axis. Every row has the same
rays, so the kernel takes a vector of rows at a time. Lengths are in Å.
"""

from typing import NamedTuple, Self

import numpy as np

from ..junctions.numba_backend.lanes import WIDTH, kernel, load, store

#: A ray's profile has this many knots on each side. They spread out toward its faint, wide tails.
KNOTS = 12
_SPREAD = 16.0
#: So many of those, on each side, may differ from one tilt to the next.
_OWN_KNOTS = 4
#: What is round and throws no ray is made of this many rings, a step and a half apart.
RINGS = 6
#: What all rays share is fitted within this many steps of the ball.
_NEAR = 64
#: Each round fits the single rays more closely, and takes more of the specimen with them.
_ROUNDS = 4
#: Rows without gold have up to this many times the energy of the quieter ones.
_CHANCE = 1.3


class Fan(NamedTuple):
    """The rays through one point of a section, and the knots at which their profiles are known."""

    z: np.ndarray  # of the section's voxels, from that point; both are evenly spaced
    x: np.ndarray
    tilts: np.ndarray  # in radians
    step: float  # between the innermost knots
    spread: float = _SPREAD  # with inf, the knots are evenly spaced

    def drawn(self, profiles: np.ndarray) -> np.ndarray:
        """The section that these profiles (tilt, knot, row) give: their back-projection."""
        guarded = in_vectors(np.pad(profiles, ((0, 0), (1, 1), (0, 0))))
        section = np.zeros((len(self.z), len(self.x), guarded.shape[2]), np.float32)
        _along_rays(section, guarded, *self, False)
        return section[..., : profiles.shape[2]]

    def summed(self, section: np.ndarray, knots: int) -> np.ndarray:
        """The transpose of `drawn`, for this many knots on each side."""
        padded = in_vectors(section)
        guarded = np.zeros((len(self.tilts), 2 * knots + 3, padded.shape[2]), np.float32)
        _along_rays(padded, guarded, *self, True)
        return guarded[:, 1:-1, : section.shape[2]]

    def lengths(self, knots: int) -> np.ndarray:
        """(tilt, knot, 1): how many voxels each ray crosses."""
        return self.summed(np.ones((len(self.z), len(self.x), WIDTH), np.float32), knots)[..., :1]

    def near(self, steps: float) -> tuple[Self, tuple[slice, slice]]:
        """The part within so many steps of the voxel that is nearest the point, and its place."""
        z, x = (
            slice(*np.searchsorted(axis, axis[np.abs(axis).argmin()] + steps * self.step * _SIDES))
            for axis in (self.z, self.x)
        )
        return self._replace(z=self.z[z], x=self.x[x]), (z, x)

    def rings(self) -> np.ndarray:
        """(z, x, ring)"""
        radii = np.hypot.outer(self.z, self.x) / (1.5 * self.step)
        return np.maximum(1 - np.abs(radii[..., None] - np.arange(RINGS)), 0, dtype=np.float32)


_SIDES = np.array([-1, 1])


class Pattern(NamedTuple):
    """All that one ball adds to some rows of a tomogram."""

    profiles: np.ndarray  # (tilt, knot, row)
    rings: np.ndarray  # (ring, row)

    def drawn(self, fan: Fan, rows: slice = slice(None)) -> np.ndarray:
        section = fan.drawn(self.profiles[..., rows])
        core, place = fan.near(1.5 * RINGS + 1)
        section[place] += core.rings() @ self.rings[:, rows]
        return section


def fit_pattern(fan: Fan, section: np.ndarray, levels: np.ndarray, shares: np.ndarray) -> Pattern:
    """The pattern that explains most of a section, by least squares.

    First comes the profile that all tilts share. Then each ray gets a middle of its own, since a
    bead is never aligned perfectly and its contrast changes with the tilt. `levels` are the rows'
    means without the ball, and `shares` say how much of the pattern each takes. The outermost
    rows must lie beyond the ball.
    """
    count = section.shape[2]
    left = in_vectors(section, copy=True)
    left[..., :count] -= levels
    near, place = fan.near(_NEAR)
    shared = _shared_profile(near, left[place])
    if max(np.abs(fan.z).min(), np.abs(fan.x).min()) > 3 * fan.step:
        shared *= 0  # the ball lies outside, where its place is known too roughly for that
    profiles = np.tile(shared[:-RINGS], (len(fan.tilts), 1, 1))
    left -= Pattern(profiles, shared[-RINGS:]).drawn(fan)
    middles, energies = (each[..., :count] for each in _own_middles(fan, left))
    # Any row has some energy along these rays, which is the specimen's and must stay.
    middles *= np.clip(1 - _CHANCE * np.quantile(energies, 0.2) / (energies + 1e-30), 0, 1)
    profiles[:, KNOTS - _OWN_KNOTS : KNOTS + _OWN_KNOTS + 1, :count] += middles
    shares = shares.astype(np.float32)
    return Pattern(profiles[..., :count] * shares, shared[-RINGS:, :count] * shares)


def _shared_profile(fan: Fan, section: np.ndarray) -> np.ndarray:
    """(knot and then ring, row)"""
    knots = np.eye(2 * KNOTS + 1, dtype=np.float32)
    each_knot = fan.drawn(np.broadcast_to(knots, (len(fan.tilts), *knots.shape)))
    basis = np.concatenate([each_knot, fan.rings()], axis=2).reshape(-1, len(knots) + RINGS)
    gram = (basis.T @ basis).astype(float)
    gram += np.diag(1e-4 * gram.diagonal() + 1e-6 * gram.max() + 1e-9)
    return np.linalg.solve(gram, basis.T @ section.reshape(len(basis), -1)).astype(np.float32)


def _own_middles(fan: Fan, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A few rounds of conjugate gradients for each row; and the energy that they explain."""
    lengths = fan.lengths(_OWN_KNOTS)
    scales = 1 / (lengths + 0.2 * lengths.max(initial=1))
    sums = fan.summed(left, _OWN_KNOTS)
    middles = direction = np.zeros_like(sums)
    before = np.ones(left.shape[2], np.float32)
    energies = np.zeros_like(before)
    for _ in range(_ROUNDS):
        size = np.sum(scales * sums**2, axis=(0, 1)) + 1e-30
        direction = scales * sums + size / before * direction
        change = fan.summed(fan.drawn(direction), _OWN_KNOTS)
        amount = size / (np.sum(direction * change, axis=(0, 1)) + 1e-30)
        middles = middles + amount * direction
        sums = sums - amount * change
        energies += amount * size
        before = size
    return middles, energies


def in_vectors(values: np.ndarray, copy: bool = False) -> np.ndarray:
    """Contiguous float32, with zeros added until the last axis fills whole vectors."""
    *others, count = values.shape
    if count % WIDTH == 0 and not copy:
        return np.ascontiguousarray(values, np.float32)
    padded = np.zeros((*others, count + -count % WIDTH), np.float32)
    padded[..., :count] = values
    return padded


@kernel
def _along_rays(
    section: np.ndarray,
    profiles: np.ndarray,
    z: np.ndarray,
    x: np.ndarray,
    tilts: np.ndarray,
    step: float,
    spread: float,
    is_summing: bool,
) -> None:
    """Add the profiles to the section, or the reverse. Their outermost knots are only guards."""
    _, knots, rows = profiles.shape
    middle = knots // 2
    widest = 0.999 * step * middle / (1 - middle / spread)
    pitch = x[1] - x[0] if len(x) > 1 else 1.0
    widening = 1 / spread
    cosines = np.cos(tilts)
    sines = np.sin(tilts)
    for i in range(len(z)):
        for tilt in range(len(tilts)):
            offset = z[i] * sines[tilt]
            first = np.ceil(((-widest - offset) / cosines[tilt] - x[0]) / pitch)
            last = np.floor(((widest - offset) / cosines[tilt] - x[0]) / pitch)
            for j in range(max(int(first), 0), min(int(last) + 1, len(x))):
                across = x[j] * cosines[tilt] + offset
                place = middle + across / (step + abs(across) * widening)
                knot = int(place)
                share = np.float32(place - knot)
                for row in range(0, rows, WIDTH):
                    voxel = (i * len(x) + j) * rows + row
                    below = (tilt * knots + knot) * rows + row
                    value = load(section, voxel)
                    low = load(profiles, below)
                    high = load(profiles, below + rows)
                    if is_summing:
                        store(profiles, below, low + value - value * share)
                        store(profiles, below + rows, high + value * share)
                    else:
                        store(section, voxel, value + low + (high - low) * share)
