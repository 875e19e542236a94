"""The membranes of a real cell."""

import pytest

from napari_foj3d import find_membranes

pytestmark = pytest.mark.slow


def test_both_sides_of_the_plasma_membrane_are_one_label_and_nothing_else_is(real_cell):
    found = find_membranes(real_cell, 10)
    (membrane,) = found.membranes
    assert membrane.area > 12e6 and 48 < membrane.thickness < 60 and membrane.measured_share > 0.85
    assert found.labels[110, 300, 95:107].any() and found.labels[110, 200, 548:560].any()
    assert not found.labels[80:140, 200:400, 200:480].any()  # the cytoplasm
    assert not found.labels[60:100, 495:525, 240:300].any()  # the rays of two beads
