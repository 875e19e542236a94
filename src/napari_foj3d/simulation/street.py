"""A street of boxes, poles and porous trees, and how far a ray travels in it, in metres."""

from typing import NamedTuple

import numpy as np


class Cuboid(NamedTuple):
    """A building, a car, a pole or a trunk."""

    centre: np.ndarray
    half_sides: np.ndarray

    def hits(self, start: np.ndarray, rays: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        with np.errstate(divide="ignore"):
            near, far = ((self.centre + side * self.half_sides - start) / rays for side in (-1, 1))
        entry = np.minimum(near, far).max(axis=1)
        exit_ = np.maximum(near, far).min(axis=1)
        return np.where((entry > 0) & (entry < exit_), entry, np.inf)

    @property
    def radius(self) -> float:
        return float(np.linalg.norm(self.half_sides))


class Tuft(NamedTuple):
    """A ball of leaves or twigs, in which a ray stops after `free_path` on average."""

    centre: np.ndarray
    radius: float
    free_path: float

    def hits(self, start: np.ndarray, rays: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        toward = self.centre - start
        along = (rays * toward).sum(axis=1)
        half_chord = np.sqrt(np.maximum(self.radius**2 + along**2 - (toward**2).sum(axis=-1), 0))
        depth = rng.exponential(self.free_path, len(rays))
        return np.where((depth < 2 * half_chord) & (along > 0), along - half_chord + depth, np.inf)


def street(rng: np.random.Generator, trees: int) -> list[Cuboid | Tuft]:
    """What stands on the ground, z = 0, on both sides of a road along x."""

    def place(nearest: float, furthest: float) -> np.ndarray:
        side = rng.choice([-1, 1])
        return np.array([rng.normal(0, 35), side * rng.uniform(nearest, furthest), 0])

    def standing(foot: np.ndarray, *sides: float) -> Cuboid:
        return Cuboid(foot + (0, 0, sides[2] / 2), np.array(sides) / 2)

    things: list[Cuboid | Tuft] = []
    things += [standing(place(18, 50), *rng.uniform((8, 6, 3), (25, 14, 12))) for _ in range(10)]
    things += [standing(place(3, 6), 4.4, 1.8, 1.5) for _ in range(10)]
    things += [standing(place(6, 9), 0.15, 0.15, rng.uniform(2, 9)) for _ in range(15)]
    for _ in range(trees):
        foot = place(7, rng.choice([20, 70]))
        height = np.exp(rng.uniform(0.3, 2.8))
        free_path = height * np.exp(rng.uniform(-2, 1))
        things.append(standing(foot, height / 35, height / 35, 0.6 * height))
        centres = foot + height * rng.normal((0, 0, 0.6), (0.13, 0.13, 0.17), (8, 3))
        things += [Tuft(centre, height / 6, free_path) for centre in centres]
    return things
