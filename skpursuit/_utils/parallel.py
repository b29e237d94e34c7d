"""Run GIL-free kernels on threads, with BLAS held to one thread meanwhile.

There is no OpenMP and no pool is kept between calls, so forking is safe.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any, TypeVar

from joblib import cpu_count

from .blas import (
    allowed_threads,
    blas_is_threaded,
    follow_hold,
    held_libraries,
    single_threaded_blas,
)

Item = TypeVar("Item")
Output = TypeVar("Output")

# Multiply-adds that take about as long as waking a thread and waiting for it.
_MIN_WORK = 1_000_000
# The longest that Ctrl-C goes unseen while one thread waits for another.
_WAIT_SECONDS = 0.1


class _ThreadState(threading.local):
    """The worker threads available to the calling thread; none inside a task."""

    #: Returns their number. It is called only for work large enough to run in parallel,
    #: since counting the cores takes longer than a small problem does.
    count: Callable[[], int] | None = None
    pool: ThreadPoolExecutor | None = None
    #: Set once the call that started the threads is over.
    cancelled: threading.Event | None = None

    @property
    def size(self) -> int:
        return 1 if self.count is None else self.count()


_state = _ThreadState()


def _count_threads(n_jobs: int | None) -> int:
    if n_jobs is not None:
        return n_jobs if n_jobs > 0 else max(cpu_count() + 1 + n_jobs, 1)
    if blas_is_threaded():
        # BLAS could not be held, and has the cores already.
        return 1
    # Unlike BLAS, joblib knows of a container's quota.
    cores = cpu_count()
    return min(allowed_threads() or cores, cores)


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Let `parallel_map` use `n_jobs` threads; None is as many as BLAS may use."""
    known: list[int] = []

    def count() -> int:
        if not known:
            known.append(_count_threads(n_jobs))
        return known[0]

    with single_threaded_blas():
        outer = _state.count, _state.pool, _state.cancelled
        try:
            _state.count, _state.pool = count, None
            yield
        finally:
            pool, cancelled = _state.pool, _state.cancelled
            _state.count, _state.pool, _state.cancelled = outer
            if pool is not None and cancelled is not None:
                cancelled.set()
                pool.shutdown()


def checkpoint() -> None:
    """Let Ctrl-C end a long task.

    The main thread handles signals on entering any Python function, so a kernel need
    only call this. Other threads learn here that their result is no longer wanted.
    """
    if _state.cancelled is not None and _state.cancelled.is_set():
        raise CancelledError


def _result(future: Future[Output]) -> Output:
    """Wait in short steps, since on Windows Ctrl-C does not end a wait for a lock."""
    while not future.done():
        wait([future], _WAIT_SECONDS)
        checkpoint()
    return future.result()


def interruptible(function: Callable[[Item], Output], argument: Item) -> Output:
    """Wait for one long call of LAPACK. After Ctrl-C, it ends in the background."""
    pool = ThreadPoolExecutor(1, "skpursuit", follow_hold, (held_libraries(),))
    try:
        return _result(pool.submit(function, argument))
    finally:
        pool.shutdown(wait=False)


def _start_pool() -> ThreadPoolExecutor:
    cancelled = _state.cancelled = threading.Event()
    libraries = held_libraries()

    def join() -> None:
        _state.cancelled = cancelled
        follow_hold(libraries)

    return ThreadPoolExecutor(_state.size - 1, "skpursuit", initializer=join)


def chunks(stop: int, size: int, start: int = 0) -> list[slice]:
    """Cut a range into slices of `size` items, the last one shorter."""
    size = max(size, 1)
    return [slice(i, min(i + size, stop)) for i in range(start, stop, size)]


def split(n_items: int, item_work: float, max_size: int | None = None) -> list[slice]:
    """Split items, each of `item_work` multiply-adds, evenly among the threads."""
    worthwhile = int(n_items * item_work / _MIN_WORK)
    count = min(_state.size, worthwhile) if worthwhile > 1 else 1
    if max_size is not None:
        rounds = math.ceil(n_items / (count * max(max_size, 1)))
        count *= max(rounds, 1)
    return chunks(n_items, math.ceil(n_items / count))


def parallel_map(
    function: Callable[[Item], Output], tasks: Sequence[Item]
) -> list[Output]:
    """Return ``[function(task) for task in tasks]``, computed on the threads."""
    checkpoint()
    size = _state.size if len(tasks) > 1 else 1
    if size == 1:
        return [function(task) for task in tasks]

    results: list[Any] = [None] * len(tasks)
    pending = list(reversed(range(len(tasks))))

    def work() -> None:
        try:
            while True:
                try:
                    index = pending.pop()
                except IndexError:
                    return
                results[index] = function(tasks[index])
        finally:
            # After an error or Ctrl-C the other threads stop at their next task.
            pending.clear()

    if _state.pool is None:
        _state.pool = _start_pool()
    helpers = [_state.pool.submit(work) for _ in range(min(size, len(tasks)) - 1)]
    count, _state.count = _state.count, None
    try:
        work()
    finally:
        _state.count = count
    for helper in helpers:
        if not helper.cancel():
            _result(helper)
    return results


def map_items(
    function: Callable[[Item], Output], items: Sequence[Item], item_work: float
) -> list[Output]:
    """`parallel_map`, unless items of `item_work` multiply-adds are too little work."""
    if len(items) * item_work < 2 * _MIN_WORK:
        checkpoint()
        return [function(item) for item in items]
    return parallel_map(function, items)
