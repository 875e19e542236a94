import numpy as np
import pytest
from helpers import white

from napari_foj3d import find_specimen
from napari_foj3d.simulation.microscope import Imaging, half_tomograms
from napari_foj3d.simulation.slabs import Freezing
from napari_foj3d.simulation.structures import Scene
from napari_foj3d.simulation.tilt_series import Acquisition, imaged_slab


def dice(a, b):
    return 2 * np.sum((a > 0) & (b > 0)) / (np.count_nonzero(a) + np.count_nonzero(b))


@pytest.fixture(scope="module")
def found(lamella):
    return find_specimen(lamella[0], 10)


def test_a_lamella_is_found_without_its_lumps(lamella, found):
    truth = lamella[1]
    assert dice(found.mask, truth.slab & ~truth.dirt) > 0.95
    assert found.mask[truth.dirt].mean() < 0.1 and np.unique(found.mask).tolist() == [0, 1]
    assert found.thickness == pytest.approx(560, abs=40)
    assert found.tilt == pytest.approx((3, -6), abs=1)
    assert found.tilt_range == pytest.approx((-48, 66), abs=1)
    true_share = truth.dirt.sum() / np.sum(truth.dirt | truth.slab)
    assert 0.5 < found.dirt_share / true_share < 2
    assert not len(found.fiducials) and not found.doubts


def test_carbon_and_gold_are_left_out_and_the_ice_between_vesicles_stays(plunged):
    volume, truth = plunged
    found = find_specimen(volume, 10)
    assert dice(found.mask, truth.slab & ~truth.dirt) > 0.85
    assert found.mask[truth.dirt].mean() < 0.1
    centres = truth.fiducials / 10 + np.divide(volume.shape, 2) - 0.5
    centres = centres[np.all((centres > 0) & (centres < volume.shape), axis=1)]
    assert len(found.fiducials) == len(centres) > 0
    assert np.linalg.norm(found.fiducials[:, None] - centres, axis=2).min(axis=1).max() < 1.5


@pytest.mark.parametrize("axes", [(0, 1, 2), (0, 2, 1), (1, 0, 2)])
def test_the_sign_the_units_and_the_order_of_axes_do_not_matter(lamella, found, axes):
    other = find_specimen(5 - 3e4 * lamella[0].transpose(axes), 10)
    assert dice(other.mask.transpose(axes), found.mask) > 0.995
    assert other.tilt == pytest.approx(found.tilt, abs=0.2)


def test_padding_is_not_specimen(lamella, found):
    padded = find_specimen(np.pad(lamella[0], 24), 10).mask
    assert dice(padded, np.pad(found.mask, 24)) > 0.96


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "voxel_size", "freezing"),
    [
        ((110, 160, 260), 10, Freezing(thickness=450, tilt=(0, 10), bend=150)),
        ((150, 150, 200), 4, Freezing(thickness=330)),
        ((32, 40, 48), 55, Freezing(thickness=900)),
    ],
    ids=["bent", "fine", "coarse"],
)
def test_other_slabs_and_voxels(shape, voxel_size, freezing):
    volume, truth = imaged_slab(shape, voxel_size, freezing, Acquisition(), seed=203)
    assert dice(find_specimen(volume, voxel_size).mask, truth.slab) > 0.9


def test_a_crop_from_inside_is_all_usable_and_says_why(lamella):
    with pytest.warns(UserWarning, match="neither face"):
        found = find_specimen(lamella[0][44:68, 20:120, 60:150], 10)
    assert found.mask.mean() > 0.99 and found.thickness is None and found.tilt is None


@pytest.mark.filterwarnings("ignore:neither face")
def test_no_face_is_drawn_through_a_cell_that_fills_its_box(cell):
    assert find_specimen(cell[0], 12).mask[8:-8].mean() > 0.95


def test_a_lone_tube_is_no_edge_of_a_film():
    scene = Scene((64, 128, 128), 12)
    tube = scene.bilayer(scene.from_line((0, 1, 0), (0, 0, -400)) - 110).astype(np.float32)
    volume = np.mean(half_tomograms(tube, 12, Imaging(noise=0.5)), axis=0)
    assert find_specimen(volume, 12).dirt_share == 0


def test_noise_has_no_slab_and_no_dirt():
    with pytest.warns(UserWarning, match="no specimen|neither face"):
        found = find_specimen(white((80, 100, 100)), 15)
    assert found.mask.all() and found.dirt_share == 0 and len(found.doubts) == 2
    assert found.summary() == [
        "no face of a slab",
        "no missing wedge",
        "0.0% dirt",
        "0 gold beads",
    ]


@pytest.mark.parametrize(
    ("shape", "size", "message"),
    [((30, 30), 10, "an image"), ((9, 9, 9), None, "voxel size"), ((9, 9, 9), 70, "3 to 60")],
)
def test_what_cannot_be_a_tomogram_is_refused(shape, size, message):
    with pytest.raises(ValueError, match=message):
        find_specimen(white(shape), size)


@pytest.mark.slow
def test_the_real_cell_lies_in_a_slab_with_gold_on_it(real_cell):
    found = find_specimen(real_cell, 10)
    assert 1500 < found.thickness < 2200 and found.tilt_range == pytest.approx((-60, 60), abs=2)
    assert 15 < len(found.fiducials) < 30 and found.dirt_share < 0.02
    assert found.mask[110, 150:250, 450:560].mean() > 0.99 and found.mask[[0, -1]].mean() < 0.15
