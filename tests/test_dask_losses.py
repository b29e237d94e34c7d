"""The classifier and the losses with a log link, on rows that stay in their blocks."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from estimators import assert_close
from helpers import slow
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import log_softmax
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import TweedieRegressor
from sklearn.model_selection import KFold
from sklearn.utils.validation import check_is_fitted

import skpursuit as sk

LOSSES = ["binary", "multiclass", "poisson", "gamma", "tweedie"]
TRUE = [1, 4, 6]


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="sync"):
        yield


def pursuit(loss, *args, **options):
    if loss in ("binary", "multiclass"):
        return sk.MatchingPursuitClassifier(*args, **options)
    return sk.MatchingPursuitRegressor(*args, loss=loss, **options)


def table(loss, n_rows=600, n_columns=12):
    """Return correlated columns in unequal units, a target, weights and an offset."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, n_columns)) + 0.5 * rng.normal(size=(n_rows, 1))
    raw, offset = X[:, TRUE] @ [0.8, -0.6, 0.5], rng.normal(1, 0.5, n_rows)
    if loss == "binary":
        y = np.where(2 * raw + offset + rng.logistic(size=n_rows) > 1, "yes", "no")
    elif loss == "multiclass":
        offset = np.outer(offset, [1, 0, -1])
        y = (np.outer(raw, [2, -2, 0]) + offset + rng.gumbel(size=(n_rows, 3))).argmax(
            1
        )
    elif loss == "poisson":
        y = rng.poisson(np.exp(raw + offset))
    else:
        y = rng.gamma(3, np.exp(raw + offset))
        y *= loss == "gamma" or rng.random(n_rows) < 0.6
    weights = rng.random(n_rows) * (np.arange(n_rows) >= 50)
    return X * rng.uniform(0.1, 10, n_columns) + 3, y, weights, offset


def blocks(X):
    """The first block has no weight, the second no rows, and the third too few."""
    return da.from_array(X, ((50, 0, 1, 249, len(X) - 300), -1))


def assert_same_fit(model, X, y, weights=None, offset=None, remote=None, rtol=1e-7):
    expected = clone(model).fit(X, y, weights, offset=offset)
    remote = blocks(X) if remote is None else remote
    found = clone(model).fit(remote, y, weights, offset=offset)
    assert_array_equal(found.support_, expected.support_)
    assert_close(found.coef_, expected.coef_, rtol)
    assert_allclose(found.intercept_, expected.intercept_, rtol, 10 * rtol)
    assert found.loss_curve_[-1] == pytest.approx(expected.loss_curve_[-1], rtol)
    increases = [each._statistics["increases"] for each in (found, expected)]
    if increases[1] is not None:
        assert_close(*increases, 100 * rtol)
    assert found.coef_.dtype == expected.coef_.dtype
    return found


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("size", [1, 7, "ebic"])
def test_a_given_size_equals_the_fit_in_memory(loss, size):
    assert_same_fit(pursuit(loss, size), *table(loss))


def test_the_summary_is_that_of_the_fit_in_memory():
    X, y, _, offset = table("poisson")
    found, expected = (
        pursuit("poisson", 4).fit(each, y, offset=offset).summary()
        for each in (blocks(X), X)
    )
    assert str(found) == str(expected)


@pytest.mark.parametrize("loss", ["multiclass", "poisson"])
@pytest.mark.parametrize(
    "options",
    [
        {"n_nonzero_coefs": 4, "fit_intercept": False, "always_include": [0, 11]},
        {"n_nonzero_coefs": 5, "alpha": 0.1, "penalty_factor": {1: 30}},
        {"n_nonzero_coefs": 4, "alpha": 0.01, "bounds": {1: (0, 0.05), 2: (0.1, 1)}},
        {"n_nonzero_coefs": None, "alpha": 0.01, "bounds": (0, None)},
        {"n_nonzero_coefs": None, "alpha": 0.01, "l1_alpha": 0.02},
        {"n_nonzero_coefs": 2, "alpha": 0.01, "l1_alpha": 0.002},
    ],
    ids=str,
)
def test_options_act_as_in_memory(loss, options):
    assert_same_fit(pursuit(loss, **options), *table(loss))


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize("fit_intercept", [True, False])
def test_bounds_may_force_a_model_far_worse_than_the_null_model(loss, fit_intercept):
    X, y, weights, offset = table(loss)
    bounds = {2: (3 / X[:, 2].std(), None), 5: (None, -0.1)}
    model = pursuit(loss, 4, alpha=0.01, bounds=bounds, fit_intercept=fit_intercept)
    assert_same_fit(model, X, y, weights, offset)


