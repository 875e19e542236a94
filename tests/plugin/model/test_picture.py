import numpy as np
import pytest
from helpers import white
from hypothesis import given
from hypothesis import strategies as st

from napari_foj3d import FojError, Params
from napari_foj3d.core.boxes import shape_of, uncovered
from napari_foj3d.core.source import Source
from napari_foj3d.denoising.plan import Denoised
from napari_foj3d.plugin.model import picture as pictures
from napari_foj3d.plugin.model.lazy import LazyArray
from napari_foj3d.plugin.model.picture import Picture, Quality, low_passed
from napari_foj3d.plugin.model.preview import Viewport, task_ahead

SHAPE = 60, 20, 20
SIDES = st.tuples(st.integers(0, 5), st.integers(1, 4)).map(lambda s: slice(s[0], sum(s)))
BOXES = st.tuples(SIDES, SIDES, SIDES)


def slab(start, count=1):
    return np.s_[start : start + count, 0:20, 0:20]


def paint(picture, box, value, quality=Quality.EXACT, keep=None):
    values = np.full(shape_of(box), value, np.float32)
    picture.add([Denoised(box, values[None], values)], quality, keep or box)


@pytest.fixture
def picture():
    return Picture(Source.of(white(SHAPE)), Params())


@given(BOXES, st.lists(BOXES, max_size=4))
def test_what_is_uncovered_is_counted_once(box, covers):
    expected, counted = np.zeros((2, 9, 9, 9), int)
    expected[box] = 1
    for cover in covers:
        expected[cover] = 0
    for part in uncovered(box, covers):
        counted[part] += 1
    assert np.array_equal(counted, expected)


def test_a_late_rough_tile_does_not_cover_an_exact_one(picture):
    paint(picture, slab(3), 1)
    paint(picture, slab(2, 3), 2, Quality.ROUGH)
    assert picture.denoised(slab(2, 3))[0, :, 0, 0].tolist() == [2, 1, 2]
    assert picture.missing(slab(3, 2)) == slab(4)


def test_outdated_tiles_stay_on_show_and_count_as_missing(picture):
    paint(picture, slab(3), 1)
    pinned = picture.copy()
    picture.change(Params(strength=2))
    assert picture.denoised(slab(3)).min() == 1 and picture.missing(slab(3)) == slab(3)
    assert pinned.missing(slab(3)) is None


def test_the_oldest_tiles_are_evicted_but_never_those_in_view(picture, monkeypatch):
    monkeypatch.setattr(pictures, "MOST_BYTES", 3 * 8 * 20 * 20)
    for z in range(6):
        paint(picture, slab(z), z, keep=slab(0))
    assert [z for z in range(6) if picture.missing(slab(z)) is None] == [0, 4, 5]


@pytest.mark.parametrize("box", [slab(0), slab(20, 5), np.s_[0:60, 3:4, 2:19], slab(0, 60)])
def test_the_low_passed_data_keep_the_mean_and_lose_the_noise(box):
    values = low_passed(Source.of(5 + white(SHAPE)), box)
    assert values.shape == (1, *shape_of(box))
    assert values.mean() == pytest.approx(5, abs=0.1) and 0 < values.std() < 0.25


@pytest.mark.parametrize(("heading", "expected"), [(1, range(22, 55)), (-1, range(6, 39))])
def test_work_goes_ahead_further_than_behind(picture, heading, expected):
    viewport = Viewport(slab(30), 0, SHAPE, heading)
    order = []
    paint(picture, viewport.box, 1)
    while job := task_ahead(picture, viewport):
        order.append(job.needed[0].start)
        paint(picture, job.box, 1)
    assert order[:2] == [30 + heading, 30 - heading]
    assert [z for z in range(60) if picture.missing(slab(z)) is None] == list(expected)


@given(st.lists(st.integers(-4, 3) | st.slices(4), min_size=1, max_size=3).map(tuple))
def test_a_lazy_array_is_indexed_like_any_other(key):
    values = white((4, 4, 4))
    assert np.array_equal(LazyArray(values.shape, values.__getitem__)[key], values[key])


def test_a_lazy_array_refuses_to_be_read_whole():
    with pytest.raises(FojError, match="Press Save"):
        np.asarray(LazyArray((2, 2), np.zeros))
