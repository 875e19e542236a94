"""What is found, what is not, and how well it is measured."""

import numpy as np
import pytest
from helpers import white
from scipy import ndimage

from napari_foj3d import find_membranes, find_specimen
from napari_foj3d.simulation.microscope import Imaging, half_tomograms
from napari_foj3d.simulation.specimen import crowded_cell
from napari_foj3d.simulation.structures import Scene

SCENE = Scene((56, 100, 100), 14)


def imaged(density, voxel_size=SCENE.voxel_size):
    return np.mean(half_tomograms(density.astype(np.float32), voxel_size, Imaging()), axis=0)


def cube(voxel_size, side=900):
    return Scene((round(side / voxel_size),) * 3, voxel_size)


@pytest.fixture(scope="module")
def cytoplasm():
    return crowded_cell(SCENE.shape, SCENE.voxel_size, 7, membranes=False).density


@pytest.fixture(scope="module")
def in_cell(cell):
    return find_membranes(cell[0], 12)


@pytest.mark.parametrize(
    ("voxel_size", "radius", "thickness", "noise"),
    [(7, 150, 56, 0.7), (10, 300, 45, 0.5), (14, 200, 70, 0), (20, 330, 56, 0.3)],
)
def test_a_vesicle_is_measured(voxel_size, radius, thickness, noise):
    scene = cube(voxel_size, 2 * radius + 300)
    offset = (3, 11, -17)
    density = scene.bilayer(scene.from_point(offset) - radius, thickness)
    (vesicle,) = find_membranes(noise * white(scene.shape) - density, voxel_size).membranes
    assert vesicle.area == pytest.approx(4 * np.pi * radius**2, rel=0.02)
    assert vesicle.enclosed_volume == pytest.approx(4 / 3 * np.pi * radius**3, rel=0.03)
    assert vesicle.thickness == pytest.approx(thickness, abs=4)
    assert vesicle.mean_curvature == pytest.approx(1 / radius, rel=0.03)
    assert vesicle.measured_share > 0.99
    assert vesicle.voxels * voxel_size**3 == pytest.approx(
        vesicle.area * vesicle.thickness, rel=0.1
    )
    centre = (np.array(scene.shape) - 1) / 2 * voxel_size + offset
    assert np.linalg.norm(vesicle.vertices - centre, axis=1) == pytest.approx(radius, abs=8)


def test_voxels_need_not_be_cubes():
    scene = cube(8)
    density = scene.bilayer(scene.from_point() - 280).reshape(28, 4, 56, 2, 112).mean((1, 3))
    found = find_membranes(density[:, :, 2:-2] + 0.1 * white((28, 56, 108)), (29, 16, 8))
    (vesicle,) = found.membranes
    assert vesicle.enclosed_volume == pytest.approx(29 / 32 * 4 / 3 * np.pi * 280**3, rel=0.04)


@pytest.mark.parametrize("voxel_size", [8, 20])
def test_two_membranes_100_apart_keep_two_labels(voxel_size):
    scene = cube(voxel_size)
    radii = scene.from_point()
    density = scene.bilayer(radii - 250) + scene.bilayer(radii - 350)
    labels = find_membranes(density + 0.4 * white(scene.shape), voxel_size).labels
    assert labels.max() == 2
    assert set(labels[np.abs(radii - 350) < 10]) == {1} and set(
        labels[np.abs(radii - 250) < 10]
    ) == {2}


def test_the_wedge_leaves_a_large_vesicle_open_and_its_arcs_share_a_label():
    scene = cube(14, 1500)
    away = scene.from_point()
    density = scene.bilayer(away - 600) * (np.abs(scene.from_plane((0, 0, 1))) > 150)
    found = find_membranes(imaged(density), 14)
    (vesicle,) = found.membranes
    assert vesicle.enclosed_volume is None and 0.5 < vesicle.area / (4 * np.pi * 600**2) < 0.95
    assert np.mean(np.abs(away[found.labels > 0] - 600) < 45) > 0.98
    assert not found.labels[:, 50:57, 50:57].any()
    assert found.labels[53, 53, :20].max() == found.labels[53, 53, -20:].max() == 1


def test_a_small_vesicle_is_closed_along_its_curvature_and_says_so():
    scene = cube(12, 900)
    away = scene.from_point()
    found = find_membranes(imaged(scene.bilayer(away - 180), 12), 12, mask=np.ones(scene.shape))
    (vesicle,) = found.membranes
    assert vesicle.enclosed_volume == pytest.approx(4 / 3 * np.pi * 180**3, rel=0.1)
    assert 0.55 < vesicle.measured_share < 0.85
    score = found.score[:]
    assert np.array_equal(score >= 0.5, found.labels > 0) and 0 == score.min() < score.max() <= 1
    assert score[52, 37, 37] == 0.5 and score[37, 37, 52] > 0.9  # the cap, and the side


