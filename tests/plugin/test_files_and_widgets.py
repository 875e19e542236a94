import numpy as np
import pytest
import tifffile
from helpers import white

from napari_foj3d import (
    FojError,
    Projector,
    denoise_points,
    fsc,
    read_volume,
    reconstruct,
    write_volume,
)
from napari_foj3d.plugin import fsc as fsc_widget
from napari_foj3d.plugin.files import get_reader, voxel_size
from napari_foj3d.simulation.clouds import torus, with_outliers


@pytest.mark.parametrize("name", ["a.mrc", "a.tif", "a.zarr"])
def test_open_and_save_keep_the_voxel_size(viewer, tmp_path, noisy, name):
    write_volume(tmp_path / name, noisy, voxel_size=(3, 2, 2))
    (layer,) = viewer.open(tmp_path / name, plugin="napari-foj3d")
    assert layer.scale.tolist() == [3, 2, 2] and layer.multiscale == name.endswith("zarr")
    layer.save(str(tmp_path / "b.tif"), plugin="napari-foj3d")
    saved = read_volume(tmp_path / "b.tif")
    assert np.array_equal(saved.data, noisy) and saved.voxel_size == (3, 2, 2)
    with pytest.raises(FojError, match="is the input"):
        layer.save(str(tmp_path / name), plugin="napari-foj3d")


def test_a_colour_tiff_is_left_to_napari(tmp_path):
    tifffile.imwrite(tmp_path / "a.tif", np.zeros((9, 9, 3), "u1"), photometric="rgb")
    assert get_reader(str(tmp_path / "a.tif")) is None


def test_the_header_speaks_for_a_reader_that_sets_no_scale(viewer, tmp_path, noisy):
    from napari.layers._source import layer_source

    write_volume(tmp_path / "a.mrc", noisy, voxel_size=7)
    with layer_source(path=str(tmp_path / "a.mrc")):
        assert voxel_size(viewer.add_image(noisy)) == (7, 7, 7)


def test_real_files_open_in_napari(viewer, real_data):
    for path in [*real_data.glob("mrc/*"), *real_data.glob("cryoet/*")]:
        if path.suffix != ".rawtlt":
            (layer,), volume = viewer.open(path, plugin="napari-foj3d"), read_volume(path)
            assert np.array_equal(layer.data, volume.data)
            assert voxel_size(layer) == (volume.voxel_size and pytest.approx(volume.voxel_size))
            viewer.layers.clear()


def test_the_demo_opens_on_a_preview(viewer, settle):
    from napari_foj3d.plugin.demo import open_demo

    demo, panel = open_demo()
    settle(panel)
    demo.reset_view()  # the dock has narrowed the canvas by now
    settle(panel)
    assert demo.layers["cell preview"].data.shape == (1, 256, 256)
    assert panel.preset.currentText() == "cell"


def test_reconstruct_shows_its_progress_and_stop_keeps_the_iterate(
    viewer, dock, settle, qtbot, tmp_path, pair
):
    angles = np.arange(-60, 61, 6.0)
    images = Projector(angles, pair[0].shape).forward(pair[0]) + white((21, 41, 46))
    write_volume(tmp_path / "tilts.st", images, voxel_size=(1, 5, 5))
    np.savetxt(tmp_path / "tilts.tlt", angles)
    viewer.open(tmp_path / "tilts.st", plugin="napari-foj3d")
    panel = dock("Reconstruct")
    panel.iterations.setValue(4)
    panel.run_button.click()
    settle(panel)
    layer = viewer.layers["tilts reconstruction"]
    assert np.array_equal(layer.data, reconstruct(images, angles, iterations=4))
    assert layer.scale.tolist() == [5, 5, 5]
    curve = panel.plot.curves["misfit to the data"]
    assert len(curve.xData) == 4
    panel.iterations.setValue(100_000)
    panel.run_button.click()
    qtbot.waitUntil(lambda: len(curve.xData) > 5, timeout=60_000)
    panel.cancel_button.click()
    assert panel.run_button.isEnabled() and layer.data.any()


def test_the_points_slider_acts_at_once(viewer, dock, settle):
    cloud = with_outliers(torus(4000), 0.3)
    viewer.add_points(cloud, name="cloud", size=0.02, features={"tag": np.arange(4000)})
    panel, result = dock("Clean points"), denoise_points(cloud)
    panel.run_button.click()
    settle(panel)
    assert np.array_equal(viewer.layers["cloud kept"].shown, result.keep)
    panel.threshold.box.setValue(0.8)
    assert np.array_equal(viewer.layers["cloud removed"].shown, result.scores < 0.8)
    panel.extract.click()
    cleaned = viewer.layers["cloud cleaned"]
    assert (
        np.array_equal(cleaned.data, cloud[cleaned.features["tag"]])
        and len(cleaned.data) == (result.scores >= 0.8).sum()
    )


def test_the_fsc_widget(viewer, dock, settle, pair, tmp_path, monkeypatch):
    halves = [pair[0] + 0.2 * white(pair[0].shape, seed) for seed in (1, 2)]
    for half in halves:
        viewer.add_image(half, scale=(8, 8, 8))
    panel, expected = dock("Half-map FSC"), fsc(*halves, voxel_size=8)
    panel.run_button.click()
    settle(panel)
    assert panel.plot.curves["raw against raw"].yData == pytest.approx(expected.corrected("raw"))
    assert f"{expected.resolution('cross'):.1f} Å" in panel.table.text()
    monkeypatch.setattr(fsc_widget, "getsavefilename", lambda *_: (str(tmp_path / "c.csv"), ""))
    panel._save()
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c.csv", "c.png"]
