"""Each setting does what its name says, under both methods."""

import numpy as np
import pytest
import torch
from helpers import distance, rms, white
from numpy.lib.stride_tricks import sliding_window_view

from napari_foj3d import Params, denoise, junction_at
from napari_foj3d.core.boxes import whole
from napari_foj3d.execution.executor import Executor
from napari_foj3d.junctions.field import Field
from napari_foj3d.junctions.lattice import Lattice
from napari_foj3d.junctions.levels import Levels
from napari_foj3d.junctions.torch_backend.equations import Patch
from napari_foj3d.junctions.torch_backend.render import render_patches
from napari_foj3d.junctions.variants import PAPER


@pytest.fixture(params=["default", "paper"])
def base(request):
    return Params.preset(request.param).replace(patch_size=8, stride=4)


def corner(noise=0.0):
    z, y, x = np.indices((20, 20, 20))
    clean = 1.0 * ((x + 0.3 * y > 14) & (z + 0.2 * x > 9))
    return clean + noise * white(clean.shape)


def steepness(volume):
    return np.abs(np.diff(volume, axis=2)).max(axis=2).mean()


def test_larger_patches_remove_more_noise(base):
    small, large = (
        denoise(white((24, 24, 24)), base.replace(patch_size=n)).denoised for n in (5, 12)
    )
    assert large.std() < 0.6 * small.std()


def test_a_smaller_stride_averages_more_patches(base):
    noise = white((20, 20, 20))
    base = base.replace(strength=0)
    near, far = (denoise(noise, base.replace(stride=s)).denoised for s in (2, 8))
    assert near.std() < 0.85 * far.std()


@pytest.mark.parametrize("regions", range(1, 9))
def test_regions_count_the_values(base, regions):
    junction = junction_at(white((8, 8, 8)), (4, 4, 4), base.replace(regions=regions))
    assert len(np.unique(junction.values.round(6))) == min(regions + 1, 8)


def test_the_papers_spare_sectors_stay_at_the_background():
    volume = 5 + white((8, 8, 8))
    junction = junction_at(volume, (4, 4, 4), Params.preset("paper"))
    assert junction.values[junction.regions == 3] == pytest.approx(np.median(volume))


def test_eta_softens_edges(base):
    sharp, soft = (denoise(corner(), base.replace(eta=eta)).denoised for eta in (0.01, 0.5))
    assert steepness(soft) < 0.8 * steepness(sharp)


def test_delta_widens_lines_and_leaves_the_volume(base):
    base = base.replace(lambda_boundary=0)
    thin, thick = (denoise(corner(0.05), base.replace(delta=delta)) for delta in (0.05, 0.4))
    assert thick.boundaries.mean() > 2 * thin.boundaries.mean()
    assert np.array_equal(thin.denoised, thick.denoised)


def test_strength_flattens_noise(base):
    spreads = [
        denoise(white((20, 20, 20)), base.replace(strength=s)).denoised.std() for s in (0, 1, 5)
    ]
    assert spreads[0] > spreads[1] > spreads[2]


def test_detail_restores_texture_and_leaves_the_boundaries(base):
    clean = corner() + 0.3 * np.sin(np.arange(20) * 1.9) * (np.arange(20) < 9)[:, None, None]
    volume = clean + 0.03 * white(clean.shape)
    off, on = (denoise(volume, base.replace(detail=detail)) for detail in (0, 1))
    assert rms(on.denoised - clean) < 0.7 * rms(off.denoised - clean)
    assert np.array_equal(on.boundaries, off.boundaries)


@pytest.mark.parametrize(
    ("name", "few", "many"), [("init_iterations", 1, 4), ("refine_iterations", 0, 30)]
)
def test_more_iterations_fit_better(base, name, few, many):
    volume = corner(0.1)
    base = base.replace(refine_iterations=0, lambda_boundary=0, eta=0.05)
    first, last = (
        rms(denoise(volume, base.replace(**{name: n})).denoised - volume) for n in (few, many)
    )
    assert last < first


@pytest.mark.parametrize("name", ["lambda_boundary", "lambda_color"])
def test_consistency_pulls_patches_toward_their_neighbours(base, name):
    block = white((1, 20, 20, 20))
    backend = Executor().main_backend()
    free = base.replace(stride=2, refine_iterations=9, lambda_boundary=0, lambda_color=0)
    origins = Lattice((20, 20, 20), 8, 2).origins(whole((20, 20, 20)))

    def consistency_term(params):
        field = Field.of(params, (8, 8, 8), Levels())
        fits = field.fit(block, origins, backend)
        plain = field.model._replace(variant=PAPER)
        average = backend.average(fits, fits.values, np.ones(len(fits), "f4"), plain, (20, 20, 20))
        own = render_patches(
            *map(torch.tensor, (fits.planes, fits.values)), Patch.of(plain, torch.tensor)
        )
        which = int(name == "lambda_boundary")
        shared = sliding_window_view(average[which], (8, 8, 8))[*origins.T]
        return rms(own[:, which].numpy() - shared.reshape(len(fits), -1))

    assert consistency_term(free.replace(**{name: 20})) < 0.98 * consistency_term(free)


def test_the_methods_differ(noisy):
    tuned = Params(stride=5)
    assert (
        distance(
            denoise(noisy, tuned.replace(method="paper")).denoised, denoise(noisy, tuned).denoised
        )
        > 0.1
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"patch_size": 3}, "patch_size must be from 4 to 32, not 3"),
        ({"stride": 11}, "stride 11 is larger than patch_size 10"),
        ({"eta": float("nan")}, "eta"),
        ({"stride": True}, "stride"),
        ({"regions": 2.5}, "regions"),
        ({"size": 3}, "unknown setting 'size'"),
    ],
)
def test_a_bad_setting_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        Params(**settings)
