import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from helpers import blas_threads

import skpursuit
from skpursuit._utils import blas, interruptible, parallel, parallel_map, split, threads


class SharedLimit:
    """A BLAS with one limit for the process."""

    internal_api, threading_layer, num_threads = "openblas", "pthreads", 6

    def set_num_threads(self, count):
        self.num_threads = count


class OwnLimit(SharedLimit, threading.local):
    """A BLAS with a limit for each thread."""

    internal_api = "mkl"


@pytest.fixture
def machine(monkeypatch):
    def install(*libraries, cores=8):
        monkeypatch.setattr(blas, "_libraries", lambda: libraries)
        monkeypatch.setattr(blas, "_SETS_LIMITS_PER_THREAD", True)
        monkeypatch.setattr(parallel, "cpu_count", lambda: cores)
        for name in blas._LIMIT_VARIABLES:
            monkeypatch.delenv(name, raising=False)

    return install


def team_size(n_jobs=None):
    with threads(n_jobs):
        return len(split(840, 1e9))


def on_another_thread(function, *arguments):
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(function, *arguments).result()


@pytest.mark.skipif(not blas_threads(), reason="needs a BLAS that can be limited")
def test_any_mix_of_calls_leaves_the_limits_and_lets_the_user_set_them():
    environment = {k: v for k, v in os.environ.items() if "_THREADS" not in k}
    paths = [str(Path(skpursuit.__file__).parents[1]), *sys.path]
    run = subprocess.run(
        [sys.executable, Path(__file__).with_name("thread_mixes.py")],
        env=environment | {"PYTHONPATH": os.pathsep.join(paths)},
        capture_output=True,
        text=True,
    )
    assert run.stdout.strip() == "as before", run.stderr


@pytest.mark.parametrize(
    ("name", "value", "expected"),
    [
        ("VECLIB_MAXIMUM_THREADS", "3", 3),
        ("OMP_NUM_THREADS", "4,2", 4),
        ("OMP_NUM_THREADS", "64", 8),
        ("OMP_NUM_THREADS", "", 8),
        ("MKL_NUM_THREADS", "0", 8),
    ],
)
def test_without_a_known_blas_the_environment_is_obeyed(
    machine, monkeypatch, name, value, expected
):
    machine()
    monkeypatch.setenv(name, value)
    assert team_size() == expected


def test_a_quota_of_cores_that_blas_does_not_see_is_obeyed(machine):
    machine(SharedLimit(), cores=2)
    assert team_size() == 2


def test_a_nested_call_has_the_threads_of_the_outer_one(machine):
    machine(SharedLimit())
    with threads(1):
        assert team_size() == 6


def test_another_thread_leaves_a_shared_limit_and_the_cores_to_blas(machine):
    def inside():
        with threads(None):
            return library.num_threads

    machine(library := SharedLimit())
    assert on_another_thread(inside) == 6
    assert on_another_thread(team_size) == 1
    assert on_another_thread(team_size, 3) == 3


@pytest.mark.parametrize("run", [lambda call: call(), on_another_thread])
def test_a_limit_for_each_thread_is_set_on_every_helper(machine, run):
    def limit(_):
        barrier.wait()
        return library.num_threads

    def call():
        with threads(3):
            inside = parallel_map(limit, range(3))
            inside.append(interruptible(lambda _: library.num_threads, None))
        return inside, library.num_threads

    barrier = threading.Barrier(3, timeout=30)
    machine(library := OwnLimit())
    assert run(call) == ([1, 1, 1, 1], 6)
