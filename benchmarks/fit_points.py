"""Fit the constants of points/scoring.py again, on two simulated rings."""

import numpy as np
from fitting import climb_in_modules
from points import chamfer

from napari_foj3d import denoise_points
from napari_foj3d.points import scoring
from napari_foj3d.simulation import clouds

COUNT = 30_000


def pairs():
    for squareness in 2, 8:
        truth = clouds.torus(COUNT, seed=51, squareness=squareness)
        for share in 0.3, 0.8:
            yield truth, clouds.with_outliers(truth, share)
        yield truth, clouds.with_spread(truth, 2 * COUNT)


def closeness():
    """The inverse of the geometric mean of the Chamfer distances."""
    distances = [
        chamfer(denoise_points(cloud, threshold=scoring.THRESHOLD).points, truth)
        for truth, cloud in pairs()
    ]
    return 100 / np.exp(np.mean(np.log(distances)))


if __name__ == "__main__":
    names = ["THRESHOLD", "_VOXEL", "_HOPELESS", "_CHANCE"]
    climb_in_modules(closeness, {scoring: names}, least_gain=0.01)
