"""However the work is divided, the result is the same."""

import tracemalloc
from dataclasses import replace
from threading import Barrier

import numpy as np
import pytest
from helpers import white
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_foj3d import Params, denoise
from napari_foj3d.core.boxes import nearest_first, split, whole
from napari_foj3d.core.source import Source
from napari_foj3d.denoising.denoise import Planner
from napari_foj3d.denoising.plan import Denoised, FieldPlan
from napari_foj3d.denoising.preview import Previewer, parts_of_view
from napari_foj3d.errors import Cancelled
from napari_foj3d.execution.executor import Executor
from napari_foj3d.junctions.lattice import Lattice

SETTINGS = {
    "default": Params(),
    "detail": Params(patch_size=7, stride=2, detail=1),
    "coupled": Params(patch_size=5, lambda_boundary=0.05, lambda_color=0.5, refine_iterations=4),
    "paper": Params.preset("paper").replace(patch_size=5, stride=4),
}
each_setting = pytest.mark.parametrize("params", SETTINGS.values(), ids=SETTINGS)
ENGINE = Executor().main_backend()


def planned(volume, params):
    source = Source.of(volume)
    return source, Planner(source, ENGINE).plan(params, ENGINE)


def run(executor, source, plan, boxes):
    return [Denoised(tile.box, **tile.arrays) for _, tile in executor.run(plan, source.read, boxes)]


def assert_matches(tiles, expected):
    for tile in tiles:
        np.testing.assert_allclose(tile.denoised[0], expected.denoised[tile.box], atol=2e-5)
        np.testing.assert_allclose(tile.boundaries, expected.boundaries[tile.box], atol=2e-5)


@each_setting
def test_tiles_leave_no_seam(noisy, params):
    volume = np.pad(noisy, ((0, 0), (0, 0), (0, 40)))
    volume[9:12, 19:22, 20:24] = np.nan
    source, plan = planned(volume, params)
    assert_matches(
        run(Executor(), source, plan, split(whole(volume.shape), (17, 21, 23))),
        denoise(volume, params),
    )


@settings(max_examples=60)
@given(
    st.tuples(*[st.integers(1, 40)] * 3), st.integers(4, 12), st.integers(1, 12), st.integers(0, 20)
)
def test_patches_and_tiles_cover_every_voxel(shape, size, stride, phase):
    lattice = Lattice(shape, size, min(stride, size), (phase,) * 3)
    count = np.zeros(shape, int)
    for box in split(whole(shape), (size,) * 3):
        count[box] += 1
    assert (count == 1).all()
    for starts, n, length in zip(
        lattice.origins(whole(shape)).T, shape, lattice.patch, strict=True
    ):
        assert np.array_equal(
            np.unique(np.unique(starts)[:, None] + np.arange(length)), np.arange(n)
        )


@each_setting
@pytest.mark.parametrize("axis", range(3))
def test_a_settled_preview_equals_the_full_run(noisy, params, axis):
    previewer = Previewer(Planner(Source.of(noisy), ENGINE))
    expected = denoise(noisy, params)
    for at in 13, 14:  # the second reuses most of the first's fits
        box = tuple(slice(at, at + 1) if a == axis else slice(3, 27) for a in range(3))
        assert_matches(
            [previewer.exact(part, params, ENGINE) for part in parts_of_view(box, params)], expected
        )


def test_rendering_controls_do_not_fit_again(noisy, monkeypatch):
    previewer = Previewer(Planner(Source.of(noisy), ENGINE))
    box = whole(noisy.shape)
    previewer.exact(box, Params(detail=0.5), ENGINE)
    changed = Params(strength=2, delta=0.3, detail=1)
    expected = denoise(noisy, changed)
    monkeypatch.delattr(type(ENGINE), "search")
    assert_matches([previewer.exact(box, changed, ENGINE)], expected)


def test_the_slice_in_view_comes_first():
    boxes = nearest_first(split(whole((90, 90, 90)), (30, 30, 30)), (10, 70, 45), 1)
    assert [box[1] for box in boxes[:9]] == [slice(60, 90)] * 9
    assert boxes[0] == (slice(0, 30), slice(60, 90), slice(30, 60))


@pytest.mark.parametrize(
    "params", [Params(), Params(detail=1), Params(stride=1, refine_iterations=1)]
)
def test_a_tile_stays_within_its_budget(params):
    source, plan = planned(white((100, 100, 100)), params)
    executor = Executor(memory=50_000_000 if params.stride == 1 else 30_000_000)
    boxes = executor.tiles(plan, whole(source.shape))
    run(executor, source, plan, boxes[:1])
    tracemalloc.start()
    run(executor, source, plan, nearest_first(boxes, (50, 50, 50), 0)[:1])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(boxes) > 1 and peak < executor.memory


def test_cancelling_stops_inside_a_tile(noisy, monkeypatch):
    source, plan = planned(noisy, Params())
    executor = Executor()
    search = type(ENGINE).search
    monkeypatch.setattr(
        type(ENGINE), "search", lambda *call: (search(*call), executor.stop.set())[0]
    )
    with pytest.raises(Cancelled):
        run(executor, source, plan, [whole(noisy.shape)])


def test_on_many_cores_the_next_tile_is_read_while_this_one_is_fitted(noisy, monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "8")
    source, plan = planned(noisy, Params())
    both_under_way = Barrier(2, timeout=60)
    expected = denoise(noisy)
    fit = FieldPlan.fit
    monkeypatch.setattr(FieldPlan, "fit", lambda *call: (both_under_way.wait(), fit(*call))[1])
    boxes = split(whole(noisy.shape), (15, 21, 46))
    assert_matches(run(Executor(), source, plan, boxes), expected)


def test_tiles_at_once_share_the_budget(monkeypatch):
    monkeypatch.setenv("NUMBA_NUM_THREADS", "32")
    plan = replace(planned(white((20, 20, 20)), Params())[1], shape=(1000, 1000, 1000))
    for memory, count in (100_000_000, 1), (600_000_000, 3), (8_000_000_000, 8):
        executor = Executor(memory=memory)
        largest = max(map(plan.memory, executor.tiles(plan, whole(plan.shape))[:50]))
        assert len(executor._places(plan)) == count and count * largest <= memory


def test_devices_share_the_tiles(noisy, monkeypatch):
    used = set()
    work = FieldPlan.denoise
    expected = denoise(noisy).denoised
    monkeypatch.setattr(FieldPlan, "denoise", lambda *call: used.add(id(call[3])) or work(*call))
    result = denoise(noisy, device="cpu,cpu,cpu", max_memory="8MB")
    np.testing.assert_allclose(result.denoised, expected, atol=2e-5)
    assert len(used) == 3 == result.engine.count("numba")
