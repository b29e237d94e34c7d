import threading

import pytest
from helpers import blas_threads
from threadpoolctl import threadpool_limits

from skpursuit._utils import parallel_map, split, threads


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


def test_default_follows_the_blas_limit():
    with threadpool_limits(1), threads(None):
        assert len(split(100, 1e9)) == 1


@pytest.mark.parametrize("n_items", [1, 7, 100])
def test_split_covers_the_range_in_bounded_pieces(n_items):
    with threads(4):
        pieces = [range(n_items)[piece] for piece in split(n_items, 1e9, max_size=6)]
    assert [i for piece in pieces for i in piece] == [*range(n_items)]
    assert max(map(len, pieces)) <= 6
