"""`foj3d mask`, `--mask`, and the doubts that a job records."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import distance, white

from napari_foj3d import Params, denoise, find_specimen, read_volume, write_volume

CELL = "--preset", "cell"


def test_it_writes_the_mask_and_reports_what_it_found(foj3d, plunged):
    write_volume("in.mrc", plunged[0], voxel_size=10)
    status, out, err = foj3d("mask", "in.mrc", "-o", "mask.mrc")
    assert (status, err) == (0, "")
    assert re.search(r"\d+ nm thick.*tilted.*-60° to 60°.*% dirt.*\d gold beads", out, re.DOTALL)
    mask = read_volume("mask.mrc")
    assert mask.data.dtype == np.int8 and mask.voxel_size == (10, 10, 10)
    assert np.array_equal(mask.data, find_specimen(plunged[0], 10).mask)


@pytest.fixture
def left_half(foj3d, cell):
    """The cell as in.mrc, and mask.mrc, which is binned by 2."""
    mask = np.zeros((28, 50, 60), np.int8)
    mask[..., :30] = 1
    write_volume("in.mrc", cell[0], voxel_size=12)
    write_volume("mask.mrc", mask, voxel_size=24)
    return mask


def test_denoise_takes_a_mask_and_records_which(foj3d, cell, left_half):
    assert foj3d("denoise", "in.mrc", "-o", "out.mrc", *CELL, "--mask", "mask.mrc")[0] == 0
    output = read_volume("out.mrc")
    masked, plain = (
        denoise(cell[0], Params.preset("cell"), voxel_size=12, mask=mask).denoised
        for mask in (left_half, None)
    )
    assert distance(output.data, masked) < 0.002 < distance(output.data, plain)
    assert any("mask=" in note for note in output.notes)


def test_membranes_are_sought_in_the_mask_alone(foj3d, left_half):
    assert foj3d("membranes", "in.mrc", "-o", "all.mrc")[0] == 0
    assert foj3d("membranes", "in.mrc", "-o", "left.mrc", "--mask", "mask.mrc")[0] == 0
    everywhere, left = (read_volume(name).data > 0 for name in ("all.mrc", "left.mrc"))
    assert left[..., :60].sum() > 0.6 * everywhere[..., :60].sum()
    assert left[..., 66:].sum() == 0 < everywhere[..., 66:].sum()


def test_fsc_compares_the_halves_in_the_mask_alone(foj3d, cell, left_half):
    for seed, name in enumerate(["even.mrc", "odd.mrc"]):
        half = cell[0] + cell[0].std() * white(cell[0].shape, seed)
        half[..., 60:] = 8 * cell[0].std() * white((56, 100, 60), seed + 2)
        write_volume(name, half, voxel_size=12)

    def mean_fsc(*flags):
        assert foj3d("fsc", "even.mrc", "odd.mrc", "-o", "fsc.csv", "--overwrite", *flags)[0] == 0
        return np.genfromtxt("fsc.csv", delimiter=",", names=True)["raw"][1:].mean()

    assert mean_fsc("--mask", "mask.mrc") > 0.3 > 0.1 > mean_fsc()


@pytest.mark.parametrize("command", ["denoise in.mrc", "membranes in.mrc", "fsc in.mrc b.mrc"])
def test_a_mask_that_fits_in_no_way_is_refused_with_both_shapes(foj3d, cell, left_half, command):
    write_volume("b.mrc", cell[0][::-1], voxel_size=12)
    write_volume("other.mrc", np.ones((28, 60, 50), np.int8))
    output = "out.csv" if "fsc" in command else "out.mrc"
    status, _, err = foj3d(*command.split(), "-o", output, "--mask", "other.mrc")
    assert status == 1 and re.search(r"other.mrc.*\(28, 60, 50\).*\(56, 100, 120\)", err)
    assert not Path(output).exists()


def test_the_mask_is_never_written_over(foj3d, left_half):
    status, *_ = foj3d("denoise", "in.mrc", "-o", "mask.mrc", "--mask", "mask.mrc", "--overwrite")
    assert status == 1 and np.array_equal(read_volume("mask.mrc").data, left_half)


def test_a_batch_finds_each_mask_by_name_and_notices_a_changed_one(foj3d, cell, left_half):
    for name in "ab":
        write_volume(f"in/{name}.mrc", cell[0], voxel_size=12)
    write_volume("masks/a_mask.mrc", left_half)
    command = "denoise", "in", "-o", "out", *CELL, "--mask", "masks"
    status, _, err = foj3d(*command)
    assert status == 1 and "no mask named b" in err and len(list(Path("out").glob("*.mrc"))) == 1
    assert "already finished" in foj3d(*command)[1]
    write_volume("masks/a_mask.mrc", 1 - left_half, overwrite=True)
    assert "already finished" not in foj3d(*command)[1]


@pytest.mark.parametrize("command", [("denoise", *CELL), ("membranes",), ("mask",)])
def test_each_doubt_names_its_file_and_stays_in_the_record(foj3d, cell, command):
    write_volume("in/cell.mrc", cell[0], voxel_size=12)
    for seed, name in enumerate(["empty", "void"]):
        write_volume(f"in/{name}.mrc", white((50, 70, 70), seed), voxel_size=12)
    status, _, err = foj3d(*command, "in", "-o", "out")
    assert status == 0 and re.findall(r"(\w+)\.mrc: no specimen", err) == ["empty", "void"]
    records = [" ".join(read_volume(path).notes) for path in sorted(Path("out").glob("*.mrc"))]
    assert ["no specimen" in record for record in records] == [False, True, True]


def test_the_default_preset_names_the_one_for_cells(foj3d, cell):
    write_volume("tomogram.mrc", cell[0][:30, :40, :40], voxel_size=12)
    write_volume("light.tif", white((20, 30, 30)), voxel_size=2000)
    assert "--preset cell" in "".join(foj3d("denoise", "tomogram.mrc", "-o", "a.mrc")[1:])
    assert "--preset cell" not in "".join(foj3d("denoise", "light.tif", "-o", "b.mrc")[1:])
