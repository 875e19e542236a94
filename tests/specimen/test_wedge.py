"""The tilts that are read from a tomogram's spectrum."""

import numpy as np
import pytest
from helpers import white
from scipy import ndimage

from napari_foj3d import Projector, reconstruct
from napari_foj3d.core.source import Source
from napari_foj3d.execution.executor import Executor
from napari_foj3d.specimen.wedge import find_wedge


def wedge_of(volume):
    return find_wedge(Source.of(volume, voxel_size=10), Executor().main_backend())


@pytest.mark.parametrize("ends", [(-60, 60), (-36, 66), (-69, 45), (-30, 30)])
def test_the_range_has_the_sign_of_our_own_reconstruction(ends):
    angles = np.arange(ends[0], ends[1] + 1, 3.0)
    volume = reconstruct(white((len(angles), 24, 160)), angles, method="fbp", thickness=96)
    np.testing.assert_allclose(wedge_of(volume).tilt_range, ends, atol=1.5)


def test_each_image_is_found_and_a_gap_stays_one():
    angles = np.setdiff1d(np.arange(-60, 61, 3.0), [21, 24, 27])
    volume = Projector(angles, (200, 20, 300)).adjoint(white((len(angles), 20, 300)))
    tilts = np.array(wedge_of(volume).tilts)
    assert np.abs(tilts[:, None] - angles).min(axis=0).max() < 0.7
    assert not np.any((tilts > 20) & (tilts < 28))


@pytest.mark.parametrize("axes", [(0, 2, 1), (1, 0, 2)])
def test_the_beam_and_the_tilt_axis_may_lie_otherwise(lamella, axes):
    wedge = wedge_of(lamella[0].transpose(axes))
    assert wedge.axes == axes
    np.testing.assert_allclose(wedge.tilt_range, (-48, 66), atol=1.5)


@pytest.mark.parametrize(
    "change",
    [
        lambda volume: ndimage.gaussian_filter(volume, 1),
        lambda volume: volume[24:88, 40:104, 70:134],
        lambda volume: np.rint(20 * volume / volume.std()).clip(-128, 127).astype(np.int8),
        lambda volume: np.pad(volume, 12),
    ],
    ids=["low-passed", "cropped", "bytes", "padded"],
)
def test_what_a_lab_does_to_a_tomogram_hides_nothing(lamella, change):
    np.testing.assert_allclose(wedge_of(change(lamella[0])).tilt_range, (-48, 66), atol=4)


@pytest.mark.parametrize("widths", [0, 1, (2, 0.5, 0.5), (1.2, 0, 0), (3, 1, 1)])
def test_a_volume_with_every_direction_has_none(widths):
    assert wedge_of(ndimage.gaussian_filter(white((64, 64, 64)), widths)) is None
