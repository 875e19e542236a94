"""first_release/ holds what version 0.1.0 made of imod.rec, and what it then read back."""

import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest

from napari_foj3d import read_volume
from napari_foj3d.denoising.settings import DenoiseSettings
from napari_foj3d.io.settings import read_settings

FOLDER = Path(__file__).with_name("first_release")
AS_READ_THEN = json.loads((FOLDER / "as_read_then.json").read_text())


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("name", AS_READ_THEN)
def test_it_opens_as_it_did(name):
    volume = read_volume(FOLDER / name)
    then = AS_READ_THEN[name]
    values = np.asarray(volume.data[:], float)
    assert list(values.shape) == then["shape"] and list(volume.notes) == then["notes"]
    assert values.ravel() @ np.arange(values.size) == pytest.approx(then["moment"], rel=1e-12)
    assert volume.voxel_size == pytest.approx(then["voxel_size"])
    assert volume.origin == pytest.approx(then["origin"])
    if then["settings"]:
        values = read_settings(FOLDER / name, DenoiseSettings).values()
        assert values == DenoiseSettings().values() | then["settings"]


def test_a_batch_keeps_its_output_only_while_that_is_newer_than_the_input(foj3d):
    Path("out").mkdir()
    shutil.copy(FOLDER / "imod.rec", "a.rec")
    shutil.copy(FOLDER / "denoised.rec", "out/a.rec")
    status, out, err = foj3d("denoise", "a.rec", "-o", "out")
    assert status == 0 and "skipped" in out and "does not record its input" in err
    os.utime("out/a.rec", (0, 0))
    assert "not from this input" in foj3d("denoise", "a.rec", "-o", "out")[2]
