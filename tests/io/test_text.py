"""Settings and angles, as people save them."""

from pathlib import Path

import pytest

from napari_foj3d import Params
from napari_foj3d.denoising.settings import DenoiseSettings
from napari_foj3d.io.settings import read_settings, write_settings
from napari_foj3d.projects.tilt_files import angles_beside, read_angles

CUSTOM = DenoiseSettings(
    params=Params.preset("paper").replace(patch_size=12, eta=0.0123, detail=0.5), binning=2
)


def test_a_version_1_settings_file_still_opens():
    assert (
        read_settings(Path(__file__).with_name("first_release") / "settings.toml", DenoiseSettings)
        == CUSTOM
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_settings_round_trip_through_any_editor(tmp_path, encoding):
    write_settings(path := tmp_path / "s.toml", CUSTOM)
    path.write_bytes(path.read_text().upper().replace("\n", "\r\n").encode(encoding))
    assert read_settings(path, DenoiseSettings) == CUSTOM


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("patch_sise = 8", "unknown setting 'patch_sise'"),
        ("regions = 9", "regions must be from 1 to 8, not 9"),
        ("binning = 3", "binning must be"),
        ("version = 2", "version is 2"),
        ("eta = 0,5", "line 1"),
        ("", "no settings"),
    ],
)
def test_a_bad_setting_is_named(tmp_path, text, message):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_settings(tmp_path / "s.toml", DenoiseSettings)


@pytest.mark.parametrize(
    "text",
    [
        " -60.00\n   0.50\n  30.00\n",
        "\ufeff-60\r\n\r\n.5\r\n+3e1\r\n\r\n",
        'Tilt series 12\nangle\n"-60,0"\n"0,5"\n"30,0"',
        "-60,0\r0,5\r30,0",
        "# degrees\n−60°\n0.5° # nearly flat\n30°",
        "-60,\n0.5,\n30,\n,\n",
        "-60 0.5 30",
        "－６０\n０．５\n３０",
        "-60, 0.5, 30",
        "view;tilt angle\n1;-60\n2;0,5\n3;30",
        "view,angle\n1,-60\n2,0.5\n3,30",
    ],
)
def test_angles(tmp_path, text):
    (tmp_path / "a.tlt").write_bytes(text.encode())
    assert read_angles(tmp_path / "a.tlt").tolist() == [-60, 0.5, 30]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no numbers"),
        ("angle\n(60.0)\n1\n2", "line 2"),
        ("angle\n#N/A\n1\n2", "angle 1"),
        ("1\nx\n3", "line 2"),
        ("1 5\n2 6", "2 columns"),
        ("1\nnan\n3", "angle 2"),
        ("a\0b\1cdefghi", "not a text"),
    ],
)
def test_bad_angles_are_explained(tmp_path, text, message):
    (tmp_path / "a.tlt").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_angles(tmp_path / "a.tlt")


@pytest.mark.parametrize(
    ("stack", "found"),
    [
        ("TS_1.st", "TS_1.tlt"),
        ("TS_1_ali.mrc", "TS_1.tlt"),
        ("TS_10.mrc.gz", "TS_10.RAWTLT"),
        ("TS_11.st", None),
    ],
)
def test_the_angles_beside_a_stack(tmp_path, stack, found):
    for name in "TS_1.rawtlt", "TS_1.tlt", "TS_10.RAWTLT", "TS_11.txt":
        (tmp_path / name).touch()
    assert angles_beside(tmp_path / stack) == (found and tmp_path / found)
