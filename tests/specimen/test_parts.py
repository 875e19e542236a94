import numpy as np
import pytest
from helpers import white
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from napari_foj3d.core.boxes import Block, whole
from napari_foj3d.execution.executor import Executor
from napari_foj3d.specimen.filters import Filter, Spectrum, masked_power
from napari_foj3d.specimen.grids import Grid, Resampling
from napari_foj3d.specimen.padding import find_padding


def wave(grid, wavelength):
    x = (np.arange(grid.shape[2]) + 0.5) * grid.spacing[2]
    return np.broadcast_to(np.cos(2 * np.pi * x / wavelength), grid.shape).astype(np.float32)


@pytest.mark.parametrize("spacings", [(7, 24), (24, 10)])
def test_resampling_keeps_a_wave_in_place(spacings):
    source, target = (Grid((4, 5, 1680 // step), (step,) * 3) for step in spacings)
    values = Block(whole(source.shape), wave(source, 210))
    resampled = Resampling(source, target, lobes=3)(values, whole(target.shape))
    np.testing.assert_allclose(resampled, wave(target, 210), atol=0.02)


@pytest.mark.parametrize("step", [10, 20])
def test_the_spectrum_of_white_noise_is_flat_and_in_physical_units(step):
    noise = white((72, 72, 72)) * (10 / step) ** 1.5
    spectrum = Spectrum.of_powers([masked_power(noise, np.ones(noise.shape, bool))], (step,) * 3)
    np.testing.assert_allclose(spectrum(np.linspace(0.012, 0.024, 5)), 1, atol=0.08)


def test_a_filter_has_the_gains_that_were_asked_for():
    grid = Grid((20, 20, 60), (20,) * 3)
    wanted = {np.inf: 4, 300: 2.6, 120: 1.1, 60: 0.4}
    filtered = Filter.between(
        grid, Spectrum.through({np.inf: 1.0}), Spectrum.through(wanted), (0, 0.6, 1, 1.7, 2.8)
    )
    for wavelength in 300, 120:
        block = Block(whole(grid.shape), wave(grid, wavelength))
        result = filtered(block, block.box, Executor().main_backend()).values
        np.testing.assert_allclose(result, wanted[wavelength] * block.values, atol=0.15)


@settings(max_examples=40)
@given(st.integers(0, 1000), st.tuples(*[st.integers(4, 14)] * 3))
def test_padding_is_every_cube_of_one_value(seed, shape):
    flags = ndimage.gaussian_filter(white(shape, seed), 3) > 0
    volume = np.where(flags, 5, white(shape, seed))
    found = find_padding(volume)
    expected = ndimage.binary_opening(flags, np.ones((4, 4, 4)))
    assert np.array_equal(found, expected) if expected.any() else found is None
