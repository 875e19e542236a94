"""A specimen as it is frozen on a grid: a tilted and bent slab of ice, with dirt on it.

Lengths are in Å, and count from the middle of the volume. Densities are 1 in a ribosome.
"""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core.boxes import Shape
from .specimen import MEMBRANE_THICKNESS, binned, drawing_factor, leaflets, with_particles

#: Ice against the vacuum, and carbon against ice; and the grain of each in a voxel of 10 Å.
_ICE = 1.6
_ICE_GRAIN = 0.25
_CARBON = 1.4
_CARBON_GRAIN = 0.8
_LUMP_RADII = 130, 330
#: A filament's radius and the thickness of its wall: a microtubule, and actin.
_FILAMENTS = (100, 45), (0, 65)
#: The heads of a membrane's spikes lie this far outside its middle.
_SPIKE_HEIGHT = 95


class Freezing(NamedTuple):
    """What is frozen, in how much ice, and what settles on it."""

    contents: str = "cytoplasm"  # one of `CONTENTS`
    thickness: float = 900.0
    tilt: tuple[float, float] = (0.0, 0.0)  # of the slab, in degrees along y and along x
    bend: float = 0.0  # how far a face departs from its plane
    lumps: int = 0  # of ice, on the faces
    fiducials: int = 0  # just under the faces
    fiducial_radius: float = 50.0
    carbon: float = 0.0  # the thickness of a film that reaches in from one side


class FrozenSlab(NamedTuple):
    density: np.ndarray  # of the specimen alone, which is 0 in its ice
    surroundings: np.ndarray  # the density of the lumps, the carbon and the ice's grain
    slab: np.ndarray  # True between the faces
    dirt: np.ndarray  # True in lumps, carbon and gold
    membranes: np.ndarray  # the number of the membrane that a voxel lies in, or 0
    from_membrane: np.ndarray  # the signed distance from the nearest one's middle
    fiducials: np.ndarray  # (N, 3) their centres


