"""Choosing a device, among make-believe GPUs that are quick, slow, wrong, broken or full."""

import tomllib
import warnings
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement

from napari_foj3d import FojError
from napari_foj3d.execution import devices, trial
from napari_foj3d.execution import hardware as candidates
from napari_foj3d.execution.executor import Executor
from napari_foj3d.execution.hardware import Candidate
from napari_foj3d.junctions.numba_backend import NumbaBackend

#: In seconds for each patch, on the trial's clock.
PACES = {"quick": 1e-6, "fair": 1e-5, "cpu": 1e-4, "slow": 1e-3}


class Machine:
    """`kinds` says how each back end on each GPU behaves. The numbers come from numba."""

    def __init__(self):
        self.kinds = {}
        self.opened = []
        self.tried = []
        self.driver = "1.0"
        self.now = 0.0

    def gpus(self):
        return tuple(dict.fromkeys(name.split()[-1] for name in self.kinds))

    def open(machine, candidate, stop, threads):
        kind = machine.kinds.get(str(candidate), "cpu")
        machine.opened.append(candidate.device)
        if kind == "taken":
            raise RuntimeError("CUDA error: out of memory")

        class Device(NumbaBackend):
            name = str(candidate)

            def search(self, block, origins, *rest):
                machine.tried.append(self.name)
                machine.now += PACES.get(kind, 0) * len(origins) + 1e-9
                if kind in ("broken", "full"):
                    raise RuntimeError("no kernel image" if kind == "broken" else "out of memory")
                return super().search(block, origins, *rest)

            def average(self, *arguments):
                return super().average(*arguments) * {"wrong": 0.9, "nan": np.nan}.get(kind, 1)

            def convolve(self, *arguments):
                return super().convolve(*arguments) * (-1 if kind == "wrong filter" else 1)

        return Device(stop, threads)

    def takes(self, *arguments):
        """In a new process: the engine, and the warnings."""
        devices._chosen.clear()
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", UserWarning)
            engine = Executor(*arguments).describe()
            assert Executor(*arguments).describe() == engine
        return engine, [str(each.message) for each in said if each.category is UserWarning]


@pytest.fixture
def machine(monkeypatch, tmp_path):
    machine = Machine()
    monkeypatch.setenv("FOJ3D_CACHE", str(tmp_path))
    monkeypatch.setattr(devices, "_chosen", {})
    monkeypatch.setattr(devices, "gpus", machine.gpus)
    monkeypatch.setattr(devices, "triton_problem", lambda: "")
    monkeypatch.setattr(candidates, "description", str)
    monkeypatch.setattr(candidates, "driver", lambda _: machine.driver)
    monkeypatch.setattr(trial, "_SIDES", (16, 20))
    monkeypatch.setattr(trial, "perf_counter", lambda: machine.now)
    monkeypatch.setattr(
        Candidate, "open", lambda it, stop=None, threads=None: machine.open(it, stop, threads)
    )
    return machine


def gpu(number, triton, torch):
    return {f"triton on cuda:{number}": triton, f"torch on cuda:{number}": torch}


def test_without_a_gpu_nothing_is_tried(machine):
    assert machine.takes() == ("numba on cpu", []) and machine.tried == []


@pytest.mark.parametrize(
    ("kinds", "expected"),
    [
        (gpu(0, "quick", "fair"), "triton on cuda:0"),
        (gpu(0, "slow", "fair"), "torch on cuda:0"),
        (gpu(0, "slow", "slow"), "numba on cpu"),
        (gpu(0, "fair", "slow") | gpu(1, "quick", "slow"), "triton on cuda:1"),
        ({"torch on mps": "slow"}, "numba on cpu"),
    ],
)
def test_auto_takes_the_fastest(machine, kinds, expected):
    machine.kinds = kinds
    assert machine.takes() == (expected, [])


