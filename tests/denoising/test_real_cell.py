"""The `cell` preset on a real cell, which has no clean version to compare with."""

import numpy as np
import pytest
from helpers import correlation, distance
from scipy import ndimage

from napari_foj3d import Params, denoise

pytestmark = pytest.mark.slow

CELL = Params.preset("cell")
#: Across the plasma membrane, with ribosomes on one side and ice on the other.
CROP = np.s_[60:170, 100:400, 380:652]
#: In section 110 of the whole: three places (y, x) on the membrane, and a patch of empty ice.
MEMBRANE = np.array([(150, 537), (200, 554), (250, 567)])
ICE = np.s_[100:120, 120:170, 590:640]


@pytest.fixture(scope="module")
def denoised(real_cell):
    return denoise(real_cell, CELL, voxel_size=10).denoised


def membrane_against_ice(volume):
    """How many of the ice's deviations the membrane stands out by."""
    across = [volume[105:116, y - 3 : y + 4, x - 3 : x + 4].mean() for y, x in MEMBRANE]
    return (volume[ICE].mean() - np.mean(across)) / volume[ICE].std()


def test_the_membrane_stands_out_far_more_than_under_a_blur(real_cell, denoised):
    blurred = ndimage.gaussian_filter(real_cell[:130], 2)
    assert membrane_against_ice(denoised) > max(2 * membrane_against_ice(blurred), 3)


def test_its_large_features_are_the_tomograms_own(real_cell, denoised):
    assert correlation(*(ndimage.gaussian_filter(v[CROP], 3) for v in (real_cell, denoised))) > 0.75


def test_tiles_and_the_sign_of_the_contrast_change_nothing(real_cell):
    whole, tiled = (
        denoise(sign * real_cell[CROP], CELL, voxel_size=10, max_memory=budget).denoised
        for sign, budget in ((1, "2GB"), (-1, "330MB"))
    )
    assert distance(-tiled, whole) < 0.01
