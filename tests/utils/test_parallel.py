import _thread
import signal
import sys
import threading
import time
import traceback

import pytest
from helpers import blas_threads
from threadpoolctl import threadpool_limits

from skpursuit._utils import checkpoint, interruptible, parallel_map, split, threads


def test_tasks_run_at_the_same_time_and_results_keep_their_order():
    barrier = threading.Barrier(3, timeout=30)
    with threads(3):
        assert parallel_map(lambda i: (barrier.wait(), i)[1], range(6)) == [*range(6)]


def test_blas_and_threads_are_as_before_after_an_error():
    before = blas_threads(), threading.active_count()
    with threads(2):
        assert set(blas_threads()) <= {1}
        with pytest.raises(ZeroDivisionError), threads(2):
            parallel_map(lambda i: 1 / i, [3, 2, 1, 0])
        assert set(blas_threads()) <= {1}
    assert (blas_threads(), threading.active_count()) == before


@pytest.fixture(autouse=True)
def _ctrl_c_is_heard():
    """A shell's background job starts with the signal ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def press_ctrl_c_once_the_main_thread_waits():
    """As on Windows: the signal is noted, but does not wake a waiting thread."""
    main = threading.main_thread().ident
    while not any(
        frame.f_globals["__name__"] == "concurrent.futures._base"
        and frame.f_code.co_name in ("wait", "result")
        for frame, _ in traceback.walk_stack(sys._current_frames()[main])
    ):
        time.sleep(0.01)
    time.sleep(0.05)
    _thread.interrupt_main()


def test_ctrl_c_does_not_wait_for_a_long_call():
    released, ended = threading.Event(), threading.Event()

    def long_call(_):
        press_ctrl_c_once_the_main_thread_waits()
        released.wait(20)
        ended.set()

    with pytest.raises(KeyboardInterrupt):
        interruptible(long_call, None)
    assert not ended.is_set()
    released.set()


def test_ctrl_c_does_not_wait_for_the_last_task():
    both, ended = threading.Barrier(2, timeout=30), threading.Event()

    def task(_):
        both.wait()
        if threading.current_thread() is not threading.main_thread():
            press_ctrl_c_once_the_main_thread_waits()
            for _ in range(2000):
                time.sleep(0.01)
                checkpoint()
            ended.set()

    with pytest.raises(KeyboardInterrupt), threads(2):
        parallel_map(task, [0, 1])
    assert not ended.is_set()


def test_default_follows_the_blas_limit():
    with threadpool_limits(1), threads(None):
        assert len(split(100, 1e9)) == 1


@pytest.mark.parametrize("n_items", [1, 7, 100])
def test_split_covers_the_range_in_bounded_pieces(n_items):
    with threads(4):
        pieces = [range(n_items)[piece] for piece in split(n_items, 1e9, max_size=6)]
    assert [i for piece in pieces for i in piece] == [*range(n_items)]
    assert max(map(len, pieces)) <= 6
