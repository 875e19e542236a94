import pytest

from napari_foj3d.cli import demo


@pytest.fixture
def broken(monkeypatch, tmp_path):
    def break_down(options):
        raise KeyError("lost")

    monkeypatch.setattr(demo, "run", break_down)
    monkeypatch.setenv("FOJ3D_LOG", str(tmp_path / "logs" / "log"))
    return tmp_path / "logs" / "log"


def test_an_unexpected_error_is_one_line_and_its_traceback_is_logged(foj3d, broken):
    status, _, error = foj3d("demo")
    assert status == 1 and error.count("\n") == 1 and str(broken) in error
    assert "in break_down" in broken.read_text(encoding="utf-8")


@pytest.mark.parametrize("arguments", [("--debug", "demo"), ("demo", "--debug")])
def test_debug_prints_the_traceback(foj3d, broken, arguments):
    assert "in break_down" in foj3d(*arguments)[2]


def test_a_log_that_cannot_be_written_hides_no_error(foj3d, broken):
    broken.parent.touch()
    assert foj3d("demo")[2].endswith("KeyError: 'lost'\n")


def test_bad_input_is_not_logged(foj3d, broken):
    assert foj3d("denoise", "absent.mrc", "-o", "x.mrc")[0] == 1 and not broken.exists()
