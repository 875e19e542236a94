"""A tomogram of a frozen slab, by way of its tilt images, so that all that is dense throws rays."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import fft, sparse

from ..core.boxes import Shape, centred_box
from .microscope import contrast_transfer, surviving
from .slabs import Freezing, FrozenSlab, frozen_slab

#: Gold's density, where a ribosome's is 1.
_GOLD = 11.0
#: The shot noise of a pixel of 10 Å, in Å of ribosome, for a `noise` of 1 and 41 images.
_SHOT_NOISE = 15.0


class Acquisition(NamedTuple):
    """How a tilt series about y is recorded and reconstructed."""

    defocus: float = 3.0  # µm
    noise: float = 3.0  # 3 is usual, and 6 is a thick lamella's
    tilts: tuple[float, float, float] = (-60, 60, 3)  # the first, the last and the step, in degrees
    phase_shift: float = 0.0  # of a phase plate, in radians
    level_from: float = np.inf  # the ramp levels off at this share of Nyquist, as SIRT's does
    falloff: float = np.inf  # and a Gaussian of this width, in the same unit, softens it
    misalignment: float = 0.0  # how far a fiducial strays in each image, in Å
    dose: float = 0.0  # that damages the specimen, in electrons per Å²; it starts at low tilts

    @property
    def angles(self) -> np.ndarray:
        first, last, step = self.tilts
        return np.arange(first, last + step / 2, step)


def imaged_slab(
    shape: Shape, voxel_size: float, freezing: Freezing, acquisition: Acquisition, seed: int = 0
) -> tuple[np.ndarray, FrozenSlab]:
    """A weighted back-projection, with density dark, and the slab that it shows.

    The slab goes on beyond the tomogram, as on a grid, and has some of its dirt out there.
    """
    depth, height, width = shape
    wider = depth + 8, height + 8, width + 2 * (depth // 3)
    frozen = frozen_slab(wider, voxel_size, freezing, seed)
    rng = np.random.default_rng([seed, 1])
    angles = np.radians(acquisition.angles)
    pixels = wider[2] + 2 * (depth // 2)

    sections = (frozen.density + frozen.surroundings).transpose(0, 2, 1).reshape(-1, wider[1])
    images = np.array([_rays(angle, wider, pixels) @ sections for angle in angles])
    for centre in frozen.fiducials / voxel_size:
        strays = rng.normal(0, acquisition.misalignment / voxel_size, (len(angles), 2))
        images += _gold(images.shape, centre, freezing.fiducial_radius / voxel_size, angles, strays)
    images = _recorded(images * voxel_size, voxel_size, acquisition, rng)

    kept = centred_box(shape, wider)
    sections = np.zeros((depth * width, height), np.float32)
    for angle, image in zip(angles, images[..., kept[1]], strict=True):
        sections += _rays(angle, shape, pixels).T @ image
    tomogram = sections.reshape(depth, width, height).transpose(0, 2, 1) / len(angles)
    truth = FrozenSlab._make([*(volume[kept] for volume in frozen[:-1]), frozen.fiducials])
    return np.ascontiguousarray(tomogram, np.float32), truth


def _rays(angle: float, shape: Shape, pixels: int) -> sparse.csr_array:
    """From a flat (z, x) section to a row of pixels, between which it interpolates linearly."""
    z, x = (np.arange(n) - (n - 1) / 2 for n in shape[::2])
    places = np.add.outer(z * np.sin(angle), x * np.cos(angle)).ravel() + (pixels - 1) / 2
    neighbours = np.floor(places).astype(int) + [[0], [1]]
    weights = 1 - np.abs(neighbours - places, dtype=np.float32)
    voxels = np.tile(np.arange(len(places)), 2)
    return sparse.csr_array((weights.ravel(), (neighbours.ravel(), voxels)), (pixels, len(places)))


def _gold(
    shape: Shape, centre: np.ndarray, radius: float, angles: np.ndarray, strays: np.ndarray
) -> np.ndarray:
    """The images (tilt, across the axis, along it) of one ball. Lengths are in pixels."""
    z, y, x = centre
    across = z * np.sin(angles) + x * np.cos(angles) + strays[:, 0]
    along = y + strays[:, 1]
    u, v = (
        (np.arange(n) - (n - 1) / 2 - middles[:, None]).astype(np.float32)
        for n, middles in zip(shape[1:], (across, along), strict=True)
    )
    chords = np.zeros(shape, np.float32)
    for du, dv in product((-0.25, 0.25), repeat=2):  # at four points in each pixel
        squares = (u[:, :, None] + du) ** 2 + (v[:, None] + dv) ** 2
        chords += 2 * np.sqrt(np.maximum(radius**2 - squares, 0))
    return _GOLD / 4 * chords


def _recorded(
    images: np.ndarray, voxel_size: float, acquisition: Acquisition, rng: np.random.Generator
) -> np.ndarray:
    """With the CTF, the damage, the shot noise and the weighting."""
    across = np.abs(fft.fftfreq(images.shape[1]))[:, None]
    frequency = np.hypot(across, fft.rfftfreq(images.shape[2])) / voxel_size
    transfer = contrast_transfer(frequency, acquisition.defocus, acquisition.phase_shift)
    order = np.argsort(np.argsort(np.abs(acquisition.angles - acquisition.angles.mean())))
    transfer = transfer * surviving(frequency, order[:, None, None] * acquisition.dose / len(order))
    shot = _SHOT_NOISE * acquisition.noise * 10 / voxel_size * np.sqrt(len(images) / 41)
    dimming = np.cos(np.radians(acquisition.angles))[:, None, None] ** -0.5
    noise = shot * dimming * rng.standard_normal(images.shape, np.float32)
    share = 2 * across + 0.5 / images.shape[1]
    weighting = share / np.hypot(1, share / acquisition.level_from)
    weighting *= np.exp(-0.5 * (share / acquisition.falloff) ** 2)
    spectra = (fft.rfft2(noise) - transfer * fft.rfft2(images)) * weighting
    return fft.irfft2(spectra, images.shape[1:]).astype(np.float32)
