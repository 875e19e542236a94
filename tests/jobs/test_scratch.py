"""The scratch folder on file systems without locks, and on one that keeps mapped files."""

import errno
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest

from napari_foj3d import FojError, write_volume
from napari_foj3d.jobs import lock
from napari_foj3d.jobs.scratch import Scratch

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it simulates other systems")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP])
def no_locks(request, monkeypatch):
    def refuse(*_):
        raise OSError(request.param, "no locks here")

    monkeypatch.setattr("fcntl.flock", refuse)
    monkeypatch.setattr(lock, "_RENEWAL", 0.03)


@pytest.fixture
def as_on_windows(monkeypatch):
    """Nothing is removed of a file that is mapped."""
    remove = shutil.rmtree

    def remove_unless_mapped(folder, **options):
        if f"{Path(folder).resolve()}/voxels" not in Path("/proc/self/maps").read_text():
            return remove(folder, **options)
        for path in Path(folder).iterdir():
            if path.name != "voxels":
                path.unlink()
        kept.append(folder)

    kept = []
    monkeypatch.setattr(shutil, "rmtree", remove_unless_mapped)
    return kept


def test_without_locks_a_living_run_keeps_a_second_out(no_locks, tmp_path):
    second = Scratch(tmp_path / "x.mrc", (2, 2, 2))
    with Scratch(tmp_path / "x.mrc", (2, 2, 2)), pytest.raises(FojError, match="another run"):
        second.__enter__()
    assert not list(tmp_path.iterdir())


def test_without_locks_a_job_resumes_on_another_node(no_locks, tmp_path):
    with pytest.raises(KeyboardInterrupt), Scratch(tmp_path / "x.mrc", (2, 2, 2), "key") as killed:
        killed.record(np.s_[0:1, 0:2, 0:2])
        raise KeyboardInterrupt
    (killed.folder / "lease").write_text("node17 41")
    (killed.folder / "lock").write_text("4242\nnode17\n")
    with Scratch(tmp_path / "x.mrc", (2, 2, 2), "key") as requeued:
        assert requeued.done == [np.s_[0:1, 0:2, 0:2]]


@pytest.mark.parametrize("output", ["x.mrc", "x.tif", "x.zarr"])
def test_a_command_lets_go_of_the_scratch_file_first(as_on_windows, foj3d, noisy, output):
    write_volume("in.mrc", noisy[:12, :12, :12])
    np.savetxt("in.tlt", np.arange(12))
    assert foj3d("denoise", "in.mrc", "-o", output, "--boundaries", f"b{output}")[0] == 0
    arguments = "in.mrc", "--angles", "in.tlt", "-o", f"r{output}", "--method", "fbp"
    assert foj3d("reconstruct", *arguments)[0] == 0
    assert as_on_windows == [] and not list(Path().glob(".*"))


def test_a_scratch_file_that_a_layer_shows_goes_with_that_layer(as_on_windows, tmp_path):
    with Scratch(tmp_path / "x.mrc", (2, 2, 2)) as scratch:
        shown = scratch.array[1]
        shown[:] = 7
    assert scratch.folder.exists() and shown.sum() == 28
    del shown
    assert not list(tmp_path.iterdir())
