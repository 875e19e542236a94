"""The membranes of a real cell."""

import pytest

from napari_foj3d import find_membranes

pytestmark = pytest.mark.slow


def test_the_two_sides_of_the_plasma_membrane_are_found_and_little_else(real_cell):
    found = find_membranes(real_cell, 10)
    left, right, *others = found.membranes
    # Two beads hide the left side in the images that see it edge on, so a piece may come apart.
    pieces = [m for m in others if m.position[1] > 4600 and m.position[2] < 3000]
    assert sum(m.area for m in (left, *pieces)) > 7e6 and right.area > 5e6
    assert sum(m.area for m in others) - sum(m.area for m in pieces) < 5e5
    assert 50 < left.thickness < 70 and 50 < right.thickness < 70
    assert found.labels[110, 300, 95:107].max() == left.label
    assert found.labels[110, 200, 548:560].max() == right.label
    assert not found.labels[80:140, 200:400, 200:480].any()  # the cytoplasm
