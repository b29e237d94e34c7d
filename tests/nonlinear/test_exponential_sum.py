import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import least_squares, linprog
from sklearn.exceptions import ConvergenceWarning

from skpursuit.nonlinear import ExponentialSumRegressor

LOSSES = ["absolute_error", "squared_error"]
X = np.linspace(0, 8, 60)[:, None]
CLEAN = np.exp(-X * [0.3, 2]) @ [2, 5]
Y = CLEAN + 0.01 * np.random.default_rng(0).standard_normal(60)


def test_lanczos3_reaches_its_certified_residual():
    x = 0.05 * np.arange(24)[:, None]
    y = (np.exp(-x * [1, 3, 5]) @ [0.0951, 0.8607, 1.5576]).round(4)
    model = ExponentialSumRegressor(loss="squared_error").fit(x, y)
    assert model.n_terms_ == 3
    assert np.square(model.predict(x) - y).sum() == pytest.approx(
        1.6117193594e-8, 1e-6, 0
    )


def test_signed_terms_and_offset_match_scipy_started_at_the_truth(rng):
    x, truth = 10.0 * np.arange(33)[:, None], [0.013, 0.022, 1.9, -1.5, 0.4]

    def curve(p):
        return np.exp(-x * p[:2]) @ p[2:4] + p[4]

    y = curve(truth) + 1e-3 * rng.standard_normal(33)
    expected = least_squares(lambda p: curve(p) - y, truth, x_scale="jac", gtol=1e-14)
    model = ExponentialSumRegressor(
        loss="squared_error", positive=False, fit_intercept=True
    ).fit(x, y)
    assert 33 * model.loss_curve_[-1] == pytest.approx(expected.cost, rel=1e-6)
    found = [*model.rates_, *model.amplitudes_, model.intercept_]
    np.testing.assert_allclose(found, expected.x, rtol=2e-3)


def test_start_does_not_underflow_in_large_units():
    x = 500 + 600 * np.arange(10)[:, None]
    y = [240, 131, 75, 38, 22, 13, 5, 4, 1, 2]
    model = ExponentialSumRegressor(1, loss="squared_error").fit(x, y)
    assert model.amplitudes_ == pytest.approx(394.870, abs=1e-3)
    assert model.rates_ == pytest.approx(9.9656e-4, abs=1e-8)


def test_papers_problem_is_solved_as_well_as_by_a_linear_program(rng):
    x = np.linspace(0, 1, 1000)[:, None]
    y = np.exp(-x * rng.uniform(0, 5, 20)) @ rng.uniform(0, 20, 20) + rng.laplace(
        size=1000
    )
    grid = np.exp(-x * np.linspace(0, 5, 201))
    dual = linprog(-y, A_ub=grid.T, b_ub=np.full(201, 80), bounds=(-1, 1))
    model = ExponentialSumRegressor(100, alpha=0.08, rate_bounds=(0, 5)).fit(x, y)
    objective = np.abs(model.predict(x) - y).mean() + 0.08 * model.amplitudes_.sum()
    assert objective <= -dual.fun / 1000 * (1 + 1e-6)
    assert objective == pytest.approx(model.loss_curve_[-1])
    assert np.all(np.diff(model.loss_curve_) <= 0)
    assert len(model.loss_curve_) == model.n_iter_ + 1


def test_with_unlimited_terms_no_rate_descends_and_none_repeats():
    model = ExponentialSumRegressor(None, loss="squared_error", alpha=0.01).fit(X, Y)
    neg_gradient = (
        (Y - model.predict(X)) @ np.exp(-X * np.linspace(0, 100, 5000)) / len(X)
    )
    assert neg_gradient.max() == pytest.approx(0.01, rel=1e-3)
    assert np.diff(model.rates_).min() > 1e-2
    assert model.amplitudes_.min() > 0


def test_absolute_error_ignores_outliers():
    y = Y + 5 * (np.arange(60) % 10 == 7)
    robust, plain = (ExponentialSumRegressor(loss=loss).fit(X, y) for loss in LOSSES)
    np.testing.assert_allclose(robust.rates_, [0.3, 2], rtol=0.03)
    assert np.abs(plain.predict(X) - CLEAN).max() > 0.3


@pytest.mark.parametrize("n_terms", [2, "auto"])
@pytest.mark.parametrize("outlier", [1e4, 1e12, -1e100])
def test_absolute_error_ignores_the_size_of_an_outlier(n_terms, outlier):
    y = np.where(np.arange(60) == 17, outlier, Y)
    model = ExponentialSumRegressor(n_terms).fit(X, y)
    np.testing.assert_allclose(model.rates_, [0.3, 2], rtol=0.03)
    assert model.loss_curve_[-1] == pytest.approx(np.abs(model.predict(X) - y).mean())


def test_the_top_of_a_steep_decay_is_no_outlier():
    y = 1e4 * np.exp(-10 * X[:, 0]) + Y - CLEAN
    model = ExponentialSumRegressor().fit(X, y)
    assert np.abs(model.predict(X) - y).max() < 0.1


@pytest.mark.parametrize("loss", LOSSES)
def test_units_and_origin_do_not_matter(loss):
    model = ExponentialSumRegressor(loss=loss, fit_intercept=True)
    expected, rates = model.fit(X, Y).predict(X), model.rates_
    for x_unit, origin, y_unit in (1e-12, 0, 1e12), (1e12, 0, 1e-200), (1, 1e7, 1):
        x = X * x_unit + origin
        model.fit(x, Y * y_unit)
        np.testing.assert_allclose(model.rates_ * x_unit, rates, rtol=1e-4)
        np.testing.assert_allclose(model.predict(x) / y_unit, expected, atol=1e-5)
    assert np.isinf(model.amplitudes_).all()
    np.testing.assert_allclose(model.origin_amplitudes_, [2, 5], rtol=0.05)


