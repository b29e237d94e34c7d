"""Dask input: on the threaded scheduler, and on worker processes on loopback."""

import logging
import os
import pickle
import sys

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from dask.callbacks import Callback
from dask.utils import key_split
from distributed import Client, LocalCluster
from distributed.utils import get_mp_context
from estimators import ESTIMATORS, assert_close, output, problem
from helpers import low_rank, planted, slow
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_diabetes, load_digits
from sklearn.linear_model import Ridge
from sklearn.model_selection import GridSearchCV

import skpursuit as sk
from skpursuit._solvers.low_rank.tuning import held_out_rows

REGRESSORS = [
    sk.MatchingPursuitRegressor(),
    sk.MatchingPursuitRegressor(4, selection="swap", always_include=[0]),
    sk.MatchingPursuitRegressor(None, fit_intercept=False),
    sk.MatchingPursuitRegressor(residual_tol=1700),
    sk.NonNegativeMatchingPursuitRegressor(),
    sk.BlendedPursuitRegressor(3),
    sk.FrankWolfeRegressor(20),
    sk.NonNegativeGarroteRegressor(),
]
WITH_DASK_FIT = {type(e) for e in REGRESSORS} | {
    sk.GreedyNMF,
    sk.PursuitCoder,
    sk.MatchingPursuitClassifier,
}


def never_computed():
    def refuse(*args, **kwargs):
        raise AssertionError("The collection was computed.")

    return dask.config.set(scheduler=refuse)


@pytest.mark.parametrize("regressor", REGRESSORS, ids=repr)
def test_regressors_match_the_fit_in_memory(regressor, rng):
    X, y = load_diabetes(return_X_y=True, scaled=False)
    weights = rng.integers(0, 5, len(y)) * (np.arange(len(y)) >= 50)
    expected = clone(regressor).fit(X, y, sample_weight=weights)
    blocks = da.from_array(X, ((50, 0, 3, 89, 100, 200), 4))
    found = clone(regressor).fit(blocks, da.from_array(y, 77), sample_weight=weights)
    assert_close(found.coef_, expected.coef_, 1e-7)
    assert_allclose(found.intercept_, expected.intercept_, 1e-7)
    assert_allclose(found.loss_curve_[-1], expected.loss_curve_[-1], 1e-9)
    assert found.score(blocks, y, weights) == pytest.approx(
        expected.score(X, y, weights)
    )


def test_frames_keep_their_names_and_many_targets():
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    table = dd.from_pandas(X.assign(y=y, z=-y).astype({"y": "Int64"}), npartitions=5)
    table, kept = table[table.bp > -0.05], X.bp > -0.05
    model = sk.MatchingPursuitRegressor(3, always_include=["age"])
    expected = clone(model).fit(X[kept], np.c_[y, -y][kept])
    for targets in [
        table[["y", "z"]],
        table[["y", "z"]].repartition(npartitions=2),
        np.c_[y, -y][kept],
    ]:
        model.fit(table[list(X)], targets)
        assert_close(model.coef_, expected.coef_, 1e-10)
    assert_close(model.predict(table[list(X)]).compute(), model.predict(X[kept]), 1e-12)
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(table)
    with pytest.raises(ValueError, match="Column 'bp' of X"):
        model.fit(table[list(X)].astype({"bp": str}), table.y)
    with pytest.raises(ValueError, match="Partition them alike"):
        model.fit(table[list(X)], table.y[table.y > 100])


def test_ill_conditioned_offset_and_constant_columns_lose_no_accuracy():
    t = np.linspace(0, 1, 600)
    X = np.column_stack([np.vander(t, 11), 1e9 + np.arange(600) % 7])
    coef = np.r_[np.arange(1.0, 11), 0, 0.5]
    y = (X - X[0]) @ coef
    found = sk.MatchingPursuitRegressor(None).fit(da.from_array(X, (70, -1)), y)
    assert found.coef_[10] == 0
    assert_allclose(found.coef_[-1], 0.5, 1e-6)
    found.fit(da.from_array(X[:, :11], (70, -1)), X[:, :11] @ coef[:11])
    assert_allclose(found.coef_, coef[:11], atol=1e-6)


