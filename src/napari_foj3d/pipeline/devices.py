"""From the names of devices and back ends to back ends that work."""

import re
import warnings
from functools import cache
from importlib import metadata
from threading import Event
from types import ModuleType

from ..errors import FojError, InputError, explain
from ..junctions.backend import Backend

BACKENDS = ("auto", "numba", "torch")


def parse_devices(device: str, backend: str = "auto") -> list[str]:
    """Check the names, without looking at the hardware."""
    if backend not in BACKENDS:
        raise InputError(f"unknown back end {backend!r}; choose from {', '.join(BACKENDS)}")
    names = [name.strip().lower() for name in str(device).split(",")]
    if names not in (["auto"], ["all"]):
        for name in names:
            if not re.fullmatch(r"cpu|mps|cuda(:\d+)?", name):
                raise InputError(
                    f"unknown device {name!r}; use auto, all, or cpu, cuda, cuda:N and mps, "
                    "with commas between several"
                )
            if backend == "numba" and name != "cpu":
                raise InputError(f"the numba back end runs on the CPU, not on {name}")
    return names


def open_backends(
    device: str = "auto", backend: str = "auto", channels: int = 1, stop: Event | None = None
) -> list[Backend]:
    """One back end for each device. `auto` is the first GPU that works, or else numba."""
    names = parse_devices(device, backend)
    if backend == "numba" and channels > 1:
        raise InputError("the numba back end takes one channel; use torch for several at once")
    if names in (["auto"], ["all"]):
        found = () if backend == "numba" else gpus()
        names = list(found if names == ["all"] else found[:1]) or ["cpu"]
    opened: list[Backend] = []
    for name in names:
        if name == "cpu" and backend != "torch" and channels == 1:
            from ..junctions.numba_backend import NumbaBackend

            opened.append(NumbaBackend(stop, share=names.count("cpu")))
            continue
        import_torch()
        if name != "cpu" and (name + ":0" * (name == "cuda")) not in gpus():
            raise FojError(f"device {name} is not available; found {', '.join(('cpu', *gpus()))}")
        from ..junctions.torch_backend import TorchBackend

        opened.append(TorchBackend(name, stop))
    return opened


def describe(backends: list[Backend]) -> str:
    return " + ".join(backend.name for backend in backends)


def import_torch() -> ModuleType:
    try:
        import torch
    except (ImportError, OSError) as error:
        raise FojError(
            f"torch could not be loaded ({error}). On Windows this can happen when Qt is loaded "
            "first: import torch before napari, or choose the cpu device"
        ) from error
    return torch


@cache
def gpus() -> tuple[str, ...]:
    """The GPUs on which the engine runs. One that fails a trial is left out, with a warning."""
    try:
        if metadata.version("torch").endswith("+cpu"):  # spares the seconds of importing it
            return ()
        torch = import_torch()
    except (metadata.PackageNotFoundError, FojError) as error:
        warnings.warn(f"{explain(error)}; using the CPU", stacklevel=2)
        return ()
    names = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    return tuple(filter(_works, names + ["mps"] * torch.backends.mps.is_available()))


def _works(name: str) -> bool:
    from ..junctions.torch_backend import TorchBackend
    from .warmup import exercise

    try:
        exercise(TorchBackend(name))
    except Exception as error:  # drivers and missing operations raise all kinds
        warnings.warn(
            f"{name} cannot run the engine and is not used: {explain(error)}", stacklevel=2
        )
        return False
    return True
