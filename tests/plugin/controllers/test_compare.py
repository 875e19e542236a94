import numpy as np
import pytest
from helpers import assert_close, distance, names, on_canvas

from napari_foj3d import Params, denoise
from napari_foj3d.errors import InputError
from napari_foj3d.plugin.controllers.denoise import Denoiser
from napari_foj3d.plugin.viewer import compat

PIN = "pinned: default"


def in_front(viewer):
    return [x for x in viewer.layers if x.visible and "boundaries" not in x.name][-1]


def state_of(viewer):
    grid = compat.grid(viewer)
    camera = compat.camera(viewer)
    return {
        "layers": [(layer.name, layer.visible) for layer in viewer.layers],
        "selected": viewer.layers.selection.active,
        "grid": (grid.enabled, grid.shape, grid.stride, grid.spacing),
        "camera": np.round([*camera.center, camera.zoom], 4).tolist(),
        "caption": compat.text_overlay(viewer).text,
    }


@pytest.fixture
def pin(preview, denoiser, viewer, desktop, denoising):
    """The default settings, beneath a preview at strength 3."""
    denoiser.preview.pin()
    denoising.change("strength", 3)
    desktop.settle()
    return viewer.layers[PIN]


@pytest.fixture
def flip(denoiser, desktop):
    def flip():
        denoiser.compare.flip()
        desktop.deliver()

    return flip


def test_flip_names_what_it_shows_and_comes_round(pin, flip, viewer):
    before = state_of(viewer)
    seen = []
    for _ in range(4):
        flip()
        seen.append((in_front(viewer).name, compat.text_overlay(viewer).text))
        assert viewer.layers.selection.active is in_front(viewer)
    assert seen == [
        (PIN, PIN),
        ("tomo low-passed", "tomo low-passed"),
        ("tomo", "tomo: raw"),
        ("tomo preview", "preview: default, strength 3"),
    ]
    assert state_of(viewer) == before


def test_a_pin_follows_the_view(pin, flip, viewer, desktop, exact):
    viewer.dims.set_current_step(0, 2)
    flip()
    assert "refining" in compat.text_overlay(viewer).text
    desktop.settle()
    assert_close(on_canvas(pin), exact.denoised[2])
    assert "tomo preview boundaries" in viewer.layers


def test_all_denoised_pictures_share_one_contrast(pin, preview, run):
    assert pin.contrast_limits == preview.contrast_limits
    preview.contrast_limits = (-0.5, 0.25)
    assert pin.contrast_limits == run().contrast_limits == [-0.5, 0.25]


def test_a_change_brings_the_preview_back(preview, flip, viewer, desktop, denoising, tomo):
    flip()
    flip()
    assert in_front(viewer) is tomo
    denoising.change("strength", 2)
    desktop.deliver()
    assert in_front(viewer) is preview
    preview.visible = False
    denoising.change("strength", 3)
    assert preview.visible


def test_side_by_side_is_fitted_labelled_and_undone(pin, denoiser, viewer, desktop, tomo):
    viewer.add_points(ndim=3, name="picks", scale=tomo.scale, units=tomo.units)
    grid = compat.grid(viewer)
    grid.shape = (1, 7)
    grid.stride = -2
    viewer.reset_view()
    desktop.settle()
    before = state_of(viewer)

    denoiser.compare.show_side_by_side(True)
    desktop.settle()
    shown = [layer for layer in viewer.layers if layer.visible]
    assert [layer.name for layer in shown] == ["tomo", "tomo low-passed", PIN, "tomo preview"]
    assert grid.enabled and grid.shape == (2, 2)
    filled = 4 * np.array([41, 46]) * compat.camera(viewer).zoom / compat.cell_size(viewer)
    assert 0.9 < filled.max() <= 1.01
    for layer in shown:
        label = compat.name_overlay(layer)
        assert label.visible if label else layer.name in compat.text_overlay(viewer).text

    denoiser.compare.show_side_by_side(False)
    desktop.settle()
    assert state_of(viewer) == before


