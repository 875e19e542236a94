"""Fit the constants of points/ again, on simulated rings and simulated scans."""

import warnings

import numpy as np
from common import sized, some
from fitting import climb_in_modules
from lidar import f1, simulated_scans
from points import chamfer

from napari_foj3d import denoise_points
from napari_foj3d.points import surfaces, weather
from napari_foj3d.simulation import clouds

COUNT = sized(30_000, 2000)


def pairs():
    for squareness in some([2, 8]):
        truth = clouds.torus(COUNT, seed=51, squareness=squareness)
        for share in 0.3, 0.8:
            yield truth, clouds.with_outliers(truth, share)
        yield truth, clouds.with_spread(truth, 2 * COUNT)


def closeness():
    """The inverse of the geometric mean of the Chamfer distances."""
    distances = [chamfer(denoise_points(cloud).points, truth) for truth, cloud in pairs()]
    return 100 / np.exp(np.mean(np.log(distances)))


def mean_f1(scans):
    return np.mean([f1(~denoise_points(points).keep, is_snow) for points, is_snow in scans])


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    names = ["VOXEL", "_SHEET", "_THINNEST_SHEET", "_HOPELESS", "_CHANCE", "_PLAIN"]
    climb_in_modules(closeness, {surfaces: names}, least_gain=0.01)
    scans = simulated_scans(100)
    names = ["VOXEL", "_WEIGHT", "_CALM", "_LONE", "_CLOSE"]
    climb_in_modules(lambda: mean_f1(scans), {weather: names}, least_gain=0.005)
