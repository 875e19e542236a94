"""Where in a sample the specimen lies, whether there is one, and which sign its density has.

All of it is read from whitened blocks, so that no filter on the tomogram changes the answers.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy import ndimage

from .filters import Spectrum
from .sample import Sample

#: The frequencies of whole particles, and those of their parts and their edges.
_BROAD = Spectrum.through({np.inf: 0.0, 800: 0.7, 450: 1.0, 300: 0.6, 180: 0.1, 120: 0.0})
_SHARP = Spectrum.through({np.inf: 0.0, 500: 0.2, 250: 1.0, 150: 0.9, 80: 0.6, 40: 0.3})
#: The frequencies at which a cell stands highest above empty ice.
_BUSY = Spectrum.through({np.inf: 0.0, 600: 0.3, 300: 1.0, 150: 0.7, 80: 0.2, 60: 0.0})
#: Regions count as specimen down to this share of the specimen's typical power.
_LEAST_POWER = 0.6
#: The sides, in coarse voxels, of the regions that are compared in power, and of the cubes that
#: count as independent.
_REGION = 17
_CUBE = 8
#: Noise reaches this many standard errors about once in a thousand volumes.
_SIGNIFICANT = 4.0


class Evidence(NamedTuple):
    """Noise is symmetric. In a specimen, what is dense is also rich in edges, and ice is not."""

    coupling: float  # the correlation of broad density with the power of sharp features
    error: float  # its standard error

    @classmethod
    def of(cls, white: Sample) -> Self:
        broad = _standardised(white.weighted(_BROAD))
        sharp = _standardised(white.weighted(_SHARP))
        usual = sharp.mean(power=2)

        def cube_sums(index: int) -> tuple[np.ndarray, np.ndarray]:
            inside = white.masks[index].astype(np.float32)
            products = broad.blocks[index] * (sharp.blocks[index] ** 2 - usual) * inside
            return _cube_sums(products), _cube_sums(inside)

        sums, sizes = np.hstack(white.backend.in_threads(cube_sums, range(len(white.blocks))))
        coupling = sums.sum() / sizes.sum()
        # The median keeps a few strong structures in empty ice from counting as scatter.
        scatter = np.abs(sums - coupling * sizes)[sizes > 0] / np.sqrt(sizes[sizes > 0])
        return cls(float(coupling), float(2 * np.median(scatter) / np.sqrt(sizes.sum())))

    @property
    def sign(self) -> int:
        return -1 if self.coupling < 0 else 1

    @property
    def has_specimen(self) -> bool:
        return abs(self.coupling) > _SIGNIFICANT * self.error > 0


def busy_parts(white: Sample) -> np.ndarray:
    """Masks of the sample's regions that are not much emptier than the specimen."""

    def power_nearby(block: np.ndarray, inside: np.ndarray) -> np.ndarray:
        share = ndimage.uniform_filter(inside.astype(np.float32), _REGION)
        return ndimage.uniform_filter(block**2 * inside, _REGION) / np.maximum(share, 0.01)

    inside = white.masks
    power = white.weighted(_BUSY).mapped(power_nearby).blocks
    powers = np.sort(power[inside][::7])
    typical = powers[int(0.97 * len(powers))]
    for _ in range(8):  # from the top down, to the median of the busiest group
        typical = np.median(powers[powers >= _LEAST_POWER * typical])
    return inside & (power >= _LEAST_POWER * typical)


def _standardised(sample: Sample) -> Sample:
    """At a mean of 0 and a deviation of 1, and clipped, so that no single speck decides."""
    centred = sample.centred()
    deviation = centred.mean(power=2) ** 0.5 + 1e-30
    return centred.mapped(lambda block, _: np.clip(block / deviation, -4, 4))


def _cube_sums(block: np.ndarray) -> np.ndarray:
    for axis in range(3):
        block = np.add.reduceat(block, np.arange(0, block.shape[axis], _CUBE), axis)
    return block.ravel()
