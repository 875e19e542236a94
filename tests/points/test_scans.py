"""The clouds of rotating scanners."""

from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from napari_foj3d import denoise_points
from napari_foj3d.io.clouds import read_cloud
from napari_foj3d.points import parts
from napari_foj3d.simulation.lidar import SCANNERS, scan

SNOWY = scan(SCANNERS["16 rings"], trees=80, seed=1)
PLACE = np.array([-500, 300, 20.5])


def f1(removed, is_snow):
    return 2 * (removed & is_snow).sum() / (removed.sum() + is_snow.sum())


@pytest.fixture(scope="module")
def cleaned():
    return denoise_points(SNOWY.points)


def test_the_snow_goes_and_the_street_stays(cleaned):
    assert f1(~cleaned.keep, SNOWY.is_snow) > 0.85 and cleaned.keep[~SNOWY.is_snow].mean() > 0.97


def test_a_scan_in_clear_weather_is_left_whole():
    assert denoise_points(scan(SCANNERS["16 rings"], snow=0).points).keep.mean() > 0.99


def test_unit_bearing_place_order_and_repeats_change_nothing(cleaned):
    order = np.random.default_rng(0).permutation(len(SNOWY.points))
    order = np.concatenate([order, np.flatnonzero(SNOWY.is_snow).repeat(5)])
    turned = Rotation.from_euler("z", 37, degrees=True).apply(SNOWY.points[order])
    result = denoise_points(3.28 * turned + PLACE)
    assert result.sensor == pytest.approx(PLACE, abs=0.01)
    assert (result.keep == cleaned.keep[order]).mean() > 0.9995


@pytest.mark.parametrize(
    "seen",
    [
        SNOWY.points[SNOWY.points[:, 0] > np.abs(SNOWY.points[:, 1])],
        SNOWY.points[np.random.default_rng(0).random(len(SNOWY.points)) < 0.4],
        Rotation.from_euler("x", 8, degrees=True).apply(SNOWY.points),
        SNOWY.points[:, ::-1],
    ],
    ids=["a quarter", "thinned", "tilted", "x is up"],
)
def test_the_sensor_is_found(seen):
    assert denoise_points(seen + PLACE).sensor == pytest.approx(PLACE, abs=0.02)


def test_a_plane_that_thins_out_is_no_scan():
    along, across = np.random.default_rng(0).random((2, 5000))
    assert denoise_points(np.column_stack([50**along, 20 * across, 0 * along])).sensor is None


def test_a_scan_in_parts_is_cleaned_nearly_alike(cleaned, monkeypatch):
    monkeypatch.setattr(parts, "_FEWEST", 8000)
    monkeypatch.setattr(parts, "_MOST", 8000)
    assert (denoise_points(SNOWY.points).keep == cleaned.keep).mean() > 0.97


def test_the_command_takes_the_sensors_place(foj3d, cleaned):
    np.savetxt("in.xyz", SNOWY.points + PLACE)
    status, out, err = foj3d("points", "in.xyz", "-o", "out.xyz", "--sensor", "-500,300,20.5")
    assert status == 0 and "warning" not in err
    assert f"removed {1 - cleaned.keep.mean():.1%}; cleaned as a scan from -500.0" in out
    assert "sensor=-500,300,20.5" in Path("out.xyz").read_text()[:200]


@pytest.mark.parametrize("flags", ["1,2", "1,2,x", "1,2,nan", "1,2,3 --method paper"])
def test_a_wrong_sensor_is_a_usage_error(foj3d, flags):
    status, _, err = foj3d("points", "in.xyz", "-o", "out.xyz", "--sensor", *flags.split())
    assert status == 2 and "sensor" in err


@pytest.mark.slow
def test_real_snow(real_data, foj3d):
    scores = []
    for path in sorted((real_data / "snow").glob("*.bin")):
        is_snow = np.fromfile(path.with_suffix(".label"), "<u4") & 0xFFFF == 110
        result = denoise_points(read_cloud(path).points)
        assert result.sensor == pytest.approx((0, 0, 0), abs=0.05)
        assert result.keep[~is_snow].mean() >= 0.97
        scores.append(f1(~result.keep, is_snow))
    assert len(scores) == 2 and np.mean(scores) >= 0.75
    assert foj3d("points", path, "-o", "out.bin")[0] == 0
    rows = np.fromfile(path, "<f4").reshape(-1, 4)
    assert Path("out.bin").read_bytes() == rows[result.keep].tobytes()
