"""One suite for both back ends."""

import numpy as np
import pytest
import torch
from helpers import distance, rms, white
from scipy import ndimage
from torch._subclasses.fake_tensor import FakeTensorMode

from napari_foj3d import Params, denoise, junction_at
from napari_foj3d.junctions.torch_backend import TorchBackend
from napari_foj3d.pipeline import survey
from napari_foj3d.pipeline.field_plan import FieldPlan
from napari_foj3d.pipeline.run import Compute
from napari_foj3d.pipeline.source import Source

both = pytest.mark.parametrize("backend", ["numba", "torch"])
SETTINGS = {
    "default": Params(),
    "detail": Params(patch_size=7, regions=8, detail=1, init_iterations=2),
    "coupled": Params(lambda_boundary=0.02, lambda_color=0.3, refine_iterations=4),
    "paper": Params.preset("paper").replace(patch_size=8, stride=4),
    "wide": Params(patch_size=19, stride=5),
}


@pytest.fixture(autouse=True)
def small_surveys(monkeypatch):
    monkeypatch.setattr(survey, "_PATCHES", 400)


@pytest.mark.parametrize("name", SETTINGS)
def test_back_ends_agree(noisy, name):
    ours, theirs = (
        denoise(noisy[:24, :30, :30], SETTINGS[name], backend=b) for b in ("numba", "torch")
    )
    assert "numba" in ours.engine and "torch" in theirs.engine
    assert distance(theirs.denoised, ours.denoised) < 0.03
    assert rms(theirs.boundaries - ours.boundaries) < 0.03 * rms(ours.boundaries)


@both
def test_a_tilted_plane_is_found_to_a_fraction_of_a_voxel(backend):
    normal = np.array([0.48, -0.6, 0.64])
    height = np.moveaxis(np.indices((10, 10, 10)), 0, -1) @ normal - 2.71
    junction = junction_at(
        np.arctan(height / 0.225),
        (5, 5, 5),
        Params(regions=8, refine_iterations=20),
        backend=backend,
    )
    cosines = junction.normals @ normal
    errors = np.abs(
        junction.offsets
        - junction.normals.sum(1) * 4.5
        - np.sign(cosines) * (2.71 - normal.sum() * 4.5)
    )
    assert ((np.abs(cosines) > 0.99) & (errors < 0.3)).any()


@both
@pytest.mark.parametrize(
    "shape", [(23, 31), (1, 23, 31), (3, 17, 12), (12, 2, 21), (5, 1, 1), (1, 1, 1)]
)
def test_every_voxel_of_any_shape_is_covered(backend, shape):
    result = denoise(100 + white(shape), Params(detail=1), backend=backend)
    assert result.denoised.shape == result.boundaries.shape == shape
    assert np.abs(result.denoised - 100).max() < 3
    assert ((result.boundaries >= 0) & (result.boundaries <= 1)).all()


@both
@pytest.mark.parametrize("shape", [(9, 60, 150), (40, 3, 5), (1, 1, 1)])
def test_convolution_mirrors_the_volume_at_its_faces(backend, shape):
    values, terms = white(shape), white((2, 3, 5), seed=1)
    terms[1, :, 2:] = 0
    kernels = np.concatenate([terms[..., :0:-1], terms], axis=2)
    kernel = np.einsum("tz,ty,tx->zyx", *kernels.swapaxes(0, 1))
    expected = ndimage.convolve(np.pad(values, 4, "symmetric"), kernel)[4:-4, 4:-4, 4:-4]
    engine = Compute(backend=backend).backends()[0]
    for share in 0, 0.3:
        box = tuple(slice(int(share * n), n - int(share * n / 2)) for n in shape)
        np.testing.assert_allclose(engine.convolve(values, terms, box), expected[box], atol=1e-3)


def test_channels_share_one_geometry(pair):
    clean = pair[0][:20, :30, :30] / pair[0].std()
    faint, strong = clean + 4 * white(clean.shape, 1), -1e3 * (clean + 0.5 * white(clean.shape, 2))
    joint = denoise(np.stack([faint, strong], axis=-1), channel_axis=-1)
    assert "torch" in joint.engine and joint.denoised.shape == (*clean.shape, 2)
    assert joint.boundaries.shape == clean.shape
    assert rms(joint.denoised[..., 0] - clean) < 0.9 * rms(denoise(faint).denoised - clean)
    assert distance(joint.denoised[..., 1], -1e3 * clean) < 0.7


class FakeCuda(TorchBackend):
    """Fake tensors hold no values, so nothing inside a call can wait for the host."""

    def _tensor(self, array):
        return torch.empty(array.shape, dtype=getattr(torch, array.dtype.name), device="cuda")

    def _array(self, tensor):
        assert tensor.device.type == "cuda"
        return np.ones(tensor.shape, np.float32)


@pytest.mark.parametrize("channels", [1, 2])
@pytest.mark.parametrize("name", ["detail", "coupled", "paper"])
def test_the_torch_path_stays_on_a_fake_cuda_device(name, channels, monkeypatch):
    source, real = Source.of(white((channels, 11, 12, 13)), 0), Compute().backends(channels)[0]
    plan = FieldPlan.of(survey.Survey.of(source, real), SETTINGS[name], real)
    plan = FieldPlan(
        plan.shape, plan.params, plan.scaling, plan.levels._replace(gate=-1), plan.noise
    )
    monkeypatch.setattr(
        "napari_foj3d.junctions.torch_backend.angular_grid", lambda _: np.eye(3, dtype="f4")
    )
    box = tuple(slice(0, n) for n in source.shape)
    with FakeTensorMode():
        tile = plan.denoise(source.read, box, FakeCuda("cuda"))
        filtered = FakeCuda("cuda").convolve(tile.boundaries, white((2, 3, 4)), box)
    assert filtered.shape == (11, 12, 13)
    assert tile.denoised.shape == (channels, 11, 12, 13)


def test_batches_shrink_when_memory_runs_out(noisy, monkeypatch):
    from napari_foj3d.junctions import torch_backend

    volume, refine, sizes = noisy[:16, :22, :22], torch_backend.refine, []
    expected = denoise(volume, backend="torch").denoised

    def cramped(data, *rest):
        sizes.append(len(data))
        if len(data) > 20:
            raise torch.OutOfMemoryError("CUDA out of memory.")
        return refine(data, *rest)

    monkeypatch.setattr(torch_backend, "refine", cramped)
    assert distance(denoise(volume, backend="torch").denoised, expected) < 0.01
    assert max(sizes) > 20
