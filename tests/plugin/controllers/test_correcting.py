import csv
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from helpers import names, white
from napari.layers import Labels, Layer, Surface
from shapes import RADII, SCENE, centre_of, from_vesicles, star_columns, two_vesicles

from napari_foj3d import FojError, InputError, Volume, read_volume
from napari_foj3d.io.volumes import save
from napari_foj3d.plugin.controllers.membranes import MembranesController
from napari_foj3d.plugin.model.colouring import QUANTITIES
from napari_foj3d.plugin.viewer import writer

ORIGIN = 120, -24, 60
MIDDLE = np.rint(centre_of(0) / 12)
ACROSS = np.array([MIDDLE + (0, 5, -25), MIDDLE + (0, 5, 25)])
RELEASED = Path(__file__).parents[2] / "measuring" / "second_release"


@pytest.fixture(autouse=True)
def as_current(viewer, monkeypatch):
    monkeypatch.setattr("napari.current_viewer", lambda: viewer)


@pytest.fixture
def controller(bench, viewer, desktop, tmp_path):
    """On a binary mask of two vesicles, as another program has written it."""
    tomogram = 0.2 * white(SCENE.shape) - sum(map(SCENE.bilayer, from_vesicles()))
    save(tmp_path / "rec_TS_1.mrc", Volume(tomogram, (12, 12, 12), ORIGIN))
    save(tmp_path / "mask.mrc", Volume(two_vesicles() > 0))
    viewer.open(tmp_path / "rec_TS_1.mrc", plugin="napari-foj3d")
    controller = MembranesController(bench)
    desktop.answers.append(tmp_path / "mask.mrc")
    controller.result.open()
    desktop.settle()
    return controller


@pytest.fixture
def result(controller):
    return controller.result


@pytest.fixture
def do(desktop):
    def do(action, *arguments, answer=None):
        desktop.answers.extend([answer] if answer else [])
        action(*arguments)
        desktop.settle()

    return do


def assert_agree(result):
    layer = result.labels.layer
    labels, counts = np.unique(layer.data[layer.data > 0], return_counts=True)
    assert [(m.label, m.voxels) for m in result.membranes] == list(zip(labels, counts, strict=True))
    assert layer.features.get("voxels", np.empty(0)).tolist() == counts.tolist()
    drawn = 0 if result.layers.surface is None else len(result.layers.surface.vertices)
    assert drawn == sum(len(each.vertices) for each in result.membranes)


def test_a_mask_is_split_into_a_new_layer_on_the_tomogram(result, viewer):
    assert names(viewer) == ["rec_TS_1", "mask", "mask surfaces", "mask membranes"]
    assert np.array_equal(result.labels.layer.data, two_vesicles())
    assert viewer.layers["mask"].data.max() == 1
    assert result.labels.layer.translate == pytest.approx(ORIGIN)
    assert result.membranes[0].thickness == pytest.approx(56, abs=4)


def test_every_edit_is_followed_and_can_be_undone(controller, result, do):
    editor, layer = controller.editor, result.labels.layer
    areas = [[m.area for m in result.membranes]]

    def edit(action, *arguments, selecting=()):
        result.select(list(selecting))
        do(action, *arguments)
        assert_agree(result)
        areas.append([m.area for m in result.membranes])
        return [m.label for m in result.membranes]

    assert edit(editor.split, ACROSS) == [1, 2, 3]
    assert edit(editor.merge, selecting=[2, 3]) == [1, 2]
    assert edit(layer.paint, MIDDLE - (0, 16, 0), 0) == [1, 2] and areas[-1][0] < areas[-2][0]
    assert edit(editor.delete, selecting=[1, 2]) == []
    for expected in areas[-2::-1]:
        do(layer.undo)
        assert [m.area for m in result.membranes] == expected
    do(editor.redo)
    assert_agree(result)
    assert len(result.membranes) == 3


