import os
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import white

from napari_foj3d import Params, denoise
from napari_foj3d.core.volume import Volume

COMMAND = "denoise", "in.npy", "-o", "out.npy", "--boundaries", "lines.npy", "--max-memory", "3MB"


@pytest.fixture
def half_done(interrupted, noisy):
    np.save("in.npy", noisy)
    interrupted(*COMMAND, after=3)


@pytest.mark.parametrize("extra", [(), ("--max-memory", "2MB")])
def test_the_same_command_resumes(half_done, foj3d, noisy, tmp_path, extra):
    assert [path.name for path in tmp_path.glob("[!.]*")] == ["in.npy"]
    assert "resumed after" in foj3d(*COMMAND, *extra)[1]
    expected = denoise(noisy)
    np.testing.assert_allclose(np.load("out.npy"), expected.denoised, atol=2e-5)
    np.testing.assert_allclose(np.load("lines.npy"), expected.boundaries, atol=2e-5)
    assert not list(tmp_path.glob(".*"))


def test_an_interruption_while_writing_leaves_neither_output(foj3d, noisy, monkeypatch, tmp_path):
    np.save("in.npy", noisy)
    record = Volume.record
    with monkeypatch.context() as patch:
        patch.setattr(Volume, "record", lambda v: record(v) if "denoised" in v.notes[0] else 1 / 0)
        assert foj3d(*COMMAND)[0] == 1
    assert [path.name for path in tmp_path.glob("[!.]*")] == ["in.npy"]
    assert "resumed after" in foj3d(*COMMAND)[1]


def test_changed_settings_start_afresh(half_done, foj3d, noisy):
    assert "resumed" not in foj3d(*COMMAND, "--strength", 2)[1]
    np.testing.assert_allclose(
        np.load("out.npy"), denoise(noisy, Params(strength=2)).denoised, atol=2e-5
    )


def test_a_changed_input_starts_afresh(half_done, foj3d, noisy):
    before = os.stat("in.npy")  # noqa: PTH116
    np.save("in.npy", -noisy)
    os.utime("in.npy", ns=(before.st_atime_ns, before.st_mtime_ns))
    assert "resumed" not in foj3d(*COMMAND)[1]
    np.testing.assert_allclose(np.load("out.npy"), -denoise(noisy).denoised, atol=2e-5)


@pytest.mark.slow
def test_a_killed_run_blocks_a_second_then_resumes(foj3d, tmp_path):
    np.save("in.npy", volume := white((90, 90, 90)))
    with subprocess.Popen([sys.executable, "-m", "napari_foj3d", *COMMAND]) as process:
        while process.poll() is None and not list(tmp_path.glob(".out.npy.partial/* tile *")):
            time.sleep(0.01)
        refusal = foj3d(*COMMAND)[2]
        process.kill()
    assert "another run is writing" in refusal and not (tmp_path / "out.npy").exists()
    assert "resumed after" in foj3d(*COMMAND)[1]
    np.testing.assert_allclose(np.load("out.npy"), denoise(volume).denoised, atol=2e-5)
