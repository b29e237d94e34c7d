import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import Lasso

from skpursuit import FrankWolfeRegressor, MatchingPursuitRegressor

X, Y = load_diabetes(return_X_y=True)


@pytest.mark.parametrize(
    "solver", ["away", "pairwise", "blended", "norm_corrective", "fully_corrective"]
)
def test_l1_ball_is_the_lasso(solver, layout):
    data = X * np.linspace(1, 2, 10) + 1
    lasso = Lasso(0.5, tol=1e-12).fit(data, Y)
    radius = np.abs(lasso.coef_).sum()
    model = FrankWolfeRegressor(radius, solver=solver).fit(layout(data), Y)
    assert_allclose(model.coef_, lasso.coef_, atol=1e-3)
    assert np.abs(model.coef_).sum() <= radius * (1 + 1e-15)
    assert list(model.support_) == list(np.flatnonzero(lasso.coef_))


@pytest.mark.parametrize("loss", ["squared_error", "huber", "poisson"])
def test_large_radius_is_no_constraint(loss):
    model = FrankWolfeRegressor(1e4, loss=loss).fit(X[:, :4], Y)
    free = MatchingPursuitRegressor(None, loss=loss).fit(X[:, :4], Y)
    assert_allclose(model.coef_, free.coef_, rtol=1e-4, atol=1e-6)


def test_gap_bounds_the_distance_from_the_optimum():
    with pytest.warns(ConvergenceWarning):
        rough = FrankWolfeRegressor(1500, solver="plain", max_iter=10).fit(X, Y)
    slopes = X.T @ (rough.predict(X) - Y) / len(Y)
    assert rough.dual_gap_ == pytest.approx(
        slopes @ rough.coef_ + 1500 * abs(slopes).max()
    )
    best = FrankWolfeRegressor(1500).fit(X, Y).loss_curve_[-1]
    assert 0 < rough.loss_curve_[-1] - best <= rough.dual_gap_


@pytest.mark.parametrize("fit_intercept", [True, False])
def test_simplex_is_exact_on_near_collinear_columns(rng, fit_intercept):
    trend = rng.standard_normal((30, 1)).cumsum(axis=0) + 100
    data = trend + 1e-3 * rng.standard_normal((30, 39))
    y = 2 * data[:, :4].mean(axis=1)
    model = FrankWolfeRegressor(2, constraint="simplex", fit_intercept=fit_intercept)
    coef = model.fit(data, y).coef_
    assert coef.min() == 0
    assert abs(coef.sum() - 2) < 1e-12
    assert_allclose(coef[:4], 0.5, atol=1e-3)


def test_simplex_keeps_weight_on_a_zero_column_and_for_a_zero_target():
    data = np.array([[1.0, 0], [2, 0], [4, 0]])
    model = FrankWolfeRegressor(constraint="simplex")
    assert_allclose(model.fit(data, data[:, 0] / 4).coef_, [0.25, 0.75])
    assert_allclose(model.fit(data, np.zeros(3)).coef_, [0, 1])


@pytest.mark.parametrize("solver", ["fully_corrective", "pairwise"])
@pytest.mark.parametrize("constraint", ["simplex", "l1_ball"])
def test_a_ridge_is_least_squares_with_extra_rows(constraint, solver, rng):
    X = 5 * rng.standard_normal((14, 1)) + rng.standard_normal((14, 20))
    y = X[:, :2].mean(axis=1) + rng.standard_normal(14) / 10
    options = {"constraint": constraint, "fit_intercept": False, "solver": solver}
    model = FrankWolfeRegressor(alpha=3.0, **options).fit(X, y)
    A, b = np.vstack([X, np.sqrt(3.0 * 14) * np.eye(20)]), np.append(y, np.zeros(20))
    expected = FrankWolfeRegressor(**options).fit(A, b)
    assert_allclose(model.coef_, expected.coef_, atol=1e-5)
    assert model.loss_curve_[-1] * 14 == pytest.approx(expected.loss_curve_[-1] * 34)
    assert len(model.support_) > len(model.set_params(alpha=0.01).fit(X, y).support_)


@pytest.mark.parametrize("shape", [(14, 45), (60, 8)])
@pytest.mark.parametrize("options", [{}, {"alpha": 0.1, "radius": 3}])
@pytest.mark.parametrize("fit_intercept", [False, True])
def test_all_targets_at_once_match_the_general_solver(shape, options, fit_intercept):
    rng = np.random.default_rng(0)
    X, Y = 5 + rng.standard_normal(shape), 5 + rng.standard_normal((shape[0], 4))
    weights = rng.uniform(0, 2, len(X))
    options = options | {"constraint": "simplex", "fit_intercept": fit_intercept}
    quick = FrankWolfeRegressor(**options).fit(X, Y, weights)
    general = FrankWolfeRegressor(max_iter=9999, tol=1e-12, **options).fit(
        X, Y, weights
    )
    for name in "coef_", "intercept_", "dual_gap_":
        assert np.allclose(getattr(quick, name), getattr(general, name), atol=1e-8)
    assert np.allclose(quick.loss_curve_[[0, 1, -1]], general.loss_curve_[[0, 1, -1]])


@pytest.mark.parametrize("seed", range(8))
def test_an_optimal_vertex_with_a_cancelling_gradient_has_converged(seed):
    rng = np.random.default_rng(seed)
    y, x = rng.poisson(3, 30) + 0.5, rng.standard_normal(30)
    # At zero the gradient of the Gamma loss is 1 - y, and x is nearly orthogonal to it.
    x = 1e-8 * (x - 0.99999 * (x @ (1 - y)) / np.square(1 - y).sum() * (1 - y))
    model = FrankWolfeRegressor(constraint="simplex", loss="gamma", fit_intercept=False)
    model.fit(np.column_stack([x, 1 - y]), y)
    assert_allclose(model.coef_, [1, 0], rtol=1e-15)
    assert model.optimality_ <= model.tol
