"""How many threads a call may use, and holding BLAS to one of them meanwhile.

Most BLAS libraries have one limit for the whole process. Threads that each save and
restore it would in the end restore one another's, so only the main thread changes it.
"""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import threadpoolctl

# What limits a BLAS that cannot be asked, such as Apple's Accelerate.
_LIMIT_VARIABLES = (
    "OMP_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
)
# Older versions of threadpoolctl may set every limit for the whole process.
_VERSION = tuple(map(int, threadpoolctl.__version__.split(".")[:2]))
_SETS_LIMITS_PER_THREAD = _VERSION >= (3, 8)


# Also kept here, so that a child which another thread has forked can restore them.
_main_limits: dict[Any, int] = {}


def _on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


class _Held(threading.local):
    """The libraries that the calling thread has limited, with their earlier limits."""

    def __init__(self) -> None:
        self.limits = _main_limits if _on_main_thread() else {}


_held = _Held()


@cache
def _controller() -> Any:
    # Finding the libraries takes milliseconds; setting their threads does not.
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


@cache
def _empty_controller() -> Any:
    return _controller().select(user_api=[])


def _libraries() -> list[Any]:
    return _controller().lib_controllers


def _has_limit_per_thread(library: Any) -> bool:
    if not _SETS_LIMITS_PER_THREAD:
        return False
    if library.internal_api == "openblas":
        # Microsoft's OpenMP has one limit for the process.
        return library.threading_layer == "openmp" and os.name != "nt"
    return library.internal_api == "mkl"


def _limits_in_environment() -> list[int]:
    # OpenMP takes a list, with a number for each level of nesting.
    values = [os.environ.get(name, "").split(",")[0] for name in _LIMIT_VARIABLES]
    return [int(value) for value in values if value.strip().isdecimal()]


def allowed_threads() -> int | None:
    """Return the user's limit on the threads of BLAS, or None if there is none."""
    limits = [_held.limits.get(each) or each.num_threads for each in _libraries()]
    return min(filter(None, limits or _limits_in_environment()), default=None)


def blas_is_threaded() -> bool:
    """Say whether a call of BLAS on this thread may use more threads."""
    return any((library.num_threads or 1) > 1 for library in _libraries())


def held_libraries() -> list[Any]:
    """Return the libraries that the calling thread holds to one thread."""
    return list(_held.limits)


def follow_hold(libraries: Sequence[Any]) -> None:
    """Limit BLAS on a new thread that helps the one which holds `libraries`."""
    for library in libraries:
        # A limit for the whole process would be seen here already. One for each thread
        # ends with the thread, and needs no restoring.
        if library.num_threads > 1:
            library.set_num_threads(1)


def _restore(libraries: Sequence[Any], saved: dict[Any, int]) -> None:
    for library in libraries:
        limit = saved.pop(library, None)
        # Any other value than ours is a later choice of the user.
        if limit is not None and library.num_threads == 1:
            library.set_num_threads(limit)


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, where that cannot leave a wrong limit behind."""
    limits = {
        library: limit
        for library in _libraries()
        if (_on_main_thread() or _has_limit_per_thread(library))
        and library not in _held.limits
        and (limit := library.num_threads or 1) > 1
    }
    if not limits:
        yield
        return
    # From threadpoolctl 3.8 on, the thread that sets a limit of OpenBLAS owns it, and
    # the others are ignored, until that thread leaves a block such as this one.
    with _empty_controller().limit():
        try:
            _held.limits.update(limits)
            for library in limits:
                library.set_num_threads(1)
            yield
        finally:
            _restore(list(limits), _held.limits)


def _release_in_child() -> None:
    """Undo the main thread's hold after a fork: the call goes on in the parent only."""
    if _main_limits:
        with _empty_controller().limit():
            _restore(list(_main_limits), _main_limits)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_release_in_child)
