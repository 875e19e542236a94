"""What the cell preset puts into the missing wedge, and that it puts in nothing else."""

import numpy as np
import pytest
from helpers import correlation, distance, rms, white
from scipy import fft

from napari_foj3d import InputError, Params, denoise, fsc
from napari_foj3d.denoising.constants import fitted_constants
from napari_foj3d.simulation.microscope import Imaging, half_tomograms
from napari_foj3d.simulation.slabs import Freezing
from napari_foj3d.simulation.specimen import crowded_cell
from napari_foj3d.simulation.structures import Scene
from napari_foj3d.simulation.tilt_series import Acquisition, imaged_slab
from napari_foj3d.specimen.wedge import USUAL_AXES, Wedge

CELL = Params.preset("cell")
INSIDE = np.s_[8:-8, 6:-6, 6:-6]


def run(volume, voxel_size=12, **changes):
    return denoise(volume, CELL.replace(**changes), voxel_size=voxel_size).denoised


def imaged(density, voxel_size=12, **imaging):
    return np.mean(half_tomograms(density, voxel_size, Imaging(**imaging)), axis=0)


def in_wedge(volume, tilt_range=(-60, 60)):
    """The part of a volume that those tilts do not measure."""
    is_measured = Wedge(USUAL_AXES, tilt_range, ()).measures(
        np.ix_(*map(fft.fftfreq, volume.shape))
    )
    return fft.ifftn(fft.fftn(volume) * ~is_measured).real


@pytest.fixture(scope="module")
def unfilled(cell):
    return run(cell[0], fill_wedge=0)


@pytest.fixture(scope="module")
def filled(cell):
    return run(cell[0])


def test_what_is_filled_in_is_the_specimens_own(cell, unfilled, filled):
    truth = -cell[1].density
    before, after = (correlation(each[INSIDE], truth[INSIDE]) for each in (unfilled, filled))
    missing = in_wedge(truth)[INSIDE]
    assert after > before + 0.015
    assert correlation(in_wedge(filled - unfilled)[INSIDE], missing) > 0.2
    assert correlation(in_wedge(filled)[INSIDE], missing) > 0.05 + correlation(
        in_wedge(unfilled)[INSIDE], missing
    )


def test_the_measured_frequencies_stay_much_as_they_were(unfilled, filled):
    before, after = (each - in_wedge(each, (-55, 55)) for each in (unfilled, filled))
    assert correlation(before, after) > 0.95 and after.std() == pytest.approx(before.std(), 0.25)


def test_the_slider_moves_evenly(cell, unfilled, filled):
    shares = [distance(run(cell[0], fill_wedge=x), unfilled) for x in (0.01, 0.25, 0.5, 0.75)]
    assert np.divide(shares, distance(filled, unfilled)) == pytest.approx(
        [0.01, 0.25, 0.5, 0.75], abs=0.08
    )


@pytest.mark.parametrize("tilt_range", [None, (-90, 90)])
def test_a_volume_without_a_wedge_is_left_alone(cell, tilt_range):
    volume = cell[0] if tilt_range else white(cell[0].shape) - cell[1].density
    assert np.array_equal(
        run(volume, tilt_range=tilt_range), run(volume, tilt_range=tilt_range, fill_wedge=0)
    )


def test_a_given_range_replaces_the_found_one(cell, filled):
    assert distance(run(cell[0], tilt_range=(-60, 60)), filled) < 0.05
    assert distance(run(cell[0], tilt_range="\N{MINUS SIGN}30, 60"), filled) > 0.15


@pytest.mark.parametrize("tilt_range", [(60, -60), (-100, 60), (60,), (-60, 0, 60), (5, 5)])
def test_a_range_that_cannot_be_is_refused(tilt_range):
    with pytest.raises(InputError, match="lowest and then the highest tilt"):
        CELL.replace(tilt_range=tilt_range)


