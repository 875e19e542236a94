import sys

import laspy
import numpy as np
import pytest

from napari_foj3d import FojError
from napari_foj3d.core.cloud import Cloud
from napari_foj3d.io.clouds import read_cloud, write_cloud

SURVEY = np.random.default_rng(0).random((20, 3)) * 50 + (637_000, 4_851_000, 400)
COLOURS = {name: np.arange(20, dtype="u1") + i for i, name in enumerate(("red", "green", "blue"))}


@pytest.mark.parametrize("suffix", [".ply", ".obj", ".las", ".LAZ", ".xyz", ".csv"])
def test_round_trip_keeps_survey_coordinates_and_attributes(tmp_path, suffix):
    extra = {} if suffix == ".obj" else {"intensity": np.linspace(0, 1, 20)}
    write_cloud(
        path := tmp_path / f"a{suffix}", Cloud(SURVEY, COLOURS | extra, notes=("made here",))
    )
    cloud = read_cloud(path)
    is_las = suffix.lower() in (".las", ".laz")
    np.testing.assert_allclose(cloud.points, SURVEY, rtol=0, atol=1e-7 * is_las)
    assert np.array_equal(cloud.attributes["blue"] // (257 if is_las else 1), COLOURS["blue"])
    if extra:
        assert np.array_equal(cloud.attributes["intensity" + "_value" * is_las], extra["intensity"])


@pytest.mark.parametrize(
    "text",
    [
        "1.5 2 3\n4 5 -6\n",
        "2\nmade by a program, version 2\nC  1.5\t2 3\n\nC 4 5 -6",
        "Scan 2024\r\nX;Y;Z\r\n1,5;2;3\r\n;;\r\n4;5;-6\r\n",
        "// z,x,y\n3,1.5,2\n-6,4,5",
        'id,"x (m)","y (m)","z (m)",label\n1,1.5,2,3,"a, b"\n2,4,5,-6,',
        "sep=|\n1.5|2|3|\n# half way\n4|5|−6|",
        "1,5 2 3\n4 5 -6,0",
        "1.5, 2, 3\n4, 5, -6",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_text_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "a.csv").write_bytes(text.encode(encoding))
    assert read_cloud(tmp_path / "a.csv").points.tolist() == [[1.5, 2, 3], [4, 5, -6]]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.xyz", "", "no numbers"),
        ("a.xyz", "1 2\n3 4", "3 numbers"),
        ("a.xyz", "1 2 3\n4 5\n6 7 8", "line 2"),
        ("a.xyz", "1 2\n3 4 5\n6 7 8", "line 1"),
        ("a.xyz", "1 x 3\n4 5 6\n6 7 8", "line 1"),
        ("a.csv", "1,7,2,3\n2,4,5,6\n3,6,7,8", "row number"),
        ("a.obj", "f 1 2 3", "no vertices"),
        ("a.ply", "nonsense", "not a PLY"),
        ("a.las", "nonsense", "not a LAS"),
    ],
)
def test_a_bad_file_names_the_cause(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(ValueError, match=message):
        read_cloud(tmp_path / name)


def test_labels_stay_text(tmp_path):
    cloud = Cloud(SURVEY[:2], {"a b\nend_header": np.array(["=1+1", "x y"])})
    for name in "a.csv", "a.xyz", "a.ply":
        write_cloud(tmp_path / name, cloud)
        assert np.array_equal(read_cloud(tmp_path / name).points, SURVEY[:2])
    assert ",'=1+1" in (tmp_path / "a.csv").read_text()


def test_a_missing_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "laspy", None)
    (tmp_path / "a.las").touch()
    with pytest.raises(FojError, match=r"napari-foj3d\[points\]"):
        read_cloud(tmp_path / "a.las")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("autzen_trim.laz", 110_000),
        ("bun_zipper.ply", 35_947),
        ("fandisk.obj", 6475),
        ("missing_wedge_sphere.xyz", 1728),
        ("simple.las", 1065),
    ],
)
def test_real_clouds_keep_their_points_and_attributes(real_data, foj3d, tmp_path, name, count):
    before = read_cloud(real_data / "points" / name)
    assert len(before.points) == count
    assert foj3d("points", real_data / "points" / name, "-o", name)[0] == 0
    after = read_cloud(tmp_path / name)
    survivors = set(map(tuple, after.points))
    kept = np.array([tuple(point) in survivors for point in before.points])
    assert kept.sum() == len(after.points) >= 0.95 * count
    for attribute, values in before.attributes.items():
        assert np.array_equal(after.attributes[attribute], values[kept])
    if before.las:
        old = before.las[0]
        new = laspy.read(name).header
        assert np.array_equal([old.scales, old.offsets], [new.scales, new.offsets])
        assert [v.record_data_bytes() for v in old.vlrs] == [
            v.record_data_bytes() for v in new.vlrs[:-1]
        ]
