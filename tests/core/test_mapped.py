import sys

import numpy as np
import psutil
import pytest

from napari_foj3d.core.source import Source

BOX = np.s_[0:64, 0:512, 0:512]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems count resident pages otherwise")
def test_a_mapped_file_does_not_stay_resident(tmp_path):
    np.save(tmp_path / "a.npy", np.ones((64, 512, 512), np.float32))
    source = Source.of(np.load(tmp_path / "a.npy", "r"))
    before = psutil.Process().memory_info().shared
    assert source.read(BOX).mean() == 1
    assert psutil.Process().memory_info().shared - before < 0.2 * source.data.nbytes


@pytest.mark.parametrize("mode", ["c", "r+"])
def test_changes_to_a_mapping_survive_reading(tmp_path, mode):
    np.save(tmp_path / "a.npy", np.zeros((64, 512, 512), np.uint8))
    data = np.load(tmp_path / "a.npy", mode)
    data[5] = 7
    Source.of(data).read(BOX)
    assert (data[5] == 7).all()
