"""A short trial of one back end on one device: are its numbers right, and how fast is it?"""

import hashlib
import json
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from threading import Event
from time import perf_counter
from typing import NamedTuple

import numpy as np

from ...errors import Cancelled, explain, is_out_of_memory
from ...junctions.backend import Backend
from ...junctions.lattice import whole
from ...junctions.params import Params
from ...machine import cache_folder
from ..field_plan import FieldPlan
from ..planner import Planner
from ..source import Source
from ..warmup import noisy_shells, run_every_stage
from .candidates import Candidate

#: A device may differ from the CPU by this share of the result's standard deviation.
_TOLERANCE = 0.03
#: Cubes of these sides are timed, until one takes this many seconds.
_SIDES = (24, 48, 96, 192)
_LONG_ENOUGH = 0.15


class Verdict(NamedTuple):
    speed: float = 0.0  # in patches a second
    problem: str = ""


def verdict_on(candidate: Candidate, stop: Event | None = None, afresh: bool = False) -> Verdict:
    """From the cache, if it is there. An error is not cached, since its cause may pass."""
    try:
        path = _record_of(candidate)
        if not afresh and (known := _read(path)):
            return known
        verdict = _try_out(candidate, stop)
    except Cancelled:
        raise
    except Exception as error:  # drivers and missing operations raise all kinds
        return Verdict(problem="it is out of memory" if is_out_of_memory(error) else explain(error))
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(verdict))
    return verdict


def _try_out(candidate: Candidate, stop: Event | None) -> Verdict:
    backend = candidate.open(stop)
    backend.may_fall_back = False
    results = run_every_stage(backend)
    if candidate.device != "cpu":  # torch is loaded already, and needs no compiling
        expected = run_every_stage(Candidate("torch", "cpu").open(stop))
        pairs = zip(results, expected, strict=True)
        error = np.max([np.sqrt(np.mean((got - right) ** 2)) / right.std() for got, right in pairs])
        if not error <= _TOLERANCE:
            return Verdict(problem=f"its numbers are wrong: {error:.0%} off the CPU's")
    return Verdict(_speed(backend))


def _speed(backend: Backend) -> float:
    """Of whole tiles, with every patch refined, so that the way to the device and back counts."""
    small = FieldPlan.of(Planner(Source.of(noisy_shells(16)), backend).survey, Params(), backend)
    for side in _SIDES:
        source = Source.of(noisy_shells(side))
        plan = replace(small, shape=source.shape, levels=small.levels._replace(gate=-np.inf))
        start = perf_counter()
        plan.denoise(source.read, whole(source.shape), backend)
        seconds = perf_counter() - start
        if seconds > _LONG_ENOUGH and side > _SIDES[0]:
            break
    return plan.patches(whole(source.shape)) / seconds


def _record_of(candidate: Candidate) -> Path:
    digest = hashlib.sha256(repr(candidate.identity()).encode()).hexdigest()
    return cache_folder() / "trials" / f"{digest[:20]}.json"


def _read(path: Path) -> Verdict | None:
    try:
        speed, problem = json.loads(path.read_text())
        return Verdict(float(speed), str(problem))
    except (OSError, ValueError, TypeError):
        return None
