import os
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import white

from napari_foj3d import Params, denoise
from napari_foj3d.io import npy
from napari_foj3d.jobs.scratch import Scratch

COMMAND = "denoise", "in.npy", "-o", "out.npy", "--boundaries", "lines.npy", "--max-memory", "3MB"


@pytest.fixture
def interrupted(foj3d, noisy, monkeypatch):
    np.save("in.npy", noisy)
    record = Scratch.record

    def record_then_interrupt(self, part):
        record(self, part)
        if len(self.done) == 3:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Scratch, "record", record_then_interrupt)
        status, _, err = foj3d(*COMMAND)
    assert status == 1 and "interrupted" in err


@pytest.mark.parametrize("extra", [(), ("--max-memory", "2MB")])
def test_the_same_command_resumes(interrupted, foj3d, noisy, tmp_path, extra):
    assert [path.name for path in tmp_path.glob("[!.]*")] == ["in.npy"]
    assert "resumed after" in foj3d(*COMMAND, *extra)[1]
    expected = denoise(noisy)
    np.testing.assert_allclose(np.load("out.npy"), expected.denoised, atol=2e-5)
    np.testing.assert_allclose(np.load("lines.npy"), expected.boundaries, atol=2e-5)
    assert not list(tmp_path.glob(".*"))


def test_an_interruption_while_writing_leaves_neither_output(foj3d, noisy, monkeypatch, tmp_path):
    np.save("in.npy", noisy)
    write = npy.write
    with monkeypatch.context() as patch:
        patch.setattr(
            npy, "write", lambda path, *rest: write(path, *rest) if "out" in path.name else 1 / 0
        )
        assert foj3d(*COMMAND)[0] == 1
    assert [path.name for path in tmp_path.glob("[!.]*")] == ["in.npy"]
    assert "resumed after" in foj3d(*COMMAND)[1]


def test_changed_settings_start_afresh(interrupted, foj3d, noisy):
    assert "resumed" not in foj3d(*COMMAND, "--strength", 2)[1]
    np.testing.assert_allclose(
        np.load("out.npy"), denoise(noisy, Params(strength=2)).denoised, atol=2e-5
    )


def test_a_changed_input_starts_afresh(interrupted, foj3d, noisy):
    before = os.stat("in.npy")  # noqa: PTH116
    np.save("in.npy", -noisy)
    os.utime("in.npy", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "resumed" not in foj3d(*COMMAND)[1]
    np.testing.assert_allclose(np.load("out.npy"), -denoise(noisy).denoised, atol=2e-5)


def test_a_killed_run_blocks_a_second_then_resumes(foj3d, tmp_path):
    np.save("in.npy", volume := white((90, 90, 90)))
    journal = tmp_path / ".lines.npy.partial" / "journal"
    with subprocess.Popen([sys.executable, "-m", "napari_foj3d", *COMMAND]) as process:
        while process.poll() is None and not (journal.exists() and "done" in journal.read_text()):
            time.sleep(0.01)
        refusal = foj3d(*COMMAND)[2]
        process.kill()
    assert "another run is writing" in refusal and not (tmp_path / "out.npy").exists()
    assert "resumed after" in foj3d(*COMMAND)[1]
    np.testing.assert_allclose(np.load("out.npy"), denoise(volume).denoised, atol=2e-5)