@pytest.mark.parametrize("block", [np.asarray, sp.csr_array])
def test_wide_sparse_and_float32_blocks(block, dtype):
    X, y, _ = planted((40, 90))
    X = X.astype(dtype)
    model = sk.NonNegativeMatchingPursuitRegressor(4)
    found = clone(model).fit(da.from_array(X, (15, -1)).map_blocks(block), y)
    assert found.coef_.dtype == dtype
    assert_close(found.coef_, model.fit(X, y).coef_, 1e-6)


def test_a_regressor_reads_each_block_once():
    reads, (X, y, _) = [], planted((100, 5))
    blocks = da.from_array(X, (25, -1)).map_blocks(
        lambda block: reads.append(1) or block, meta=X[:0]
    )
    sk.MatchingPursuitRegressor().fit(blocks, y)
    assert len(reads) == 4
    sk.MatchingPursuitRegressor().fit(blocks[:, 1:], blocks[:, 0])
    assert len(reads) == 8


@pytest.mark.parametrize(
    ("options", "unit"),
    [
        ({"n_components": 8}, 1),
        ({"n_components": 4, "n_nonzero_coefs": 12}, 1e200),
        ({"n_components": 3, "fixed_components": np.ones((1, 64))}, 1),
        slow({"n_components": 3, "tol": 1e-13}, 1),
    ],
)
def test_nmf_matches_the_error_in_memory(options, unit):
    X = load_digits().data * unit
    expected, found = sk.GreedyNMF(**options).fit(X), sk.GreedyNMF(**options)
    codes = found.fit_transform(da.from_array(X, ((900, 0, 897), -1)))
    error = np.linalg.norm((X - codes @ found.components_).compute() / unit) * unit
    assert error == pytest.approx(found.reconstruction_err_, 1e-6)
    assert error == pytest.approx(expected.reconstruction_err_, 5e-3)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_nmf_chooses_its_rank_on_a_sample_of_rows(form, monkeypatch):
    monkeypatch.setattr(held_out_rows, "_MAX_ROWS", 400)
    X = low_rank((1200, 30), 3, noise=0.1)[0]
    found = sk.GreedyNMF().fit(da.from_array(X, (500, -1)).map_blocks(form))
    assert found.n_components_ == 3
    expected = sk.GreedyNMF(3).fit(X).reconstruction_err_
    assert found.reconstruction_err_ == pytest.approx(expected, 5e-3)


@pytest.mark.parametrize("name", [n for n in ESTIMATORS if "Selector" not in n])
def test_predict_and_transform_are_lazy(name):
    estimator = clone(ESTIMATORS[name])
    X, y = problem(estimator)
    expected = output(estimator.fit(X, y), X)
    with never_computed():
        lazy = output(estimator, da.from_array(X, ((25, 0, 15), 2)))
    estimator.fit(*problem(estimator, seed=1))
    assert (lazy.shape, lazy.dtype) == (expected.shape, expected.dtype)
    assert_close(lazy.compute(), expected, 1e-9)


@pytest.mark.parametrize("method", ["fit", "transform"])
@pytest.mark.parametrize("name", ["PursuitSelector", "StabilitySelector"])
def test_a_selector_refuses_a_collection(name, method):
    X, y = problem(selector := clone(ESTIMATORS[name]))
    arguments = [da.from_array(X), y] if method == "fit" else [da.from_array(X)]
    selector.fit(X, y)
    with never_computed(), pytest.raises(TypeError, match="no Dask path"):
        getattr(selector, method)(*arguments)


def test_labels_and_sparse_codes_are_lazy(rng):
    X = rng.random((30, 4))
    blocks, labels = da.from_array(X, (8, -1)), np.where(X[:, 0] > 0.5, "high", "low")
    model = sk.MatchingPursuitClassifier().fit(X, labels)
    assert_array_equal(model.predict(blocks).compute(), labels)
    coder = sk.PursuitCoder(X[:6], n_nonzero_coefs=2, sparse_output=True)
    codes = coder.fit_transform(blocks).compute()
    assert_allclose(codes.toarray(), coder.transform(X).toarray(), atol=1e-12)


