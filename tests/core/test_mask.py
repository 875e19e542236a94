import numpy as np
import pytest
from helpers import white
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_foj3d.core.boxes import whole
from napari_foj3d.core.mask import Mask
from napari_foj3d.errors import InputError


@settings(max_examples=50)
@given(st.tuples(*[st.integers(24, 60)] * 3), st.integers(1, 4), st.sampled_from([0, 1]))
def test_a_binned_mask_covers_the_voxels_that_it_was_binned_from(shape, binning, rounds_up):
    binned = white([(n + rounds_up * (binning - 1)) // binning for n in shape]) > 0
    expected = np.kron(binned, np.ones((binning,) * 3, bool))
    common = tuple(slice(0, min(pair)) for pair in zip(shape, expected.shape, strict=True))
    assert np.array_equal(Mask(binned, shape).over(whole(shape))[common], expected[common])


@pytest.mark.parametrize("own", [(40, 80, 120), (20, 20, 30), (15, 30, 45)])
def test_it_may_be_finer_or_binned_in_plane_or_by_a_fraction(own):
    mask = np.zeros(own, np.uint8)
    mask[:, :, : own[2] // 3] = 7
    usable = Mask(mask, (20, 40, 60)).over(whole((20, 40, 60)))
    assert usable[..., :20].all() and not usable[..., 20:].any()


def test_a_soft_mask_counts_from_a_half():
    soft = np.broadcast_to(np.linspace(0, 1, 10, dtype=np.float32), (4, 4, 10))
    assert Mask(soft, soft.shape).digest == Mask(soft > 0.5, soft.shape).digest
    assert Mask(soft, soft.shape).digest != Mask(soft > 0.4, soft.shape).digest


def test_one_voxel_in_a_large_mask_is_not_overlooked():
    mask = np.zeros((120, 130, 140), np.int8)
    mask[31, 63, 5] = 1
    assert Mask(mask, mask.shape).places.tolist() == [[31.5, 63.5, 5.5]]


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (np.ones((20, 60, 40)), r"\(20, 60, 40\).*\(20, 40, 60\)"),
        (np.ones((2, 20, 40, 60)), r"\(2, 20, 40, 60\).*\(20, 40, 60\)"),
        (np.zeros((20, 40, 60)), "empty"),
        (white((20, 40, 60)), "is it a tomogram"),
    ],
)
def test_what_cannot_be_the_mask_is_refused(mask, message):
    with pytest.raises(InputError, match=message):
        Mask(mask, (20, 40, 60))
