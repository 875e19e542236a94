import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import distance, on_canvas, white

from napari_foj3d import Params, auto_params, denoise, read_volume, write_volume
from napari_foj3d.denoising.preview import Previewer
from napari_foj3d.plugin.controllers.denoise import Denoiser
from napari_foj3d.plugin.controllers.saving import load_settings, save_settings
from napari_foj3d.plugin.model.selection import Frames
from napari_foj3d.plugin.viewer.facts import voxel_size

CELL = Params.preset("cell")


@pytest.mark.parametrize(
    ("shape", "size", "preset"),
    [
        ((9, 20, 20), 10, "cell"),
        ((9, 20, 20), 1, "default"),
        ((9, 20, 20), 500, "default"),
        ((20, 20), 10, "default"),
    ],
)
def test_the_first_preset_suits_the_layer(bench, viewer, shape, size, preset):
    advice = Denoiser(bench).subject.advice
    viewer.add_image(np.zeros(shape), scale=(size,) * len(shape), units=("angstrom",) * len(shape))
    assert advice.preset == preset


def test_settings_that_the_user_chose_stay(denoiser, viewer, denoising, noisy):
    denoising.change("strength", 2)
    denoiser.subject.image.pick(viewer.add_image(noisy, scale=(12, 12, 12)))
    assert denoising.params == Params(strength=2) and denoiser.subject.advice.preset == "custom"


def test_the_stride_shrinks_with_the_patch(denoising):
    denoising.change("stride", 8)
    denoising.change("patch_size", 5)
    assert denoising.params == Params(patch_size=5, stride=5)


def test_cell_asks_for_the_voxel_size_then_previews_and_runs(
    denoiser, run, viewer, desktop, cell, tmp_path
):
    write_volume(tmp_path / "tomo.mrc", cell[0], voxel_size=1)
    viewer.layers.clear()
    (layer,) = viewer.open(tmp_path / "tomo.mrc", plugin="napari-foj3d")
    denoiser.settings.choose_preset("cell")
    desktop.settle()
    assert "Voxel size" in denoiser.subject.advice.lengths and len(viewer.layers) == 1

    denoiser.settings.set_voxel_size(12)
    desktop.until(lambda: "tomo preview" in viewer.layers)
    assert voxel_size(layer) == (12, 12, 12)
    assert "Patch 216 Å" in " ".join(denoiser.subject.advice.lengths.split())
    expected = denoise(cell[0], CELL, voxel_size=12).denoised
    in_view = expected[viewer.dims.current_step[0]]
    assert distance(on_canvas(viewer.layers["tomo preview"]), in_view) < 0.002
    result = run()
    assert distance(result.data, expected) < 0.002 and voxel_size(result) == (12, 12, 12)
    denoiser.settings.copy_command()
    assert desktop.clipboard.endswith("--preset cell --voxel-size 12")


def test_auto_says_what_it_chose(denoiser, desktop, denoising, status, noisy):
    denoiser.settings.auto()
    desktop.until(lambda: not status.is_busy)
    assert denoising.params == auto_params(noisy) != Params()
    assert f"detail {denoising.params.detail:g}" in status.text


def test_no_line_outlives_what_it_is_about(denoiser, run, desktop, denoising, status):
    advice = denoiser.subject.advice
    run()
    desktop.settle()
    assert advice.forecast.startswith("Run: about") and "40 Å" in advice.lengths
    denoising.change("patch_size", 7)
    desktop.deliver()
    assert status.text == advice.forecast == "" and "28 Å" in advice.lengths


def test_the_forecast_gives_the_time_and_the_memory_of_the_run(
    denoiser, bench, desktop, viewer, monkeypatch
):
    monkeypatch.setattr(Previewer, "seconds", lambda *_: 100.0)
    viewer.layers.clear()
    viewer.add_image(np.broadcast_to(white((40, 40, 40)), (3, 40, 40, 40)))
    desktop.settle()
    advice = denoiser.subject.advice
    assert re.fullmatch(r"Run: about 2 min and [3-9] MB, with numba .*", advice.forecast)
    bench.session.region.frames = Frames.EACH
    desktop.settle()
    assert advice.forecast.startswith("Run: about 5 min")


def test_saved_settings_and_the_copied_command_run_alike(
    bench, denoiser, viewer, desktop, denoising, foj3d, noisy
):
    write_volume(name := "it's $(odd) é.mrc", noisy, voxel_size=(9, 3, 3))
    viewer.layers.clear()
    viewer.open(name, plugin="napari-foj3d")
    denoising.choose(params := Params(patch_size=7, eta=0.0123))
    assert "3.0 times longer" in denoiser.subject.advice.lengths
    desktop.answers.extend([Path("mine"), Path("mine.toml")])
    save_settings(bench, denoising, None)
    denoiser.settings.copy_command()
    assert foj3d(*shlex.split(desktop.clipboard)[1:])[0] == 0
    assert foj3d("denoise", name, "-o", "b.mrc", "--settings", "mine.toml")[0] == 0
    expected = denoise(noisy, params)
    for path, values in [
        ("b.mrc", expected.denoised),
        (name.replace(".", "_denoised."), expected.denoised),
        (name.replace(".", "_boundaries."), expected.boundaries),
    ]:
        assert np.array_equal(read_volume(path).data, values)
    denoiser.settings.choose_preset("paper")
    load_settings(bench, denoising, None)
    assert denoising.params == params