def test_only_some_estimators_fit_dask_input(estimator):
    X, y = problem(estimator)
    blocks = da.from_array(X, (20, -1))
    if type(estimator) is sk.MatchingPursuitClassifier:
        # Its folds are not those in memory.
        estimator.set_params(n_nonzero_coefs=2)
    if type(estimator) in WITH_DASK_FIT:
        expected = output(clone(estimator).fit(X, y), X)
        assert_close(output(estimator.fit(blocks, y), X), expected, 1e-4)
    else:
        refusal = pytest.raises((TypeError, ValueError), match="no Dask path")
        with never_computed(), refusal:
            estimator.fit(blocks, y)


X_, Y_ = da.ones((10, 3), chunks=5), da.ones(10, chunks=5)
LOCAL = np.arange(30.0).reshape(10, 3), np.arange(10) % 2
REFUSED = [
    lambda: sk.MatchingPursuitRegressor(loss="huber").fit(X_, Y_),
    lambda: sk.MatchingPursuitRegressor().fit(LOCAL[0], Y_),
    lambda: sk.MatchingPursuitRegressor().fit(*LOCAL).score(LOCAL[0], Y_),
    lambda: sk.MatchingPursuitClassifier().fit(LOCAL[0], Y_),
    lambda: sk.MatchingPursuitClassifier().fit(*LOCAL).score(LOCAL[0], Y_),
    lambda: sk.NonNegativeGarroteRegressor(initial_estimator=Ridge()).fit(X_, Y_),
    lambda: sk.BlendedPursuitRegressor().fit(X_, Y_, X_val=X_, y_val=Y_),
    lambda: sk.GreedyNMF(2, alpha=0.1).fit(X_),
    lambda: sk.GreedyNMF(2, beta_loss="kullback-leibler").fit(X_),
    lambda: sk.GreedyNMF(2, n_nonzero_codes=1).fit(X_),
    lambda: sk.GreedyNMF(2).fit(X_, entry_weight=X_),
    lambda: sk.GreedyNMF(1).fit(LOCAL[0]).transform(X_, entry_weight=X_),
    lambda: sk.GreedyNMF(1).fit(LOCAL[0]).score(X_),
    lambda: sk.GreedyNMF(1).set_output(transform="pandas").fit(LOCAL[0]).transform(X_),
    lambda: sk.nnls(X_, Y_),
]


@pytest.mark.parametrize("call", REFUSED)
def test_an_option_without_a_dask_path_says_so(call):
    with never_computed(), pytest.raises((TypeError, ValueError), match="no Dask path"):
        call()


def test_bad_blocks_and_too_many_columns_are_refused():
    with pytest.raises(ValueError, match="missing entries has no Dask path"):
        sk.GreedyNMF(1).fit(X_ * np.nan)
    with pytest.raises(ValueError, match="X contains NaN"):
        sk.MatchingPursuitRegressor().fit(X_ * np.nan, Y_)
    with never_computed(), pytest.raises(MemoryError, match="GB"):
        sk.MatchingPursuitRegressor().fit(da.ones((10, 10**6)), Y_)


def test_tasks_are_named_for_what_they_do():
    names = set()
    with Callback(pretask=lambda key, *_: names.add(key_split(key))):
        model = sk.MatchingPursuitRegressor().fit(X_, Y_)
        sk.GreedyNMF(1).fit(X_)
    names.update(map(key_split, model.predict(X_).dask))
    tasks = "summarize", "merge", "predict", "measure-block", "update-codes"
    assert {f"skpursuit-{task}" for task in tasks} <= names


FEATURES, COEF = ["a", "b", "c"], [2, 0, -3]


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.random((240, 9)), columns=[*FEATURES, *"wpqrst"])
    return table.assign(y=table[FEATURES] @ COEF, key=rng.integers(12, size=240))


