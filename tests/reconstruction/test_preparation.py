"""Each flaw of a real stack does little harm, and does harm once its step is skipped."""

import logging
import warnings

import numpy as np
import pytest
from helpers import correlation, distance, white
from scipy import ndimage
from tilt_series import ANGLES, DEPTH, HEIGHT, WIDTH, counted, slab

from napari_foj3d import Projector, reconstruct
from napari_foj3d.simulation import phantoms

Y, X = np.indices((HEIGHT, WIDTH))
#: What all views see, whatever their borders.
SEEN = np.s_[:, 2:, 20:]


def rebuilt(views, method="fbp", **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return reconstruct(views, ANGLES, method=method, thickness=DEPTH, **options)


def with_hot_pixels(views):
    views[10, 8, 30] = views[30, 20:22, 50:52] = 32767
    views[25, 0, 0] = -5000


def with_filled_borders(views):
    for view, width in zip(views, np.random.default_rng(0).integers(2, 9, 41), strict=True):
        view[(width + 0.1 * Y > X) | (Y < 1)] = 0


def with_dark_views(views):
    views[0] = 0
    views[14] = np.random.default_rng(0).poisson(0.3, X.shape)


def with_grid_bars(views):
    for view, edge in (0, 40), (1, 25), (40, 30):
        views[view] *= 0.01 + 0.99 / (1 + np.exp((edge - X - 0.3 * Y) / 0.7))


def with_flicker(views):
    views *= np.random.default_rng(0).uniform(0.4, 1.6, (41, 1, 1))


def with_ice_gradient(views):
    views *= np.exp(-(0.006 * X + 0.008 * Y) / np.cos(np.radians(ANGLES))[:, None, None])


FLAWS = {
    "hot-pixels": with_hot_pixels,
    "borders": with_filled_borders,
    "dark-views": with_dark_views,
    "grid-bars": with_grid_bars,
    "dose": with_flicker,
    "gradients": with_ice_gradient,
}


@pytest.mark.slow
@pytest.mark.parametrize("step", FLAWS)
def test_each_step_mends_its_flaw(step):
    views = counted(slab()[1], dose=20_000)
    clean = rebuilt(views)
    FLAWS[step](views)
    before = views.copy()
    skip = [step, "grid-bars"] if step in ("borders", "dark-views") else step
    mended, left = (1 - correlation(rebuilt(views, skip=s)[SEEN], clean[SEEN]) for s in ((), skip))
    assert mended < 0.03 and left > 1.5 * mended
    assert np.array_equal(views, before)


def test_the_prior_copes_with_all_flaws_at_once():
    truth = slab()[0]
    views = counted(slab()[1], dose=4000)
    for flaw in reversed(FLAWS.values()):
        flaw(views)
    assert -correlation(rebuilt(views, "foj")[SEEN], truth[SEEN]) > 0.9


@pytest.mark.parametrize("storage", ["counts", "less 32768", "less their means"])
def test_dark_and_blocked_views_are_named(storage):
    views = counted(slab()[1], dose=4000)
    with_dark_views(views)
    views[40, :, :85] *= 0.01
    views[39, :, :30] *= 0.01
    if storage == "less 32768":
        views = (views - 32768).astype(np.int16)
    elif storage == "less their means":
        views -= views.mean(axis=(1, 2), keepdims=True)
    with pytest.warns(UserWarning) as caught:
        reconstruct(views, ANGLES, method="fbp", thickness=8)
    assert [str(warning.message) for warning in caught] == [
        "left out as dark or blocked: images 1, 15 and 41",
        "a grid bar gets no weight in image 40",
    ]


@pytest.mark.parametrize("exclude", [[1, 2, 41], "1-2, 41"])
@pytest.mark.parametrize("angles", [ANGLES, 1.5 * (ANGLES + 60)], ids=["tilts", "CT"])
def test_excluded_views_count_from_one(exclude, angles):
    views = counted(slab()[1])
    expected = reconstruct(views[2:40], angles[2:40], method="fbp", thickness=8)
    views[[0, 1, 40]] = views[[20, 30, 5]]
    volume = reconstruct(views, angles, method="fbp", thickness=8, exclude=exclude)
    assert distance(volume, expected) < 1e-4


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"exclude": [0]}, "from 1"),
        ({"exclude": [42]}, "there are 41"),
        ({"exclude": "1-41"}, "no image is left"),
        ({"exclude": "first"}, "not an image"),
        ({"skip": "gold"}, "unknown step"),
        ({"tilt_axis": "z"}, "x, y or an angle"),
        ({"tilt_axis": 5, "alignment": np.ones((41, 6))}, "one or the other"),
        ({"method": "cell"}, "voxel size"),
    ],
)
def test_bad_arguments_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        reconstruct(slab()[1], ANGLES, **options)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["fbp", "foj"])
def test_beads_stay_and_throw_no_rays(method):
    sums = np.concatenate([slab()[1], slab()[1][:, ::-1]], axis=1)
    z, y, x = np.indices((80, 2 * HEIGHT, WIDTH))
    places = (46, 20, 30), (30, 55, 70), (74, 38, 50)  # the last lies above the box
    gold = sum((z - a) ** 2 + (y - b) ** 2 + (x - c) ** 2 < 9 for a, b, c in places)
    bare = counted(sums, dose=5000)
    views = bare * np.exp(-0.25 * Projector(ANGLES, gold.shape).forward(gold))
    inside = gold[24:56] > 0
    away = ~ndimage.binary_dilation(inside, iterations=5)
    clean = rebuilt(bare, method)
    mended = rebuilt(views, method)
    rays = [
        np.std((volume - clean)[away]) for volume in (mended, rebuilt(views, method, skip="beads"))
    ]
    assert rays[0] < 0.5 * rays[1]
    assert mended[inside].mean() < 4 * np.percentile(clean, 1)