def test_a_drawn_stroke_splits_and_goes_away(controller, result, do, viewer):
    do(controller.editor.start_splitting)
    do(viewer.layers["cut"].add_paths, [ACROSS])
    assert len(result.membranes) == 3 and "cut" not in names(viewer)
    assert viewer.layers.selection.active is result.labels.layer


def test_an_edit_that_cannot_be_made_says_why(controller, result):
    result.select([1])
    with pytest.raises(InputError, match="two membranes or more"):
        controller.editor.merge()
    with pytest.raises(InputError, match="on one side"):
        controller.editor.split(np.array([(0, 0, 0), (0, 0, 9)]))
    result.select([])
    with pytest.raises(InputError, match="crosses no membrane"):
        controller.editor.split(np.array([(0, 0, 0), (0, 0, 9)]))


def test_a_merged_membrane_keeps_its_name(controller, result, do):
    do(controller.editor.rename, 2, " inner\n")
    result.select([1, 2])
    do(controller.editor.merge)
    assert [(m.label, m.name) for m in result.membranes] == [(2, "inner")]


def test_what_is_saved_agrees_even_if_painting_goes_on(controller, result, desktop, tmp_path):
    data = result.labels.layer.data
    data[data == 2] = 8
    desktop.answers.append(tmp_path / "out")
    controller.files.save()
    data[:] = 0
    desktop.settle()
    saved = read_volume(tmp_path / "out.mrc").data
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert [(row["label"], int(row["voxels"])) for row in rows] == [
        (str(label), np.sum(saved == label)) for label in (1, 8)
    ]


def test_saving_and_opening_again_loses_nothing(controller, result, do, viewer, tmp_path):
    do(controller.editor.split, ACROSS)
    do(controller.editor.rename, 3, "=cap")
    do(controller.files.save, answer=tmp_path / "first.mrc")
    viewer.layers.clear()
    (labels,) = viewer.open(tmp_path / "first.mrc", plugin="napari-foj3d")
    (surface,) = viewer.open(tmp_path / "first.ply", plugin="napari-foj3d")
    assert isinstance(labels, Labels) and labels.features["name"].tolist() == ["", "", "=cap"]
    assert isinstance(surface, Surface) and surface.features["thickness_A"].median() > 50
    own = surface.vertices[surface.features["label"] == 2].mean(axis=0)
    assert surface.data_to_world(own) == pytest.approx(centre_of(1) + ORIGIN, abs=4)
    do(result.labels.pick, labels)
    do(controller.files.save, answer=tmp_path / "second.mrc")
    assert (tmp_path / "first.csv").read_text() == (tmp_path / "second.csv").read_text()
    (again,) = viewer.open(tmp_path / "second.ply", plugin="napari-foj3d")
    np.testing.assert_allclose(again.features, surface.features, atol=1e-4)


def test_the_file_menu_saves_the_table_too(controller, result, do, viewer, tmp_path):
    do(controller.editor.rename, 1, "outer")
    writer.write_labels(str(tmp_path / "a.mrc"), *result.labels.layer.as_layer_data_tuple()[:2])
    (reopened,) = viewer.open(tmp_path / "a.mrc", plugin="napari-foj3d")
    reopened.data[reopened.data == 2] = 0
    writer.write_labels(str(tmp_path / "b.mrc"), *reopened.as_layer_data_tuple()[:2])
    (row,) = csv.DictReader((tmp_path / "b.csv").read_text().splitlines())
    assert row["name"] == "outer" and (tmp_path / "b.ply").exists()
    (tmp_path / "c.csv").write_text("my own")
    with pytest.raises(FojError, match=r"c\.csv exists"):
        writer.write_labels(str(tmp_path / "c.mrc"), *reopened.as_layer_data_tuple()[:2])


def test_a_duplicate_has_its_own_history(controller, result, do, viewer):
    first = result.labels.layer
    twin = viewer.add_layer(Layer.create(*deepcopy(first.as_layer_data_tuple())))
    do(result.labels.pick, twin)
    result.select([1])
    do(controller.editor.delete)
    do(result.labels.pick, first)
    assert len(result.membranes) == 2 and twin.data.max() == 2 and 1 not in twin.data


