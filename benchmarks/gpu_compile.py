"""Compile the Triton kernels for several GPUs, with none present: `python gpu_compile.py`.

It fails if a kernel spills registers under the `default` or the `cell` preset. With `--all`, it
compiles the kernels of the other presets and of larger patches too, which may spill.
"""

import re
import subprocess
import sys
import tempfile
from types import SimpleNamespace

import numpy as np
import triton
from common import header, row
from triton.backends.compiler import GPUTarget

from napari_foj3d import Params
from napari_foj3d.junctions.detail import Blocks
from napari_foj3d.junctions.model import Model, schedule
from napari_foj3d.junctions.triton_backend import TritonBackend

TARGETS = {
    "sm_75": GPUTarget("cuda", 75, 32),
    "sm_86": GPUTarget("cuda", 86, 32),
    "sm_90": GPUTarget("cuda", 90, 32),
    "gfx90a": GPUTarget("hip", "gfx90a", 64),
}
SHARED_MEMORY = 64 * 1024
USUAL = {"default": Params(), "cell": Params.preset("cell")}
OTHERS = {
    "best": Params.preset("best"),
    "paper": Params.preset("paper"),
    "coupled": Params(lambda_boundary=0.1),
    **{f"patch {size}": Params(patch_size=size) for size in (4, 8, 12, 16)},
}


def launch_everything(params):
    """Make the launches that a run makes. They only compile, so their results mean nothing."""
    backend = TritonBackend("cpu")
    model = Model.of(params, (params.patch_size,) * 3)
    block = np.zeros((1, 20, 20, 20), np.float32)
    origins = np.zeros((3, 3), np.int64)
    consensus = np.concatenate([block, block]) if params.lambda_boundary else None
    fits = backend.search(block, origins, model, params.init_iterations)
    backend.refine(block, fits, model, schedule(params), consensus)
    backend.average(fits, fits.values, np.ones(3, np.float32), model, block.shape[1:])
    if params.method == "cell":
        backend.convolve(block[0], np.ones((1, 3, 4), np.float32), np.s_[0:9, 0:9, 0:9])
    elif params.detail:
        backend.restore_detail(*block[[0, 0]], Blocks.of(origins, (8, 8, 8), np.ones(512), 1))
    if backend.given_up:
        sys.exit("a kernel did not compile")


def compiled_for(name, params):
    """Triton is told that this GPU is the current one, and to stop short of each launch."""
    triton.runtime.driver.set_active(
        SimpleNamespace(
            get_current_device=lambda: name,
            get_current_stream=lambda _: 0,
            get_current_target=lambda: TARGETS[name],
        )
    )
    kernels = []
    run = triton.JITFunction.run
    triton.JITFunction.run = lambda *args, **named: kernels.append(
        run(*args, **{**named, "warmup": True})
    )
    try:
        launch_everything(params)
    finally:
        triton.JITFunction.run = run
    return kernels


def registers_and_spill(kernel):
    """For one thread: its registers, and the bytes that it keeps in memory for lack of more."""
    if "amdgcn" in kernel.asm:
        report = kernel.asm["amdgcn"]
        patterns = r"\.vgpr_count:\s+(\d+)", r"\.private_segment_fixed_size:\s+(\d+)"
    else:
        with tempfile.NamedTemporaryFile() as cubin:
            cubin.write(kernel.asm["cubin"])
            cubin.flush()
            command = [triton.knobs.nvidia.cuobjdump.path, "--dump-resource-usage", cubin.name]
            report = subprocess.check_output(command, text=True)
        patterns = r"REG:(\d+)", r"STACK:(\d+)"
    return tuple(int(re.search(pattern, report)[1]) for pattern in patterns)


def main(settings):
    print("Triton", triton.__version__)
    header("settings", "kernel", *(f"registers, {name}" for name in TARGETS))
    spills = []
    for label, params in settings.items():
        by_target = [compiled_for(name, params) for name in TARGETS]
        for kernels in dict.fromkeys(zip(*by_target, strict=True)):
            usage = [registers_and_spill(kernel) for kernel in kernels]
            cells = (f"{count}" + f", spills {spill} B" * bool(spill) for count, spill in usage)
            row(label, f"`{kernels[0].name}`", *cells)
            if label in USUAL and any(spill for _, spill in usage):
                spills.append(kernels[0].name)
            if max(kernel.metadata.shared for kernel in kernels) > SHARED_MEMORY:
                sys.exit(f"{kernels[0].name} needs more shared memory than some GPUs have")
    if spills:
        sys.exit(f"registers are spilled by {', '.join(spills)}")


if __name__ == "__main__":
    main(USUAL | OTHERS if "--all" in sys.argv else USUAL)
