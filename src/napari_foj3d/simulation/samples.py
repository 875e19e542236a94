"""The built-in samples. Their densities are dark, as in a real tomogram."""

import numpy as np

from . import phantoms
from .microscope import Imaging, half_tomograms
from .specimen import crowded_cell
from .tomogram import as_tomogram

#: In Å.
CELL_VOXEL_SIZE = (10.0, 10.0, 10.0)
SHAPES_VOXEL_SIZE = (12.0, 12.0, 12.0)


def sample_cell() -> np.ndarray:
    """A crowded cell, with a CTF, a missing wedge and the noise of a usual dose."""
    voxel_size = CELL_VOXEL_SIZE[0]
    specimen = crowded_cell((80, 256, 256), voxel_size, seed=7)
    even, odd = half_tomograms(specimen.density, voxel_size, Imaging(defocus=3, noise=5))
    return (even + odd) / 2


def sample_shapes() -> np.ndarray:
    """Vesicles, filaments and particles in empty ice, with a missing wedge and no CTF."""
    return -as_tomogram(phantoms.cell((64, 224, 224), seed=4), snr=0.2)[1]
