"""What people hand to the public functions in place of a plain array."""

from pathlib import Path

import numpy as np
import pytest
import torch
from helpers import white

import napari_foj3d as foj3d
from napari_foj3d import InputError, Params, Volume

DATA = white((16, 16, 16)).round(1)
ANGLES = np.linspace(0, 170, 16)
FAST = Params.preset("fast")
CALLS = {
    "denoise": lambda data: foj3d.denoise(data, FAST).denoised,
    "junction_at": lambda data: foj3d.junction_at(data, (5, 5, 5)).normals,
    "find_membranes": lambda data: foj3d.find_membranes(data, 20).labels,
    "fsc": lambda data: foj3d.fsc(data, DATA[::-1], denoise=False).correlation["raw"],
    "reconstruct": lambda data: foj3d.reconstruct(data, ANGLES, method="fbp"),
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("call", CALLS.values(), ids=CALLS)
def test_volumes_and_tensors_serve_as_their_arrays(call):
    narrow = torch.tensor(DATA).bfloat16()
    for given, values in [
        (Volume(DATA), DATA),
        (torch.tensor(DATA, requires_grad=True), DATA),
        (narrow, narrow.float().numpy()),
    ]:
        assert np.array_equal(call(given), call(values))


def test_a_volume_brings_its_voxel_size(cell, tmp_path):
    volume = Volume(cell[0], (12.0,) * 3, (1.0, 2.0, 3.0))
    assert np.array_equal(
        foj3d.find_membranes(volume).labels, foj3d.find_membranes(cell[0], 12).labels
    )
    foj3d.write_volume(tmp_path / "a.mrc", volume)
    written = foj3d.read_volume(tmp_path / "a.mrc")
    assert (written.voxel_size, written.origin) == (volume.voxel_size, volume.origin)


@pytest.mark.parametrize("function", [foj3d.denoise, foj3d.auto_params, foj3d.denoise_points])
@pytest.mark.parametrize(
    ("given", "cause"),
    [("a.mrc", "read_volume"), (Path("a.mrc"), "read_volume"), ([[1], [2, 3]], "no array")],
)
def test_what_is_no_array_is_explained(function, given, cause):
    with pytest.raises(InputError, match=cause):
        function(given)


@pytest.mark.parametrize("size", [(1, 2), "ten", 1e300, 0])
def test_a_voxel_size_that_cannot_be_is_explained(size, tmp_path):
    with pytest.raises(InputError, match="voxel size"):
        foj3d.write_volume(tmp_path / "a.mrc", DATA, voxel_size=size)
