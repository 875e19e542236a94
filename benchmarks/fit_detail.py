"""Fit the constants of junctions/detail.py again.

The stage runs on torch here, since numba compiles the constants into its kernel.
"""

import numpy as np
from common import fitting_volumes, psnr
from fitting import climb_in_modules

from napari_foj3d import Params
from napari_foj3d.core.boxes import whole
from napari_foj3d.core.source import Source
from napari_foj3d.denoising.denoise import Planner
from napari_foj3d.junctions import detail
from napari_foj3d.junctions.numba_backend import NumbaBackend
from napari_foj3d.junctions.torch_backend import TorchBackend

NAMES = [
    *("CAP", "CAPPED_MEAN", "QUIETEST", "BUSY_BLOCK"),
    *("FLOOR_FIT", "FLOOR_DATA", "FLOOR_POOLED", "FLOOR_BLOCK"),
    *("KEEP_ODDS", "KEEP_OFFSET", "RESTORE_ODDS", "RESTORE_MEAN_ODDS"),
]


def scorer(clean, noisy):
    """A function that runs the detail stage on junctions that were fitted once."""
    source = Source.of(noisy)
    box = whole(noisy.shape)
    backend = NumbaBackend()
    plan = Planner(source, backend).plan(Params(detail=1), backend)
    block = plan.read(source.read, box)
    smooth = plan.finish(None, plan.fit(block, box, plan.origins(box), backend), box, backend)
    smooth = plan.scaling.normalise(smooth.denoised)[0]
    lattice = detail.block_lattice(noisy.shape, plan.params.stride)

    def score():
        blocks = detail.Blocks.of(lattice.origins(box), lattice.patch, plan.noise[0], 1)
        restored = TorchBackend().restore_detail(block.values[0], smooth, blocks)
        return psnr(plan.scaling.restore(restored[None])[0], clean)

    return score


def main():
    scorers = [scorer(*pair) for pair in fitting_volumes()]
    climb_in_modules(lambda: np.mean([score() for score in scorers]), {detail: NAMES})


if __name__ == "__main__":
    main()
