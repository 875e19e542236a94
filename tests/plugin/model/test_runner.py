import pytest
from by_hand import HandDesktop

from napari_foj3d.errors import Cancelled, InputError
from napari_foj3d.plugin.model.runner import Coalesced


@pytest.fixture
def runner(desktop):
    return desktop.new_runner()


def counting(label, closed=None):
    def task(stop):
        try:
            yield from (f"{label}{number}" for number in range(3))
        finally:
            if closed is not None:
                closed.append(label)

    return task


def test_items_arrive_in_order_and_then_the_end(desktop, runner):
    heard = []
    runner.start(counting("a"), heard.append, heard.append)
    assert runner.is_busy
    desktop.settle()
    assert heard == ["a0", "a1", "a2", None] and not runner.is_busy


def test_late_results_of_a_replaced_task_are_dropped(desktop, runner):
    heard = []
    closed = []
    runner.start(counting("a", closed), heard.append, heard.append)
    desktop.work()  # a0 is on its way
    runner.start(counting("b", closed), heard.append, heard.append)
    desktop.settle()
    assert heard == ["b0", "b1", "b2", None] and closed == ["a", "b"]


def test_a_task_that_is_stopped_while_it_waits_never_starts(desktop, runner):
    runner.start(lambda stop: pytest.fail("started"), pytest.fail, pytest.fail)
    runner.stop()
    desktop.settle()
    assert not runner.is_busy


def test_the_task_sees_that_it_was_stopped(desktop, runner):
    def task(stop):
        runner.stop()
        seen.append(stop.is_set())
        raise Cancelled("cancelled")
        yield

    seen = []
    runner.start(task, seen.append, seen.append)
    desktop.settle()
    assert seen == [True]


@pytest.mark.parametrize("where", ["task", "callback"])
@pytest.mark.parametrize(
    ("error", "message"),
    [(InputError("no good"), "no good"), (RuntimeError("CUDA out of memory"), "Out of memory")],
)
def test_an_error_ends_the_task_once(desktop, runner, where, error, message):
    def fail(*_):
        raise error

    ends = []
    runner.start(fail if where == "task" else counting("a"), fail, ends.append)
    desktop.settle()
    assert len(ends) == 1 and message in ends[0] and not runner.is_busy


def test_many_requests_become_one_call(desktop, runner):
    calls = []
    update = Coalesced(runner, lambda: calls.append(1))
    for _ in range(5):
        update()
    desktop.deliver()
    assert calls == [1]


def test_a_cancellation_that_nobody_asked_this_runner_for_ends_its_task():
    def task(stop):
        raise Cancelled("cancelled")
        yield

    desktop = HandDesktop()
    runner = desktop.new_runner()
    endings = []
    runner.start(task, print, endings.append)
    desktop.settle()
    assert endings == ["Stopped."] and not runner.is_busy
