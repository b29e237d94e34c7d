"""Selection rules, losses, solvers and sizes of the span and cone regressors."""

import numpy as np
import pytest
import scipy.optimize
from helpers import planted, scipy_nnls
from numpy.linalg import lstsq, norm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_diabetes
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LinearRegression, PoissonRegressor, orthogonal_mp

from skpursuit import MatchingPursuitRegressor as Span
from skpursuit import NonNegativeMatchingPursuitRegressor as Cone
from skpursuit import optimize


def correlated(seed, n_rows=60, n_columns=14):
    rng = np.random.default_rng(seed)
    X = rng.standard_normal((n_rows, n_columns)).cumsum(axis=1) + rng.standard_normal(
        (n_rows, n_columns)
    )
    return X, X @ rng.normal(0.1, 1, n_columns) + rng.standard_normal(n_rows)


def best_rss(X, y, columns, positive):
    X, y = (X - X.mean(axis=0))[:, sorted(columns)], y - y.mean()
    coef = scipy_nnls(X, y)[0] if positive else lstsq(X, y, rcond=None)[0]
    return norm(X @ coef - y) ** 2


def counts(rng, n_rows=300):
    X = rng.standard_normal((n_rows, 6))
    return X, rng.poisson(np.exp(1 + X @ [0.5, 0.3, 0, -0.4, 0, 0.1]))


@pytest.mark.parametrize("cap", [1, 7, 30])
@pytest.mark.parametrize("n_targets", [None, 5])
def test_is_scikit_learns_orthogonal_matching_pursuit(shape, layout, cap, n_targets):
    X, y, _ = planted(shape, n_targets=n_targets)
    X = (X - 0.7) / norm(X - 0.7, axis=0) * np.resize([1, -1], shape[1])
    expected = orthogonal_mp(X, y, n_nonzero_coefs=min(cap, shape[1]))
    assert_allclose(
        Span(cap, fit_intercept=False).fit(layout(X), y).coef_, expected.T, atol=1e-9
    )


@pytest.mark.parametrize("smallest", [1, 1e-7], ids=["easy", "ill-conditioned"])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_a_path_on_tall_data_is_as_accurate_as_single_fits(rng, smallest, noise):
    U, _, Vt = np.linalg.svd(rng.standard_normal((9000, 30)), full_matrices=False)
    X = U * np.geomspace(1, smallest, 30) @ Vt
    y = X @ rng.standard_normal(30) + noise * U.sum(axis=1)
    path = Span(None).path(X, y)
    assert len(path.coef) == 31
    for cap in [3, 20, 30]:
        single = Span(cap).fit(X, y)
        assert norm(path.coef[cap] - single.coef_) < 1e-7 * norm(single.coef_)
        assert path.loss[cap] == pytest.approx(single.loss_curve_[-1], 1e-6, 1e-22)


def test_no_cap_is_least_squares(shape):
    X, y, _ = planted(shape)
    X = np.column_stack([X, X[:, :2], np.ones(len(X))])
    assert_allclose(
        Span(None).fit(X, y).predict(X), LinearRegression().fit(X, y).predict(X)
    )


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("estimator", [Span, Cone])
def test_forward_adds_the_best_column_and_swap_leaves_no_exchange(estimator, seed):
    X, y = correlated(seed)
    everything, positive = set(range(14)), estimator is Cone
    path = estimator(4, selection="forward").path(X, y)
    for before, after in zip(path.coef[:-1], path.loss[1:], strict=True):
        support = set(np.flatnonzero(before))
        best = min(
            best_rss(X, y, support | {j}, positive) for j in everything - support
        )
        assert after * 120 <= best * (1 + 1e-9)
        assert positive or after * 120 == pytest.approx(best)
    model = estimator(4, selection="swap").fit(X, y)
    support, rss = set(model.support_), norm(model.predict(X) - y) ** 2
    assert rss <= path.loss[-1] * 120 * (1 + 1e-9)
    for out in support:
        for new in everything - support:
            assert rss <= best_rss(X, y, support - {out} | {new}, positive) * (1 + 1e-8)


def test_forward_is_exact_for_the_poisson_loss_on_few_columns(rng):
    X, y = counts(rng)
    X = X.cumsum(axis=1)
    first, second = Span(2, loss="poisson", selection="forward").path(X, y).coef[1:]
    (start,) = np.flatnonzero(first)
    scores = [
        PoissonRegressor(alpha=0).fit(X[:, [start, j]], y).score(X[:, [start, j]], y)
        for j in range(6)
    ]
    assert set(np.flatnonzero(second)) == {start, np.argmax(scores)}


