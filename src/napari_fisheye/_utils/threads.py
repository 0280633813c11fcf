"""Sharing work among the processor's cores."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import suppress
from functools import cache
from threading import Semaphore
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_POLL_SECONDS = 0.1


def count_cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def wait_for_result(future: Future[Item]) -> Item:
    """Wait for a future, and return its result or raise its error. Ctrl-C ends the wait."""
    _wait_for(future)
    return future.result()


def _wait_for(future: Future[Item]) -> None:
    # On Windows, Ctrl-C cannot interrupt a wait that has no timeout.
    while not future.done():
        with suppress(TimeoutError, CancelledError):
            future.exception(_POLL_SECONDS)


def for_each(work: Callable[[Item], object], items: Iterable[Item], threads: int = 0) -> None:
    """Call `work` on every item, on all cores. The first error stops the rest and is raised.

    The calling thread works too, so a small job never waits behind another thread's large one.
    Work that mostly waits can ask for another number of `threads`.
    """
    queue = deque(items)

    def drain() -> None:
        try:
            while True:
                try:
                    item = queue.popleft()
                except IndexError:
                    return
                work(item)
        except BaseException:
            queue.clear()
            raise

    def help_out() -> None:
        try:
            drain()
        finally:
            idle.release()

    threads = threads or count_cores()
    (pool, idle), helpers = _pool(threads), list[Future[None]]()
    # A helper that had to queue would keep `work`, and its arrays, alive long after this call.
    while len(helpers) < min(threads, len(queue)) - 1 and idle.acquire(blocking=False):
        helpers.append(pool.submit(help_out))
    try:
        drain()
    finally:
        for helper in helpers:
            _wait_for(helper)
    for helper in helpers:
        helper.result()


def map_each(work: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    """Like `for_each`, but it returns the results in the order of the items."""
    results: dict[int, Result] = {}
    for_each(lambda index: results.update({index: work(items[index])}), range(len(items)))
    return [results[index] for index in range(len(items))]


@cache
def _pool(threads: int) -> tuple[ThreadPoolExecutor, Semaphore]:
    """Helpers, and a count of the idle ones."""
    pool = ThreadPoolExecutor(max(threads - 1, 1), thread_name_prefix="napari-fisheye")
    return pool, Semaphore(threads - 1)


if hasattr(os, "register_at_fork"):
    # A forked child inherits the pool but none of its threads.
    os.register_at_fork(after_in_child=_pool.cache_clear)
