"""What the previewer does beside giving exact tiles, which test_tiles.py checks."""

from itertools import count

import numpy as np
import pytest
from helpers import assert_close, distance

from napari_foj3d import Params, denoise
from napari_foj3d.core.boxes import whole
from napari_foj3d.core.source import Source
from napari_foj3d.denoising import preview
from napari_foj3d.denoising import preview as kept_fits
from napari_foj3d.denoising.denoise import Planner
from napari_foj3d.execution.executor import Executor

BACKEND = Executor().main_backend()


def section(z):
    return np.s_[z : z + 1, 0:41, 0:46]


@pytest.fixture
def previewer(noisy):
    previewer = preview.Previewer(Planner(Source.of(noisy), BACKEND))
    previewer.planner.plan(Params(), BACKEND)
    return previewer


@pytest.fixture
def searched(monkeypatch):
    """The number of patches in each search from here on."""
    counts = []
    search = type(BACKEND).search

    def counting(backend, block, origins, *rest):
        counts.append(len(origins))
        return search(backend, block, origins, *rest)

    monkeypatch.setattr(type(BACKEND), "search", counting)
    return counts


def test_a_rough_picture_fits_few_patches_and_resembles_the_exact_one(
    previewer, searched, monkeypatch
):
    monkeypatch.setattr(preview, "_ROUGH_PATCHES", 150)
    (rough,) = previewer.rough(section(14), Params(), BACKEND)
    exact = previewer.exact(section(14), Params(), BACKEND)
    for_rough, for_exact = searched
    assert for_rough <= 150 < for_exact / 2
    assert 0.02 < distance(rough.denoised, exact.denoised) < 0.6
    assert not list(previewer.rough(section(14), Params(strength=2), BACKEND))


def test_the_oldest_fits_are_forgotten_and_fitted_again(previewer, searched, monkeypatch, noisy):
    one_section = previewer.planner.plan(Params(), BACKEND).patches(section(0))
    monkeypatch.setattr(kept_fits, "_MOST_PATCHES", 1.5 * one_section)
    for z in 0, 29, 29:
        previewer.exact(section(z), Params(), BACKEND)
    assert searched == [one_section] * 2
    again = previewer.exact(section(0), Params(), BACKEND)
    assert searched == [one_section] * 3
    assert_close(again.denoised[0], denoise(noisy).denoised[section(0)])


def test_the_time_of_a_run_is_that_of_a_timed_tile_scaled_by_the_patches(
    previewer, searched, monkeypatch
):
    monkeypatch.setattr(preview, "_TIMED_PATCHES", 64)
    monkeypatch.setattr(preview, "perf_counter", count(step=3).__next__)
    plan = previewer.planner.plan(Params(), BACKEND)
    seconds = previewer.seconds(plan, [whole(plan.shape)] * 2, BACKEND)
    (timed,) = searched
    assert timed < plan.patches(whole(plan.shape)) / 2
    assert seconds == pytest.approx(3 * 2 * plan.patches(whole(plan.shape)) / timed)
