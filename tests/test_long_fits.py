"""Progress, Ctrl-C, threads, forks, and requests that are too large."""

import multiprocessing
import os
import re
import threading
from concurrent.futures import CancelledError, ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from estimators import ESTIMATORS, SELECTORS, assert_close, output, problem, result
from helpers import blas_threads, planted
from joblib.externals.loky import get_reusable_executor
from numpy.testing import assert_array_equal
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV
from threadpoolctl import threadpool_limits

import skpursuit as sk
from skpursuit import _utils
from skpursuit._kernels import CountPursuit, active_set, solve_each, solve_hull
from skpursuit._solvers.least_squares.iterates import Limits


@pytest.mark.parametrize(
    "name",
    [
        name
        for name in ESTIMATORS
        if name not in ("PursuitCV", "PursuitCoder") and "Selector" not in name
    ],
)
def test_the_bar_shows_the_loss_and_the_atoms_only_when_asked(name, capsys):
    estimator = clone(ESTIMATORS[name])
    estimator.fit(*problem(estimator))
    assert capsys.readouterr() == ("", "")
    estimator.set_params(verbose=1).fit(*problem(estimator))
    shown = re.findall(rf"{name}: .*loss=(\S+), atoms=(\d+)", capsys.readouterr().err)
    assert float(shown[-1][0]) == pytest.approx(estimator.loss_curve_[-1], 1e-2)
    size = getattr(estimator, "n_components_", getattr(estimator, "n_terms_", None))
    assert int(shown[-1][1]) == (size or len(estimator.support_))


def test_ctrl_c_leaves_the_earlier_fit_and_the_blas_threads(estimator, monkeypatch):
    X, y = problem(estimator)
    expected = output(estimator.fit(X, y), X)

    is_selector = isinstance(estimator, SELECTORS)
    results = (
        ["support_"]
        if is_selector
        else ["components_", "coef_", "rates_", "interactions_"]
    )

    def interrupt(self, name, value):
        object.__setattr__(self, name, value)
        if name in results:
            raise KeyboardInterrupt

    with threadpool_limits(2), monkeypatch.context() as patch:
        before = blas_threads()
        patch.setattr(type(estimator), "__setattr__", interrupt, raising=False)
        with pytest.raises(KeyboardInterrupt):
            estimator.fit(*problem(estimator, seed=1))
        assert blas_threads() == before
    assert_array_equal(output(estimator, X), expected)


