import sys
import threading
import weakref
from concurrent.futures import CancelledError, Future

import numpy as np
import pytest

from napari_fisheye._utils.threads import for_each, map_each, wait_for_result


def test_work_within_work_keeps_no_frames_alive():
    frames, most, both = weakref.WeakValueDictionary(), [], threading.Barrier(2)

    def outer(number):
        if number < 2:
            both.wait(30)
        frames[number] = frame = np.zeros(4)
        for_each(frame.fill, range(4), threads=2)
        most.append(len(frames))

    for_each(outer, range(300), threads=2)
    assert len(most) == 300
    assert max(most) < 6


def test_the_first_error_is_raised_and_stops_the_rest():
    done = []
    with pytest.raises(ZeroDivisionError):
        for_each(lambda number: done.append(1 / number), range(1_000_000), threads=3)
    assert len(done) < 999_999


@pytest.fixture
def timeouts(monkeypatch):
    """The timeout of each wait by the main thread. On Windows, Ctrl-C needs one."""
    seen, wait = [], threading.Condition.wait

    def spy(condition, timeout=None):
        # A thread's start is a short wait of Python's own.
        caller = sys._getframe(1).f_globals["__name__"]
        if caller.startswith("concurrent") and threading.current_thread().name == "MainThread":
            seen.append(timeout)
        return wait(condition, timeout)

    monkeypatch.setattr(threading.Condition, "wait", spy)
    return seen


def test_a_result_is_awaited_in_short_steps(timeouts):
    future = Future()
    threading.Timer(0.25, future.set_result, [7]).start()
    assert wait_for_result(future) == 7
    assert timeouts
    assert all(timeout is not None and timeout < 1 for timeout in timeouts)


def test_helpers_are_awaited_in_short_steps(timeouts):
    both = threading.Barrier(2)

    def work(_):
        both.wait(30)
        while threading.current_thread().name != "MainThread" and not timeouts:
            threading.Event().wait(0.01)

    for_each(work, range(2), threads=2)
    assert timeouts
    assert None not in timeouts


def test_a_failed_or_cancelled_future_raises():
    failed, cancelled = Future(), Future()
    failed.set_exception(TimeoutError("the disk"))
    cancelled.cancel()
    with pytest.raises(TimeoutError, match="the disk"):
        wait_for_result(failed)
    with pytest.raises(CancelledError):
        wait_for_result(cancelled)


def test_results_keep_the_order_of_their_items():
    assert map_each(lambda number: sum(range(number)), [100_000, 3, 0]) == [4_999_950_000, 3, 0]
