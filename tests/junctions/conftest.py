import os

import pytest


@pytest.fixture
def triton_device(monkeypatch):
    """The CPU in Triton's interpreter, which is quickest with many patches in one program."""
    pytest.importorskip("triton", "3.9", reason="this needs Triton 3.9, which is for Linux only")
    from napari_foj3d.junctions.triton_backend import TritonBackend

    monkeypatch.setattr(TritonBackend, "given_up", set())
    monkeypatch.setattr(TritonBackend, "may_fall_back", False)
    if os.environ["TRITON_INTERPRET"] != "1":
        return "cuda"
    monkeypatch.setattr(TritonBackend, "patches_a_program", 128)
    return "cpu"