@pytest.mark.filterwarnings("ignore:.*stopped after 500 ")
@pytest.mark.parametrize("loss", ["squared_error", "huber", "poisson"])
@pytest.mark.parametrize(
    ("estimator", "solver"),
    [
        *(
            (Span, s)
            for s in ["plain", "blended", "norm_corrective", "fully_corrective"]
        ),
        *(
            (Cone, s)
            for s in [
                "plain",
                "away",
                "pairwise",
                "norm_corrective",
                "fully_corrective",
            ]
        ),
    ],
)
def test_every_solver_and_loss_reaches_the_optimum(rng, estimator, solver, loss):
    (X, y), weights = counts(rng), rng.random(300)
    model = estimator(None, solver=solver, loss=loss, max_iter=500).fit(X, y, weights)

    def objective(values):
        raw = X @ values[1:] + values[0]
        if loss == "poisson":
            return np.average(scipy.special.kl_div(y, np.exp(raw)), weights=weights)
        threshold = getattr(model, "huber_threshold_", 1e9)
        return np.average(scipy.special.huber(threshold, raw - y), weights=weights)

    bounds = [(None, None)] + [(0 if estimator is Cone else None, None)] * 6
    best = scipy.optimize.minimize(objective, np.zeros(7), bounds=bounds, tol=1e-13).fun
    reached = objective(np.r_[model.intercept_, model.coef_])
    slow = (estimator, solver) == (Cone, "plain")
    assert reached == pytest.approx(best, rel=1e-3 if slow else 1e-7)
    assert model.loss_curve_[-1] == pytest.approx(reached)
    assert model.optimality_ <= model.tol or slow
    assert estimator is Span or model.coef_.min() == 0


def test_tuned_poisson_pursuit_agrees_with_the_general_one(rng):
    X, y = counts(rng)
    X /= norm(X, axis=0)
    objective = optimize.Composed(optimize.Poisson(y), X)
    general = optimize.minimize(objective, optimize.SignedCoordinates(6), max_atoms=3)
    tuned = Span(3, loss="poisson", fit_intercept=False).fit(X, y)
    assert_allclose(tuned.coef_, general.x, atol=1e-7)
    assert_allclose(tuned.predict(X), np.exp(X @ general.x))


@pytest.mark.parametrize("unit", [1e-12, 1, 1e12])
def test_huber_ignores_outliers_in_any_units(rng, unit):
    X, true = rng.standard_normal((200, 30)), np.r_[3, -2, 4, np.zeros(27)]
    y = X @ true + 0.1 * rng.standard_normal(200) + 100 * (rng.random(200) < 0.1)
    model = Span(3, loss="huber").fit(X, y * unit)
    assert_allclose(model.coef_ / unit, true, atol=0.05)
    assert 0.05 < model.huber_threshold_ / unit < 0.5


@pytest.mark.parametrize("estimator", [Span, Cone])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_auto_finds_the_true_columns_of_wide_data(rng, estimator, noise):
    X = rng.standard_normal((200, 800))
    y = X[:, :20] @ rng.uniform(1, 2, 20) + noise * rng.standard_normal(200)
    assert_array_equal(estimator("auto").fit(X, y).support_, range(20))
    assert not estimator("auto").fit(X, rng.standard_normal(200)).coef_.any()


@pytest.mark.parametrize("solver", ["fully_corrective", "plain", "blended"])
@pytest.mark.parametrize("cap", ["auto", 1, 2])
def test_forced_feature_stays(rng, cap, solver):
    X, y = rng.standard_normal((1000, 20)), rng.standard_normal(1000)
    model = Span(cap, solver=solver, always_include=[3]).fit(X, y)
    assert 3 in model.support_
    assert len(model.support_) == (1 if cap == "auto" else cap)


def test_forced_features_by_name_survive_swaps():
    X, y = load_diabetes(return_X_y=True, as_frame=True)
    model = Span(3, selection="swap", always_include=["age"]).fit(X, y)
    assert list(X.columns[model.support_]) == ["age", "bmi", "s5"]


@pytest.mark.parametrize(
    "options",
    [{"selection": "forward"}, {"solver": "norm_corrective"}, {"loss": "huber"}],
    ids=str,
)
def test_warm_start_and_residual_tol_beyond_the_compiled_solver(options):
    X, y = correlated(0)
    cold = Span(5, **options).fit(X, y)
    warm = Span(3, warm_start=True, **options).fit(X, y)
    warm.set_params(n_nonzero_coefs=5).fit(X, y)
    assert_allclose(warm.coef_, cold.coef_, atol=1e-6)
    assert warm.n_iter_ < cold.n_iter_
    stopped = Span(residual_tol=norm(cold.predict(X) - y) * 1.00001, **options).fit(
        X, y
    )
    assert_allclose(stopped.coef_, cold.coef_, atol=1e-6)


@pytest.mark.parametrize(
    "options",
    [{"selection": "forward"}, {"solver": "plain"}, {"loss": "huber"}],
    ids=str,
)
@pytest.mark.parametrize("cap", [None, "auto", 8])
def test_iteration_limit_warns_once(options, cap):
    with pytest.warns(ConvergenceWarning, match="raise max_iter") as caught:
        model = Span(cap, max_iter=2, l1_alpha=0, **options).fit(*correlated(0))
    assert len(caught) == 1
    assert model.n_iter_ <= 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"solver": "away"}, "solver must be one of"),
        ({"solver": "plain", "selection": "swap"}, "selection must be 'gradient'"),
        ({"n_nonzero_coefs": "best"}, "n_nonzero_coefs must be"),
        ({"loss": "poisson"}, "y has negative values"),
        ({"loss": "l1"}, "loss must be"),
        ({"always_include": ["age"]}, "always_include must be"),
        ({"always_include": [14]}, "always_include must be"),
        ({"always_include": [0, 1], "n_nonzero_coefs": 1}, "count toward"),
    ],
)
def test_bad_request_is_named(options, message):
    with pytest.raises(ValueError, match=message):
        Span(**options).fit(*correlated(0))
