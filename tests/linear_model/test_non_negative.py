import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from helpers import peak_memory, planted
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, cross_val_predict

from skpursuit import NonNegativeMatchingPursuitRegressor as Regressor


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize("n_targets", [None, 6])
def test_matches_weighted_linear_regression(
    rng, shape, layout, n_targets, fit_intercept
):
    X, y, _ = planted(shape, noise=3, n_targets=n_targets)
    weights = rng.random(len(y)) * (rng.random(len(y)) < 0.9)
    model = Regressor(fit_intercept=fit_intercept).fit(layout(X), y - 5, weights)
    peer = LinearRegression(positive=True, fit_intercept=fit_intercept)
    peer.fit(X, y - 5, weights)
    used = weights > 0
    assert_allclose(model.predict(layout(X))[used], peer.predict(X)[used], atol=1e-8)
    assert model.coef_.shape == peer.coef_.shape
    assert model.coef_.min() >= 0
    assert model.optimality_ < 1e-13


@pytest.mark.parametrize("cap", [None, 6])
def test_units_only_scale_the_answer(rng, shape, layout, cap):
    X, y, _ = planted(shape)
    units = 10.0 ** rng.choice([-12, 0, 12], shape[1])
    plain = Regressor(cap).fit(X, y)
    scaled = Regressor(cap).fit(layout(X * units), y * 1e-12)
    assert_array_equal(scaled.support_, plain.support_)
    assert_allclose(scaled.coef_ * units * 1e12, plain.coef_, atol=1e-9)


def test_huge_offsets_move_only_the_intercept(shape, layout):
    X, y, _ = planted(shape)
    X, y = np.round(X * 64) / 64, np.round(y * 64) / 64
    shifted = Regressor(8).fit(layout(X + 2.0**30), y + 2.0**30)
    assert_allclose(shifted.coef_, Regressor(8).fit(X, y).coef_, atol=1e-9)


@pytest.mark.parametrize(("dtype", "unit"), [(np.float64, 1e-9), (np.float32, 1e-4)])
def test_small_targets(dtype, unit):
    y = np.array([3, 2, 0], dtype) * dtype(unit)
    model = Regressor(2, fit_intercept=False).fit(np.eye(3, dtype=dtype), y)
    assert_allclose(model.coef_, y)
    assert model.coef_.dtype == model.predict(np.eye(3, dtype=dtype)).dtype == dtype


def test_column_scale_does_not_steer_selection():
    model = Regressor(1, fit_intercept=False).fit([[1, 10], [0, 10]], [1, 0])
    assert_allclose(model.coef_, [1, 0])


@pytest.mark.parametrize("value", [1, 0.1])
def test_constant_target(rng, value):
    X, y = rng.standard_normal((30, 8)), np.full(30, value)
    model = Regressor().fit(X, y, rng.random(30))
    assert not model.coef_.any()
    assert model.intercept_ == value
    assert_array_equal(cross_val_predict(Regressor(), X, y), y)


def test_budget_above_feature_count_is_no_cap():
    X, y, _ = planted((60, 5))
    search = GridSearchCV(Regressor(), {"n_nonzero_coefs": [50, None]}).fit(X, y)
    capped, free = search.cv_results_["mean_test_score"]
    assert capped == free


def test_cap_stops_before_residual_tol():
    model = Regressor(1, residual_tol=1e-9, fit_intercept=False)
    assert_allclose(model.fit(np.eye(3), [3, 2, 1]).coef_, [3, 0, 0])


@pytest.mark.parametrize("n_targets", [None, 5])
def test_residual_tol_stops_at_the_first_model_within_it(shape, n_targets):
    X, y, _ = planted(shape)
    three = Regressor(3).fit(X, y)
    tol = np.linalg.norm(three.predict(X) - y) * 1.0001
    y = y if n_targets is None else np.tile(y[:, None], n_targets)
    coef = np.atleast_2d(Regressor(residual_tol=tol).fit(X, y).coef_)
    assert_allclose(coef[-1], three.coef_)


@pytest.mark.parametrize("cap", [None, 3])
def test_duplicate_constant_and_zero_columns_change_nothing(shape, layout, cap):
    X, y, _ = planted(shape, noise=2)
    padded = np.column_stack([np.full(len(X), 0.1), np.zeros(len(X)), X, X])
    model = Regressor(cap).fit(layout(padded), y)
    assert_allclose(model.predict(padded), Regressor(cap).fit(X, y).predict(X))
    assert not model.coef_[:2].any()


def test_warm_start_continues_the_path(shape):
    X, y, _ = planted(shape)
    model = Regressor(2, warm_start=True).fit(X, y)
    for cap in [4, 3, None]:
        cold = Regressor(cap).fit(X, y)
        model.set_params(n_nonzero_coefs=cap).fit(X, y)
        assert_allclose(model.predict(X), cold.predict(X))
        if cap == 4:
            assert model.n_iter_ < cold.n_iter_
    assert model.fit(X, y).n_iter_ == 0


