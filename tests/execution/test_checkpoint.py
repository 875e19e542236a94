"""Locks and scratch files: on file systems without locks, and on one that keeps mapped files."""

import errno
import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

from napari_foj3d import FojError, read_volume, write_volume
from napari_foj3d.execution import checkpoint as checkpoints
from napari_foj3d.execution.checkpoint import Checkpoint, folder_beside
from napari_foj3d.execution.operation import Tile

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it simulates other systems")

TILE = Tile(np.s_[0:1, 0:2, 0:2], {"a": np.arange(4.0)})


@pytest.fixture
def output(tmp_path):
    return tmp_path / "x.mrc"


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no locks here")

    monkeypatch.setattr("fcntl.flock", refuse)
    monkeypatch.setattr(checkpoints, "_LEASE", 0.4)


def is_mapped(path):
    return f"{path.resolve()}\n" in Path("/proc/self/maps").read_text()


@pytest.fixture
def as_on_windows(monkeypatch):
    """A mapped file is neither removed nor replaced. Gives those for which that was tried."""
    refused = []

    def guarded(method, place):
        def act(*paths, **options):
            if is_mapped(Path(paths[place])):
                refused.append(paths[place])
                raise PermissionError(errno.EACCES, "Access is denied")
            return method(*paths, **options)

        return act

    monkeypatch.setattr(Path, "unlink", guarded(Path.unlink, 0))
    monkeypatch.setattr(Path, "replace", guarded(Path.replace, 1))
    return refused


def leave_lease_of_another_node(output):
    """As a run does that is killed on another machine."""
    lease = folder_beside(output) / "lease"
    with Checkpoint([output]):
        text = lease.read_text().replace(socket.gethostname(), "node17")
    lease.parent.mkdir(exist_ok=True)
    lease.write_text(text)


def test_a_run_holds_each_of_its_outputs(output, tmp_path):
    table = tmp_path / "t.csv"
    with Checkpoint([output, table]), pytest.raises(FojError, match=r"another run.*t\.csv"):
        Checkpoint([tmp_path / "y.mrc", table]).__enter__()
    assert not list(tmp_path.iterdir())


def test_the_lock_is_held_until_the_scratch_is_gone(output, monkeypatch):
    remove = checkpoints._remove
    refusals = []

    def try_to_enter_first(path):
        if "voxels" in path.name:
            with pytest.raises(FojError, match="another run") as refusal:
                Checkpoint([output]).__enter__()
            refusals.append(refusal)
        remove(path)

    with Checkpoint([output]) as checkpoint:
        checkpoint.arrays("key", ["a"], (2, 2, 2))
        monkeypatch.setattr(checkpoints, "_remove", try_to_enter_first)
    assert len(refusals) == 1


def test_only_the_same_key_resumes_and_a_damaged_tile_is_made_again(output):
    with pytest.raises(KeyboardInterrupt), Checkpoint([output]) as first:
        first.store("key", TILE)
        raise KeyboardInterrupt
    with Checkpoint([output]) as second:
        (tile,) = second.finished("key")
        assert tile.box == TILE.box and tile.arrays["a"].tolist() == [0, 1, 2, 3]
        assert second.finished("other") == []
        (file,) = folder_beside(output).glob("key tile *")
        file.write_bytes(file.read_bytes()[:-20])
        assert second.finished("key") == []


def test_an_array_that_missed_some_tiles_is_not_resumed(output):
    with Checkpoint([output]) as checkpoint:
        checkpoint.arrays("key", ["a", "b"], (2, 2, 2))
        checkpoint.arrays("key", ["a"], (2, 2, 2))
        checkpoint.store("key", TILE)
        assert checkpoint.finished("key")
        checkpoint.arrays("key", ["a", "b"], (2, 2, 2))
        assert not checkpoint.finished("key")


@pytest.mark.slow
def test_without_locks_a_living_run_keeps_a_second_out(no_locks, output, tmp_path):
    with Checkpoint([output]), pytest.raises(FojError, match="another run"):
        Checkpoint([output]).__enter__()
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_without_locks_only_one_of_several_runs_takes_a_stale_lease(no_locks, output):
    leave_lease_of_another_node(output)

    def attempt(_):
        with suppress(FojError):
            return Checkpoint([output]).__enter__()

    with ThreadPoolExecutor(4) as pool:
        (winner,) = filter(None, pool.map(attempt, range(4)))
    winner.__exit__(None)


def test_a_run_that_has_lost_its_lease_writes_nothing_more(no_locks, output):
    with Checkpoint([output]) as stalled:
        (folder_beside(output) / "lease").unlink()
        with pytest.raises(FojError, match="taken over"):
            for _ in range(500):
                stalled.store("key", TILE)
                time.sleep(0.01)


@pytest.mark.parametrize("name", ["x.mrc", "x.tif", "x.zarr"])
def test_a_command_lets_go_of_the_scratch_file_first(as_on_windows, foj3d, noisy, name):
    write_volume("in.mrc", noisy[:12, :12, :12])
    np.savetxt("in.tlt", np.arange(12))
    assert foj3d("denoise", "in.mrc", "-o", name, "--boundaries", f"b{name}")[0] == 0
    arguments = "in.mrc", "--angles", "in.tlt", "-o", f"r{name}", "--method", "fbp"
    assert foj3d("reconstruct", *arguments)[0] == 0
    assert as_on_windows == [] and not list(Path().glob(".*"))


def test_a_scratch_file_that_a_layer_shows_goes_with_that_layer(as_on_windows, output, tmp_path):
    with Checkpoint([output], can_resume=False) as checkpoint:
        shown = checkpoint.arrays("key", ["a"], (2, 2, 2))["a"][1]
        shown[:] = 7
    assert folder_beside(output).exists() and shown.sum() == 28
    del shown
    assert not list(tmp_path.iterdir())


def test_a_result_that_is_mapped_is_moved_aside(as_on_windows, output):
    write_volume(output, np.ones((2, 2, 2)))
    shown = read_volume(output).data
    write_volume(output, shown + 1, overwrite=True)
    assert output in as_on_windows and shown.mean() == 1 and read_volume(output).data.mean() == 2


def test_a_result_that_cannot_take_its_place_is_kept_beside_it(as_on_windows, output, monkeypatch):
    write_volume(output, np.ones((2, 2, 2)))
    shown = read_volume(output).data
    rename = Path.rename

    def unless_mapped(path, target):
        if is_mapped(path):
            raise PermissionError(errno.EACCES, "Access is denied")
        return rename(path, target)

    monkeypatch.setattr(Path, "rename", unless_mapped)
    with pytest.raises(FojError, match="has it open") as refusal:
        write_volume(output, shown + 1, overwrite=True)
    assert read_volume(str(refusal.value).rpartition(" in ")[2]).data.mean() == 2
