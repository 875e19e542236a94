from pathlib import Path

import numpy as np
import pytest
from helpers import rms, white

from napari_foj3d import denoise_points
from napari_foj3d.io.clouds import read_cloud
from napari_foj3d.points import paper
from napari_foj3d.simulation.clouds import torus, with_outliers, with_spread

CLEAN = torus(12_000)


def off_surface(points):
    return np.abs(np.hypot(np.hypot(points[:, 0], points[:, 1]) - 1, points[:, 2]) - 0.35)


@pytest.mark.parametrize("cloud", [CLEAN, with_outliers(CLEAN, 0.5), with_spread(CLEAN, 15_000)])
def test_the_surface_stays_and_the_scatter_goes(cloud):
    result = denoise_points(cloud)
    away = off_surface(cloud)
    assert np.array_equal(result.points, cloud[result.keep])
    assert result.keep[away < 1e-3].mean() > 0.97
    assert result.keep[away > 0.12].sum() < 0.002 * len(cloud)


def test_offsets_far_outliers_repeats_and_nan_do_not_disturb_it():
    cloud = with_outliers(CLEAN, 0.3)
    odd = np.concatenate([cloud, cloud[:50].repeat(30, axis=0), [[1e12, 0, 0], [np.nan, 0, 0]]])
    plain = denoise_points(cloud)
    result = denoise_points(odd * 30 + (6e5, 5e6, 0))
    assert result.voxel_size == pytest.approx(30 * plain.voxel_size, rel=0.01)
    assert (result.keep[: len(cloud)] == plain.keep).mean() > 0.99 and not result.keep[-2:].any()


def test_a_flat_cloud_and_two_distant_ones_are_kept():
    flat = np.random.default_rng(0).random((3000, 3)) * (1, 1, 0)
    assert denoise_points(np.concatenate([flat, flat + 1e7])).keep.mean() > 0.97


def test_projecting_moves_points_onto_the_surface():
    rough = CLEAN + 0.015 * white(CLEAN.shape)
    assert rms(off_surface(denoise_points(rough, project=True).points)) < 0.5 * rms(
        off_surface(rough)
    )


def test_the_papers_protocol(monkeypatch):
    monkeypatch.setattr(paper, "GRID", 64)
    cloud = with_spread(CLEAN, 5000)
    first, again, other = (
        denoise_points(cloud, method="paper", count=1000, seed=s).points for s in (1, 1, 2)
    )
    assert first.shape == (1000, 3) and np.quantile(off_surface(first), 0.95) < 0.12
    assert np.array_equal(first, again) and not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("cloud", "message"),
    [
        (np.empty((0, 3)), "no points"),
        (np.ones((50, 2)), r"\(N, 3\)"),
        (np.ones((50, 3)), "1 distinct"),
        (CLEAN[:9], "too few"),
    ],
)
def test_an_unusable_cloud_is_explained(cloud, message):
    with pytest.raises(ValueError, match=message):
        denoise_points(cloud)


def test_the_command_keeps_attributes_with_their_points(foj3d):
    cloud = with_outliers(CLEAN, 0.3)
    cloud[7] = np.nan
    np.savetxt(
        "in.csv", np.column_stack([cloud, np.arange(len(cloud))]), delimiter=",", header="x,y,z,tag"
    )
    status, out, _ = foj3d("points", "in.csv", "-o", "out.ply")
    result = read_cloud(Path("out.ply"))
    assert status == 0 and "1 had a coordinate that is not a number" in out
    assert np.array_equal(result.points, cloud[result.attributes["tag"].astype(int)])
    assert np.array_equal(result.points, denoise_points(cloud).points)
    assert foj3d("points", "in.csv", "-o", "in.csv", "--overwrite")[0] == 1
    assert foj3d("points", "in.csv", "-o", "o.ply", "--count", 5)[0] == 2


def test_a_surprising_share_is_warned_of():
    with pytest.warns(UserWarning, match=r"4\d% of the points were removed"):
        denoise_points(with_outliers(CLEAN, 0.5))


def test_the_command_says_how_much_it_removed(foj3d):
    for share, is_surprising in (0.1, False), (0.5, True):
        np.savetxt("in.xyz", with_outliers(CLEAN, share))
        _, out, err = foj3d("points", "in.xyz", "-o", "out.ply", "--overwrite")
        removed = 1 - len(read_cloud(Path("out.ply")).points) / len(CLEAN)
        assert f"removed {removed:.1%}" in out and ("unusually many" in err) == is_surprising
