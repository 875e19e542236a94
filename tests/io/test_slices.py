from pathlib import Path

import numpy as np
import pytest
import tifffile
from helpers import white

from napari_foj3d import denoise, read_volume

DATA = white((12, 10, 14))


@pytest.fixture
def scan(tmp_path):
    (folder := tmp_path / "scan").mkdir()
    (folder / "log.txt").write_text("80 kV")
    for index, section in enumerate(DATA):
        tifffile.imwrite(folder / f"bone2_{index + 1}.tif", section)
    return folder


def test_slices_are_stacked_by_their_numbers(scan, foj3d):
    assert np.array_equal(read_volume(scan).data, DATA)
    assert foj3d("denoise", scan, "-o", "whole.npy")[::2] == (0, "")
    assert np.array_equal(np.load("whole.npy"), denoise(DATA).denoised)


def test_into_a_folder_each_is_taken_alone_with_one_warning(scan, foj3d):
    status, _, err = foj3d("denoise", scan, "-o", "out")
    assert status == 0 and err.count("\n") == 1 and "stacks the slices" in err
    assert len(list(Path("out").iterdir())) == 12


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("bone2_5.tif", None, "missing between bone2_4.tif and bone2_6.tif"),
        ("bone2_5.tif", DATA[0, 1:], "bone2_5.tif holds float32 of shape"),
        ("bone2_5.tif", DATA[0].astype("u1"), "bone2_5.tif holds uint8"),
        ("preview.tif", DATA[0], "preview.tif are not slices of one"),
        ("bone3_1.tif", DATA[0], "differ in one number"),
        ("bone2_01.tif", DATA[0], "differ in one number"),
    ],
)
def test_a_broken_series_names_the_cause(scan, name, content, message):
    if content is None:
        (scan / name).unlink()
    else:
        tifffile.imwrite(scan / name, content)
    with pytest.raises(ValueError, match=message):
        read_volume(scan)