@pytest.mark.parametrize("quantity", QUANTITIES)
def test_the_surface_takes_each_colouring(result, bench, quantity):
    bench.session.measuring.colour_by = quantity
    surface, histogram = result.layers.surface, result.colouring.histogram([1])
    assert surface.vertex_colors.shape == (len(surface.vertices), 4)
    assert surface.colorbar.visible == bool(QUANTITIES[quantity].unit)
    assert histogram.shares.sum() == pytest.approx(100, abs=0.1)
    expected = {"thickness": 5.6, "curvature_1": 10 / RADII[0], "normal": 90}
    if quantity in expected:
        mean = np.average(histogram.middles, weights=histogram.shares)
        assert mean == pytest.approx(expected[quantity], rel=0.08)


def test_particles_are_saved_and_open_over_their_tomogram(
    controller, result, bench, do, viewer, tmp_path
):
    bench.session.measuring.change("particle_offset", 40)
    result.select([2])
    do(controller.files.place_particles)
    do(controller.files.measure_distances)
    do(controller.files.save_particles, answer=tmp_path / "p.star")
    columns = star_columns(tmp_path / "p.star")
    assert set(columns["rlnTomoName"]) == {"TS_1"}
    assert np.array(columns["foj3dMembraneDistanceAngst"], float) == pytest.approx(40, abs=3)
    viewer.layers.clear()
    image, points = viewer.open(tmp_path / "p.star", plugin="napari-foj3d")
    places = np.array(list(map(points.data_to_world, points.data))) - ORIGIN - centre_of(1)
    assert image.name == "rec_TS_1" and points.features["rlnAngleTilt"].max() > 160
    assert np.linalg.norm(places, axis=1) == pytest.approx(RADII[1] + 40, abs=3)
    viewer.layers.clear()
    (tmp_path / "rec_TS_1.mrc").rename(tmp_path / "other.mrc")
    with pytest.raises(FojError, match="open TS_1 first"):
        viewer.open(tmp_path / "p.star", plugin="napari-foj3d")


def test_no_distances_are_measured_once_every_membrane_is_deleted(controller, result, bench, do):
    do(controller.files.place_particles)
    result.select([each.label for each in result.membranes])
    do(controller.editor.delete)
    do(controller.files.measure_distances)
    assert bench.tasks.status.text.startswith("No membrane is left")
    assert "foj3dMembraneDistanceAngst" not in controller.files.points.layer.features


def test_any_points_are_saved_as_particles(controller, viewer, tmp_path):
    centre = np.array(SCENE.shape) * 6 + ORIGIN
    places = (centre + [(0, 0, 0), (10, 20, -30)]) / 10
    features = {"my note": ["a b", ""]}
    points = viewer.add_points(places, units=("nm",) * 3, features=features)
    writer.write_particles(str(tmp_path / "p.star"), *points.as_layer_data_tuple()[:2])
    columns = star_columns(tmp_path / "p.star")
    found = np.array([columns[f"rlnCenteredCoordinate{axis}Angst"] for axis in "ZYX"], float).T
    assert found == pytest.approx(np.array([(0, 0, 0), (10, 20, -30)]), abs=1e-3)
    assert columns["rlnTomoName"] == ["TS_1"] * 2 and columns["my_note"] == ["a b", ""]


def test_what_the_second_release_stored_opens_whole(bench, viewer, do):
    (labels,) = viewer.open(RELEASED / "vesicle.mrc.gz", plugin="napari-foj3d")
    (surface,) = viewer.open(RELEASED / "vesicle.ply", plugin="napari-foj3d")
    assert labels.features["area_A2"].tolist() == [280_076] and len(surface.faces) > 1000
    result = MembranesController(bench).result
    do(result.labels.pick, labels)
    assert result.membranes[0].diameter == pytest.approx(300, abs=6)
