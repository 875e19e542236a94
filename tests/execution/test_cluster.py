import os
import threading
import time
import warnings
from itertools import islice

import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster, get_task_stream
from helpers import assert_close, white

from napari_foj3d import Params, denoise
from napari_foj3d.core.boxes import split, whole
from napari_foj3d.core.source import Source
from napari_foj3d.denoising.denoise import Planner
from napari_foj3d.denoising.plan import FieldPlan
from napari_foj3d.execution import cluster as tasks
from napari_foj3d.execution.executor import Executor

pytestmark = pytest.mark.slow

LOCAL = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}


def planned(volume):
    source = Source.of(volume)
    backend = Executor().main_backend()
    return source, Planner(source, backend).plan(Params(), backend)


@pytest.fixture
def watched(monkeypatch):
    """Notes, for each tile worked in this process, its back end and how many ran at once."""
    notes = []
    running = set()
    work = FieldPlan.denoise

    def noting(plan, read, box, backend):
        running.add(threading.get_ident())
        time.sleep(0.05)
        notes.append((backend, len(running), plan.memory(box)))
        tile = work(plan, read, box, backend)
        running.remove(threading.get_ident())
        return tile

    monkeypatch.setattr(FieldPlan, "denoise", noting)
    tasks._shared_by_tasks.cache_clear()
    return notes


def test_lazy_tasks_share_the_budget_and_the_cores(noisy, watched):
    expected = denoise(noisy)
    result = denoise(da.from_array(noisy, 16), max_memory="3MB")
    assert isinstance(result.denoised, da.Array) and result.boundaries.npartitions > 4
    watched.clear()
    denoised, boundaries = da.compute(result.denoised, result.boundaries, num_workers=8)
    assert_close(denoised, expected.denoised)
    assert_close(boundaries, expected.boundaries)
    assert len({backend for backend, _, _ in watched}) == 1
    assert max(at_once * memory for _, at_once, memory in watched) <= 3e6


@pytest.mark.parametrize(("workers", "threads", "cores"), [(1, 1, 16), (2, 1, 8), (1, 3, 3)])
def test_a_worker_keeps_to_its_own_cores(noisy, watched, monkeypatch, workers, threads, cores):
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    monkeypatch.setattr(tasks, "allowed_cores", lambda: 16)
    options = {"n_workers": workers, "threads_per_worker": threads, **LOCAL}
    with LocalCluster(processes=False, **options) as cluster, Client(cluster) as client:
        denoise(noisy[:12, :12, :12], client=client)
    assert watched[0][0].threads == cores


def test_tiles_fit_the_smallest_worker():
    plan = planned(white((90, 90, 90)))[1]
    options = {"n_workers": 1, "processes": False, "memory_limit": "1TB", **LOCAL}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        executor = Executor(client=client)
        (worker,) = cluster.scheduler.workers.values()
        assert len(executor.tiles(plan, whole(plan.shape))) == 1
        worker.memory_limit = 40_000_000
        assert max(map(plan.memory, executor.tiles(plan, whole(plan.shape)))) < 20_000_000
        worker.memory_limit = 100_000
        with pytest.raises(ValueError, match="a Dask worker has only"):
            executor.tiles(plan, whole(plan.shape))


def test_a_cluster_grows_from_one_worker_to_four_and_loses_one(noisy, foj3d):
    expected = denoise(noisy).denoised
    source, plan = planned(noisy)
    boxes = split(whole(noisy.shape), (8, 11, 12))
    with (
        warnings.catch_warnings(action="ignore"),
        LocalCluster(n_workers=1, threads_per_worker=1, **LOCAL) as cluster,
        Client(cluster) as client,
    ):
        running = (tile for _, tile in Executor(client=client).run(plan, source.read, boxes))
        tiles = list(islice(running, 3))
        cluster.scale(4)
        client.wait_for_workers(4)
        with get_task_stream(client) as stream:
            tiles.append(next(running))
            while any(client.processing().values()):
                time.sleep(0.1)
        assert len({task["worker"] for task in stream.data}) == 4

        os.kill(min(client.run(os.getpid).values()), 9)
        tiles += running
        np.save("in.npy", noisy)
        address = cluster.scheduler_address
        status, out, _ = foj3d("denoise", "in.npy", "-o", "out.npy", "--scheduler", address)
    assert sorted(map(str, boxes)) == sorted(str(tile.box) for tile in tiles)
    for tile in tiles:
        assert_close(tile.arrays["denoised"][0], expected[tile.box])
    assert status == 0 and "Dask workers" in out
    assert_close(np.load("out.npy"), expected)
