import numpy as np
import pytest
from helpers import correlation, distance, white
from scipy import ndimage
from scipy.sparse.linalg import LinearOperator

from napari_foj3d import Projector, read_volume, reconstruct, solve, write_volume
from napari_foj3d.simulation import phantoms

TILTS = np.arange(-60, 61, 4.0)


@pytest.fixture(scope="module")
def series():
    truth = np.pad(phantoms.cell((24, 24, 40), seed=1), ((0, 0), (0, 0), (10, 10)))
    clean = Projector(TILTS, truth.shape).forward(truth)
    return truth, clean + clean.std() * white(clean.shape)


@pytest.mark.parametrize("method", ["fbp", "cgls", "tv", "foj"])
@pytest.mark.parametrize(("distance_to_source", "span"), [(None, 180), (80, 360)])
def test_every_method_recovers_a_clean_object_in_its_units(method, distance_to_source, span):
    truth = ndimage.gaussian_filter(np.pad(phantoms.solids((16, 12, 16), seed=3), 6), 1)
    angles = np.linspace(0, span, 45, endpoint=False)
    images = Projector(angles, truth.shape, source_distance=distance_to_source).forward(truth)
    volume = reconstruct(
        images, angles, method=method, source_distance=distance_to_source, iterations=15
    )
    assert distance(volume, truth) < 0.2


def test_the_default_beats_filtered_back_projection_in_the_right_hand(series):
    truth, images = series
    volume, plain = (reconstruct(images, TILTS, thickness=24, method=m) for m in ("foj", "fbp"))
    best = max(
        correlation(ndimage.gaussian_filter(plain, s), truth) for s in np.arange(0.5, 3, 0.25)
    )
    assert correlation(volume, truth) > best > correlation(volume[::-1], truth)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("gain", "offset", "tolerance"), [(-1e12, 3e13, 0.05), (-(2.0**-27), 0, 1e-6)]
)
def test_units_offset_and_polarity_do_not_matter(series, gain, offset, tolerance):
    """A power of two rounds nothing. Rounding can tip a patch to another junction."""
    plain, changed = (
        reconstruct(b, TILTS, thickness=24, iterations=8)
        for b in (series[1], series[1] * gain + offset)
    )
    assert distance(changed / gain, plain) < tolerance


@pytest.mark.slow
@pytest.mark.parametrize(("method", "tolerance"), [("fbp", 1e-5), ("tv", 0.02), ("foj", 0.15)])
def test_slabs_agree_with_the_whole(series, method, tolerance):
    images = np.concatenate([series[1], series[1][:, ::-1]], axis=1)
    options = {"thickness": 24, "iterations": 10}
    slabs = reconstruct(images, TILTS, method=method, max_memory="8MB", **options)
    assert distance(slabs, reconstruct(images, TILTS, method=method, **options)) < tolerance


def test_a_volume_too_thick_for_the_budget_is_announced(series):
    with pytest.warns(UserWarning, match="voxels thick"):
        assert len(reconstruct(series[1], TILTS, method="fbp", max_memory="1.7MB")) < 60


def test_deblurring_through_a_pair_and_through_a_linear_operator():
    truth = phantoms.solids((28, 28, 28), seed=1)

    def blur(volume):
        return ndimage.gaussian_filter(volume.reshape(truth.shape), 1.5, mode="constant")

    data = blur(truth) + 0.03 * white(truth.shape)
    matrix = LinearOperator(
        (truth.size,) * 2, lambda v: blur(v).ravel(), lambda v: blur(v).ravel(), dtype="f4"
    )
    steps = list(solve((blur, blur), data, iterations=20, nonnegative=True))
    *_, flat = solve(matrix, data.ravel(), truth.shape, iterations=20, nonnegative=True)
    *_, bare = solve((blur, blur), data, iterations=20, nonnegative=True, blend=0)
    last = steps[-1]
    assert np.array_equal(last.volume, flat.volume) and last.volume.min() >= 0
    assert distance(last.volume, truth) < 0.8 * min(
        distance(data, truth), distance(bare.volume, truth)
    )
    assert last.misfit == pytest.approx(np.linalg.norm(blur(last.volume) - data), rel=1e-4)
    assert last.update_norm == pytest.approx(
        np.linalg.norm(last.volume - steps[-2].volume), rel=1e-4
    )


def test_the_command(foj3d, series):
    write_volume("tilts.st", series[1], voxel_size=(1, 5, 5))
    np.savetxt("tilts.tlt", TILTS)
    status, out, _ = foj3d(
        "reconstruct",
        "tilts.st",
        "--angles",
        "tilts.tlt",
        "-o",
        "out.mrc",
        "--binning",
        2,
        "--iterations",
        5,
    )
    volume = read_volume("out.mrc")
    assert status == 0 and "30 × 12 × 30" in out and volume.voxel_size == (10, 10, 10)
    assert np.array_equal(volume.data, reconstruct(series[1], TILTS, binning=2, iterations=5))
    np.savetxt("short.tlt", TILTS[1:])
    status, _, err = foj3d("reconstruct", "tilts.st", "--angles", "short.tlt", "-o", "other.mrc")
    assert status == 1 and "30 angles for 31 projections" in err
    assert (
        foj3d(
            "reconstruct", "tilts.st", "--angles", "tilts.tlt", "-o", "o.mrc", "--geometry", "cone"
        )[0]
        == 2
    )