def test_warm_start_on_other_data_finds_its_optimum(shape):
    model = Regressor(warm_start=True).fit(*planted(shape)[:2])
    X, y, _ = planted(shape, seed=1, noise=3)
    X[:, model.support_[1]] = X[:, model.support_[0]]
    for n_rows in [len(X), 8]:
        expected = Regressor().fit(X[:n_rows], y[:n_rows]).predict(X[:n_rows])
        assert_allclose(model.fit(X[:n_rows], y[:n_rows]).predict(X[:n_rows]), expected)


@pytest.mark.parametrize("n_targets", [None, 5])
def test_loss_curve_runs_from_the_mean_to_the_model(shape, n_targets):
    X, y, _ = planted(shape, n_targets=n_targets)
    model = Regressor(5).fit(X, y)
    assert len(model.loss_curve_) == model.n_iter_ + 1
    assert np.all(np.diff(model.loss_curve_) < 0)
    assert model.loss_curve_[0] == pytest.approx(y.var(axis=0).mean() / 2)
    assert model.loss_curve_[-1] == pytest.approx(
        np.mean((model.predict(X) - y) ** 2) / 2
    )


def test_iteration_limit_reports_the_true_optimality(shape):
    X, y, _ = planted(shape)
    with pytest.warns(ConvergenceWarning, match="raise max_iter") as caught:
        model = Regressor(max_iter=2).fit(X, y)
    assert [warning.filename for warning in caught] == [__file__]
    centred = X - X.mean(axis=0)
    scores = (y - model.predict(X)) @ centred / np.linalg.norm(centred, axis=0)
    assert model.optimality_ == pytest.approx(
        scores.max() / np.linalg.norm(y - y.mean())
    )


def test_support_picks_feature_names():
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    model = Regressor(2).fit(X, y)
    assert list(model.feature_names_in_[model.support_]) == ["bmi", "s5"]


@pytest.mark.parametrize("cap", [30, None])
def test_sparse_data_is_not_densified(rng, cap):
    size, count = (20000, 5000), 10**6
    entries = rng.integers(0, size, (count, 2), dtype=np.int32).T
    X = sp.csr_array((rng.random(count), tuple(entries)), shape=size)
    y = X[:, :100] @ rng.uniform(1, 2, 100) + 1
    model = Regressor(cap, n_jobs=2)
    assert peak_memory(lambda: model.fit(X, y)) < 2 * (X.data.nbytes + X.indices.nbytes)
    assert model.support_.max() < 100


@pytest.mark.parametrize(
    "bad",
    [
        {"n_nonzero_coefs": 0},
        {"n_nonzero_coefs": 2.0},
        {"solver": "fast"},
        {"fit_intercept": "no"},
        {"residual_tol": -1},
        {"tol": np.nan},
        {"max_iter": True},
        {"warm_start": None},
        {"n_jobs": 0},
    ],
    ids=str,
)
def test_bad_parameter_is_named(bad):
    with pytest.raises((TypeError, ValueError), match=f"{next(iter(bad))} must be"):
        Regressor(**bad).fit(np.eye(3), [1, 2, 3])


@pytest.mark.parametrize(
    ("X", "y", "weights", "message"),
    [
        ([[1, np.nan], [1, 2]], [1, 2], None, "X contains NaN"),
        ([[1, np.inf], [1, 2]], [1, 2], [0, 1], "X contains infinity"),
        (np.full((70000, 2), np.inf), np.ones(70000), None, "X contains infinity"),
        (np.eye(2), [1, np.nan], None, "y contains NaN"),
        (np.eye(2), [1, 2, 3], None, "inconsistent numbers of samples"),
        (np.eye(2), 1, None, "at least 1 dimension"),
        (np.zeros((0, 3)), [], None, "0 sample"),
        (np.zeros((3, 0)), [1, 2, 3], None, "0 feature"),
        (np.eye(2), [1, 2], [1, -1], "sample_weight has negative"),
        (np.eye(2), [1, 2], [0, 0], "sample_weight is zero"),
        (np.eye(2), [1, 2], [1], "sample_weight has shape"),
    ],
)
def test_bad_input_is_named_and_leaves_the_model(X, y, weights, message):
    frame = pd.DataFrame(np.eye(3), columns=list("abc"))
    model = Regressor().fit(frame, [1, 2, 3])
    with pytest.raises((TypeError, ValueError), match=message):
        model.fit(X, y, weights)
    assert_allclose(model.predict(frame), [1, 2, 3])


def test_rounding_does_not_decide_a_pairwise_step(rng):
    X = rng.random((40, 8))
    y = X @ rng.random(8) + 0.1 * rng.standard_normal(40)
    model = Regressor(3, solver="pairwise")
    expected = model.fit(X, y).coef_
    for noise in 1e-15 * rng.standard_normal((10, *X.shape)):
        assert_allclose(model.fit(X + noise, y).coef_, expected, rtol=1e-9)
