import os
import re
import subprocess
import sys

import pytest

from napari_foj3d import __version__

pytestmark = pytest.mark.slow


def test_it_reports_what_a_bug_report_needs(foj3d):
    status, report, _ = foj3d("doctor")
    assert status == 0 and "failed" not in report
    for line in [
        rf"napari-foj3d +{__version__}",
        r"numba +\d",
        r"Qt binding +Py\w+, with Qt \d",
        r"cores +\d+ allowed",
        r"memory +[\d.]+ GB allowed",
        r"numba on cpu +[\d,]+ patches a second",
        r"triton.* +(absent: it needs|\d)",
        r"auto takes +\w+ on ",
        rf"device trials +{re.escape(os.environ['FOJ3D_CACHE'])}",
        r"compiled kernels +\S",
    ]:
        assert re.search(line, report), line


@pytest.mark.parametrize(
    ("numpy", "said"),
    [
        ("raise ImportError('a DLL is missing')", "a DLL is missing"),
        ("__import__('os')._exit(9)", "status 9"),
    ],
)
def test_it_works_when_the_install_is_broken(tmp_path, numpy, said):
    (tmp_path / "numpy.py").write_text(numpy)
    command = [sys.executable, "-m", "napari_foj3d", "doctor"]
    broken = {**os.environ, "PYTHONPATH": str(tmp_path)}
    report = subprocess.check_output(command, env=broken, text=True)
    assert said in report.partition("Back ends")[2] and "GB allowed" in report
