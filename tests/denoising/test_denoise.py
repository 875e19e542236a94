import numpy as np
import pytest
from helpers import distance, rms, white
from scipy import ndimage

from napari_foj3d import Params, auto_params, denoise, junction_at, read_volume
from napari_foj3d.errors import FojError
from napari_foj3d.simulation import phantoms, tomogram

SETTINGS = {
    "default": Params(),
    "detail": Params(detail=1),
    "paper": Params.preset("paper").replace(patch_size=6, stride=5),
}
each_method = pytest.mark.parametrize("params", SETTINGS.values(), ids=SETTINGS)


def test_it_beats_the_best_gaussian_filter(pair):
    clean, noisy = pair
    gaussian = min(rms(ndimage.gaussian_filter(noisy, s) - clean) for s in np.arange(0.6, 2, 0.1))
    assert rms(denoise(noisy, Params.preset("best")).denoised - clean) < 0.85 * gaussian
    assert rms(denoise(noisy).denoised - clean) < gaussian


@pytest.mark.slow
@each_method
@pytest.mark.parametrize(("gain", "offset"), [(1e-9, 0), (1e20, 3e20), (-1, 0), (-7, 300)])
def test_offset_gain_and_sign_do_not_matter(noisy, params, gain, offset):
    plain = denoise(noisy, params)
    changed = denoise(noisy * np.float32(gain) + np.float32(offset), params)
    assert distance((changed.denoised.astype(float) - offset) / gain, plain.denoised) < 0.02
    assert rms(changed.boundaries - plain.boundaries) < 0.01


@pytest.mark.parametrize("dtype", ["u1", "i1", ">i2", "u2", "i8", "f2", ">f4", "f8"])
def test_the_type_does_not_matter(noisy, dtype):
    whole = np.interp(noisy, (noisy.min(), noisy.max()), (0, 127)).round()
    result = denoise(whole.astype(dtype)).denoised
    assert result.dtype == np.float32
    assert distance(result, denoise(whole).denoised) < 1e-3


@each_method
def test_a_nan_or_inf_does_not_spread(noisy, params):
    damaged = noisy.copy()
    damaged[5, 6, 7] = np.nan
    damaged[20, 20, 20] = np.inf
    damaged[0, 0, 0] = -np.inf
    before = damaged.copy()
    result = denoise(damaged, params)
    assert np.isfinite(result.boundaries).all()
    assert distance(result.denoised, denoise(noisy, params).denoised) < 0.1
    assert np.array_equal(damaged, before, equal_nan=True)


@each_method
@pytest.mark.parametrize("value", [0, -3.3, 1e20])
def test_a_constant_comes_back_unchanged(params, value):
    result = denoise(np.full((12, 20, 9), value, np.float32), params)
    assert (result.denoised == np.float32(value)).all() and not result.boundaries.any()


@pytest.mark.slow
@pytest.mark.parametrize("coloured", [False, True])
def test_pure_noise_comes_out_flat_with_no_boundaries(coloured):
    clean, noise = tomogram.as_tomogram(white((48, 48, 48), 5), snr=1)
    noise = noise - clean if coloured else white(noise.shape)
    for params in Params(), Params(detail=1), auto_params(noise):
        result = denoise(noise, params)
        assert result.denoised.std() < 0.06 * noise.std()
        assert result.boundaries.mean() < 0.01 and np.quantile(result.boundaries, 0.99) < 0.2


@pytest.mark.parametrize("fill", [0, np.nan])
def test_padding_stays_out_of_the_noise_level(noisy, fill):
    padded = denoise(np.pad(noisy, ((0, 90), (0, 60), (0, 60)), constant_values=fill)).denoised
    assert distance(padded[:20, :31, :36], denoise(noisy).denoised[:20, :31, :36]) < 0.12
    assert np.ptp(padded[50:]) < 1e-6


def test_a_speck_in_a_large_constant_volume_is_found():
    volume = np.zeros((200, 200, 200), np.uint8)
    volume[:6, :6, :6] = 200
    assert denoise(volume).denoised[2, 2, 2] == pytest.approx(200, rel=0.15)


def test_there_is_no_peak_at_the_stride():
    noisy = tomogram.as_tomogram(phantoms.cell((48, 96, 96), seed=1), snr=0.2)[1]
    power = (np.abs(np.fft.rfft(np.abs(np.diff(denoise(noisy).denoised, axis=2)), 96)) ** 2).mean(
        (0, 1)
    )
    assert power[32] < 2.5 * np.median(power[28:37])


@pytest.mark.slow
def test_auto_follows_the_data():
    clean = phantoms.solids((48, 48, 48), seed=2)
    quiet, loud = (clean + sigma * white(clean.shape) for sigma in (0.03, 0.7))
    chosen = auto_params(quiet)
    assert chosen.patch_size < auto_params(loud).patch_size
    assert chosen == auto_params(-5 * quiet)
    assert rms(denoise(quiet, chosen).denoised - clean) < 0.8 * rms(denoise(quiet).denoised - clean)


def test_the_inspected_fit_is_the_one_that_is_rendered(noisy):
    patch = noisy[8:18, 12:22, 14:24]
    params = Params(eta=0.001, strength=0)
    junction = junction_at(patch, (5, 5, 5), params)
    assert (
        np.median(np.abs(junction.values[junction.sectors()] - denoise(patch, params).denoised))
        < 0.01 * patch.std()
    )
    assert junction.normals @ junction.vertex == pytest.approx(junction.offsets)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (np.zeros(9), {}, "3D volume or a 2D image"),
        (np.zeros((2, 3, 4, 5)), {}, "3D volume or a 2D image"),
        (np.zeros((0, 4, 4)), {}, "empty"),
        (np.zeros((4, 4, 4), complex), {}, "complex"),
        (np.full((4, 4, 4), np.nan), {}, "no finite values"),
        (np.zeros((4, 4, 4)), {"channel_axis": 3}, "not an axis"),
        (np.zeros((4, 4, 4)), {"device": "gpu"}, "unknown device"),
        (np.zeros((4, 4, 4)), {"device": "cuda:99"}, "not available"),
        (np.zeros((4, 4, 4)), {"device": "cuda", "backend": "numba"}, "runs on the CPU"),
        (np.zeros((2, 4, 4, 4)), {"channel_axis": 0, "backend": "numba"}, "one channel"),
        (np.zeros((40, 40, 40)), {"max_memory": "1kB"}, "at least"),
        (np.zeros((4, 4, 4)), {"max_memory": "lots"}, "amount of memory"),
    ],
)
def test_bad_input_is_explained(data, options, message):
    with pytest.raises(FojError, match=message):
        denoise(data, **options)


def test_a_real_microtubule_stands_out(real_data):
    raw = read_volume(real_data / "cryoet" / "14pf_MT.tif").data
    result = denoise(raw)
    row = np.s_[20:24, 68]
    ice = np.s_[18:26, 5:40, 2:25]
    wall = result.denoised[row].mean(axis=0).argmax()

    def contrast(volume):
        return (volume[row][:, wall].mean() - volume[ice].mean()) / volume[ice].std()

    assert contrast(result.denoised) > 5 * contrast(raw)
    assert result.boundaries[row][:, wall - 3 : wall + 4].max() > 10 * result.boundaries[ice].mean()
