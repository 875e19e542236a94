"""Speed against non-local means on a crowded volume of 4 million voxels, and the kernels' rates."""

import re
from dataclasses import replace

import numba
import numpy as np
from common import crowded_tomogram, header, row, sized, timed, warm_up
from skimage.restoration import denoise_nl_means

from napari_foj3d import Params, auto_params, denoise
from napari_foj3d.core.boxes import whole
from napari_foj3d.core.source import Source
from napari_foj3d.denoising.plan import FieldPlan
from napari_foj3d.junctions.numba_backend import NumbaBackend, lanes, refine
from napari_foj3d.junctions.torch_backend import TorchBackend
from napari_foj3d.specimen.noise import NoiseSample


def best_time(function, *arguments):
    return min(timed(function, *arguments)[1] for _ in range(3))


def against_non_local_means(clean, noisy):
    sigma = float(np.std(noisy - clean))
    reference = timed(denoise_nl_means, noisy, 5, 5, 0.8 * sigma, sigma=sigma)[1]
    header("method", "s a million voxels", "times as fast as non-local means")
    row("non-local means, patch 5, distance 5", reference / noisy.size * 1e6, 1)
    settings = {name: Params.preset(name) for name in ("fast", "default", "best")}
    for name, params in {**settings, "default with detail": Params(detail=1)}.items():
        seconds = best_time(denoise, noisy, params)
        row(name, seconds / noisy.size * 1e6, round(reference / seconds))
    print(f"\nauto_params: {timed(auto_params, noisy)[1]:.1f} s")


def fitting_rates(noisy):
    plan = FieldPlan.of(NoiseSample.of(Source.of(noisy), NumbaBackend()), Params(), NumbaBackend())
    block = plan.scaling.normalise(noisy[None])
    origins = plan.lattice.origins(whole(noisy.shape))
    ungated = replace(plan, levels=plan.levels._replace(gate=-np.inf))
    header("back end", "patches/s", "patches/s with every patch refined")
    for backend, step in (NumbaBackend(threads=1), 3), (NumbaBackend(), 3), (TorchBackend(), 23):
        some = origins[::step].copy()
        times = [best_time(each.field.fit, block, some, backend) for each in (plan, ungated)]
        row(backend.name, *(f"{round(len(some) / seconds, -2):,.0f}" for seconds in times))


def vectorisation():
    """Cached kernels hold no assembly, so this compiles the refinement afresh."""
    fresh = numba.njit(error_model="numpy")(refine.py_func)
    fresh.compile(refine.signatures[0])
    packed, scalar = (
        len(re.findall(rf"vfn?m(?:add|sub)\d+{kind}s", fresh.inspect_asm(refine.signatures[0])))
        for kind in "ps"
    )
    print(f"\nRefinement: {packed} vector and {scalar} scalar multiply-adds, {lanes.WIDTH} lanes")


if __name__ == "__main__":
    warm_up()
    volumes = crowded_tomogram(sized((128, 180, 180), (24, 24, 24)))
    against_non_local_means(*volumes)
    fitting_rates(volumes[1])
    vectorisation()