@pytest.mark.parametrize("axes", [(0, 2, 1), (1, 0, 2)])
def test_the_wedge_is_filled_wherever_the_beam_and_the_tilt_axis_lie(cell, filled, axes):
    assert distance(run(cell[0].transpose(axes)).transpose(axes), filled) < 0.2


def test_an_uneven_range_is_filled_on_its_own_side(lamella):
    volume, truth = lamella  # from -48° to 66°
    scores = [
        correlation(run(volume, 10, tilt_range=tilts)[truth.slab], -truth.density[truth.slab])
        for tilts in (None, (-66, 48))
    ]
    assert scores[0] > scores[1] + 0.01


def test_nothing_is_filled_into_pure_noise():
    noise = imaged(np.zeros((64, 90, 90), np.float32), 10)
    with pytest.warns(UserWarning, match="no specimen"):
        before, after = run(noise, 10, fill_wedge=0), run(noise, 10)
    assert distance(after, before) < 0.1


@pytest.mark.parametrize("max_tilt", [45, 60])
def test_a_vesicle_keeps_an_empty_lumen_and_gets_no_pointed_cap(max_tilt):
    radius = 260
    scene = Scene((96, 80, 96), 12)
    from_wall = scene.from_point() - radius
    volume = imaged(scene.bilayer(from_wall), noise=2, max_tilt=max_tilt)
    # The tangents of the last tilts meet this far above the middle.
    apex = scene.from_point((radius / np.cos(np.radians(max_tilt)), 0, 0)) < 60
    places = from_wall < -70, apex & (from_wall > 50)

    def densities(fill_wedge):
        """In the lumen and beyond the cap, where the wall has 1 and the ice 0."""
        density = -run(volume, fill_wedge=fill_wedge)
        density -= np.median(density)
        wall = density[44:52][np.abs(from_wall[44:52]) < 25].mean()
        return np.array([rms(density[place]) / wall for place in places])

    unfilled, filled = densities(0), densities(1)
    assert (filled < 0.2).all() and (filled < unfilled + 0.08).all()


def test_small_proteins_survive_beside_a_strong_membrane():
    scene = Scene((64, 128, 96), 10)
    places = [(z, y, 85) for z in (-150, 0, 150) for y in range(-480, 481, 160)]
    proteins = np.max([scene.within(scene.from_point(place), 38) for place in places], axis=0)
    membrane = 2 * scene.bilayer(scene.from_plane((0, 0, 1)))
    density = -run(imaged(membrane + 0.8 * proteins, 10, noise=3), 10)
    beside = (np.abs(scene.from_plane((0, 0, 1)) - 85) < 20) & (proteins < 0.01)
    contrast = density[proteins > 0.9].mean() - density[beside].mean()
    assert contrast > 2.3 * density[beside].std()


def test_the_fsc_scores_measured_frequencies_alone():
    specimen = crowded_cell((64, 72, 72), 12, seed=24)
    halves = half_tomograms(specimen.density, 12, Imaging(noise=8))
    # As another program's filling would be, this is the same in both halves.
    inferred = in_wedge(white(specimen.density.shape, 9), (-70, 70)) * 0.3 * halves[0].std()
    plain, padded = (
        fsc(*(half + extra for half in halves), voxel_size=12, denoise=False).correlation["raw"]
        for extra in (0, inferred)
    )
    assert rms((padded - plain)[4:]) < 0.01


def test_the_fitted_constants_are_few():
    assert sum(each.size for each in fitted_constants()) < 1000


@pytest.mark.slow
@pytest.mark.parametrize("size", [35, 55])
def test_it_does_no_harm_to_coarse_voxels(size):
    freezing = Freezing("cytoplasm", thickness=21 * size)
    volume, truth = imaged_slab((32, 36, 48), size, freezing, Acquisition(defocus=8, noise=2), 5)
    unfilled, filled = (
        correlation(run(volume, size, fill_wedge=share)[truth.slab], -truth.density[truth.slab])
        for share in (0, 1)
    )
    assert filled > unfilled - 0.01