def main_labels(labels, distances):
    """For each membrane, the label that most of its equator has."""
    middle = np.s_[len(labels) // 2 - 6 : len(labels) // 2 + 6]
    return [np.bincount(labels[middle][np.abs(d[middle]) < 7]).argmax() for d in distances]


FINE = Scene((64, 112, 112), 11)
ACROSS = FINE.from_plane((0.1, -0.4, 1))
ARRANGEMENTS = {
    "a pair 70 Å apart": [ACROSS, ACROSS - 70],
    "two envelopes": [FINE.from_point((0, 0, 500)) - radius for radius in (700, 780)],
    "a stack": [ACROSS - place for place in np.cumsum([-330, 130, 75, 130, 75, 130, 90])],
    "vesicles of 200 Å": [
        FINE.from_point((0, y, x)) - 100 for y in (-310, 290) for x in (-380, 5, 400)
    ],
    "vesicles that touch": [
        FINE.from_point((0, 0, -260)) - 250,
        FINE.from_point((0, 0, 240)) - 200,
        FINE.from_point((0, 380, 240)) - 130,
    ],
    "tubes": [
        FINE.from_line((0, 1, 0), (0, 0, -350)) - 110,
        FINE.from_line((0, 1, 0.3), (0, 0, 250)) - 170,
    ],
}


@pytest.mark.slow
@pytest.mark.parametrize("case", ARRANGEMENTS)
def test_each_membrane_has_a_label_of_its_own(case):
    distances = ARRANGEMENTS[case]
    labels = find_membranes(imaged(sum(map(FINE.bilayer, distances)), 11), 11).labels
    assert sorted(main_labels(labels, distances)) == list(range(1, len(distances) + 1))
    assert labels.max() == len(distances)


@pytest.mark.parametrize("scene", ["lamella", "plunged"])
def test_nothing_lies_outside_the_mask_or_on_the_dirt(scene, request):
    volume, truth = request.getfixturevalue(scene)
    labels = find_membranes(volume, 10).labels
    assert not labels[find_specimen(volume, 10).mask[:] == 0].any()
    on_membrane = ndimage.binary_dilation(truth.membranes > 0, iterations=2)
    assert ndimage.mean(on_membrane, labels, range(1, labels.max() + 1)).min() > 0.8
    assert np.mean(labels[truth.membranes > 0] > 0) > 0.6


def test_the_score_shows_a_sheet_that_was_left_out(cell, in_cell):
    score = find_membranes(cell[0], 12, thickness=(85, 120)).score[:]
    assert score.max() < 0.5 and np.mean(score[in_cell.labels > 0] > 0.3) > 0.4
    assert np.mean(score == 0) > 0.7


def test_binning_finds_the_same_membranes_on_fewer_voxels(cell, in_cell):
    binned = find_membranes(cell[0], 12, binning=2)
    assert binned.labels.shape == binned.score.shape == (28, 50, 60)
    assert binned.membranes[0].area == pytest.approx(in_cell.membranes[0].area, rel=0.15)


def test_voxels_of_40_angstroms_will_do():
    scene = Scene((40, 56, 56), 40)
    away = scene.from_point() - 600
    labels = find_membranes(imaged(2 * scene.bilayer(away), 40), 40).labels
    assert labels.max() == 1 and main_labels(labels, [away]) == [1]


def test_a_cells_membranes_are_labelled_largest_first(cell, in_cell):
    found = in_cell.labels > 0
    truth = cell[1].membranes
    assert 2 * (found & truth).sum() / (found.sum() + truth.sum()) > 0.8
    sizes = np.bincount(in_cell.labels.ravel())[1:].tolist()
    assert sizes == sorted(sizes, reverse=True) == [m.voxels for m in in_cell.membranes]
    assert [m.label for m in in_cell.membranes] == list(range(1, len(sizes) + 1)) and len(sizes) > 1
    for membrane in in_cell.membranes:
        assert (
            in_cell.labels[*np.rint(np.divide(membrane.position, 12)).astype(int)] == membrane.label
        )


def test_neither_sign_nor_units_matter(cell, in_cell):
    labels = find_membranes(1000 - 50 * cell[0], 12).labels
    assert np.sum(labels != in_cell.labels) < 0.01 * np.count_nonzero(labels)


def test_labels_join_across_tiles(cell, in_cell, monkeypatch):
    monkeypatch.setattr("napari_foj3d.membranes.search._EFFICIENT_SIDE", 16)
    labels = find_membranes(cell[0], 12).labels
    assert np.sum(labels != in_cell.labels) < 0.005 * np.count_nonzero(labels)


def test_each_control_acts(cell, in_cell):
    def areas(**criteria):
        return [m.area for m in find_membranes(cell[0], 12, **criteria).membranes]

    usual = [m.area for m in in_cell.membranes]
    assert sum(areas(sensitivity=0)) < sum(usual) < sum(areas(sensitivity=1))
    assert areas(least_area=usual[0] - 1) == usual[:1]
    assert areas(thickness=(85, 120)) == areas(thickness=(20, 40)) == []


def beads():
    places = np.random.default_rng(0).uniform(-1, 1, (5, 3)) * (300, 600, 600)
    return 15 * sum(SCENE.within(SCENE.from_point(place), 50) for place in places)


def filaments():
    lines = ((0, 1, 0), (0, 0, -400)), ((0, 1, 1), (100, 0, 0)), ((0, 0, 1), (-100, 300, 0))
    return sum(SCENE.within(SCENE.from_line(*line), 35) for line in lines)


def with_microtubule(cytoplasm):
    away = SCENE.from_line((0, 1, 0.4))
    return np.where(away < 140, 0.7 * SCENE.within(np.abs(away - 100), 25), cytoplasm)


def padded(volume):
    volume = volume + 5 * volume.std()
    volume[:, :20] = volume[SCENE.from_plane((0, 0.2, 1)) > 450] = 0
    volume[10:14, 50:70] = np.nan
    return volume


NO_MEMBRANES = {
    "white noise": lambda _: white(SCENE.shape),
    "a tomogram of ice": lambda cytoplasm: imaged(0 * cytoplasm),
    "one value": np.ones_like,
    "cytoplasm": imaged,
    "gold beads": lambda cytoplasm: imaged(cytoplasm + beads()),
    "filaments": lambda cytoplasm: imaged(np.maximum(cytoplasm, filaments())),
    "filaments in ice": lambda _: imaged(filaments()),
    "a microtubule": lambda cytoplasm: imaged(with_microtubule(cytoplasm)),
    "a lamella's faces": lambda cytoplasm: (
        (1 + cytoplasm) * SCENE.within(np.abs(SCENE.from_plane((1, 0.1, 0.25))), 200)
        + 0.5 * white(SCENE.shape)
    ),
    "a steep edge": lambda cytoplasm: imaged(
        (1 + cytoplasm) * SCENE.within(SCENE.from_plane((0, 0.3, 1)), 0)
    ),
    "a dense ball": lambda _: imaged(SCENE.within(SCENE.from_point(), 280)),
    "padding and NaNs": lambda cytoplasm: padded(imaged(cytoplasm)),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error", "ignore:.*specimen")
@pytest.mark.parametrize("case", NO_MEMBRANES)
def test_other_things_are_no_membranes(cytoplasm, case):
    found = find_membranes(NO_MEMBRANES[case](cytoplasm), SCENE.voxel_size)
    assert found.membranes == [] and not found.labels.any()


def test_a_membrane_is_found_beside_beads_and_padding(cytoplasm):
    away = SCENE.from_plane((0.2, 0.3, 1))
    density = np.where(np.abs(away) < 35, SCENE.bilayer(away), cytoplasm) + beads()
    labels = find_membranes(padded(imaged(density)), SCENE.voxel_size).labels
    assert np.mean(labels[:, 26:][np.abs(away[:, 26:]) < 14] == 1) > 0.7
    assert np.mean(np.abs(away[labels > 0]) < 60) > 0.97 and not labels[:, :20].any()
    assert ndimage.label(labels == 1, np.ones((3, 3, 3)))[1] == 1


def test_a_thin_volume_will_do():
    scene = Scene((18, 80, 80), 12)
    density = scene.bilayer(scene.from_plane((0, 1, 0.5)))
    assert len(find_membranes(density + 0.5 * white(scene.shape), 12).membranes) == 1


@pytest.mark.parametrize(
    ("shape", "voxel_size", "criteria", "cause"),
    [
        ((30, 30, 30), None, {}, "membranes needs the voxel size"),
        ((30, 30, 30), 1, {}, "never filled in"),
        ((30, 30, 30), 65, {}, "works from 3 to 60"),
        ((60, 60), 10, {}, "at least 150 Å"),
        ((30, 30, 30), 20, {"binning": 4}, "80 Å after binning"),
        ((30, 30, 30), 10, {"binning": 0}, "binning"),
        ((30, 30, 30), 10, {"sensitivity": 50}, "from 0 to 1"),
        ((30, 30, 30), 10, {"thickness": 50}, "two numbers"),
        ((30, 30, 30), 10, {"thickness": (80, 40)}, "from less to more"),
        ((30, 30, 30), 10, {"thickness": (3, 10)}, "not in nm"),
        ((30, 30, 30), 10, {"least_area": np.nan}, "least_area"),
        ((30, 30, 30), 10, {"max_memory": "1kB"}, "budget is too small"),
    ],
)
def test_bad_input_names_its_cause(shape, voxel_size, criteria, cause):
    with pytest.raises(ValueError, match=cause):
        find_membranes(white(shape), voxel_size, **criteria)
