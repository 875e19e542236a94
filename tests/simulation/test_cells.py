import numpy as np
from helpers import correlation, white
from scipy import fft

from napari_foj3d.simulation.microscope import Imaging, contrast_transfer, half_tomograms


def test_the_ctf_first_crosses_zero_where_the_defocus_puts_it():
    first_zero = (0.01969 * 4e4) ** -0.5
    before, after = contrast_transfer(first_zero * np.array([0.95, 1.02]), 4)
    assert before > 0 > after


def test_the_wedge_is_empty_and_the_halves_share_only_their_signal():
    even, odd = half_tomograms(5 * white((48, 8, 48)), 10, Imaging(noise=20), seed=1)
    power = np.abs(fft.rfftn(even * np.hanning(48))) ** 2
    assert power[10:20, :, :3].mean() < 1e-3 * power[:3, :, 10:20].mean()
    assert 0.1 < correlation(even, odd) < 0.9


def test_particles_lie_in_the_cytoplasm_and_show_dark(cell):
    volume, specimen = cell
    centres = specimen.ribosomes.round().astype(int).clip(0, np.array(volume.shape) - 1)
    assert len(centres) > 5 and specimen.cytoplasm[*centres.T].mean() > 0.7
    assert not specimen.density[:, -10:, -10:].round(3).any()
    assert correlation(volume, specimen.density) < -0.1
