"""Mix calls in a process with no outer limit. `test_blas.py` runs this as a script."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import dask.array as da
import numpy as np
from threadpoolctl import ThreadpoolController, threadpool_limits

import skpursuit as sk
from skpursuit._utils import parallel_map, threads

X = np.random.default_rng(0).random((200, 8))
BLAS = ThreadpoolController().select(user_api="blas")


def limits():
    return [library.num_threads for library in BLAS.lib_controllers]


class Call(threading.Thread):
    """A call on another thread, which lasts until it is told to end."""

    def __init__(self, context):
        super().__init__(daemon=True)
        self.context, self.began, self.ends = (
            context,
            *(threading.Event() for _ in "12"),
        )
        self.start()
        assert self.began.wait(60)

    def run(self):
        with self.context():
            self.began.set()
            self.ends.wait(60)

    def end(self):
        self.ends.set()
        self.join()


def first_to_begin_ends_first():
    first, second = Call(lambda: threads(2)), Call(lambda: threads(2))
    first.end()
    second.end()


def another_thread_outlasts_the_main_one():
    with threads(None):
        other = Call(lambda: threads(None))
    other.end()


def the_users_limit_outlasts_a_call():
    other = Call(lambda: threads(None))
    with threadpool_limits(3):
        assert set(limits()) == {3}
        other.end()
        assert set(limits()) == {3}


def a_call_outlasts_the_users_limit():
    with threadpool_limits(3):
        other = Call(lambda: threads(None))
    other.end()


def the_main_thread_outlasts_a_limit_on_another():
    other = Call(lambda: threadpool_limits(3))
    with threads(None):
        other.end()


def nested_failed_and_interrupted():
    def fail(error):
        with threads(None):
            raise error

    for error in ValueError, KeyboardInterrupt:
        with suppress(error), threads(2):
            assert set(limits()) == {1}
            parallel_map(fail, [error] * 4)


def fits_on_a_pool_that_stays():
    list(POOL.map(lambda rank: sk.GreedyNMF(rank).fit(X), [1, 2, 3, 2]))


def dask_fit_and_predict():
    blocks = da.from_array(X, (20, -1))
    sk.MatchingPursuitRegressor(2).fit(blocks, X[:, 0]).predict(blocks).compute()


def check_that_the_user_can_limit():
    with threadpool_limits(3):
        assert set(limits()) == {3}


if __name__ == "__main__":
    POOL = ThreadPoolExecutor(2)
    before = limits()
    # On one core the limit is 1, and restoring it cannot be told from a call's hold.
    on_several_cores = [the_main_thread_outlasts_a_limit_on_another]
    for mix in [
        first_to_begin_ends_first,
        another_thread_outlasts_the_main_one,
        the_users_limit_outlasts_a_call,
        a_call_outlasts_the_users_limit,
        *(on_several_cores if min(before) > 1 else []),
        nested_failed_and_interrupted,
        fits_on_a_pool_that_stays,
        dask_fit_and_predict,
    ]:
        mix()
        assert limits() == before, mix.__name__
        check_that_the_user_can_limit()
        POOL.submit(check_that_the_user_can_limit).result()
        assert limits() == before, mix.__name__
    print("as before")
