"""The bytes that the Triton kernels load and store for each patch: `python gpu_bytes.py`.

The kernels run in Triton's interpreter, with the programs that a GPU would get, and every element
that they read or write is counted. A GPU's caches would serve most of these.
"""

import os
from collections import Counter

os.environ["TRITON_INTERPRET"] = "1"

import numpy as np
from common import header, row
from triton.runtime.interpreter import InterpreterBuilder

from napari_foj3d import Params
from napari_foj3d.core.boxes import whole
from napari_foj3d.execution.trial import noisy_shells
from napari_foj3d.junctions.lattice import Lattice
from napari_foj3d.junctions.model import Model, schedule
from napari_foj3d.junctions.triton_backend import TritonBackend

#: The interpreter's methods, with the places of their pointers and masks, and the passes they make.
ACCESSES = {
    "create_masked_load": (0, 1, 1),
    "create_masked_store": (0, 2, 1),
    "create_atomic_rmw": (1, 3, 2),
}
moved = Counter()


def count_accesses(name, pointers_at, mask_at, passes):
    access = getattr(InterpreterBuilder, name)

    def counted(builder, *arguments):
        width = arguments[pointers_at].get_element_ty().primitive_bitwidth // 8
        moved["bytes"] += passes * width * np.count_nonzero(arguments[mask_at].data)
        return access(builder, *arguments)

    setattr(InterpreterBuilder, name, counted)


def measured(function, *arguments):
    moved.clear()
    return function(*arguments), moved["bytes"]


def kilobytes_a_patch(params):
    side = params.patch_size
    block = noisy_shells(side + 3 * params.stride)[None, :side].astype(np.float32)
    origins = Lattice(block.shape[1:], side, params.stride).origins(whole(block.shape[1:]))
    backend = TritonBackend("cpu")
    model = Model.of(params, (side,) * 3)
    backend.may_fall_back = False
    fits, search = measured(backend.search, block, origins, model, params.init_iterations)
    fits, refine = measured(backend.refine, block, fits, model, schedule(params))
    weights = np.ones(len(fits), np.float32)
    average = measured(backend.average, fits, fits.values, weights, model, block.shape[1:])[1]
    return np.array([search, refine, average]) / len(origins) / 1000


if __name__ == "__main__":
    for name, places in ACCESSES.items():
        count_accesses(name, *places)
    header("preset", "search, kB", "refinement, kB", "averaging, kB", "in all, kB")
    for preset in "default", "cell":
        stages = kilobytes_a_patch(Params.preset(preset))
        row(preset, *(round(amount) for amount in (*stages, stages.sum())))