def test_all_columns_give_the_fit_of_scikit_learn():
    X, y, weights, _ = table("tweedie")
    model = sk.MatchingPursuitRegressor(None, loss="tweedie", power=1.3)
    peer = TweedieRegressor(power=1.3, alpha=0, solver="newton-cholesky", tol=1e-12)
    model.fit(blocks(X), da.from_array(y, 77), da.from_array(weights, 200))
    assert_close(model.coef_, peer.fit(X, y, weights).coef_, 1e-7)


@pytest.mark.parametrize("class_weight", ["balanced", {0: 3, 1: 1, 2: 0.5}])
def test_classes_may_have_weights_and_lie_in_different_blocks(class_weight):
    X, y, weights, _ = table("multiclass")
    order = np.argsort(y)
    model = sk.MatchingPursuitClassifier("ebic", class_weight=class_weight)
    assert_same_fit(model, X[order], y[order], np.round(3 * weights), weights)


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array])
def test_sparse_float32_constant_and_repeated_columns(form, dtype):
    X, y, _, offset = table("poisson")
    X[:, 0], X[:, 2], X[:, 3] = 0.1, 0, X[:, 3] + 1e4
    X = X.astype(dtype)
    model = sk.NonNegativeMatchingPursuitRegressor(loss="poisson")
    remote = da.from_array(X, (250, -1)).map_blocks(form)
    assert_same_fit(model, X, y, None, offset, remote, 1e-5)
    found = pursuit("poisson", None).fit(X[:, TRUE], y)
    twice = pursuit("poisson", None).fit(blocks(X[:, TRUE * 2]), y)
    assert len(twice.support_) == 3
    assert twice.loss_curve_[-1] == pytest.approx(found.loss_curve_[-1])


@pytest.mark.parametrize("loss", ["multiclass", "poisson"])
def test_float32_columns_far_from_zero_are_judged_as_in_memory(loss):
    X, *others = table(loss)
    assert_same_fit(pursuit(loss, 3), np.float32(X + 1e6), *others, rtol=1e-5)


def test_separable_classes_heavy_tails_and_extreme_units(rng):
    X, y, _, _ = table("gamma")
    assert_same_fit(pursuit("binary", 3), X, X[:, 1] > X[:, 4], rtol=1e-6)
    assert_same_fit(pursuit("gamma", 3), X * 1e150, y[:, None] * 1e-30)
    X = rng.lognormal(0, 2, X.shape)
    y = rng.poisson(X[:, 0] * X[:, 1] ** 0.5)
    assert_same_fit(pursuit("poisson", 5), X, y, offset=rng.normal(30, 5, len(y)))


def test_path_and_warm_start():
    X, y, _, _ = table("binary")
    model = sk.MatchingPursuitClassifier(5, warm_start=True)
    assert_close(model.path(blocks(X), y).coef, model.path(X, y).coef, 1e-7)
    expected = model.fit(X, y).coef_
    assert_close(model.fit(blocks(X), y).coef_, expected, 1e-7)
    assert model.n_iter_ == 0


def test_a_pass_adds_several_features():
    reads, (X, y, _, _) = [], table("binary", 2000, 60)
    remote = da.from_array(X).map_blocks(lambda b: reads.append(1) or b, meta=X[:0])
    assert_same_fit(pursuit("binary", 40), X, y, remote=remote)
    assert len(reads) <= 20


@pytest.mark.parametrize("loss", [*LOSSES[:1], *map(slow, LOSSES[1:])])
def test_auto_keeps_the_true_features_and_refits_on_all_rows(loss):
    X, y, weights, offset = table(loss, 3000, 40)
    found = pursuit(loss).fit(da.from_array(X, (1500, -1)), y, weights, offset=offset)
    assert set(TRUE) <= set(found.support_)
    assert len(found.support_) <= 10
    penalties = {"alpha": found.alpha_, "l1_alpha": found.l1_alpha_}
    size = None if found.l1_alpha_ else found.n_nonzero_coefs_
    expected = pursuit(loss, size, **penalties).fit(X, y, weights, offset=offset)
    assert_close(found.coef_, expected.coef_, 1e-6)
    in_memory = pursuit(loss).fit(X, y, weights, offset=offset).validation_loss_
    assert found.validation_loss_[0] == pytest.approx(in_memory[0], 0.02)
    assert found.validation_loss_.min() == pytest.approx(in_memory.min(), 0.02)


def test_auto_scores_rows_that_were_held_out(rng):
    X, y = rng.normal(size=(300, 40)), rng.integers(2, size=300)
    found = pursuit("binary", cv=3).fit(da.from_array(X, (150, -1)), y)
    assert not len(found.support_)
    assert found.validation_loss_[-1] > found.validation_loss_[0] > 0.68