@pytest.fixture(scope="module")
def frames(table, tmp_path_factory):
    """The table as users come by it."""
    folder, whole = tmp_path_factory.mktemp("table"), dd.from_pandas(table, 4)
    whole.to_parquet(folder / "parquet", compute_kwargs={"scheduler": "sync"})
    whole.to_csv(
        folder / "csv/*.csv", index=False, compute_kwargs={"scheduler": "sync"}
    )
    parquet = dd.read_parquet(folder / "parquet")
    csv = dd.read_csv(folder / "csv/*.csv")
    other = dd.from_pandas(pd.DataFrame({"key": range(12), "z": range(12)}), 3)
    merged = parquet.merge(other, on="key", broadcast=False)
    return {
        "parquet": parquet,
        "csv": csv,
        "empty partitions": whole[whole.index.to_series() % 120 > 70],
        "merged": merged,
        "merged and filtered": merged[merged.z > 2].dropna(),
        "indexed": whole.set_index("key"),
        "sorted": whole.sort_values("key"),
        "csv, sorted and emptied": csv.sort_values("key").query("key > 6"),
        "shuffled": whole.shuffle("key"),
        "split": parquet.random_split([0.7, 0.3], random_state=0)[0],
    }


def assert_rows_stay_paired(frame):
    X, local = frame[FEATURES].fillna(0), frame.compute()
    model = sk.MatchingPursuitRegressor(None).fit(X, frame.y, sample_weight=frame.w)
    assert_allclose(model.coef_, COEF, atol=1e-10)
    # With a model that is not exact, the score also shows where the weights went.
    model.set_params(n_nonzero_coefs=1).fit(local[FEATURES], local.y)
    expected = model.score(local[FEATURES], local.y, local.w)
    assert model.score(X, frame.y, frame.w) == pytest.approx(expected)

    coder = sk.PursuitCoder(np.eye(3)).fit(X)
    predictions, codes = dask.compute(model.predict(X), coder.transform(X))
    assert_allclose(np.sort(predictions), np.sort(model.predict(local[FEATURES])))
    assert_allclose(np.sort(codes, axis=0), np.sort(local[FEATURES], axis=0))


@pytest.mark.parametrize(
    "kind",
    [
        "parquet",
        "csv",
        "empty partitions",
        "merged",
        "merged and filtered",
        "indexed",
        "sorted",
        "shuffled",
        "split",
    ],
)
def test_pieces_of_one_frame_stay_paired(frames, kind):
    assert_rows_stay_paired(frames[kind])


@pytest.mark.parametrize("kind", ["parquet", "empty partitions", "merged"])
def test_pieces_of_one_frame_stay_paired_over_many_passes(frames, kind):
    frame = frames[kind].assign(amount=np.exp(frames[kind].y + frames[kind].p))
    X, model = frame[FEATURES], sk.MatchingPursuitRegressor(2, loss="gamma")
    model.fit(X, frame.amount, frame.w, offset=frame.p)
    assert_allclose(model.coef_, COEF, atol=1e-8)
    assert model.score(X, frame.amount, offset=frame.p) == pytest.approx(1)
    found = model.predict(X, offset=frame.p).compute()
    assert_allclose(np.sort(found), np.sort(frame.amount.compute()))


def coef_of(X, y, sample_weight=None):
    return sk.MatchingPursuitRegressor(None).fit(X, y, sample_weight).coef_


def test_a_target_from_the_other_side_of_a_merge_stays_paired(table):
    left = dd.from_pandas(table.drop(columns="y").assign(row=table.index), 4)
    merged = left.merge(dd.from_pandas(table[["y"]].assign(row=table.index), 3))
    X = merged.drop(columns="y").astype(float).rename(columns={"p": "P"})[FEATURES]
    assert_allclose(coef_of(X, 2 * merged.y / 2), COEF, atol=1e-10)


