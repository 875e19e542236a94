import os

import pytest

from napari_foj3d.core import machine
from napari_foj3d.execution.executor import Executor

VERSION_2 = {
    "own": "0::/slurm/job",
    "slurm/cpu.max": "250000 100000",
    "slurm/job/cpu.max": "max 100000",
    "slurm/memory.max": "max",
    "slurm/job/memory.max": "900000",
    "slurm/job/memory.stat": "anon 200000\nfile 600000",
}
VERSION_1 = {  # a container sees its own group at the top
    "own": "5:memory:/docker/1\n2:cpu,cpuacct:/docker/1\n1:name=systemd:/",
    "cpu,cpuacct/cpu.cfs_quota_us": "250000",
    "cpu,cpuacct/cpu.cfs_period_us": "100000",
    "memory/memory.limit_in_bytes": "900000",
    "memory/memory.stat": "total_cache 600000\ntotal_rss 200000",
}
UNLIMITED = {**VERSION_1, "cpu,cpuacct/cpu.cfs_quota_us": "-1"}


@pytest.fixture
def cgroups(monkeypatch, tmp_path):
    def lay_out(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(32), raising=False)
    monkeypatch.setattr(machine, "_OWN_GROUPS", tmp_path / "own")
    monkeypatch.setattr(machine, "_GROUPS", tmp_path)
    return lay_out


@pytest.mark.parametrize(("files", "cores"), [(VERSION_2, 3), (VERSION_1, 3), (UNLIMITED, 32)])
def test_a_cgroups_limits_hold(cgroups, files, cores):
    cgroups(files)
    assert Executor("cpu").main_backend().threads == cores
    assert (machine.allowed_memory(), machine.free_memory()) == (900_000, 700_000)
    assert Executor().memory == 450_000


def test_without_cgroups_all_cores_are_used_unless_the_user_says_otherwise(cgroups, monkeypatch):
    assert machine.usable_cores() == 32 and machine.allowed_memory() > 10**8
    monkeypatch.setenv("NUMBA_NUM_THREADS", "5")
    assert machine.usable_cores() == 5