def test_naparis_own_grid_button_ends_side_by_side(pin, denoiser, viewer, desktop, viewing):
    before = state_of(viewer)
    denoiser.compare.show_side_by_side(True)
    desktop.deliver()
    compat.grid(viewer).enabled = False
    desktop.deliver()
    assert not viewing.side_by_side and state_of(viewer) == before


@pytest.mark.parametrize("way", ["flip", "side by side"])
def test_closing_in_mid_comparison_restores_the_viewer(
    denoiser, run, bench, viewer, desktop, flip, way
):
    run()
    before = state_of(viewer)
    flip() if way == "flip" else denoiser.compare.show_side_by_side(True)
    desktop.deliver()
    assert state_of(viewer) != before
    bench.close()
    assert state_of(viewer) == before


def test_results_are_compared_under_their_settings(run, flip, viewer, denoising):
    first = run()
    denoising.change("patch_size", 7)
    run()
    flip()
    assert in_front(viewer) is first
    assert compat.text_overlay(viewer).text == "tomo denoised: default"


def test_deleting_a_pin_unpins_it(pin, flip, viewer, desktop, viewing):
    flip()
    viewer.layers.remove(pin)
    desktop.settle()
    assert viewing.pins == () and PIN not in names(viewer)


def test_the_residual_of_the_preview_and_of_a_run(
    preview, denoiser, run, viewer, desktop, denoising, noisy, exact
):
    denoiser.compare.show_residual(True)
    desktop.deliver()
    assert viewer.layers.selection.active is viewer.layers["tomo residual"]
    assert_close(on_canvas(viewer.layers["tomo residual"]), (noisy - exact.denoised)[14])
    denoising.change("strength", 3)
    run()
    denoiser.compare.show_residual(True)
    desktop.deliver()
    expected = noisy - denoise(noisy, Params(strength=3)).denoised
    assert_close(on_canvas(viewer.layers["tomo residual"]), expected[14])
    assert in_front(viewer).name == "tomo residual"


def test_with_nothing_to_compare_it_says_so(denoiser):
    with pytest.raises(InputError, match="nothing to compare"):
        denoiser.compare.flip()
    with pytest.raises(InputError, match="Turn on the preview"):
        denoiser.preview.pin()


def test_the_key_is_one_that_is_free_and_it_is_given_back(bench, viewer):
    viewer.bind_key("N", lambda _: None)
    before = dict(viewer.keymap)
    key = Denoiser(bench).compare.key.name
    assert key == "J" and len(viewer.keymap) == len(before) + 1
    bench.close()
    assert viewer.keymap == before


@pytest.mark.slow
def test_what_the_filling_adds_is_shown_by_itself(bench, viewer, desktop, denoising, viewing, cell):
    viewer.add_image(cell[0], name="cell", scale=(12, 12, 12))
    denoiser = Denoiser(bench)
    denoising.change("fill_wedge", 0)
    with pytest.raises(InputError, match="raise Fill wedge"):
        denoiser.preview.show_filled_in(True)
    unfilled = denoise(cell[0], denoising.params, voxel_size=12).denoised
    denoiser.preview.turn(False)
    denoising.change("fill_wedge", 1)
    denoiser.preview.show_filled_in(True)
    for share in 1, 0.4:
        denoising.change("fill_wedge", share)
        desktop.settle()
        added = denoise(cell[0], denoising.params, voxel_size=12).denoised - unfilled
        shown = on_canvas(in_front(viewer))
        assert in_front(viewer).name == "cell filled in"
        assert distance(shown, added[viewer.dims.current_step[0]]) < 0.02
    assert "inferred" in compat.text_overlay(viewer).text
    viewer.layers.remove("cell filled in")
    desktop.settle()
    assert not viewing.filled_in and names(viewer)[1:] == [
        "cell preview",
        "cell preview boundaries",
    ]
