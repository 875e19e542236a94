"""Point clouds on known surfaces, and the paper's two kinds of noise for them."""

import numpy as np


def on_mesh(vertices: np.ndarray, faces: np.ndarray, count: int, seed: int = 0) -> np.ndarray:
    """Points spread uniformly over a triangle mesh."""
    rng = np.random.default_rng(seed)
    corners = vertices[faces]
    areas = np.linalg.norm(np.cross(*(corners[:, 1:] - corners[:, :1]).transpose(1, 0, 2)), axis=1)
    chosen = corners[rng.choice(len(faces), count, p=areas / areas.sum())]
    return np.einsum("nc,ncd->nd", rng.dirichlet((1, 1, 1), count), chosen)


def torus(count: int, seed: int = 0, squareness: float = 2) -> np.ndarray:
    """Points on a ring whose cross-section is a circle, or nearly a square at high `squareness`."""
    around, across = np.meshgrid(*[np.linspace(0, 2 * np.pi, 201)] * 2, indexing="ij")
    tube = 0.35 / (np.abs(np.cos(across)) ** squareness + np.abs(np.sin(across)) ** squareness) ** (
        1 / squareness
    )
    ring = 1 + tube * np.cos(across)
    vertices = np.stack(
        [ring * np.cos(around), ring * np.sin(around), tube * np.sin(across)], axis=-1
    )
    first = np.arange(201**2).reshape(201, 201)[:-1, :-1].reshape(-1, 1)
    faces = np.concatenate([first + (0, 1, 201), first + (1, 202, 201)])
    return on_mesh(vertices.reshape(-1, 3), faces, count, seed)


def with_outliers(points: np.ndarray, share: float, seed: int = 0) -> np.ndarray:
    """The first `share` of the points, thrown off by a fifth of the bounding box's diagonal."""
    noisy = points.copy()
    count = round(share * len(points))
    spread = 0.2 * np.linalg.norm(np.ptp(points, axis=0))
    noisy[:count] += np.random.default_rng(seed).normal(0, spread, (count, 3))
    return noisy


def with_spread(points: np.ndarray, count: int, seed: int = 0) -> np.ndarray:
    """`count` more points, first, uniform in the bounding box padded by a tenth of its diagonal."""
    pad = 0.1 * np.linalg.norm(np.ptp(points, axis=0))
    rain = np.random.default_rng(seed).uniform(points.min(0) - pad, points.max(0) + pad, (count, 3))
    return np.concatenate([rain, points])