class _Canvas:
    """The fine grid on which a slab is drawn."""

    def __init__(self, shape: Shape, spacing: float, freezing: Freezing, seed: int) -> None:
        self.rng = np.random.default_rng(seed)
        self.shape = shape
        self.spacing = spacing
        self.size = np.multiply(shape, spacing)
        self.axes = [
            ((index - (length - 1) / 2) * spacing).astype(np.float32)
            for index, length in zip(np.indices(shape, sparse=True), shape, strict=True)
        ]
        z, y, x = self.axes
        self.bent = z + self._wave(30, x, y), y + self._wave(30, z, x), x + self._wave(30, z, y)
        slope_y, slope_x = np.tan(np.radians(freezing.tilt)).tolist()
        self.faces = [
            slope_y * y + slope_x * x + side + self._wave(freezing.bend, y / 3, x / 3)
            for side in (-freezing.thickness / 2, freezing.thickness / 2)
        ]
        self.below_surface = np.minimum(z - self.faces[0], self.faces[1] - z)

    def from_point(self, centre: np.ndarray) -> np.ndarray:
        """Distances are bent a little, so that nothing is a perfect sphere or plane."""
        pairs = zip(self.bent, centre.tolist(), strict=True)
        return np.sqrt(sum((axis - at) ** 2 for axis, at in pairs))

    def across_a_sheet(self) -> np.ndarray:
        """From a sheet through the middle that stands nearly upright."""
        turn, lean = self.rng.uniform((0, -0.35), (np.pi, 0.35))
        z, y, x = self.bent
        return math.sin(lean) * z + math.cos(lean) * (math.sin(turn) * y + math.cos(turn) * x)

    def from_segment(self, start: np.ndarray, end: np.ndarray) -> np.ndarray:
        length = float(np.linalg.norm(end - start)) + 1e-6
        steps = zip(self.bent, start.tolist(), (end - start).tolist(), strict=True)
        along = sum((axis - at) * (step / length) for axis, at, step in steps)
        across = np.maximum(self.from_point(start) ** 2 - along**2, 0)
        return np.sqrt(across + (along - np.clip(along, 0, length)) ** 2)

    def spot(self, height: float) -> np.ndarray:
        """A random place; its `height` is 0 on one face and 1 on the other."""
        y, x = self.rng.integers(self.shape[1:])
        low, high = (face[0, y, x] for face in self.faces)
        return np.array([low + height * (high - low), self.axes[1][0, y, 0], self.axes[2][0, 0, x]])

    def grain(self, deviation: float) -> np.ndarray:
        white = self.rng.standard_normal(self.shape, np.float32)
        return white * np.float32(deviation * (10 / self.spacing) ** 1.5)

    def _wave(self, height: float, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        a, b = self.rng.uniform(0, 2 * np.pi, 2).tolist()
        return height / 2 * (np.sin(first / 290 + a) + np.sin(second / 340 + b))


def frozen_slab(shape: Shape, voxel_size: float, freezing: Freezing, seed: int = 0) -> FrozenSlab:
    """The gold has no density here, since `tomogram_of` draws it into each tilt image."""
    factor = drawing_factor(voxel_size)
    canvas = _Canvas(tuple(factor * n for n in shape), voxel_size / factor, freezing, seed)
    slab = canvas.below_surface > 0
    lumps = _lumps(canvas, freezing.lumps) & ~slab
    carbon = _carbon(canvas, freezing.carbon) & slab
    inset = freezing.fiducial_radius / freezing.thickness
    heights = canvas.rng.choice((inset, 1 - inset), freezing.fiducials)
    fiducials = np.reshape([canvas.spot(height) for height in heights], (-1, 3))
    dirt = lumps | carbon
    for centre in fiducials.tolist():
        squares = ((axis - at) ** 2 for axis, at in zip(canvas.axes, centre, strict=True))
        dirt |= sum(squares) < freezing.fiducial_radius**2

    density, membranes, from_membrane = _contents(canvas, freezing.contents)
    is_free = slab & ~dirt
    # A face is smooth: drawn in whole voxels, its steps would give it away.
    ice = np.clip(0.5 + canvas.below_surface / (3 * canvas.spacing), 0, 1)
    surroundings = np.maximum(ice, lumps) * (_ICE + canvas.grain(_ICE_GRAIN))
    surroundings -= ice * (_ICE + density[slab].mean())  # or the slab's cut ends would show
    film = ndimage.uniform_filter1d(carbon.astype(np.float32), 3, axis=0)
    surroundings += film * (_CARBON + canvas.grain(_CARBON_GRAIN))
    middles = (slice(factor // 2, None, factor),) * 3
    return FrozenSlab(
        binned(density * is_free, factor),
        binned(surroundings, factor),
        slab[middles],
        dirt[middles],
        (membranes * is_free)[middles],
        from_membrane[middles],
        fiducials,
    )


def _lumps(canvas: _Canvas, count: int) -> np.ndarray:
    """Each is a cluster of a few balls, as frost is."""
    lumps = np.zeros(canvas.shape, bool)
    for side in canvas.rng.integers(2, size=count):
        radius = canvas.rng.uniform(*_LUMP_RADII)
        middle = canvas.spot(side) + ((side - 0.5) * radius, 0, 0)
        for offset in canvas.rng.normal(0, radius / 4, (3, 3)):
            lumps |= canvas.from_point(middle + offset) < 0.85 * radius
    return lumps


def _carbon(canvas: _Canvas, thickness: float) -> np.ndarray:
    """The film around a hole, whose edge crosses the volume."""
    hole = 9000
    turn = canvas.rng.uniform(0, 2 * np.pi)
    outward = np.array([0, np.sin(turn), np.cos(turn)])
    edge = 0.14 * np.abs(outward) @ canvas.size
    below_film = canvas.axes[0] - canvas.faces[0] - canvas.rng.uniform(0, 200)
    is_outside = canvas.from_point((edge - hole) * outward) > hole
    return is_outside & (below_film > 0) & (below_film < thickness)


def _contents(canvas: _Canvas, name: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The density, the number of each membrane, and the signed distance from the nearest."""
    kind = CONTENTS[name]
    signed = np.full(canvas.shape, 1e4, np.float32)
    numbers = np.zeros(canvas.shape, np.uint16)
    is_enclosed = np.zeros(canvas.shape, bool)
    for number, distance in enumerate(kind.membranes(canvas), 1):
        is_enclosed ^= distance < 0
        is_nearest = np.abs(distance) < np.abs(signed)
        np.copyto(signed, distance, where=is_nearest)
        numbers[is_nearest & (np.abs(distance) < MEMBRANE_THICKNESS / 2)] = number
    room = np.minimum(np.abs(signed) - MEMBRANE_THICKNESS / 2, canvas.below_surface + 20)
    density = leaflets(signed)
    for radius, wall in _FILAMENTS * kind.filaments:
        spot = canvas.spot(canvas.rng.uniform(0.3, 0.7))
        along = canvas.rng.normal(size=3) * (300, 5000, 5000)
        away = canvas.from_segment(spot - along, spot + along)
        density += 0.8 * np.exp(-(((away - radius) / (wall / 2)) ** 4)) * (room > 10)
        room = np.minimum(room, away - radius - wall / 2)
    for is_here, crowding in (is_enclosed, kind.inside), (~is_enclosed, kind.outside):
        density, _ = with_particles(density, room * is_here, canvas.spacing, crowding, canvas.rng)
    if kind.spikes:
        heads = np.minimum(room, 50) * (np.abs(signed - _SPIKE_HEIGHT) < 10)
        density, _ = with_particles(density, heads, canvas.spacing, kind.spikes, canvas.rng)
    lumen = ndimage.uniform_filter(is_enclosed.astype(np.float32), 3)
    return density + kind.lumen * lumen, numbers, signed


# What is frozen. Each function gives the signed distances from its membranes, one by one.


def _vesicles(
    canvas: _Canvas, radii: tuple[float, float], area_each: float, gap: float = 70
) -> Iterator[np.ndarray]:
    wanted = max(round(canvas.size[1] * canvas.size[2] / area_each), 1)
    placed: list[tuple[np.ndarray, float]] = []
    for radius in canvas.rng.uniform(*radii, 30 * wanted).tolist():
        centre = canvas.spot(canvas.rng.uniform(0.3, 0.7))
        is_free = all(np.linalg.norm(centre - at) > radius + other + gap for at, other in placed)
        if is_free and len(placed) < wanted:
            placed.append((centre, radius))
            yield canvas.from_point(centre) - radius


def _stacks(canvas: _Canvas) -> Iterator[np.ndarray]:
    """Flat sacs, in piles of three."""
    across = canvas.across_a_sheet()
    lumen, between, free = canvas.rng.uniform((90, 70, 300), (150, 120, 600))
    gaps = np.tile([free, lumen, between, lumen, between, lumen], 12)
    places = np.cumsum(gaps) - gaps.sum() / 2 + canvas.rng.uniform(0, 500)
    for place in places[(places > across.min()) & (places < across.max())].tolist():
        yield across - place


def _organelles(canvas: _Canvas) -> Iterator[np.ndarray]:
    """The two envelopes of a mitochondrion, and tubes and small vesicles where there is room."""
    radius, apart = canvas.rng.uniform((700, 70), (1500, 140)).tolist()
    middle = canvas.spot(0.5)
    middle[2] = (radius + 0.1 * canvas.size[2]) * canvas.rng.choice((-1, 1))
    outer = canvas.from_point(middle) - radius
    yield outer
    yield outer + apart
    room = np.minimum(np.abs(outer), np.abs(outer + apart))
    for is_tube in canvas.rng.uniform(size=16) < 0.4:
        spot = canvas.spot(canvas.rng.uniform(0.3, 0.7))
        along = canvas.rng.uniform(-1, 1, 3) * (40, 450, 450) * is_tube
        distance = canvas.from_segment(spot - along, spot + along) - canvas.rng.uniform(100, 190)
        if room[distance < 0].min(initial=np.inf) > 70:
            room = np.minimum(room, distance)
            yield distance


class _Contents(NamedTuple):
    membranes: Callable[[_Canvas], Iterator[np.ndarray]]
    outside: float  # the crowding of particles, where 1 is a cell's
    inside: float
    lumen: float = 0.0  # an even density inside the membranes
    spikes: float = 0.0  # the crowding of those on the membranes
    filaments: int = 0  # of each kind


CONTENTS = {
    "cytoplasm": _Contents(lambda canvas: _vesicles(canvas, (160, 420), 900**2), 1.3, 0.05),
    "stacks": _Contents(_stacks, 0.8, 0.8),
    "synapse": _Contents(lambda canvas: _vesicles(canvas, (110, 240), 330**2, 60), 0.7, 0),
    "virions": _Contents(
        lambda canvas: _vesicles(canvas, (250, 430), 1200**2), 0.01, 1.2, spikes=2.0
    ),
    "exosomes": _Contents(lambda canvas: _vesicles(canvas, (200, 450), 800**2, 56), 0.04, 0.3, 0.2),
    "particles": _Contents(lambda _: iter(()), 0.35, 0),
    "organelles": _Contents(_organelles, 0.9, 0.4, filaments=1),
    "ice": _Contents(lambda _: iter(()), 0, 0),
}
