"""Radial spectra, and filters with a bounded halo that bring one spectrum to another."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple, Self

import numpy as np
from scipy import fft, ndimage

from ..core.boxes import Block, Box, Shape, grown, within
from ..junctions.backend import Backend
from .grids import Grid

#: The width of the shells in which a spectrum is measured, in 1/Å.
_SHELL = 0.001
#: Amplitudes below this share of the usual one count as filtered out, and are not brought back.
_FAINTEST = 0.02
#: A Gaussian reaches this many standard deviations.
_CUT = 2.5


class Spectrum(NamedTuple):
    """An amplitude by spatial frequency, in 1/Å. White noise of variance 1 at 10 Å has 1."""

    frequencies: np.ndarray
    amplitudes: np.ndarray

    @classmethod
    def through(cls, points: dict[float, float]) -> Self:
        """From amplitudes by wavelength, the longest first."""
        return cls(1 / np.array(list(points)), np.array(list(points.values())))

    @classmethod
    def of_powers(cls, blocks: list[tuple[np.ndarray, float]], spacing: tuple[float, ...]) -> Self:
        """From the `masked_power` of blocks of one shape."""
        power = reduce(np.add, (power for power, _ in blocks))
        cover = sum(cover for _, cover in blocks)
        frequencies = cosine_frequencies(power.shape, spacing).ravel()
        shells = np.rint(frequencies / _SHELL).astype(int)
        counts = np.bincount(shells)
        filled = counts > 0
        centres, powers = (
            np.bincount(shells, values)[filled] / counts[filled]
            for values in (frequencies, power.ravel())
        )
        powers *= np.prod(np.divide(spacing, 10)) / max(cover, 1e-9)
        logarithms = ndimage.gaussian_filter1d(np.log(powers + 1e-30), 0.7, mode="nearest")
        return cls(centres, np.exp(logarithms / 2))

    def __call__(self, frequencies: np.ndarray) -> np.ndarray:
        return np.interp(frequencies, self.frequencies, self.amplitudes)

    def times(self, other: "Spectrum") -> Self:
        return type(self)(self.frequencies, self.amplitudes * other(self.frequencies))

    def usual(self) -> float:
        """The amplitude from 200 to 70 Å, where every tomogram has some."""
        return float(np.mean(self(np.linspace(1 / 200, 1 / 70, 10))))


def masked_power(block: np.ndarray, mask: np.ndarray) -> tuple[np.ndarray, float]:
    """The squared cosine transform of a block under its softened mask, and that mask's power."""
    weight = (
        _outer([taper(n) for n in block.shape])
        * mask
        * ndimage.uniform_filter(mask.astype(np.float32), 5) ** 2
    )
    return fft.dctn(block * weight, norm="ortho") ** 2, float(np.mean(weight**2))


def cosine_frequencies(shape: Shape, spacing: tuple[float, ...]) -> np.ndarray:
    """The spatial frequency of each coefficient of a cosine transform."""
    return _radii([np.arange(n) / (2 * n * step) for n, step in zip(shape, spacing, strict=True)])


@dataclass(frozen=True)
class Filter:
    """A convolution on one grid, with the volume mirrored at its faces.

    Its kernel is a sum of Gaussians, which is radial and yet quick to apply.
    """

    grid: Grid
    terms: np.ndarray  # as `Backend.convolve` takes them

    @classmethod
    def between(
        cls, grid: Grid, given: Spectrum, wanted: Spectrum, widths: Sequence[float]
    ) -> Self:
        """The sum of Gaussians that comes nearest to making `wanted` of `given`.

        `widths` are their standard deviations, in the grid's smallest spacing.
        """
        gaussians = cls.gaussians(grid, widths).terms
        cycles = [np.linspace(0, 0.5, 33 if n > 1 else 1) for n in grid.shape]
        frequencies = _radii(
            [c / step for c, step in zip(cycles, grid.spacing, strict=True)]
        ).ravel()
        responses = np.array([_response(term, cycles).ravel() for term in gaussians])
        have = given(frequencies)
        want = wanted(frequencies)
        # Errors count in proportion to what is wanted, and each shell about as much as the next.
        weights = 1 / ((want + 0.2 * wanted.amplitudes.max()) * (frequencies + 2 * _SHELL)) ** 2
        floor = _FAINTEST * given.usual()
        gram = (responses * weights * (have**2 + floor**2)) @ responses.T
        shares = np.linalg.lstsq(gram, responses @ (weights * have * want), rcond=1e-9)[0]
        gaussians[:, 0] *= shares[:, None]
        return cls(grid, gaussians)

    @classmethod
    def gaussians(cls, grid: Grid, widths: Sequence[float]) -> Self:
        """The sum of Gaussians of unit gain, each bent to zero just beyond 2.5 deviations."""
        deviations = np.outer(widths, min(grid.spacing) / np.array(grid.spacing))[..., None] + 1e-9
        steps = np.arange(int(_CUT * deviations.max() + 0.5) + 1)
        ends = np.floor(_CUT * deviations + 0.5) + 1
        profiles = np.exp(-0.5 * (steps / deviations) ** 2) - np.exp(
            -0.5 * (ends / deviations) ** 2
        )
        profiles[steps >= ends] = 0
        profiles /= 2 * profiles.sum(axis=2, keepdims=True) - profiles[..., :1]
        return cls(grid, profiles.astype(np.float32))

    def times(self, gain: float) -> Self:
        return type(self)(self.grid, self.terms * np.array([[gain], [1], [1]], np.float32))

    def with_halo(self, box: Box) -> Box:
        return grown(box, self.terms.shape[2] - 1, self.grid.shape)

    def __call__(self, block: Block, box: Box, backend: Backend) -> Block:
        """Filter `box`, from a block that holds its halo too."""
        block.over(self.with_halo(box))
        return Block(box, backend.convolve(block.values, self.terms, within(box, block.box)))


def _response(term: np.ndarray, cycles: list[np.ndarray]) -> np.ndarray:
    """One term's gain on a grid of frequencies, which are in cycles a voxel."""
    steps = np.arange(term.shape[1])
    both_sides = term * np.where(steps, 2, 1)
    pairs = zip(cycles, both_sides, strict=True)
    return _outer([np.cos(2 * np.pi * np.outer(c, steps)) @ profile for c, profile in pairs])


def interpolation_weights(values: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """(knot, ...): each knot's weight in a linear interpolation at the values."""
    places = np.interp(values, knots, np.arange(len(knots))).astype(np.float32)
    return np.array([np.maximum(1 - np.abs(places - index), 0) for index in range(len(knots))])


def taper(length: int) -> np.ndarray:
    """1, but for a smooth fall over the outer 15% at each end."""
    inward = np.minimum(np.arange(length) + 1, length - np.arange(length)) / (length + 1)
    return np.sin(np.pi / 2 * np.minimum(inward / 0.15, 1)) ** 2


def _radii(axes: list[np.ndarray]) -> np.ndarray:
    return np.sqrt(reduce(np.add.outer, [axis**2 for axis in axes]))


def _outer(axes: list[np.ndarray]) -> np.ndarray:
    return reduce(np.multiply.outer, axes)
