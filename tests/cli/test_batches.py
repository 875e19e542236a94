"""What a batch skips, what it takes for a tomogram, and what it prints."""

import csv
import os
import shutil
import sys
from pathlib import Path

import pytest
from helpers import assert_close, white
from scipy import ndimage

from napari_foj3d import denoise, fsc, read_volume, write_volume

EVEN, ODD = (
    ndimage.gaussian_filter(white((24,) * 3), 1.5) * 9 + white((24,) * 3, n) for n in (1, 2)
)
#: Each program's two halves, and their tomogram.
NAMES = [
    ("rec_TS_01_half1.mrc", "rec_TS_01_half2.mrc", "rec_TS_01.mrc"),
    ("even/TS_1_10.00Apx.mrc", "odd/TS_1_10.00Apx.mrc", "TS_1_10.00Apx.mrc"),
    ("TS_even_rec.mrc", "TS_odd_rec.mrc", "TS_rec.mrc"),
    ("Position_2_EVN_Vol.mrc", "Position_2_ODD_Vol.mrc", "Position_2_Vol.mrc"),
]


def put(name, data):
    write_volume(Path("in", name), data, voxel_size=10, overwrite=True)


def outputs():
    return sorted(path.name for path in Path("out").iterdir())


@pytest.fixture
def batch(foj3d):
    """Has been run once."""
    put("a.mrc", EVEN[:10])
    assert foj3d("denoise", "in", "-o", "out")[0] == 0
    return lambda *flags, folder="in": foj3d("denoise", folder, "-o", "out", *flags)


@pytest.mark.slow
def test_an_input_that_was_copied_is_known_by_its_voxels(batch):
    shutil.copytree("in", "copy")
    assert "skipped" in batch(folder="copy")[1]


def test_an_input_that_was_made_anew_is_noticed_whatever_its_date(batch):
    before = Path("in/a.mrc").stat()
    result = Path("out/a.mrc").read_bytes()
    changed = EVEN[:10].copy()
    changed[9, 23, 23] += 1
    put("a.mrc", changed)
    os.utime("in/a.mrc", ns=(before.st_atime_ns, before.st_mtime_ns))
    status, _, err = batch()
    assert status == 1 and "not from this input" in err and Path("out/a.mrc").read_bytes() == result
    assert "done" in batch("--overwrite")[1] and "skipped" in batch()[1]


@pytest.mark.parametrize("flags", [["--float16"], ["--voxel-size", 7], ["--binning", 2]])
def test_any_flag_that_changes_the_output_counts_as_a_setting(batch, flags):
    assert "not from these settings" in batch(*flags)[2]


def test_a_boundary_map_is_not_taken_for_the_denoised_volume(batch):
    batch("--boundaries", "lines")
    Path("lines/a.mrc").replace("out/a.mrc")
    assert batch()[0] == 1


@pytest.mark.parametrize(("even", "odd", "whole"), NAMES)
def test_halves_are_averaged_or_passed_over_for_their_tomogram(foj3d, even, odd, whole):
    put(even, EVEN[:10])
    put(odd, ODD[:10])
    status, out, err = foj3d("denoise", "in", "-o", "out")
    assert (status, err) == (0, "") and "averaged" in out and outputs() == [whole]
    assert_close(read_volume(f"out/{whole}").data, denoise((EVEN + ODD)[:10] / 2).denoised)
    put(whole, EVEN[:8])
    assert "2 halves are passed over" in foj3d("denoise", "in", "-o", "out", "--overwrite")[1]
    assert outputs() == [whole] and len(read_volume(f"out/{whole}").data) == 8


def test_words_that_only_look_like_halves_and_halves_that_are_named(foj3d):
    names = ["oddity.mrc", "seven.mrc", "ts_half12.mrc", "ts_half22.mrc", "x_odd.mrc"]
    for name in names:
        put(name, EVEN[:8, :8, :8])
    err = foj3d("denoise", "in", "-o", "out")[2]
    assert outputs() == names and err.count("\n") == 1 and "x_odd.mrc" in err
    put("x_even.mrc", ODD[:8, :8, :8])
    assert "taken alone" in foj3d("denoise", "in/x_even.mrc", "in/x_odd.mrc", "-o", "out")[2]
    assert "x_even.mrc" in outputs()


def test_the_fsc_of_a_folder_is_one_table(foj3d):
    for even, odd, _ in [*NAMES, ("=1_even.mrc", "=1_odd.mrc", "")]:
        put(even, EVEN)
        put(odd, ODD)
    put("lone_half1.mrc", EVEN)
    status, out, err = foj3d("fsc", "in", "-o", "table")
    assert status == 1 and "lone_half1.mrc: its other half" in err
    with Path("table.csv").open() as file:
        rows = {row["tomogram"]: row for row in csv.DictReader(file)}
    assert set(rows) == {"'=1", *(Path(whole).stem for *_, whole in NAMES)}
    curves = fsc(EVEN, ODD, voxel_size=10)
    assert float(rows["TS_rec"]["cross_at_0.5"]) == round(curves.resolution("cross", 0.5), 2)
    assert out.count("Resolution at FSC") == 1 and curves.in_words("raw", 0.25) in out
    assert "TS_1_10.00Apx " in foj3d("fsc", "in/even", "in/odd", "--raw-only")[1]


def test_a_flag_may_stand_between_two_halves(foj3d):
    put("a.mrc", EVEN)
    put("b.mrc", ODD)
    expected = foj3d("fsc", "in/a.mrc", "in/b.mrc", "--raw-only")
    assert expected[0] == 0 and foj3d("fsc", "in/a.mrc", "--raw-only", "in/b.mrc") == expected


def test_the_fsc_of_no_pair(foj3d):
    put("a.mrc", EVEN)
    assert "no pair of halves" in foj3d("fsc", "in")[2]
    assert foj3d("fsc", "in/a.mrc")[0] == 2


def test_progress_shows_the_file_and_the_whole(foj3d, monkeypatch):
    put("a.mrc", EVEN[:10])
    put("b [x].mrc", ODD[:10])
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    log = foj3d("denoise", "in", "-o", "out")[1]
    assert "a.mrc: Denoising, 100% (file 1 of 2, 50% of all)" in log
    assert log.replace("\n", "").isprintable()
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    screen = foj3d("denoise", "in", "-o", "out", "--overwrite")[1]
    assert "File 2 of 2" in screen and "b [x].mrc" in screen and "of all" not in screen