@pytest.mark.parametrize(
    ("kind", "reason"),
    [
        ("wrong", "numbers are wrong"),
        ("wrong filter", "numbers are wrong"),
        ("nan", "numbers are wrong"),
        ("broken", "no kernel image"),
        ("full", "out of memory"),
        ("taken", "out of memory"),
    ],
)
def test_a_bad_device_is_never_used(machine, kind, reason):
    machine.kinds = {"torch on mps": kind}
    for asked in "auto", "all":
        engine, (warning,) = machine.takes(asked)
        assert engine == "numba on cpu" and reason in warning and "mps" in warning
    with pytest.raises(FojError, match=reason):
        machine.takes("mps")


@pytest.mark.parametrize("arguments", [(), ("cuda",), ("cuda", "triton")])
@pytest.mark.parametrize("kind", ["wrong", "broken", "absent"])
def test_torch_stands_in_for_triton_with_one_line(machine, monkeypatch, arguments, kind):
    machine.kinds = gpu(0, kind, "fair")
    if kind == "absent":
        monkeypatch.setattr(devices, "triton_problem", lambda: "Triton is not installed")
    engine, (warning,) = machine.takes(*arguments)
    assert engine == "torch on cuda:0" and "triton" in warning.lower() and "\n" not in warning


def test_a_device_that_is_asked_for_is_the_only_one_opened(machine):
    machine.kinds = gpu(0, "quick", "fair") | gpu(1, "slow", "slow") | gpu(2, "quick", "fair")
    assert machine.takes("cuda:1", "torch") == ("torch on cuda:1", [])
    assert set(machine.opened) == {"cuda:1", "cpu"}
    with pytest.raises(FojError, match="cuda:3 is not available; found cpu, cuda:0, cuda:1"):
        machine.takes("cuda:3")


def test_all_takes_each_gpu_that_works(machine):
    machine.kinds = gpu(0, "quick", "fair") | gpu(1, "wrong", "wrong") | gpu(2, "slow", "fair")
    assert machine.takes("all")[0] == "triton on cuda:0 + torch on cuda:2"


def test_channels_and_named_back_ends_narrow_the_choice(machine):
    machine.kinds = gpu(0, "quick", "fair")
    assert Executor().describe(channels=2) == "torch on cuda:0"
    assert machine.takes("auto", "numba")[0] == "numba on cpu"
    machine.kinds = {}
    engine, (warning,) = machine.takes("auto", "triton")
    assert engine == "numba on cpu" and "needs a cuda device" in warning


def test_the_answer_is_cached_until_the_driver_or_a_version_changes(machine, monkeypatch, tmp_path):
    def tries_again():
        machine.tried.clear()
        assert machine.takes()[0] == "triton on cuda:0"
        return "triton on cuda:0" in machine.tried

    machine.kinds = gpu(0, "quick", "wrong")
    assert tries_again() and not tries_again() and machine.tried == []
    machine.driver = "2.0"
    assert tries_again()
    monkeypatch.setattr(candidates, "version_of", lambda _: "99")
    assert tries_again()
    for record in tmp_path.rglob("*.json"):
        record.write_text("[1")
    assert tries_again() and not tries_again()


def test_a_passing_error_is_not_cached_and_a_cached_device_may_be_full(machine):
    for kind, expected in [("full", "numba"), ("quick", "torch"), ("taken", "numba")]:
        machine.kinds = {"torch on mps": kind}
        assert machine.takes()[0].startswith(expected)


def test_a_cache_that_cannot_be_written_costs_only_time(machine, tmp_path):
    (tmp_path / "trials").touch()
    machine.kinds = {"torch on mps": "quick"}
    assert machine.takes() == ("torch on mps", [])


@pytest.mark.parametrize(("processor", "has_torch"), [("x86_64", False), ("arm64", True)])
def test_intel_macs_install_without_torch(processor, has_torch):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))
    mac = {"sys_platform": "darwin", "platform_machine": processor}
    required = map(Requirement, project["project"]["dependencies"])
    names = [each.name for each in required if not each.marker or each.marker.evaluate(mac)]
    assert ("torch" in names) == has_torch and "numba" in names
