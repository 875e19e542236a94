"""Disks that are too small, or that fill."""

import errno
import gzip
import shutil
import tempfile
from collections import namedtuple
from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import white

from napari_foj3d import FojError, write_volume
from napari_foj3d.core import mapped
from napari_foj3d.core.source import Source
from napari_foj3d.core.volume import Volume
from napari_foj3d.io.formats import mrc
from napari_foj3d.plugin.model.destination import Destination

DATA = white((20, 24, 24))


@pytest.fixture(autouse=True)
def inputs(foj3d):
    write_volume("a.mrc", DATA, voxel_size=12)
    write_volume("a.mrc.gz", DATA)
    tifffile.imwrite("a.tif", DATA, compression="zlib")
    np.savetxt("a.tlt", np.linspace(-60, 60, 20))


def leave_free(monkeypatch, size):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: namedtuple("Usage", "free")(size))


def fill_up(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


@pytest.mark.parametrize(
    ("command", "volumes"),
    [
        ("denoise --auto", 1.9),
        ("denoise --boundaries b.mrc", 3.9),
        ("membranes", 0.4),
        ("reconstruct", 2.3),
    ],
)
def test_the_room_is_checked_before_any_work(foj3d, monkeypatch, tmp_path, command, volumes):
    leave_free(monkeypatch, volumes * DATA.nbytes)
    monkeypatch.setattr(Source, "read", lambda *_: pytest.fail("the work has begun"))
    status, out, err = foj3d(*command.split(), "a.mrc", "-o", "out.mrc")
    assert (status, out) == (1, "") and f"too little disk space in {tmp_path}:" in err


def test_a_widget_checks_the_room_for_its_file_too_before_any_work(monkeypatch):
    leave_free(monkeypatch, 1.9 * DATA.nbytes)
    destination = Destination(DATA.shape, {"denoised": Volume(None)}, {"denoised": Path("o.mrc")})
    with pytest.raises(FojError, match="too little disk space"), destination.opened():
        pytest.fail("the work has begun")


@pytest.mark.parametrize("name", ["a.tif", "a.mrc.gz"])
def test_the_temporary_folder_is_named(foj3d, monkeypatch, name):
    leave_free(monkeypatch, 1000)
    monkeypatch.setattr(mapped, "_SMALL_BYTES", 0)
    err = foj3d("denoise", name, "-o", "out.mrc")[2]
    assert f"space in {tempfile.gettempdir()}: 4" in err and "TMPDIR" in err


def test_no_more_is_unpacked_than_the_header_claims(foj3d):
    raw = Path("a.mrc").read_bytes()
    Path("a.mrc.gz").write_bytes(gzip.compress(raw + bytes(10**7)))
    with pytest.warns(UserWarning, match="longer than"):
        data = mrc.read(Path("a.mrc.gz")).data
    assert data._mmap.size() == len(raw)


@pytest.mark.parametrize(("owner", "step"), [(Volume, "sections"), (np, "savez")])
def test_a_disk_that_fills_meanwhile_is_named(foj3d, monkeypatch, tmp_path, owner, step):
    monkeypatch.setattr(owner, step, fill_up)
    status, _, err = foj3d("denoise", "a.mrc", "-o", "out/a.mrc")
    assert status == 1 and err.count("\n") == 1 and f"space in {tmp_path / 'out'}:" in err
    assert not Path("out/a.mrc").exists()
