"""Clouds that no single spacing describes."""

import numpy as np
import pytest
import trimesh
from helpers import white
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from napari_foj3d import denoise_points
from napari_foj3d.io.clouds import read_cloud
from napari_foj3d.simulation.clouds import on_mesh, torus, with_spread


def box(count, sides, seed):
    return np.random.default_rng(seed).random((count, 3)) * sides


GROUND = box(8000, (50, 50, 0.02), 0)
CROWNS = np.concatenate([1.5 * white((400, 3), i) + (8 + 7 * i, 10 + 6 * i, 8) for i in range(6)])


def test_a_sparse_wall_on_dense_ground_stays_and_strays_go():
    wall = box(250, (50, 0, 25), 1)
    strays = box(60, (50, 40, 20), 2) + (0, 5, 3)
    keep = denoise_points(np.concatenate([wall, strays, GROUND])).keep
    assert keep[:250].mean() > 0.97 and keep[250:310].mean() < 0.05 and keep[310:].mean() > 0.99


def test_crowns_stay_and_rain_goes():
    rain = box(800, (50, 50, 30), 3)
    assert denoise_points(np.concatenate([CROWNS, GROUND])).keep[: len(CROWNS)].mean() > 0.95
    keep = denoise_points(np.concatenate([CROWNS, rain, GROUND])).keep
    assert keep[: len(CROWNS)].mean() > 0.85 and keep[len(CROWNS) :][:800].mean() < 0.15


def test_a_halo_on_both_sides_of_a_surface_is_no_foliage():
    ring = torus(12_000)
    cloud = np.concatenate([ring[:2000] + 0.12 * white((2000, 3)), ring[2000:]])
    away = np.abs(np.hypot(np.hypot(cloud[:, 0], cloud[:, 1]) - 1, cloud[:, 2]) - 0.35)
    assert denoise_points(cloud).keep[away > 0.1].mean() < 0.01


@pytest.mark.parametrize(
    "cloud",
    [
        GROUND + white(GROUND.shape),
        np.argwhere(np.ones((14, 14, 14))),
        np.argwhere(np.ones((50, 50, 1))).astype("u1"),
        np.outer(np.arange(900), (0, 0, 1)),
        1e-12 * GROUND,
    ],
    ids=["thick sheet", "solid", "lattice", "line", "tiny"],
)
def test_plain_but_unusual_clouds_are_left_whole(cloud):
    assert denoise_points(cloud).keep.mean() > 0.97


def test_unit_bearing_and_order_change_nothing():
    cloud = np.concatenate([CROWNS, box(800, (50, 50, 30), 3), GROUND])
    order = np.random.default_rng(0).permutation(len(cloud))
    turned = 1000 * Rotation.from_euler("z", 63, degrees=True).apply(cloud[order])
    assert np.array_equal(denoise_points(turned).keep, denoise_points(cloud).keep[order])


@pytest.mark.parametrize("rounding", [0, 1e-4])
def test_repeats_do_not_vouch_for_each_other(rounding):
    strays = (box(50, (50, 50, 20), 4) + (0, 0, 3)).repeat(20, axis=0)
    keep = denoise_points(np.concatenate([strays + rounding * white(strays.shape), GROUND])).keep
    assert not keep[:1000].any() and keep[1000:].mean() > 0.99


def test_degrees_are_scored_as_metres():
    hills = GROUND + np.outer(2 * np.sin(GROUND[:, 0] / 6), (0, 0, 1))
    cloud = np.concatenate(
        [box(100, (50, 50, 20), 5) + (0, 0, 5), hills + 0.1 * white(hills.shape)]
    )
    a_degree = 111_200 * np.cos(np.radians(47)), 111_200, 1
    with pytest.warns(UserWarning, match="degrees"):
        result = denoise_points(cloud / a_degree + (8, 47, 0), project=True)
    expected = denoise_points(cloud, project=True)
    assert np.array_equal(result.keep, expected.keep) and not result.keep[:100].any()
    assert np.median(np.abs((result.points - (8, 47, 0)) * a_degree - expected.points)) < 1e-4


@pytest.mark.slow
def test_real_trees_stay_among_strays(real_data):
    cloud = read_cloud(real_data / "points" / "autzen_trim.laz").points
    strays = cloud.min(axis=0) + box(1000, np.ptp(cloud, axis=0), 6)
    keep = denoise_points(np.concatenate([strays, cloud])).keep
    assert keep[:1000].mean() < 0.25 and keep[1000:].mean() > 0.98


@pytest.mark.slow
def test_a_chance_plane_beside_a_surface_is_no_sparse_one(real_data):
    mesh = trimesh.load(real_data / "points" / "bun_zipper.ply")
    bunny = on_mesh(mesh.vertices, mesh.faces, 140_000)
    result = denoise_points(with_spread(bunny, 40_000))
    assert KDTree(bunny).query(result.points)[0].max() < 3 * result.voxel_size
