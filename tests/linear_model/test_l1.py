"""`l1_alpha` and `penalty_factor`, against scikit-learn and the KKT conditions."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import ElasticNet, Lasso, Ridge

import skpursuit as sk

M, C = sk.MatchingPursuitRegressor, sk.MatchingPursuitClassifier


def table(rng, shape=(60, 150)):
    X = rng.standard_normal(shape) + rng.standard_normal((shape[0], 1))
    X *= rng.uniform(0.1, 10, shape[1])
    return X, X[:, :5] / X[:, :5].std(axis=0) @ [3, -2, 2, 1, -1] + rng.normal(
        size=len(X)
    )


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("ridge", [0, 0.1])
@pytest.mark.parametrize("l1", [0.5, 0.02])
def test_no_limit_is_the_elastic_net_of_scikit_learn(l1, ridge, positive, layout, rng):
    (X, y), weights = table(rng), rng.uniform(0.5, 2, 60)
    kind = sk.NonNegativeMatchingPursuitRegressor if positive else M
    model = kind(None, alpha=ridge, l1_alpha=l1).fit(layout(X), y, weights)
    scale = np.sqrt(np.cov(X.T, aweights=weights, bias=True).diagonal())
    peer = ElasticNet(
        l1 + ridge,
        l1_ratio=l1 / (l1 + ridge),
        positive=positive,
        tol=1e-13,
        max_iter=10**6,
    ).fit(X / scale, y, weights)
    assert_allclose(model.coef_ * scale, peer.coef_, atol=1e-7)
    assert_array_equal(model.support_, np.flatnonzero(peer.coef_))
    assert model.intercept_ == pytest.approx(peer.intercept_, abs=1e-6)
    assert model.l1_alpha_ == l1


def test_a_large_sparse_lasso_is_exact(rng):
    X = sp.random_array((400, 900), density=0.02, rng=rng, format="csr")
    y, scale = X @ rng.standard_normal(900), X.toarray().std(axis=0) + 1e-300
    model = M(None, l1_alpha=0.02).fit(X, y)
    peer = Lasso(0.02, tol=1e-12, max_iter=10**5).fit(X.toarray() / scale, y)
    assert len(model.support_) > 200
    assert_allclose(model.predict(X), peer.predict(X.toarray() / scale), atol=1e-6)


@pytest.mark.parametrize("kind", ["poisson", "huber", 2, 4])
def test_other_losses_meet_the_optimality_conditions(kind, rng):
    (X, y), factors = table(rng), rng.uniform(0.5, 2, 150)
    options = {"alpha": 0, "l1_alpha": 0.03, "penalty_factor": factors, "tol": 1e-9}
    if isinstance(kind, int):
        y = np.argsort(np.argsort(y)) * kind // 60
        model = C(None, **options).fit(X, y)
        raw = np.atleast_2d(model.decision_function(X).T).T
        raw = np.column_stack([0 * y, raw]) if kind == 2 else raw
        errors = (softmax(raw, axis=1) - np.eye(kind)[y])[:, int(kind == 2) :]
    else:
        y = rng.poisson(np.exp(y / 4)) if kind == "poisson" else y
        model = M(None, loss=kind, **options).fit(X, y)
        limit = getattr(model, "huber_threshold_", np.inf)
        errors = (model.predict(X) - y).clip(-limit, limit)[:, None]
    gradient = errors.T @ X / X.std(axis=0) / 60 / factors
    coef = np.atleast_2d(model.coef_)
    assert 5 < np.count_nonzero(coef) < coef.size / 2
    assert_allclose(gradient[coef != 0], -0.03 * np.sign(coef[coef != 0]), atol=1e-7)
    assert np.abs(gradient).max() <= 0.03 + 1e-7


def test_blended_pursuit_reaches_the_lasso(rng):
    X, y = table(rng, (100, 30))
    options = {"alpha": 0.01, "l1_alpha": 0.1, "penalty_factor": {0: 0, 1: 3}}
    blended = sk.BlendedPursuitRegressor(None, **options).fit(X, y)
    exact = M(None, **options).fit(X, y)
    assert_array_equal(blended.support_, exact.support_)
    assert_allclose(blended.coef_, exact.coef_, atol=1e-4)


def test_each_entry_of_a_path_is_the_fit_of_that_size(rng):
    X, y = table(rng)
    lasso = M(None, l1_alpha=0.2).fit(X, y)
    path = lasso.path(X, y)
    assert_allclose(path.coef[-1], lasso.coef_, atol=1e-10)
    for size in range(1, len(path.coef) + 2):
        model = M(size, l1_alpha=0.2).fit(X, y)
        assert len(model.support_) <= size
        assert_allclose(
            model.coef_, path.coef[min(size, len(path.coef) - 1)], atol=1e-9
        )


@pytest.mark.parametrize("solver", ["fully_corrective", "norm_corrective"])
def test_factors_weigh_the_ridge(solver, rng):
    (X, y), factors = table(rng, (80, 6)), np.array([1e-9, 1, 2, 3, 0.5, 10])
    model = M(None, alpha=0.3, penalty_factor=factors, solver=solver, tol=1e-8)
    scale = X.std(axis=0) * np.sqrt(factors)
    peer = Ridge(0.3 * 80).fit(X / scale, y)
    assert_allclose(model.fit(X, y).coef_, peer.coef_ / scale, 1e-4, 1e-6)


def test_factors_can_be_given_by_name(rng):
    X, y = table(rng, (50, 3 + 2))
    frame = pd.DataFrame(X, columns=list("abcde"))
    expected = M(None, l1_alpha=0.5, penalty_factor=[1, 0, 1, 1, 2]).fit(X, y).coef_
    for factors in {"e": 2, 1: 0}, pd.Series({"e": 2, "b": 0}):
        model = M(None, l1_alpha=0.5, penalty_factor=factors).fit(frame, y)
        assert_allclose(model.coef_, expected)


def test_a_lasso_that_runs_out_of_iterations_warns(rng):
    with pytest.warns(ConvergenceWarning, match="raise max_iter"):
        M(None, l1_alpha=1e-3, max_iter=1).fit(*table(rng, (200, 900)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"l1_alpha": -1}, "l1_alpha"),
        ({"l1_alpha": "cv"}, "l1_alpha"),
        ({"l1_alpha": 1, "solver": "plain"}, "l1_alpha does not work with solver"),
        ({"l1_alpha": 1, "feature_groups": [0] * 5}, "with feature_groups"),
        ({"l1_alpha": 1, "shared_support": True}, "with shared_support"),
        ({"penalty_factor": [1, 2]}, "one for each of 5"),
        ({"penalty_factor": -1}, "penalty_factor must be"),
        ({"penalty_factor": {7: 1}}, "penalty_factor must be indices"),
        ({"penalty_factor": np.nan}, "penalty_factor"),
        ({"penalty_factor": {0: 2}, "feature_groups": [0] * 5}, "the same within"),
    ],
    ids=str,
)
def test_a_bad_penalty_is_named(options, message, rng):
    with pytest.raises(ValueError, match=message):
        M(**options).fit(*table(rng, (20, 5)))


@pytest.mark.parametrize("selection", ["gradient", "forward", "swap"])
def test_a_given_l1_penalty_stays_while_the_size_is_chosen(selection, rng):
    model = M(l1_alpha=0.05, selection=selection).fit(*table(rng, (100, 40)))
    assert model.l1_alpha_ == 0.05
    assert set(range(5)) <= set(model.support_)
    assert model.n_nonzero_coefs_ < 15
