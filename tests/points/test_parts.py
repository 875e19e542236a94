"""Clouds that do not fit the memory budget at once."""

import tracemalloc

import numpy as np
import pytest

from napari_foj3d import denoise_points
from napari_foj3d.points import parts
from napari_foj3d.simulation.clouds import torus, with_outliers


def test_each_finite_row_is_in_one_part_of_at_most_the_size():
    cloud = np.random.default_rng(0).normal(size=(9000, 3))
    cloud[:3000] = 0
    cloud[3000, 1] = np.nan
    cloud[3001, 2] = -3.4e38
    found = list(parts.split_cloud(cloud, 1000))
    rows = np.sort(np.concatenate([part.rows for part in found]))
    assert np.array_equal(rows, np.delete(np.arange(9000), [3000, 3001]))
    for part in found:
        assert len(part.points) <= 1000 and np.array_equal(
            part.points[part.places], cloud[part.rows]
        )


def test_parts_agree_with_the_whole(monkeypatch):
    cloud = with_outliers(torus(12_000), 0.2)
    whole = denoise_points(cloud, project=True)
    monkeypatch.setattr(parts, "_FEWEST", 4000)
    monkeypatch.setattr(parts, "_MOST", 4000)
    pieced = denoise_points(cloud, project=True)
    assert (pieced.keep == whole.keep).mean() > 0.995
    both = pieced.keep & whole.keep
    moves = pieced.points[both[pieced.keep]] - whole.points[both[whole.keep]]
    assert np.quantile(np.abs(moves), 0.9) < 1e-4


@pytest.mark.slow
def test_the_budget_bounds_the_memory():
    floor = np.random.default_rng(0).random((200_000, 3)) * (1, 1, 0)
    denoise_points(floor[:1000])
    peaks = []
    for budget in "105MB", "1GB":
        tracemalloc.start()
        denoise_points(floor, max_memory=budget)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[0] < min(105e6, 0.8 * peaks[1])


def test_too_small_a_budget_is_named_and_the_run_goes_on():
    with pytest.warns(UserWarning, match="more than the budget of 10 MB"):
        assert denoise_points(torus(2000), max_memory="10MB").keep.mean() > 0.97
