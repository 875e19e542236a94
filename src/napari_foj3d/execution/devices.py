"""From the names of devices and back ends to the fastest back ends that give right numbers."""

import os
import re
from threading import Event, Lock

from ..core.machine import usable_cores
from ..core.wording import listed
from ..errors import FojError, InputError, explain, warn
from ..junctions.backend import BACKENDS, Backend
from .hardware import Candidate, gpus, triton_problem
from .trial import verdict_on

_chosen: dict[tuple[object, ...], list[Candidate]] = {}
_choosing = Lock()


def parse_devices(device: str, backend: str = "auto") -> list[str]:
    """Check the names, without looking at the hardware."""
    if backend not in ("auto", *BACKENDS):
        raise InputError(f"unknown back end {backend!r}; choose from auto, {', '.join(BACKENDS)}")
    names = [name.strip().lower() for name in str(device).split(",")]
    if names in (["auto"], ["all"]):
        return names
    for name in names:
        if not re.fullmatch(r"cpu|mps|cuda(:\d+)?", name):
            raise InputError(
                f"unknown device {name!r}; use auto, all, or cpu, cuda, cuda:N and mps, "
                "with commas between several"
            )
        if backend != "auto" and not _runs_on(backend, name):
            places = listed(BACKENDS[backend].devices, "or").replace("cpu", "the CPU")
            raise InputError(f"the {backend} back end runs on {places}, not on {name}")
    return ["cuda:0" if name == "cuda" else name for name in names]


def open_backends(
    device: str = "auto",
    backend: str = "auto",
    channels: int = 1,
    stop: Event | None = None,
    cores: int | None = None,
) -> list[Backend]:
    """One back end for each device. They share the CPU's cores."""
    chosen = choose_backends(device, backend, channels, stop)
    threads = max((cores or usable_cores()) // len(chosen), 1)
    return [candidate.open(stop, threads) for candidate in chosen]


def choose_backends(
    device: str, backend: str, channels: int, stop: Event | None = None
) -> list[Candidate]:
    """It is decided once in a process, so that each warning is given once."""
    names = parse_devices(device, backend)
    if backend == "numba" and channels > 1:
        raise InputError("the numba back end takes one channel; use torch for several at once")
    backend = "torch" if channels > 1 else backend
    key = *names, backend
    with _choosing:
        if key not in _chosen:
            _chosen[key] = _choose(names, backend, stop)
        return _chosen[key]


def describe(backends: list[Backend]) -> str:
    return " + ".join(backend.name for backend in backends)


def _choose(names: list[str], backend: str, stop: Event | None) -> list[Candidate]:
    if names not in (["auto"], ["all"]):
        return [_best_on(name, backend, stop) for name in names]
    places = ("cpu", "cuda", "mps") if backend == "auto" else BACKENDS[backend].devices
    present = () if places == ("cpu",) else gpus()
    cpu = Candidate(backend if backend != "auto" and "cpu" in places else "numba", "cpu")
    if "cpu" not in places and not any(name.startswith(places) for name in present):
        warn(
            None, f"the {backend} back end needs a {listed(places, 'or')} device, and there is none"
        )
    speeds: dict[Candidate, float] = {}
    for name in present:
        working, problems = _tried_on(name, backend, stop)
        for problem in problems:
            warn(None, problem)
        if working:
            speeds[_fastest(working)] = max(working.values())
    if names == ["all"] or not speeds:
        return list(speeds) or [cpu]
    if "cpu" in places:
        speeds[cpu] = verdict_on(cpu, stop).speed
    return [_fastest(speeds)]


def _best_on(device: str, backend: str, stop: Event | None) -> Candidate:
    """No other device is opened."""
    if device == "cpu":
        return Candidate("numba" if backend == "auto" else backend, device)
    if device not in gpus():
        raise FojError(f"device {device} is not available; found {', '.join(('cpu', *gpus()))}")
    working, problems = _tried_on(device, backend, stop)
    if not working:
        raise FojError("; ".join(problems))
    for problem in problems:
        warn(None, problem)
    return _fastest(working)


def _tried_on(
    gpu: str, backend: str, stop: Event | None
) -> tuple[dict[Candidate, float], list[str]]:
    """The speed of each back end that works there, and a line about each that does not."""
    backends = [name for name in BACKENDS if _runs_on(name, gpu)]
    backends = backends[backends.index(backend) :] if backend in backends else backends
    working = {}
    problems = []
    if "triton" in backends and (problem := triton_problem()):
        problems.append(f"{problem}, so {gpu} is left to torch, which is slower")
        backends.remove("triton")
    for candidate in (Candidate(name, gpu) for name in backends):
        speed, problem = verdict_on(candidate, stop)
        if problem := problem or _problem_opening(candidate):
            problems.append(f"{candidate} is not used: {problem}")
            continue
        working[candidate] = speed
        if candidate.backend == backend:
            break
    return working, problems


def _fastest(speeds: dict[Candidate, float]) -> Candidate:
    return max(speeds, key=speeds.__getitem__)


def _problem_opening(candidate: Candidate) -> str:
    """A device that once passed its trial may since have been filled by another program."""
    try:
        candidate.open()
    except Exception as error:  # drivers raise all kinds
        return explain(error)
    return ""


def _runs_on(backend: str, device: str) -> bool:
    """Triton's interpreter runs its kernels on the CPU too, for tests."""
    if (backend, device) == ("triton", "cpu"):
        return os.environ.get("TRITON_INTERPRET") == "1"
    return device.startswith(BACKENDS[backend].devices)
