"""The sweep and the inspector."""

import numpy as np
import pytest
from helpers import assert_close, names

from napari_foj3d import Params, denoise, junction_at
from napari_foj3d.errors import InputError
from napari_foj3d.plugin.model.sweep import parse_values


@pytest.fixture
def thumbnails(denoiser):
    drawn = []
    denoiser.sweep.drawn.connect(drawn.append)
    return drawn


def test_a_sweep_has_references_and_one_contrast(
    thumbnails, preview, denoiser, bench, desktop, denoising, noisy
):
    bench.session.sweeping.values = "6, 9"
    denoiser.sweep.start()
    desktop.settle()
    raw, _, six, nine = thumbnails
    assert [t.title for t in thumbnails] == ["raw", "low-passed", "Patch size 6", "Patch size 9"]
    assert np.array_equal(raw.values, noisy[14])
    assert_close(nine.values, denoise(noisy, Params(patch_size=9)).denoised[14])
    assert six.limits == nine.limits == tuple(preview.contrast_limits)
    denoiser.sweep.adopt(raw)
    assert denoising.params == Params()
    denoiser.sweep.adopt(nine)
    assert denoising.params == Params(patch_size=9)


def test_adopting_early_ends_the_sweep(thumbnails, denoiser, desktop, denoising, status):
    denoiser.sweep.start()
    desktop.until(lambda: len(thumbnails) == 3)
    desktop.work()
    denoiser.sweep.adopt(thumbnails[2])
    desktop.settle()
    assert len(thumbnails) == 3 and not status.is_busy and denoising.params.patch_size == 6


@pytest.mark.parametrize(
    ("text", "values"), [("1,2", [1, 2]), ("0,5 1,5", [0.5, 1.5]), (" 1; 2, 3 ", [1, 2, 3])]
)
def test_values_as_people_type_them(text, values):
    assert parse_values(text) == values


@pytest.mark.parametrize(
    ("text", "message"), [("99", "from 4 to 32"), ("", "Give 1 to"), ("a", "not a list")]
)
def test_bad_values_are_named(denoiser, bench, text, message):
    bench.session.sweeping.values = text
    with pytest.raises(InputError, match=message):
        denoiser.sweep.start()


def test_the_last_click_is_inspected(denoiser, viewer, desktop, viewing, tomo, noisy):
    shown = []
    denoiser.inspector.shown.connect(shown.append)
    viewing.inspecting = True
    denoiser.inspector.inspect(tomo.data_to_world((14, 3, 3)))
    desktop.work()
    denoiser.inspector.inspect(tomo.data_to_world((14, 20, 25)))
    desktop.settle()
    (found,) = shown
    junction = junction_at(noisy, (14, 20, 25))
    assert f"{junction.values[1]:.4g}" in found.description()
    starts = viewer.layers["tomo junction planes"].data[:, 0]
    on_a_plane = np.abs(starts @ junction.normals.T - junction.offsets).min(axis=1) < 1e-3
    assert on_a_plane.sum() == len(starts) - 40 > 0
    viewing.inspecting = False
    assert names(viewer) == ["tomo"] and shown[-1] is None


def test_the_inspectors_letters_keep_apart(denoiser, desktop, denoising, tomo):
    shown = []
    denoising.choose(Params(regions=8))
    desktop.deliver()
    denoiser.inspector.shown.connect(shown.append)
    for x in range(5, 45, 5):
        denoiser.inspector.inspect(tomo.data_to_world((14, 20, x)))
        desktop.settle()
    places = [np.array(list(found.letters().values())) for found in shown]
    gaps = [np.abs(p[:, None] - p).max(axis=2)[np.triu_indices(len(p), 1)] for p in places]
    assert len(np.concatenate(gaps)) > 8 and np.concatenate(gaps).min() > 0.2
