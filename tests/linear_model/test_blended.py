import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpursuit import BlendedPursuitRegressor, MatchingPursuitRegressor, optimize
from skpursuit._solvers.linear.algorithms.blended import BlendedPursuit
from skpursuit._solvers.linear.algorithms.forward import first_model
from skpursuit._solvers.linear.scaling import Scaler


def test_with_one_cached_column_the_tuned_steps_are_the_general_ones(rng):
    X = rng.standard_normal((80, 200))
    X /= np.linalg.norm(X, axis=0)
    y = X[:, :9] @ rng.standard_normal(9) + 0.01 * rng.standard_normal(80)
    y /= np.linalg.norm(y)
    objective = optimize.Composed(optimize.SquaredError(y), X)
    general = optimize.minimize(
        objective, optimize.SignedCoordinates(200), solver="blended", max_atoms=25
    )
    task = MatchingPursuitRegressor(None, fit_intercept=False)._task(X, y, None)
    problem = Scaler(task).problem(y, 80)
    start = first_model(problem, task.forced, None)
    tuned = BlendedPursuit(problem, start, task.forced, cache_size=1)
    steps = zip(range(general.n_iter), tuned.steps(optimize.Blended(), 0), strict=False)
    assert_allclose([tuned.value for _ in steps], general.history.fun[1:], rtol=1e-8)


@pytest.mark.parametrize("loss", ["squared_error", "huber", "poisson"])
def test_no_cap_reaches_the_optimum(rng, loss):
    X = rng.standard_normal((200, 8))
    y = rng.poisson(np.exp(X[:, 0] / 2 - X[:, 1] / 3))
    blended = BlendedPursuitRegressor(None, loss=loss).fit(X, y)
    exact = MatchingPursuitRegressor(None, loss=loss).fit(X, y)
    assert_allclose(blended.predict(X), exact.predict(X), atol=1e-4)
    assert blended.optimality_ <= blended.tol


def test_validation_set_picks_the_best_model_on_the_path(rng):
    X = rng.standard_normal((300, 400))
    y = X[:, :10] @ rng.uniform(1, 2, 10) + rng.standard_normal(300)
    estimator = BlendedPursuitRegressor(60)
    path = estimator.path(X[:150], y[:150])
    errors = np.square(path.coef @ X[150:].T + path.intercept[:, None] - y[150:]).sum(
        axis=1
    )
    estimator.fit(X[:150], y[:150], X_val=X[150:], y_val=y[150:])
    assert_allclose(estimator.coef_, path.coef[errors.argmin()])
    assert len(estimator.support_) < 20


def test_pruning_removes_the_wrong_early_choices(rng):
    X = rng.standard_normal((150, 300))
    X[:, -1] += X[:, :6].sum(axis=1)
    whole, pruned = (
        BlendedPursuitRegressor(None, prune=prune).fit(X, X[:, :6].sum(axis=1))
        for prune in [None, 0.01]
    )
    assert list(pruned.support_) == [*range(6)] != list(whole.support_)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"X_val": np.eye(3)}, "together"),
        ({"X_val": np.eye(3), "y_val": [1]}, "y_val must"),
    ],
)
def test_bad_validation_set_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        BlendedPursuitRegressor().fit(np.eye(3), [1, 2, 3], **options)


@pytest.mark.parametrize("loss", ["squared_error", "huber", "poisson", "gamma"])
@pytest.mark.parametrize(("alpha", "l1_alpha"), [(0.1, 0), (0, 0.05), (0.1, 0.05)])
def test_penalized_steps_reach_the_optimum_of_newtons_method(
    rng, loss, alpha, l1_alpha
):
    X = rng.standard_normal((100, 12)) + rng.standard_normal((100, 1))
    y = rng.gamma(3, np.exp(X[:, 0] / 2 - X[:, 1] / 3))
    options = {"loss": loss, "alpha": alpha, "l1_alpha": l1_alpha, "tol": 1e-9}
    blended = BlendedPursuitRegressor(None, prune=None, **options).fit(X, y)
    exact = MatchingPursuitRegressor(None, **options).fit(X, y)
    assert_allclose(blended.coef_, exact.coef_, atol=1e-6)
    assert_allclose(blended.support_, exact.support_)
