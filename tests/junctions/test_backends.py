"""One suite for all three back ends."""

import numpy as np
import pytest
from helpers import distance, rms, white
from scipy import ndimage

from napari_foj3d import Params, denoise, junction_at
from napari_foj3d.core.boxes import whole
from napari_foj3d.core.source import Source
from napari_foj3d.denoising.denoise import Planner
from napari_foj3d.execution.executor import Executor
from napari_foj3d.junctions.candidates import angular_grid
from napari_foj3d.junctions.spectra import HALF, SIDE, LocalFilter, powers_of
from napari_foj3d.specimen import noise as survey

pytestmark = pytest.mark.slow

JUNCTIONS = "napari_foj3d.junctions"
SETTINGS = {
    "default": Params(),
    "detail": Params(patch_size=7, regions=8, detail=1, init_iterations=2),
    "coupled": Params(lambda_boundary=0.02, lambda_color=0.3, refine_iterations=3, stride=4),
    "paper": Params.preset("paper").replace(patch_size=8, stride=4),
    "wide": Params(patch_size=16, stride=5, regions=1, refine_iterations=2),
    "wider": Params(patch_size=19, stride=5),
}


@pytest.fixture(autouse=True)
def small_surveys(monkeypatch):
    monkeypatch.setattr(survey, "_PATCHES", 250)


@pytest.fixture(params=["numba", "torch", "triton"])
def hardware(request):
    """The arguments that choose a back end."""
    device = request.getfixturevalue("triton_device") if request.param == "triton" else "cpu"
    return {"device": device, "backend": request.param}


beside_numba = pytest.mark.parametrize("hardware", ["torch", "triton"], indirect=True)


def few_normals(model):
    return angular_grid(model)[::7].copy()


def assert_agrees_with_numba(hardware, source, params, box=None):
    numba = Executor("cpu", "numba").main_backend()
    other = Executor(**hardware).main_backend()
    plan = Planner(source, numba).plan(params, numba)
    box = box or whole(source.shape)
    ours, theirs = (plan.denoise(source.read, box, backend) for backend in (numba, other))
    assert other.name.startswith(hardware["backend"])
    assert distance(theirs.denoised, ours.denoised) < 0.03
    assert rms(theirs.boundaries - ours.boundaries) < 0.03 * rms(ours.boundaries)


@beside_numba
@pytest.mark.filterwarnings("ignore:the Triton kernels do not cover patches")
@pytest.mark.parametrize("name", SETTINGS)
def test_back_ends_agree(hardware, noisy, name, monkeypatch):
    """The sides are no whole numbers of strides, so the last patches lie off the lattice."""
    if hardware == {"device": "cpu", "backend": "triton"}:
        for module in "numba_backend", "triton_backend":  # the interpreter is slow
            monkeypatch.setattr(f"{JUNCTIONS}.{module}.angular_grid", few_normals)
        if name == "wide":  # and has room for fewer large patches
            monkeypatch.setattr(f"{JUNCTIONS}.triton_backend.TritonBackend.patches_a_program", 16)
    assert_agrees_with_numba(hardware, Source.of(noisy[:21, :23, :26]), SETTINGS[name])


@beside_numba
@pytest.mark.parametrize("shape", [(1, 23, 31), (12, 2, 21)])
def test_they_agree_on_thin_volumes(hardware, noisy, shape):
    params = Params(detail=1, refine_iterations=2)
    assert_agrees_with_numba(hardware, Source.of(noisy[whole(shape)]), params)


@pytest.mark.parametrize("hardware", ["triton"], indirect=True)
def test_they_agree_on_a_cell(hardware, cell):
    source = Source.of(cell[0], voxel_size=12)
    box = np.s_[0:8, 40:56, 104:120]
    assert_agrees_with_numba(hardware, source, Params.preset("cell"), box)


@pytest.mark.parametrize("hardware", ["triton"], indirect=True)
@pytest.mark.parametrize("regions", range(1, 9))
def test_they_agree_on_every_number_of_regions(hardware, noisy, regions):
    params = Params(patch_size=5, stride=4, regions=regions, refine_iterations=1)
    assert_agrees_with_numba(hardware, Source.of(noisy[:20, :20, :20]), params)


