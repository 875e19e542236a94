import numpy as np
import pytest
from helpers import assert_close

from napari_foj3d import Params, denoise, read_volume, write_volume
from napari_foj3d.denoising.settings import DenoiseSettings
from napari_foj3d.errors import InputError
from napari_foj3d.io.settings import read_settings
from napari_foj3d.plugin.model import destination
from napari_foj3d.plugin.model.state import Where


def files(folder):
    return sorted(path.name for path in folder.iterdir())


@pytest.fixture
def save(denoiser, desktop, status):
    def save(*answers):
        desktop.answers.extend(answers)
        denoiser.runs.save()
        desktop.until(lambda: not status.is_busy)
        assert not desktop.answers

    return save


@pytest.fixture
def opened(denoiser, viewer, tmp_path, noisy):
    write_volume(tmp_path / "TS_1.5A.mrc", noisy, voxel_size=4)
    viewer.layers.clear()
    viewer.open(tmp_path / "TS_1.5A.mrc", plugin="napari-foj3d")
    return tmp_path / "TS_1.5A.mrc"


def test_it_suggests_a_free_name_beside_the_input(opened, run, save, desktop, tmp_path, exact):
    run()
    save(suggestion := tmp_path / "TS_1.5A_denoised.mrc")
    save(None)
    assert desktop.asked == [suggestion, tmp_path / "TS_1.5A_denoised_2.mrc"]
    assert_close(read_volume(suggestion).data, exact.denoised)
    assert_close(read_volume(tmp_path / "TS_1.5A_boundaries.mrc").data, exact.boundaries)
    assert read_volume(suggestion).voxel_size == (4, 4, 4)


@pytest.mark.parametrize(
    ("typed", "written"),
    [
        ("x", ["x.mrc", "x_boundaries.mrc"]),
        ("x_10.00Apx", ["x_10.00Apx.mrc", "x_10.00Apx_boundaries.mrc"]),
        ("x.ome.tif", ["x.ome.tif", "x_boundaries.ome.tif"]),
    ],
)
def test_without_a_result_it_runs_first(save, status, tmp_path, exact, typed, written):
    save(tmp_path / typed)
    assert files(tmp_path) == written and status.text.startswith("Saved")
    assert_close(read_volume(tmp_path / written[0]).data, exact.denoised)


def test_it_saves_what_the_preview_shows(run, save, desktop, denoising, tmp_path, noisy):
    run()
    denoising.change("strength", 3)
    desktop.settle()
    save(tmp_path / "x.mrc")
    assert_close(read_volume(tmp_path / "x.mrc").data, denoise(noisy, Params(strength=3)).denoised)


def test_a_file_that_the_dialog_did_not_ask_about_is_asked_about(run, save, desktop, tmp_path):
    run()
    (tmp_path / "x_boundaries.mrc").write_text("mine")
    save(tmp_path / "x.mrc", False)
    assert desktop.asked[-1] == "Replace x_boundaries.mrc?"
    assert files(tmp_path) == ["x_boundaries.mrc"]
    save(tmp_path / "x.mrc", True)
    assert read_volume(tmp_path / "x_boundaries.mrc").data.ndim == 3


def test_the_input_is_never_replaced(opened, run, save, noisy):
    run()
    with pytest.raises(InputError, match="is the input"):
        save(opened)
    assert np.array_equal(read_volume(opened).data, noisy)


def test_a_partial_result_says_so_in_its_file(underway, bench, save, desktop, tmp_path):
    bench.tasks.cancel()
    save(tmp_path / "x.mrc")
    assert desktop.asked[0].name == "tall_denoised_partial.mrc"
    underway.save(str(tmp_path / "y.tif"), plugin="napari-foj3d")
    for name in files(tmp_path):
        assert "(partial" in read_volume(tmp_path / name).notes[0]


def test_saving_in_mid_run_waits_for_the_end(underway, save, tmp_path):
    save(tmp_path / "x.mrc")
    saved = read_volume(tmp_path / "x.mrc")
    assert saved.data[0].any() and "partial" not in saved.notes[0]


def test_a_cancelled_run_writes_nothing(underway, denoiser, bench, desktop, status, tmp_path):
    desktop.answers.append(tmp_path / "x.mrc")
    denoiser.runs.save()
    bench.tasks.cancel()
    desktop.settle()
    assert files(tmp_path) == [] and "No file was written" in status.text


def test_a_save_goes_on_when_the_widget_closes(run, denoiser, bench, desktop, tmp_path):
    run()
    desktop.answers.append(tmp_path / "x.mrc")
    denoiser.runs.save()
    bench.close()
    desktop.settle()
    assert files(tmp_path) == ["x.mrc", "x_boundaries.mrc"]


def test_a_binned_part_keeps_its_place_and_settings(denoiser, save, bench, viewer, tmp_path):
    bench.session.region.where = Where.VIEW
    bench.session.region.depth = 4
    bench.session.denoising.change("binning", 2)
    viewer.dims.set_current_step(0, 12)
    save(tmp_path / "x.mrc")
    saved = read_volume(tmp_path / "x.mrc")
    assert saved.data.shape == (2, 20, 23)
    assert saved.voxel_size == (8, 8, 8) and saved.origin == (50, -38, 14)
    assert read_settings(tmp_path / "x.mrc", DenoiseSettings) == bench.session.denoising.settings


def test_a_result_too_large_for_memory_goes_to_a_file(run, desktop, monkeypatch, tmp_path, exact):
    monkeypatch.setattr(destination, "free_memory", lambda: 1000)
    desktop.answers.append(tmp_path / "big")
    assert isinstance(run().data, np.memmap)
    assert files(tmp_path) == ["big.mrc", "big_boundaries.mrc"]
    assert_close(read_volume(tmp_path / "big.mrc").data, exact.denoised)