@pytest.mark.parametrize("noise", [0, 0.2])
@pytest.mark.parametrize("scene", ["particles", "one voxel", "solids"])
def test_an_object_in_empty_space_is_left_as_it_is(scene, noise, caplog):
    truth = np.zeros((DEPTH, HEIGHT, WIDTH), "f4")
    truth[10, 20, 40] = 1
    if scene == "particles":
        truth[20, 8, 60] = truth[16, 30, 55] = 1
        truth = ndimage.gaussian_filter(truth, 2)
    elif scene == "solids":
        truth[4:-4, :, 28:-28] = phantoms.solids((24, HEIGHT, 40), seed=2)
    views = Projector(ANGLES, truth.shape).forward(truth)
    views += noise * views.max() * white(views.shape)
    with caplog.at_level(logging.INFO, "napari_foj3d"):
        volume = rebuilt(views)
    assert correlation(volume, rebuilt(views, subtract_background=False)) > 0.98
    assert not any(word in caplog.text for word in ("fiducial", "hot", "border"))


def test_a_ct_scan_is_not_prepared():
    angles = np.linspace(0, 180, 41, endpoint=False)
    views = counted(slab()[1])
    with_hot_pixels(views)
    volumes = [reconstruct(views, angles, method="fbp", skip=skip) for skip in ((), "all")]
    assert np.array_equal(*volumes)


@pytest.mark.parametrize("method", ["foj", "tv", "cgls", "fbp"])
@pytest.mark.parametrize(
    "views",
    [white((41, 1, 30)), white((3, 5, 4)), np.ones((41, 9, 9)), white((2, 1, 1))],
    ids=["one row", "three views", "constant", "one pixel"],
)
def test_the_smallest_and_dullest_stacks_give_finite_volumes(views, method):
    volume = reconstruct(views, np.linspace(-60, 60, len(views)), method=method, iterations=2)
    assert volume.shape[1:] == views.shape[1:] and np.isfinite(volume).all()
