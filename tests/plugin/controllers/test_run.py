import dask.array as da
import numpy as np
import pytest
from helpers import assert_close, names, white

from napari_foj3d import Params, denoise
from napari_foj3d.denoising.plan import FieldPlan
from napari_foj3d.errors import InputError
from napari_foj3d.log import log_path
from napari_foj3d.plugin.model.selection import Frames
from napari_foj3d.plugin.model.state import Where


def test_it_fills_two_aligned_layers(run, viewer, tomo, exact, status):
    tomo.rotate = 20
    tomo.shear = (0.1, 0, 0)
    tomo.affine = np.diag([1, 2, 2, 1])
    layer = run()
    assert names(viewer) == ["tomo", "tomo denoised", "tomo boundaries"]
    assert_close(layer.data, exact.denoised)
    assert_close(viewer.layers["tomo boundaries"].data, exact.boundaries)
    assert layer.data_to_world((3, 5, 7)) == pytest.approx(tomo.data_to_world((3, 5, 7)))
    assert layer.units == tomo.units and "numba" in status.text
    assert viewer.layers.selection.active is layer
    assert np.ptp(layer.contrast_limits) == pytest.approx(np.ptp(layer.data), rel=0.4)


@pytest.mark.parametrize("name", ["tomo denoised", "my best"])
def test_no_later_action_touches_a_finished_result(
    run, denoiser, bench, viewer, desktop, denoising, exact, name
):
    first = run()
    first.name = name
    denoising.change("patch_size", 7)
    assert run() is not first
    denoiser.runs.run()
    desktop.work()
    desktop.deliver()
    bench.tasks.cancel()
    denoiser.preview.turn(True)
    desktop.settle()
    denoiser.preview.pin()
    desktop.settle()
    bench.close()
    assert len(viewer.layers) == 5
    assert_close(viewer.layers[name].data, exact.denoised)
    assert_close(viewer.layers["tomo boundaries"].data, exact.boundaries)


def test_the_slice_in_view_comes_first_and_a_partial_result_says_so(
    underway, bench, viewer, desktop, status
):
    assert underway.name == "tall denoised (running)"
    assert underway.data[125].any() and not underway.data[0].any()
    bench.tasks.cancel()
    desktop.settle()
    share = int(100 * np.count_nonzero(underway.data) / underway.data.size)
    assert names(viewer)[1:] == [
        f"tall {product} (partial, {share}%)" for product in ("denoised", "boundaries")
    ]
    assert not status.is_busy and "partial" in status.text


def test_cancelling_before_the_first_tile_leaves_no_zeros(denoiser, bench, viewer, desktop):
    denoiser.runs.run()
    desktop.until(lambda: len(viewer.layers) > 1)
    bench.tasks.cancel()
    desktop.settle()
    assert names(viewer) == ["tomo"]


@pytest.mark.parametrize("index", range(3))
def test_deleting_a_layer_ends_the_run(underway, viewer, desktop, status, index):
    name = viewer.layers.pop(index).name
    desktop.deliver()
    assert not status.is_busy and f"'{name}' was deleted" in status.text
    desktop.settle()
    assert not underway.data[0].any()


def test_a_second_task_waits_its_turn(underway, denoiser):
    for start in denoiser.runs.run, denoiser.settings.auto, denoiser.sweep.start:
        with pytest.raises(InputError, match="Wait"):
            start()


def test_an_unexpected_error_is_shown_and_logged(
    run, denoiser, viewer, desktop, status, monkeypatch
):
    def break_down(*_):
        raise NotImplementedError("no such op")

    with monkeypatch.context() as patch:
        patch.setattr(FieldPlan, "denoise", break_down)
        denoiser.runs.run()
        desktop.until(lambda: not status.is_busy)
    assert "no such op" in status.text and str(log_path()) in status.text
    assert "in break_down" in log_path().read_text(encoding="utf-8")
    assert names(viewer) == ["tomo"] and run().data.any()


def test_a_drawn_box_lands_in_the_right_place(run, denoiser, bench, viewer, tomo, exact):
    denoiser.subject.draw_box()
    box = viewer.layers.selection.active
    assert box.mode == "add_rectangle" and bench.session.region.where is Where.BOX
    with pytest.raises(InputError, match="drag a rectangle"):
        denoiser.runs.run()
    box.add_rectangles([[(14, y, x) for y, x in ((5, 8), (5, 30), (20, 30), (20, 8))]])
    bench.session.region.depth = 6
    layer = run()
    assert_close(layer.data, exact.denoised[11:17, 5:21, 8:31])
    assert layer.data_to_world((0, 0, 0)) == pytest.approx(tomo.data_to_world((11, 5, 8)))


def test_lazy_multiscale_and_flat_layers(run, viewer, desktop, noisy, exact):
    viewer.layers.clear()
    viewer.add_image([da.from_array(noisy, 16), da.from_array(noisy[::2, ::2, ::2])])
    assert_close(run().data, exact.denoised)
    viewer.layers.clear()
    viewer.add_image(noisy[15])
    assert_close(run().data, denoise(noisy[15]).denoised)


def test_frames_and_channels(run, bench, viewer, noisy):
    viewer.layers.clear()
    series = np.stack([noisy[:12, :20, :20], noisy[14:26, :20, :20]])
    viewer.add_image(series)
    viewer.dims.set_current_step(0, 1)
    layer = run()
    assert layer.translate[0] == 1
    assert_close(layer.data, denoise(series[1]).denoised[None])
    bench.session.region.frames = Frames.EACH
    assert_close(run().data, [denoise(frame).denoised for frame in series])
    bench.session.region.frames = Frames.JOINTLY
    assert_close(run().data, denoise(series, channel_axis=0).denoised)


def test_a_layer_that_cannot_be_used_says_why(denoiser, viewer, desktop, denoising):
    viewer.layers.clear()
    with pytest.raises(InputError, match="Open a layer"):
        denoiser.runs.run()
    viewer.add_image(np.zeros((40, 40, 3), "u1"), rgb=True)
    desktop.settle()
    assert "Split RGB" in denoiser.subject.advice.forecast
    viewer.layers.clear()
    viewer.add_image(white((9, 20, 20)))
    denoising.choose(Params.preset("cell"))
    with pytest.raises(InputError, match="Voxel size"):
        denoiser.runs.run()