def test_weights_act_as_repeats_at_any_scale(rng):
    counts = rng.integers(0, 4, 60)
    repeated = ExponentialSumRegressor().fit(X.repeat(counts, 0), Y.repeat(counts))
    weighted = ExponentialSumRegressor().fit(X, Y, sample_weight=1e-9 * counts)
    np.testing.assert_allclose(weighted.predict(X), repeated.predict(X), rtol=1e-6)
    errors = np.abs(weighted.predict(X) - Y)
    assert weighted.loss_curve_[-1] == pytest.approx(np.average(errors, weights=counts))


def test_rate_bounds_hold_exactly_and_allow_growth():
    assert ExponentialSumRegressor(2, rate_bounds=(0.4, 1.7)).fit(
        X, Y
    ).rates_ == pytest.approx([0.4, 1.7], 1e-14)
    assert ExponentialSumRegressor(rate_bounds=(1, 1)).fit(X, Y).rates_.tolist() == [1]
    growth = ExponentialSumRegressor(rate_bounds=(None, None)).fit(
        X, 3 * np.exp(X[:, 0])
    )
    np.testing.assert_allclose([growth.rates_, growth.amplitudes_], [[-1], [3]], 1e-6)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    ("x", "y", "fit_intercept", "n_terms"),
    [
        (X, CLEAN, False, 2),
        (X, 0 * Y, False, 0),
        (X, 0 * Y + 3, True, 0),
        (X, 0 * Y + 3, False, 1),
        (X[5:6], Y[5:6], False, 1),
        (0 * X + 2, 0 * Y + 3, False, 1),
    ],
)
def test_exact_data_gets_no_spare_term(x, y, fit_intercept, n_terms, loss):
    model = ExponentialSumRegressor(9, loss=loss, fit_intercept=fit_intercept).fit(x, y)
    assert model.n_terms_ == n_terms
    np.testing.assert_allclose(model.predict(x), y, atol=1e-10)


def test_float32_stays_float32():
    x = X.astype(np.float32)
    model = ExponentialSumRegressor().fit(x, Y.astype(np.float32))
    assert model.rates_.dtype == model.predict(x).dtype == np.float32
    np.testing.assert_allclose(model.predict(x), CLEAN, atol=0.02)


def test_iteration_limit_warns_once():
    with pytest.warns(ConvergenceWarning, match="raise max_iter") as caught:
        model = ExponentialSumRegressor(max_iter=1).fit(X, Y)
    assert (len(caught), model.n_terms_, model.n_iter_) == (1, 1, 1)


@pytest.mark.parametrize(
    ("parameters", "x", "message"),
    [
        ({}, np.hstack([X, X]), "has 2 features"),
        ({}, sp.csr_array(X), "dense data is required"),
        ({"rate_bounds": (2, 1)}, X, "is empty"),
        ({"rate_bounds": (np.nan, 1)}, X, "is empty"),
        ({"rate_bounds": 3}, X, "must be a pair"),
        ({"rate_bounds": (-900, -800)}, X, "grows by more"),
        ({"n_terms": 0}, X, "n_terms"),
        ({"n_terms": "all"}, X, "n_terms"),
        ({"loss": "huber"}, X, "loss"),
    ],
)
def test_bad_input_is_named_and_leaves_the_model(parameters, x, message):
    model = ExponentialSumRegressor(1).fit(X, Y)
    before = model.predict(X)
    with pytest.raises((ValueError, TypeError), match=message):
        model.set_params(**parameters).fit(x, Y)
    np.testing.assert_array_equal(model.predict(X), before)


@pytest.mark.parametrize("loss", LOSSES)
@pytest.mark.parametrize(
    ("y", "fit_intercept", "remedy"),
    [
        (1 - np.exp(-0.2 * X[:, 0]), True, {"positive": False}),
        (np.exp(0.2 * X[:, 0]), False, {"rate_bounds": (None, None)}),
    ],
)
def test_a_setting_that_rules_out_the_curve_is_named(y, fit_intercept, remedy, loss):
    model = ExponentialSumRegressor(loss=loss, fit_intercept=fit_intercept)
    with pytest.warns(UserWarning, match=f"Use (wider )?{next(iter(remedy))}"):
        model.fit(X, y)
    np.testing.assert_allclose(
        model.set_params(**remedy).fit(X, y).predict(X), y, 0, 1e-6
    )


@pytest.mark.parametrize("seed", range(3))
def test_noise_around_a_level_gets_no_term_and_no_warning(seed):
    y = np.random.default_rng(seed).normal(1, 0.1, len(X))
    assert ExponentialSumRegressor(fit_intercept=True).fit(X, y).n_terms_ == 0


@pytest.mark.parametrize("seed", [1, 2, 8])
def test_the_oracle_does_not_repeat_a_rate(seed):
    x = np.linspace(-0.8, 1.2, 60)[:, None]
    y = np.exp(-x * [4, -3.7]) @ [0.3, 0.1] + np.random.default_rng(seed).normal(
        1, 0.1, 60
    )
    model = ExponentialSumRegressor(2, fit_intercept=True, rate_bounds=(None, None))
    np.testing.assert_allclose(model.fit(x, y).rates_, [-3.7, 4], atol=0.3)


@pytest.mark.parametrize("n_points", [3, 4, 5])
@pytest.mark.parametrize("seed", range(3))
def test_a_few_points_get_fewer_parameters(n_points, seed):
    x = np.linspace(0, 3, n_points)
    y = np.exp(-x) + np.random.default_rng(seed).normal(0, 0.02, n_points)
    assert ExponentialSumRegressor(positive=False).fit(x[:, None], y).n_terms_ == 1