@pytest.mark.parametrize("kernel", ["many", "each", "hull", "counts"])
def test_a_kernel_stops_part_way_when_its_checkpoint_raises(kernel, rng, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(active_set, "checkpoint", interrupt)
    atoms = np.linalg.qr(rng.standard_normal((200, 200)))[0].copy()
    targets, weights = rng.random((300, 200)) / 100, np.zeros((300, 200))
    calls = {
        "many": lambda: active_set.GramActiveSet(
            np.eye(200), 200, 201, False
        ).solve_many(
            targets,
            weights,
            np.tile([np.inf, 0, 0], (300, 1)),
            np.zeros(300, np.intp),
            np.zeros(999),
        ),
        "each": lambda: solve_each(
            np.broadcast_to(np.eye(200), (300, 200, 200)), targets, weights, 200, False
        ),
        "counts": lambda: CountPursuit(atoms**2, 0, 200, 1e-12).solve_many(
            targets / targets.sum(axis=1, keepdims=True),
            np.ones(300),
            weights,
            np.zeros(99),
        ),
        "hull": lambda: solve_hull(
            atoms, targets, weights, Limits.for_shape((201, 200))
        ),
    }
    with pytest.raises(KeyboardInterrupt):
        calls[kernel]()
    assert weights[0].any()
    assert not weights[-1].any()


def test_ctrl_c_cancels_a_thread_in_the_middle_of_its_task():
    started, ends = threading.Event(), []

    def work(_):
        if threading.current_thread() is caller:
            started.wait(60)
            raise KeyboardInterrupt
        started.set()
        try:
            for _ in range(60_000):
                threading.Event().wait(0.001)
                _utils.checkpoint()
        except CancelledError:
            ends.append("cancelled")

    caller, before = threading.current_thread(), threading.active_count()
    with pytest.raises(KeyboardInterrupt), _utils.threads(2):
        _utils.parallel_map(work, [0, 1])
    assert ends == ["cancelled"]
    assert threading.active_count() <= before


def test_fits_on_several_threads_equal_fits_in_turn():
    X, y, _ = planted((1500, 300))
    jobs = [(e, *problem(e)) for e in ESTIMATORS.values()]
    jobs += [
        (sk.GreedyNMF(3, n_jobs=2), X, y),
        (sk.MatchingPursuitRegressor(), X, y),
    ] * 2
    with threadpool_limits(2), ThreadPoolExecutor(4) as pool:
        before = blas_threads()
        found = list(pool.map(lambda job: result(*job), jobs))
        assert blas_threads() == before
    for job, values in zip(jobs, found, strict=True):
        assert_close(values, result(*job), 1e-7)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")
def test_a_child_forked_during_a_fit_can_fit():
    job = sk.GreedyNMF(3, n_jobs=2), *planted((1500, 300))[:2]
    expected = result(*job)
    with threadpool_limits(2):
        before = blas_threads()
        with _utils.threads(2), multiprocessing.get_context("fork").Pool(1) as pool:
            assert_close(pool.apply_async(result, job).get(60), expected, 1e-9)
            assert pool.apply_async(blas_threads).get(60) == before


@pytest.mark.slow
def test_a_parallel_grid_search_shares_out_the_cores(monkeypatch):
    def threads_of_a_fit(estimator, X, y):
        from skpursuit._utils import split, threads

        with threads(estimator.n_jobs):
            return len(split(10**4, 1e9))

    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    search = GridSearchCV(sk.GreedyNMF(), {"n_components": [1, 2]}, cv=2, n_jobs=2)
    try:
        search.set_params(scoring=threads_of_a_fit).fit(*planted((40, 12))[:2])
    finally:
        get_reusable_executor().shutdown()
    assert search.cv_results_["mean_test_score"].max() <= max(os.cpu_count() // 2, 1)


N = 2_000_000
HUGE = sp.eye_array(N, format="csr")


@pytest.mark.parametrize(
    ("call", "remedy"),
    [
        (lambda: sk.MatchingPursuitRegressor(None).fit(HUGE, np.ones(N)), "n_nonzero"),
        (
            lambda: sk.FrankWolfeRegressor(n_nonzero_coefs=N).path(HUGE, np.ones(N)),
            "n_nonzero",
        ),
        (
            lambda: sk.MatchingPursuitClassifier().fit(HUGE, np.arange(N) // 100),
            "classes",
        ),
        (lambda: sk.nnls(HUGE[:1], np.ones((1, N))), "fewer targets"),
        (lambda: sk.GreedyNMF(N).fit(HUGE), "n_components"),
        (lambda: sk.GreedyNTF(N).fit(np.ones((2, 2, 2))), "n_components"),
        (lambda: sk.GreedySparsePCA(N).fit(HUGE), "n_components"),
        (lambda: sk.MatrixPursuit(N).fit(HUGE), "n_components"),
        (lambda: sk.MatrixPursuitImputer(N).fit(np.eye(3)), "n_components"),
        (lambda: sk.ConditionalGradientFactorization(N).fit(np.eye(3)), "n_components"),
        (
            lambda: sk.PursuitCoder(np.ones((N, 1))).transform(HUGE[:, :1]),
            "sparse_output",
        ),
        (
            lambda: sk.PursuitCoder(np.ones((1, N))).inverse_transform(HUGE[:, :1]),
            "rows",
        ),
    ],
)
def test_a_request_too_large_for_memory_is_refused_with_size_and_remedy(call, remedy):
    with pytest.raises(MemoryError, match=rf"would take [\d,.]+ GB.*{remedy}"):
        call()
