"""The runner on real threads. model/test_runner.py holds its decisions."""

from threading import Event, get_ident

import pytest

from napari_foj3d.plugin.qt.desktop import Worker

pytestmark = pytest.mark.slow


@pytest.fixture
def worker(qapp):
    return Worker()


def test_the_task_runs_in_the_background_and_is_heard_on_the_viewers_thread(worker, qtbot):
    heard = []

    def task(stop):
        yield get_ident()

    def hear(item):
        heard.append((item, get_ident()))

    worker.start(task, hear, hear)
    qtbot.waitUntil(lambda: not worker.is_busy)
    (working_thread, hearing_thread), end = heard
    assert working_thread != hearing_thread == get_ident()
    assert end == (None, get_ident())


def test_a_runtime_error_is_reported(worker, qtbot):
    """napari's own worker would swallow it."""

    def task(stop):
        yield "first"
        raise RuntimeError("CUDA out of memory")

    heard = []
    worker.start(task, heard.append, heard.append)
    qtbot.waitUntil(lambda: not worker.is_busy)
    assert heard[0] == "first" and heard[1].startswith("Out of memory")


def test_a_new_task_stops_the_last_inside_its_step_and_then_follows_it(worker, qtbot):
    began = Event()
    order = []

    def slow(stop):
        began.set()
        order.append(stop.wait(30))
        yield "late"

    def quick(stop):
        order.append("quick")
        yield "new"

    heard = []
    worker.start(slow, heard.append, heard.append)
    qtbot.waitUntil(began.is_set)
    worker.start(quick, heard.append, heard.append)
    qtbot.waitUntil(lambda: not worker.is_busy)
    assert order == [True, "quick"] and heard == ["new", None]