def test_auto_is_not_misled_by_a_wild_cell_or_a_class_of_one():
    X, y, _, _ = table("binary")
    X[100, 1], y[100], y[200] = 1e3, "no", "odd"
    found = pursuit("binary", alpha=0.001, l1_alpha=0).fit(blocks(X), y)
    assert list(found.classes_) == ["no", "odd", "yes"]
    assert {4, 6} <= set(found.support_)
    assert found.validation_loss_[0] < 0.75


def test_labels_from_a_frame_and_lazy_results_with_an_offset():
    X, y, weights, offset = table("binary")
    local = pd.DataFrame(X).add_prefix("x").assign(y=y, w=weights, known=offset)
    frame, names = dd.from_pandas(local, 3), list(local)[:-3]
    model = pursuit("binary", 3).fit(frame[names], frame.y, offset=frame.known)
    expected = clone(model).fit(local[names], y, offset=offset)
    assert_array_equal(model.classes_, expected.classes_)
    for method in "predict_proba", "decision_function":
        lazy = getattr(model, method)(frame[names], offset=frame.known)
        found = getattr(expected, method)(local[names], offset=offset)
        assert_close(lazy.compute(), found, 1e-7)
    score = model.score(frame[names], frame.y, frame.w, offset=frame.known)
    assert score == pytest.approx(
        expected.score(local[names], y, weights, offset=offset)
    )
    with pytest.raises(ValueError, match="fitted with an offset"):
        model.predict(frame[names])


def test_an_offset_for_each_class_is_applied_lazily():
    X, y, _, offset = table("multiclass")
    model = pursuit("multiclass", 3).fit(X, y, offset=offset)
    found = model.predict_log_proba(blocks(X), offset=da.from_array(offset, 77))
    expected = log_softmax(X @ model.coef_.T + model.intercept_ + offset, axis=1)
    assert_allclose(found.compute(), expected, atol=1e-12)


def test_the_squared_error_takes_an_offset():
    X, y, weights, offset = table("gamma")
    model = assert_same_fit(sk.MatchingPursuitRegressor(3), X, y, weights, offset)
    expected = model.score(X, y, offset=offset)
    assert model.score(blocks(X), y, offset=offset) == pytest.approx(expected)


X_, Y_ = da.from_array(np.arange(30.0).reshape(10, 3) % 7, (5, -1)), np.arange(10) % 2


@pytest.mark.parametrize(
    ("model", "name"),
    [
        (pursuit("binary", selection="swap"), "selection='swap'"),
        (pursuit("gamma", solver="plain"), "solver='plain'"),
        (pursuit("binary", feature_groups=np.array([0, 0, 1])), "feature_groups"),
        (pursuit("poisson", residual_tol=1), "residual_tol"),
        (pursuit("poisson", cv=KFold()), "a splitter as cv"),
        (pursuit("huber"), "loss='huber'"),
        (sk.NonNegativeGarroteClassifier(), "NonNegativeGarroteClassifier"),
        (sk.BlendedPursuitRegressor(loss="poisson"), "BlendedPursuitRegressor"),
        (sk.FrankWolfeRegressor(loss="gamma"), "FrankWolfeRegressor"),
    ],
)
def test_what_has_no_dask_path_is_refused_by_name_before_any_pass(model, name):
    with (
        dask.config.set(scheduler=lambda *_, **__: pytest.fail("It was computed.")),
        pytest.raises(ValueError, match=f"{name} has no Dask path"),
    ):
        model.fit(X_, Y_)


@pytest.mark.parametrize(
    ("loss", "inputs", "message"),
    [
        ("gamma", {}, "y has zero or negative values"),
        ("tweedie", {"y": Y_ - 1}, "y has negative values"),
        ("poisson", {"y": 0 * Y_}, "y is all zeros"),
        ("poisson", {"y": np.c_[Y_, Y_]}, "y of several columns has no Dask path"),
        ("poisson", {"X": X_ * np.nan}, "X contains NaN"),
        ("poisson", {"sample_weight": 0 * Y_}, "sample_weight is zero"),
        ("poisson", {"sample_weight": -Y_}, "sample_weight must be"),
        ("poisson", {"offset": np.full(10, np.inf)}, "offset"),
        ("poisson", {"offset": np.ones(9)}, "offset has 9 rows"),
        ("poisson", {"offset": np.ones((10, 2))}, "offset has 2 columns"),
        ("binary", {"y": 0 * Y_}, "at least 2 classes"),
        ("binary", {"y": Y_ + 0.5}, "continuous"),
        ("binary", {"y": np.where(Y_, np.nan, 1)}, "y contains NaN"),
    ],
)
def test_bad_input_is_refused_by_name(loss, inputs, message):
    model = pursuit(loss)
    with pytest.raises(ValueError, match=message):
        model.fit(**{"X": X_, "y": Y_} | inputs)
    with pytest.raises(NotFittedError):
        check_is_fitted(model)