def test_a_tilted_plane_is_found_to_a_fraction_of_a_voxel(hardware):
    normal = np.array([0.48, -0.6, 0.64])
    height = np.moveaxis(np.indices((10, 10, 10)), 0, -1) @ normal - 2.71
    junction = junction_at(
        np.arctan(height / 0.225),
        (5, 5, 5),
        Params(regions=8, refine_iterations=20),
        **hardware,
    )
    cosines = junction.normals @ normal
    errors = np.abs(
        junction.offsets
        - junction.normals.sum(1) * 4.5
        - np.sign(cosines) * (2.71 - normal.sum() * 4.5)
    )
    assert ((np.abs(cosines) > 0.99) & (errors < 0.3)).any()


@pytest.mark.parametrize("shape", [(23, 31), (3, 17, 12), (5, 1, 1), (1, 1, 1)])
def test_every_voxel_of_any_shape_is_covered(hardware, shape):
    result = denoise(100 + white(shape), Params(detail=1, refine_iterations=1), **hardware)
    assert result.engine.startswith(hardware["backend"])
    assert result.denoised.shape == result.boundaries.shape == shape
    assert np.abs(result.denoised - 100).max() < 3
    assert ((result.boundaries >= 0) & (result.boundaries <= 1)).all()


@pytest.mark.parametrize("shape", [(9, 60, 150), (40, 3, 5), (1, 1, 1)])
def test_convolution_mirrors_the_volume_at_its_faces(hardware, shape):
    values = white(shape)
    terms = white((2, 3, 5), seed=1)
    terms[1, :, 2:] = 0
    kernels = np.concatenate([terms[..., :0:-1], terms], axis=2)
    kernel = np.einsum("tz,ty,tx->zyx", *kernels.swapaxes(0, 1))
    expected = ndimage.convolve(np.pad(values, 4, "symmetric"), kernel)[4:-4, 4:-4, 4:-4]
    engine = Executor(**hardware).main_backend()
    for share in 0, 0.3:
        box = tuple(slice(int(share * n), n - int(share * n / 2)) for n in shape)
        np.testing.assert_allclose(engine.convolve(values, terms, box), expected[box], atol=1e-3)


def test_the_local_filter_gives_back_all_or_only_what_stands_out(hardware):
    engine = Executor(**hardware).main_backend()
    noise = white((28, 40, 52))
    wave = 0.4 * np.cos(np.tensordot((0.2, -0.9, 1.3), np.indices(noise.shape), 1), dtype="f4")
    ones = np.ones((HALF, SIDE, SIDE), np.float32)
    per_noise = ones / powers_of(noise[None, :SIDE, :SIDE, :SIDE]).mean()
    tables = LocalFilter(per_noise, ones / SIDE**2, ones / 2.5, kept=ones, plain=0 * ones)
    inside = np.s_[4:-4, 4:-4, 4:-4]
    everything = engine.filter_locally(noise, tables._replace(kept=0 * ones, plain=ones))
    np.testing.assert_allclose(everything[inside], noise[inside], atol=1e-4)
    assert distance(engine.filter_locally(noise + wave, tables)[inside], wave[inside]) < 0.5
    assert engine.filter_locally(1.7 * noise, tables).std() < 0.05


def test_channels_share_one_geometry(pair):
    clean = pair[0][:20, :30, :30] / pair[0].std()
    faint = clean + 4 * white(clean.shape, 1)
    strong = -1e3 * (clean + 0.5 * white(clean.shape, 2))
    joint = denoise(np.stack([faint, strong], axis=-1), channel_axis=-1)
    assert "torch" in joint.engine and joint.denoised.shape == (*clean.shape, 2)
    assert joint.boundaries.shape == clean.shape
    assert rms(joint.denoised[..., 0] - clean) < 0.9 * rms(denoise(faint).denoised - clean)
    assert distance(joint.denoised[..., 1], -1e3 * clean) < 0.7