def test_inputs_from_elsewhere_are_matched_by_index(table, frames):
    train = table.sample(frac=0.7, random_state=0)
    X, shuffled = dd.from_pandas(train[FEATURES], 4), frames["sorted"]
    for pair in [
        (X, train.y, train.w),
        (X, dd.from_pandas(train.y, 3)),
        (shuffled[FEATURES], table.y),
        (shuffled[FEATURES], shuffled.y, table.w),
        (shuffled[FEATURES], shuffled.y.repartition(npartitions=1)),
    ]:
        assert_allclose(coef_of(*pair), COEF, atol=1e-10)


def test_inputs_without_labels_are_matched_by_position(table, frames):
    parquet, persisted = frames["parquet"], frames["merged"].persist()
    array = frames["indexed"][[*FEATURES, "y"]].values
    for pair in [
        (frames["csv"][FEATURES], table.y),
        (parquet[FEATURES], table.y.to_numpy()),
        (parquet[FEATURES].values, parquet.y),
        (persisted[FEATURES].values, persisted.y.values),
        (array[:, :3], array[:, 3]),
    ]:
        assert_allclose(coef_of(*pair), COEF, atol=1e-10)


def test_what_cannot_be_matched_is_refused_by_name(table, frames):
    X, merged = dd.from_pandas(table[FEATURES], 4), frames["merged"]
    moved = table.y.set_axis(table.index + 1000)
    for pair, message in [
        ((X, moved), "index of y does not match"),
        ((X, dd.from_pandas(moved, 4)), "index of y does not match"),
        ((X, table.y, moved), "index of sample_weight does not match"),
        ((X, table.y[1:]), "y has 239 rows"),
        ((merged[FEATURES], merged.y.compute()), "rows of y cannot be matched"),
        ((merged[FEATURES], merged.y, np.ones(240)), "rows of sample_weight cannot"),
        ((merged[FEATURES].values, merged.y.values), r"rows of y cannot.*persist"),
    ]:
        with pytest.raises(ValueError, match=message):
            coef_of(*pair)


def test_nmf_of_a_shuffled_frame_matches_the_fit_in_memory(table, frames):
    found = sk.GreedyNMF(2).fit(frames["merged"][FEATURES]).reconstruction_err_
    expected = sk.GreedyNMF(2).fit(table[FEATURES]).reconstruction_err_
    assert found == pytest.approx(expected, 5e-3)


@pytest.fixture(scope="module")
def cluster():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
        "scheduler_kwargs": {"dashboard": False},
        "silence_logs": logging.CRITICAL,
    }
    method = "spawn" if sys.platform == "win32" else "forkserver"
    settings = {
        "distributed.worker.multiprocessing-method": method,
        "distributed.worker.profile.enabled": False,
        "distributed.admin.tick.interval": "1s",
    }
    with dask.config.set(settings):
        if method == "forkserver":
            # Workers then start, and come back when killed, with everything imported.
            modules = ["distributed", "dask.array", "dask.dataframe", "skpursuit"]
            get_mp_context().set_forkserver_preload(modules)
        with LocalCluster(n_workers=2, threads_per_worker=1, **options) as workers:
            yield workers


@pytest.fixture
def client(cluster):
    with Client(cluster) as connection:
        connection.wait_for_workers(2)
        yield connection


