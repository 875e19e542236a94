import tracemalloc

import numpy as np
import pytest
import trimesh
from helpers import white
from scipy import ndimage

from napari_foj3d.core.boxes import whole
from napari_foj3d.core.mesh import Mesh
from napari_foj3d.core.source import Source
from napari_foj3d.execution.executor import Executor
from napari_foj3d.junctions.numba_backend import NumbaBackend
from napari_foj3d.membranes.discs import DEPTHS, DISC
from napari_foj3d.membranes.profiles import Faces, sharpness
from napari_foj3d.membranes.search import DiscFinder
from napari_foj3d.membranes.settings import MembraneSettings
from napari_foj3d.membranes.sheets import sheets_of
from napari_foj3d.membranes.thickness import thicknesses
from napari_foj3d.membranes.tracing import trace
from napari_foj3d.specimen.survey import Survey


def sphere(radius, centre=700):
    """Discs as dense as the search makes them, facing either way."""
    count = round(1.2 * 4 * np.pi * radius**2 / 24**2)
    z = np.linspace(-1, 1, count)
    turn = np.arange(count) * np.pi * (3 - 5**0.5)
    outward = np.column_stack([z, *(np.sqrt(1 - z**2) * [np.cos(turn), np.sin(turn)])])
    discs = np.zeros(count, DISC)
    discs["centre"] = centre + radius * outward
    discs["normal"] = outward * np.sign(white((count, 1)))
    discs["support"] = 1
    discs["profile"] = np.outer(np.vecdot(outward, discs["normal"]), DEPTHS)
    return discs


def finder_of(volume, voxel_size):
    source = Source.of(volume, voxel_size=voxel_size)
    backend = NumbaBackend()
    survey = Survey(source, backend)
    return DiscFinder.of(survey, MembraneSettings(), backend), survey, backend


def test_sheets_are_separated_and_turned_to_one_side():
    sheets = list(sheets_of(np.concatenate([sphere(300), sphere(350)]), 24, fewest=1))
    assert sorted(map(len, sheets)) == [len(sphere(300)), len(sphere(350))]
    for sheet in sheets:
        (side,) = set(np.sign(np.vecdot(sheet["centre"] - 700, sheet["normal"])))
        assert np.array_equal(sheet["profile"], np.tile(side * DEPTHS, (len(sheet), 1)))


def test_a_surface_over_many_blocks_is_whole_and_agrees_with_trimesh():
    (sheet,) = sheets_of(sphere(600), 24, fewest=1)
    mesh = trace(np.delete(sheet, [5, 900, 901]), 24)
    theirs = trimesh.Trimesh(mesh.vertices, mesh.faces, process=False)
    assert mesh.is_closed() and theirs.is_watertight and theirs.euler_number == 2
    assert mesh.area() == pytest.approx(theirs.area) == pytest.approx(4 * np.pi * 600**2, rel=2e-3)
    assert mesh.volume() == pytest.approx(abs(theirs.volume))
    assert mesh.mean_curvature() == pytest.approx(np.sign(theirs.volume) / 600, rel=0.01)
    assert not Mesh(mesh.vertices, mesh.faces[1:]).is_closed()


def test_a_real_hole_stays_open():
    (sheet,) = sheets_of(sphere(300), 24, fewest=1)
    mesh = trace(sheet[sheet["centre"][:, 0] < 990], 24)  # the hole's radius is 77 Å
    assert not mesh.is_closed() and mesh.vertices[:, 0].max() < 997


def leaflets(thickness, middle=0):
    return np.exp(-0.5 * ((np.abs(DEPTHS - middle) - (thickness / 2 - 9)) / 8) ** 2)


def faces_of(profile):
    sheet = np.zeros(1, DISC)
    sheet["profile"] = profile
    return Faces.of(sheet)


def test_a_bilayer_has_two_faces_and_an_edge_one():
    assert faces_of(leaflets(56, middle=9)) == pytest.approx((56, 9, 1), abs=1.5)
    assert faces_of(np.tanh(DEPTHS / 15)).evenness < 0.2


@pytest.mark.parametrize("blur", [0.1, 1, 2])
@pytest.mark.parametrize("thickness", [48, 56, 68])
def test_a_blur_with_fringes_adds_nothing_to_the_thickness(thickness, blur):
    profile = ndimage.gaussian_filter1d(leaflets(thickness), blur)
    profile -= 0.9 * ndimage.gaussian_filter1d(profile, 3.5)
    assert thicknesses(profile[None]) == pytest.approx(thickness, abs=3)


def test_a_neighbour_adds_nothing_to_the_thickness():
    assert thicknesses((leaflets(54) + leaflets(54, 72))[None]) == pytest.approx(54, abs=3)


def test_an_even_sheet_is_as_thick_as_its_faces_are_apart():
    sheet = np.tanh((45 - np.abs(DEPTHS)) / 9)
    assert thicknesses(sheet[None]) == pytest.approx(90, abs=4)


def test_noise_has_a_sharpness_of_about_one():
    values = [sharpness(white((400, len(DEPTHS)), seed)) for seed in range(30)]
    assert np.mean(np.square(values)) == pytest.approx(1, abs=0.25)


def test_a_place_that_is_searched_twice_counts_once(cell):
    finder, survey, backend = finder_of(cell[0], 12)
    ((_, tile),) = Executor().run(finder, survey.source.read)
    once, twice = (
        finder.membranes([tile] * n, survey, MembraneSettings(), backend) for n in (1, 2)
    )
    assert once.membranes and np.array_equal(once.labels[:], twice.labels[:])


@pytest.mark.slow
def test_tiles_keep_to_the_budget(cell):
    finder, survey, backend = finder_of(np.tile(cell[0], (2, 2, 2))[:100, :150, :150], 24)
    read = survey.source.read
    finder.run(read, np.s_[0:1, 0:1, 0:1], backend)  # compiles
    budget = int(0.7 * finder.memory(whole(finder.shape)))
    tracemalloc.start()
    tiles = list(Executor(memory=budget).run(finder, read))
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert len(tiles) > 1 and peak - kept < budget
