import numpy as np
import pytest
from helpers import assert_close, distance, white

from napari_foj3d import Params, denoise
from napari_foj3d.core.boxes import whole
from napari_foj3d.core.source import Source
from napari_foj3d.denoising.denoise import Planner
from napari_foj3d.denoising.preview import Previewer
from napari_foj3d.execution.executor import Executor
from napari_foj3d.specimen.padding import RUN, Padding, corners_of

Z, Y, X = np.indices((24, 32, 40))
BORDERS = {
    "side": X < 12,
    "one section": Z == 23,
    "wedge": Y > 25 + X / 6,
    "cylinder": np.hypot(Y - 16, X - 20) > 17,
}


@pytest.mark.parametrize(("dtype", "value"), [("f4", 0), ("u1", 255)])
@pytest.mark.parametrize("border", BORDERS)
def test_padding_stays_as_it_is_and_does_not_bleed(border, dtype, value):
    inside = (white(Z.shape) * 4 + 100).astype(dtype)
    is_padding = BORDERS[border]
    result = denoise(np.where(is_padding, value, inside).astype(dtype))
    errors = (result.denoised - inside.mean())[~is_padding] / 4
    assert (result.denoised[is_padding] == value).all()
    assert abs(errors).max() < 1 and errors.std() < 0.15


def test_tiles_and_previews_equal_the_whole(noisy):
    padded = np.pad(noisy + 30, ((0, 2), (9, 0), (0, 14)))
    params = Params(detail=1)
    expected = denoise(padded, params)
    tiled = denoise(padded, params, max_memory="12MB")
    np.testing.assert_allclose(tiled.denoised, expected.denoised, atol=2e-4)
    assert_close(tiled.boundaries, expected.boundaries)
    assert (expected.boundaries[5, 8:10, 5] == 1).all() and not expected.boundaries[:, :8].any()
    assert distance(expected.denoised[:-2, 9:, :-14] - 30, denoise(noisy, params).denoised) < 0.4
    backend = Executor().main_backend()
    box = np.s_[29:31, 5:20, 40:50]
    tile = Previewer(Planner(Source.of(padded), backend)).exact(box, params, backend)
    np.testing.assert_allclose(tile.denoised[0], expected.denoised[box], atol=2e-4)


@pytest.mark.parametrize(
    "volume",
    [
        np.clip(10 - np.hypot(Y - 16, X - 20), 0, 1),
        np.clip(1.5 - abs(X - 20 - Y / 9), 0, None),
        np.random.default_rng(0).poisson(0.05, Z.shape),
        np.where(X < 12, 0, white(Z.shape)),
        np.rint(white(Z.shape) * 0.3),
    ],
    ids=["clean solid", "clean sheet", "few counts", "at the mean", "coarse steps"],
)
def test_a_background_that_is_data_is_no_padding(volume):
    corners = [volume[box][None] for box in corners_of(whole(volume.shape))]
    assert Padding.of(corners, [volume[None]]) is None


def test_only_whole_runs_count():
    row = np.array([0] * RUN + [1] + [0] * (RUN - 1) + [1] + [0] * RUN)
    found = Padding((0,)).find(row[None, None, None])[0, 0]
    assert found.tolist() == [True] * RUN + [False] * (RUN + 1) + [True] * RUN


def test_a_border_too_thin_for_a_cube_does_not_bleed_into_a_cell(cell):
    volume = cell[0] / cell[0].std() + 20
    params = Params.preset("cell")
    expected = denoise(volume, params, voxel_size=12).denoised
    volume[..., :2] = 0
    result = denoise(volume, params, voxel_size=12).denoised
    assert not result[..., :2].any() and distance(result[..., 2:8], expected[..., 2:8]) < 0.6
