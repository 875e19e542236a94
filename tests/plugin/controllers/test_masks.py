"""The Mask widget, and the choice of a mask in the others."""

import numpy as np
import pytest
from helpers import distance, white

from napari_foj3d import Params, denoise, find_specimen, read_volume
from napari_foj3d.errors import InputError
from napari_foj3d.plugin.controllers.denoise import Denoiser
from napari_foj3d.plugin.controllers.mask import MaskController

CELL = Params.preset("cell")


def add(viewer, volume, size, name="tomo"):
    return viewer.add_image(volume, name=name, scale=(size,) * 3, units=("angstrom",) * 3)


def test_a_mask_is_found_painted_saved_and_opened_as_labels(
    bench, viewer, desktop, lamella, tmp_path
):
    image = add(viewer, lamella[0], 10)
    controller = MaskController(bench)
    controller.run()
    desktop.settle()
    labels = viewer.layers["tomo mask"]
    assert np.array_equal(labels.data, find_specimen(lamella[0], 10).mask)
    assert np.array_equal(labels.scale, image.scale)
    assert "nm thick" in controller.report.findings and "% dirt" in controller.report.findings
    labels.paint((0, 20, 20), 1)
    desktop.answers.append(tmp_path / "mask.mrc")
    controller.save()
    desktop.settle()
    (opened,) = viewer.open(tmp_path / "mask.mrc", plugin="napari-foj3d")
    assert type(opened) is type(labels) and opened.data[0, 20, 20] == 1
    assert read_volume(tmp_path / "mask.mrc").voxel_size == (10, 10, 10)


def denoised(denoiser, desktop):
    denoiser.runs.run()
    desktop.settle()
    return denoiser.subject.display.results()[-1]


def test_denoise_follows_the_chosen_mask_as_it_is_painted(bench, viewer, desktop, denoising, cell):
    add(viewer, cell[0], 12)
    labels = viewer.add_labels(np.zeros((28, 50, 60), np.int8))
    denoising.choose(CELL)
    denoiser = Denoiser(bench)
    assert denoiser.subject.mask.layer is None
    denoiser.subject.mask.pick(labels)
    labels.n_edit_dimensions, labels.brush_size = 3, 36
    results = []
    for place in (14, 20, 15), (14, 30, 45):
        labels.paint(place, 1)
        results.append(denoised(denoiser, desktop).data)
        expected = denoise(cell[0], CELL, voxel_size=12, mask=labels.data).denoised
        assert distance(results[-1], expected) < 0.002
    assert distance(*results) > 0.01


def test_a_layer_that_fits_in_no_way_is_named(bench, viewer, denoiser):
    denoiser.subject.mask.pick(viewer.add_labels(np.ones((9, 40, 7), np.int8), name="other"))
    with pytest.raises(InputError, match=r"'other'.*\(9, 40, 7\).*\(30, 41, 46\)"):
        denoiser.runs.run()


def test_a_doubt_names_the_layer_and_is_saved(bench, viewer, desktop, denoising, status, tmp_path):
    add(viewer, white((50, 70, 70)), 12, "empty")
    denoising.choose(CELL)
    layer = denoised(Denoiser(bench), desktop)
    assert "empty: no specimen" in status.text and "Contrast" in status.text
    layer.save(str(tmp_path / "out.mrc"), plugin="napari-foj3d")
    assert "no specimen" in " ".join(read_volume(tmp_path / "out.mrc").notes)
