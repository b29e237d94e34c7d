"""Run GIL-free kernels on threads, with BLAS held to one thread meanwhile.

There is no OpenMP and no pool is kept between calls, so forking is safe.
"""

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache, partial
from typing import Any, TypeVar

from joblib import cpu_count
from threadpoolctl import ThreadpoolController

Item = TypeVar("Item")
Output = TypeVar("Output")

# Multiply-adds that take about as long as waking a thread and waiting for it.
_MIN_WORK = 1_000_000


@cache
def _blas_libraries() -> list[Any]:
    # Finding the libraries takes milliseconds; setting their threads does not.
    return ThreadpoolController().select(user_api="blas").lib_controllers


class _BlasHold:
    """The setting is process-wide: the first user saves it, the last restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._saved: list[int] = []

    def __enter__(self) -> int:
        """Return the number of threads that BLAS was allowed."""
        with self._lock:
            if not self._users:
                self._saved = [library.num_threads for library in _blas_libraries()]
                self._set([1] * len(self._saved))
            self._users += 1
            return min(self._saved) if self._saved else cpu_count()

    def __exit__(self, *exception: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._set(self._saved)

    def after_fork(self) -> None:
        """Forget the parent's users, whose threads do not exist in the child."""
        if self._users:
            self._set(self._saved)
        self._lock, self._users = threading.Lock(), 0

    @staticmethod
    def _set(counts: list[int]) -> None:
        for library, count in zip(_blas_libraries(), counts, strict=True):
            library.set_num_threads(count)


class _Team(threading.local):
    """The threads at the calling thread's service. Inside a task there are none."""

    size = 1
    pool: ThreadPoolExecutor | None = None
    #: Set once the call that started the threads is over.
    dismissed: threading.Event | None = None


_blas = _BlasHold()
_team = _Team()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_blas.after_fork)


@contextmanager
def threads(n_jobs: int | None) -> Iterator[None]:
    """Let `parallel_map` use `n_jobs` threads; None is as many as BLAS may use."""
    with _blas as allowed:
        size = allowed if n_jobs is None else n_jobs
        if size < 0:
            size = max(cpu_count() + 1 + size, 1)
        outer = _team.size, _team.pool, _team.dismissed
        _team.size, _team.pool = size, None
        try:
            yield
        finally:
            pool, dismissed = _team.pool, _team.dismissed
            _team.size, _team.pool, _team.dismissed = outer
            if pool is not None and dismissed is not None:
                dismissed.set()
                pool.shutdown()


def checkpoint() -> None:
    """Let Ctrl-C end a long task.

    The main thread handles signals on entering any Python function, so a kernel need
    only call this. Other threads learn here that their result is no longer wanted.
    """
    if _team.dismissed is not None and _team.dismissed.is_set():
        raise CancelledError


def interruptible(function: Callable[[Item], Output], argument: Item) -> Output:
    """Wait for one long call of LAPACK. After Ctrl-C, it runs out unheeded."""
    pool = ThreadPoolExecutor(1, "skpursuit")
    try:
        return pool.submit(function, argument).result()
    finally:
        pool.shutdown(wait=False)


def _start_pool() -> ThreadPoolExecutor:
    _team.dismissed = threading.Event()
    join = partial(setattr, _team, "dismissed", _team.dismissed)
    return ThreadPoolExecutor(_team.size - 1, "skpursuit", initializer=join)


def chunks(stop: int, size: int, start: int = 0) -> list[slice]:
    """Cut a range into slices of `size` items, the last one shorter."""
    size = max(size, 1)
    return [slice(i, min(i + size, stop)) for i in range(start, stop, size)]


def split(n_items: int, item_work: float, max_size: int | None = None) -> list[slice]:
    """Share items, each of `item_work` multiply-adds, evenly among the threads."""
    count = max(min(_team.size, int(n_items * item_work / _MIN_WORK)), 1)
    if max_size is not None:
        rounds = math.ceil(n_items / (count * max(max_size, 1)))
        count *= max(rounds, 1)
    return chunks(n_items, math.ceil(n_items / count))


def parallel_map(
    function: Callable[[Item], Output], tasks: Sequence[Item]
) -> list[Output]:
    """Return ``[function(task) for task in tasks]``, computed on the threads."""
    checkpoint()
    size = _team.size
    if size == 1 or len(tasks) <= 1:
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

    if _team.pool is None:
        _team.pool = _start_pool()
    helpers = [_team.pool.submit(work) for _ in range(min(size, len(tasks)) - 1)]
    _team.size = 1
    try:
        work()
    finally:
        _team.size = size
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results
