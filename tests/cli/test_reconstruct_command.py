import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import correlation
from scipy import ndimage
from tilt_series import ANGLES, counted, slab

from napari_foj3d import Projector, read_volume, reconstruct, write_volume


@pytest.fixture
def stack(foj3d):
    write_volume("ts.mrc", counted(np.tile(slab()[1], (1, 2, 1))), voxel_size=20)
    np.savetxt("ts.tlt", ANGLES)


@pytest.mark.parametrize(("method", "memory"), [("foj", "24MB"), ("cell", "60MB")])
def test_an_interrupted_run_resumes_to_the_same_volume(foj3d, stack, interrupted, method, memory):
    options = {"method": method, "thickness": 24, "iterations": 3, "max_memory": memory}
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    command = "reconstruct", "ts.mrc", "-o", "out.mrc", *flags
    interrupted(*command)
    status, out, _ = foj3d(*command)
    assert status == 0 and "resuming" in out
    assert np.array_equal(read_volume("out.mrc").data, reconstruct("ts.mrc", **options))
    assert sorted(path.name for path in Path().iterdir()) == ["out.mrc", "ts.mrc", "ts.tlt"]


def test_other_angles_do_not_resume(foj3d, stack, interrupted):
    command = "reconstruct", "ts.mrc", "-o", "out.mrc", "--method=fbp", "--max-memory=20MB"
    interrupted(*command)
    np.savetxt("ts.tlt", ANGLES + 2)
    status, out, _ = foj3d(*command)
    assert status == 0 and "resuming" not in out


def test_the_run_says_what_it_did_and_its_output_records_the_choices(foj3d, stack):
    flags = "--method=fbp", "--exclude=1,2,41", "--skip=gradients,beads", "--skip=order"
    status, out, _ = foj3d("reconstruct", "ts.mrc", "-o", "out.mrc", *flags, "--voxel-size=7")
    assert status == 0 and "gradients" not in out
    for words in (
        "Angles from ts.tlt",
        "Excluded images 1, 2 and 41",
        "Evened out dose",
        "38 images",
    ):
        assert words in out
    volume = read_volume("out.mrc")
    assert {"exclude=1,2,41", "skip=gradients,beads,order"} < set(" ".join(volume.notes).split())
    assert volume.voxel_size == (7, 7, 7)


@pytest.mark.parametrize("flag", ["--exclude=0", "--skip=gold", "--tilt-axis=up", "--detail=3"])
def test_bad_flags(foj3d, stack, flag):
    assert foj3d("reconstruct", "ts.mrc", "-o", "out.mrc", flag)[0] == 2


def band_passed(volume):
    return ndimage.gaussian_filter(volume, 1) - ndimage.gaussian_filter(volume, 4)


def test_a_real_cell_from_its_raw_stack(foj3d, real_data):
    """The reference aligns with SciPy, and prepares the views as little as it can."""
    name = real_data / "mycoplasma" / "00254"
    volumes = []
    for kind in ".xf", ".xml":
        flags = "--alignment", name.with_suffix(kind), "--method=fbp", "--binning=2"
        output = f"from_{kind[1:]}.mrc"
        status, out, err = foj3d(
            "reconstruct", f"{name}.st", "-o", output, *flags, "--thickness=200"
        )
        assert status == 0 and "fiducials" in out and not err
        volumes.append(np.asarray(read_volume(output).data)[:, 100:160])
    assert correlation(*volumes) > 0.999

    views = []
    centre = np.array([314.5, 325.5])
    for view, row in zip(read_volume(f"{name}.st").data, np.loadtxt(f"{name}.xf"), strict=True):
        view = view.astype("f4")
        inverse = np.linalg.inv(row[[3, 2, 1, 0]].reshape(2, 2))
        view = view / ndimage.uniform_filter(view, 150) - 1
        offset = centre - inverse @ (centre + row[[5, 4]])
        aligned = ndimage.affine_transform(view, inverse, offset, order=1)[200:320]
        views.append(aligned.reshape(60, 2, 326, 2).mean(axis=(1, 3)))
    filtered = np.fft.irfft(np.fft.rfft(views, 1024) * np.fft.rfftfreq(1024))[..., :326]
    plain = band_passed(Projector(np.loadtxt(f"{name}.tlt"), volumes[0].shape).adjoint(filtered))
    assert correlation(band_passed(volumes[0]), plain) > 0.8
    assert correlation(band_passed(volumes[0])[::-1], plain) < 0.3


def test_a_real_needle_needs_only_its_header_and_its_axis(foj3d, real_data):
    shutil.copy(real_data / "cryoet" / "HAADF.mrc", "alone.mrc")
    flags = "--tilt-axis=x", "--method=fbp", "--binning=2"
    status, out, err = foj3d("reconstruct", "alone.mrc", "-o", "out.mrc", *flags)
    volume = read_volume("out.mrc")
    assert status == 0 and not err and "header" in out and "empty margins" in out
    assert volume.voxel_size == pytest.approx((67.2,) * 3)
    listed = np.loadtxt(real_data / "cryoet" / "HAADF.rawtlt")
    assert np.array_equal(
        volume.data, reconstruct("alone.mrc", listed, tilt_axis=90, method="fbp", binning=2)
    )
