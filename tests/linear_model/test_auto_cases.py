"""Kinds of table on which a bare fit could be silently bad."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import odeint
from scipy.special import expit
from sklearn.linear_model import LogisticRegression, PoissonRegressor
from sklearn.metrics import log_loss, mean_poisson_deviance
from sklearn.preprocessing import PolynomialFeatures

import skpursuit as sk

M, C = sk.MatchingPursuitRegressor, sk.MatchingPursuitClassifier


def generators(count):
    return map(np.random.default_rng, range(count))


@pytest.mark.parametrize("estimator", [M(), C()], ids=repr)
def test_pure_noise_is_mostly_left_empty(estimator):
    sizes = [
        estimator.fit(
            rng.standard_normal((200, 50)), rng.random(200) < 0.5
        ).n_nonzero_coefs_
        for rng in generators(20)
    ]
    assert sizes.count(0) >= 15


def test_a_category_with_rare_levels_is_shrunk(rng):
    frequencies = 1 / np.arange(1, 81)
    levels = rng.choice(80, 8000, p=frequencies / frequencies.sum())
    X, effects = np.eye(80)[levels], rng.standard_normal(80)[levels]
    train, test, groups = slice(2000), slice(2000, None), np.zeros(80)
    y = rng.random(8000) < expit(effects)
    ours, peer = (
        log_loss(y[test], model.fit(X[train], y[train]).predict_proba(X[test]))
        for model in [C(feature_groups=groups), LogisticRegression()]
    )
    assert ours < peer + 0.02
    y, ridge = rng.poisson(np.exp(effects - 1)), PoissonRegressor(alpha=1 / 2000)
    ours, peer = (
        mean_poisson_deviance(y[test], model.fit(X[train], y[train]).predict(X[test]))
        for model in [M(loss="poisson", feature_groups=groups), ridge]
    )
    assert ours < peer + 0.02


def weak_features(rng, n_rows):
    X = rng.standard_normal((n_rows, 59)) + rng.standard_normal((n_rows, 1))
    return X, 0.06 * X.sum(axis=1) + rng.standard_normal(n_rows)


def test_an_included_feature_is_not_shrunk():
    effects = []
    for rng in generators(12):
        (X, y), treated = weak_features(rng, 100), rng.random(100) < 0.5
        model = M(always_include=[0]).fit(
            np.column_stack([treated, X]), y + 3 * treated
        )
        effects.append(model.coef_[0])
    assert np.mean(effects) == pytest.approx(3, abs=0.2)


def test_a_column_of_ones_serves_as_an_intercept():
    scores = []
    for rng in generators(4):
        X, y = weak_features(rng, 1100)
        X, y = np.column_stack([np.ones(1100), X]), y + 100
        models = (M(fit_intercept=flag).fit(X[:100], y[:100]) for flag in [False, True])
        scores.append([model.score(X[100:], y[100:]) for model in models])
    assert np.subtract(*np.mean(scores, axis=0)) > -0.01


@pytest.mark.slow
def test_many_small_classes_with_markers_of_their_own(rng):
    X, y = rng.standard_normal((1300, 100)), np.arange(1300) % 20
    X[np.arange(1300)[:, None], 2 * y[:, None] + [0, 1]] += 3
    assert log_loss(y[300:], C().fit(X[:300], y[:300]).predict_proba(X[300:])) < 0.17


def test_ebic_stops_soon_after_its_best_with_many_classes(rng):
    X = rng.standard_normal((500, 60))
    y = (X[:, :5] @ rng.normal(0, 2, (5, 15)) + rng.gumbel(size=(500, 15))).argmax(1)
    assert_array_equal(C("ebic").fit(X, y).support_, range(5))
    assert len(C("ebic").path(X, y).loss) <= 16


def test_word_counts_get_the_lasso(rng):
    rates = np.minimum(8 / np.arange(5, 1505), 0.5)
    y, tilts = np.arange(2600) % 2, np.exp(rng.normal(0, 0.5, (2, 1500)))
    X = sp.csr_array(rng.poisson(rates * tilts[y]))
    model, greedy = (C(l1_alpha=l1).fit(X[:600], y[:600]) for l1 in ["auto", 0])
    lasso = min(
        log_loss(
            y[600:], C(None, l1_alpha=l1).fit(X[:600], y[:600]).predict_proba(X[600:])
        )
        for l1 in [0.02, 0.01, 0.005]
    )
    assert model.l1_alpha_ > 0 == greedy.l1_alpha_
    assert log_loss(y[600:], model.predict_proba(X[600:])) < lasso + 0.03


@pytest.mark.parametrize("size", ["auto", 2])
def test_a_prediction_far_outside_the_targets_is_warned_of(size, rng):
    X = np.exp(1.5 * rng.standard_normal((3000, 10)))
    y = rng.poisson(np.sqrt(X[:, 0] * X[:, 1]))
    model = M(size, loss="poisson").fit(X[:500], y[:500])
    assert model.predict(X[:500]).max() < 100
    with pytest.warns(UserWarning, match="far outside all training targets"):
        model.predict(X[500:])


@pytest.mark.parametrize("n_rows", [200, 30_000], ids=["copied", "in place"])
def test_a_column_that_varies_by_float32_rounding_never_enters(n_rows, rng):
    X, numbers = (
        rng.standard_normal((n_rows, 5)),
        rng.uniform(1, 2, n_rows).astype("f4"),
    )
    X[:, 4] = np.float32(0.3) * numbers / numbers
    y = X[:, 0] + (X[:, 4] != np.float32(0.3))
    assert np.ptp(X[:, 4]) > 0
    assert M(None).fit(X, y).coef_[4] == 0
    X[:, 4] = 1.7e9 + np.arange(n_rows) % 100
    assert M(None).fit(X, X[:, 4]).coef_[4] == pytest.approx(1)


@pytest.mark.parametrize("degree", [3, 5])
def test_ebic_with_exchanges_finds_the_lorenz_equations(degree, rng):
    def lorenz(u, t):
        return [
            10 * (u[1] - u[0]),
            u[0] * (28 - u[2]) - u[1],
            u[0] * u[1] - 8 / 3 * u[2],
        ]

    states = odeint(lorenz, [-8, 8, 27], np.arange(0, 10, 0.005))
    rates = np.transpose(lorenz(states.T, 0)) + rng.standard_normal(states.shape)
    library = PolynomialFeatures(degree, include_bias=False).fit_transform(states)
    model = M("ebic", selection="swap").fit(library, rates)
    assert_allclose(
        model.coef_[model.coef_ != 0], [-10, 10, 28, -1, -1, -8 / 3, 1], 0.03
    )


def test_blended_pursuit_takes_its_own_steps(rng):
    X = rng.standard_normal((1500, 300))
    y = X[:, :60] @ rng.uniform(1, 2, 60) + rng.standard_normal(1500)
    blended, greedy = (
        m.fit(X[:500], y[:500]) for m in [sk.BlendedPursuitRegressor(), M()]
    )
    assert blended.n_iter_ > blended.n_nonzero_coefs_ + 10
    assert blended.optimality_ > 1e6 * greedy.optimality_
    assert blended.score(X[500:], y[500:]) > greedy.score(X[500:], y[500:]) - 1e-3


def test_only_fit_changes_what_a_model_predicts(rng):
    X = rng.standard_normal((50, 2))
    model = M(2, loss="poisson").fit(X, rng.poisson(np.exp(X[:, 0])))
    expected = model.predict(X)
    assert_array_equal(model.set_params(loss="squared_error").predict(X), expected)


def test_blended_pursuit_counts_the_gradient_of_the_intercept(rng):
    X = rng.exponential(size=(300, 1))
    y = rng.poisson(np.exp(X[:, 0]))
    blended = sk.BlendedPursuitRegressor(None, loss="poisson").fit(X, y)
    assert_allclose(blended.coef_, M(None, loss="poisson").fit(X, y).coef_, 1e-3)