def fatal(X, log, after):
    """Blocks of X, a read of which kills the reading worker once."""
    parent = os.getpid()

    def read(block):
        with log.open("a") as file:
            file.write(".")
        if log.stat().st_size >= after and os.getpid() != parent:
            try:
                log.with_suffix(".killed").touch(exist_ok=False)
            except FileExistsError:
                return block
            os._exit(1)
        return block

    return da.from_array(X, (len(X) // 4, -1)).map_blocks(read, meta=X[:0])


@pytest.mark.slow
class TestOnWorkerProcesses:
    def test_regressor_survives_a_killed_worker(self, client, tmp_path):
        X, y, _ = planted((400, 30))
        model = sk.NonNegativeMatchingPursuitRegressor()
        found = clone(model).fit(fatal(X, tmp_path / "reads", 3), y)
        assert (tmp_path / "reads.killed").exists()
        assert_close(found.coef_, model.fit(X, y).coef_, 1e-10)

    def test_classifier_survives_a_killed_worker(self, client, tmp_path):
        X, y, _ = planted((400, 30))
        model = sk.MatchingPursuitClassifier(2)
        found = clone(model).fit(fatal(X, tmp_path / "reads", 14), y > y.mean())
        assert (tmp_path / "reads.killed").exists()
        assert_close(found.coef_, model.fit(X, y > y.mean()).coef_, 1e-7)

    def test_counts_are_sent_once_and_no_rows_gathered(self, client, monkeypatch, rng):
        X = rng.random((40_000, 4))
        y, sizes, gather = rng.poisson(np.exp(X[:, 1])), [], client.gather

        def measured(*args, **kwargs):
            found = gather(*args, **kwargs)
            sizes.append(len(pickle.dumps(found)))
            return found

        monkeypatch.setattr(client, "gather", measured)
        model = sk.MatchingPursuitRegressor(1, loss="poisson")
        limit = {"distributed.admin.large-graph-warning-threshold": "100kB"}
        with dask.config.set(limit), pytest.warns(match="large graph") as caught:
            model.fit(da.from_array(X, (20_000, -1)), y)
        assert len(caught) == 1
        assert 0 < max(sizes) < 10_000
        assert_array_equal(model.support_, [1])

    def test_nmf_survives_a_killed_worker(self, client, tmp_path):
        X = low_rank((400, 20), 2, noise=0.1)[0]
        model = sk.GreedyNMF(2, tol=1e-2)
        found = clone(model).fit(fatal(X, tmp_path / "reads", 18))
        assert (tmp_path / "reads.killed").exists()
        expected = model.fit(X).reconstruction_err_
        assert found.reconstruction_err_ == pytest.approx(expected, 5e-3)

    def test_nmf_gathers_nothing_as_long_as_the_data(self, client, monkeypatch):
        X = da.random.default_rng(0).random((40_000, 6), chunks=(10_000, -1)).persist()
        sizes, gather = [], client.gather

        def measured(*args, **kwargs):
            found = gather(*args, **kwargs)
            sizes.append(len(pickle.dumps(found)))
            return found

        monkeypatch.setattr(client, "gather", measured)
        sk.GreedyNMF(1, tol=1e-2).fit(X)
        assert 0 < max(sizes) < 2000

    @pytest.mark.parametrize("kind", ["array", "frame"])
    def test_nmf_sends_data_in_the_graph_once(self, client, kind, rng):
        X = rng.random((8000, 5))
        if kind == "array":
            blocks = da.from_array(X, (4000, -1))
        else:
            blocks = dd.from_pandas(pd.DataFrame(X), 2)
        limit = {"distributed.admin.large-graph-warning-threshold": "100kB"}
        with dask.config.set(limit), pytest.warns(match="large graph") as caught:
            found = sk.GreedyNMF(1, tol=1e-2).fit(2 * blocks)
        assert len(caught) == 1
        assert_close(found.components_, clone(found).fit(2 * X).components_, 1e-2)

    @pytest.mark.parametrize("kind", ["split", "merged", "csv, sorted and emptied"])
    def test_pieces_of_one_frame_stay_paired(self, client, frames, kind):
        assert_rows_stay_paired(frames[kind])

    def test_arrays_of_a_shuffled_frame_are_paired_or_refused(self, client, frames):
        frame = frames["indexed"]
        array = frame[[*FEATURES, "y"]].values
        assert_allclose(coef_of(array[:, :3], array[:, 3]), COEF, atol=1e-10)
        with pytest.raises(ValueError, match="rows of y cannot be matched"):
            coef_of(frame[FEATURES].values, frame.y.values)

    def test_grid_search_runs_on_the_dask_backend(self, client):
        X, y, _ = planted((100, 20))
        search = GridSearchCV(
            sk.MatchingPursuitRegressor(), {"n_nonzero_coefs": [1, 3, 9]}, n_jobs=2
        )
        with joblib.parallel_config(backend="dask"):
            found = search.fit(X, y).cv_results_["mean_test_score"]
        expected = search.set_params(n_jobs=None).fit(X, y).cv_results_
        assert_allclose(found, expected["mean_test_score"])
