"""The ridge penalty inside the selection, against scikit-learn and augmented data."""

import numpy as np
import pytest
from helpers import planted, scipy_nnls
from numpy.testing import assert_allclose
from sklearn.linear_model import PoissonRegressor, Ridge, orthogonal_mp
from sklearn.preprocessing import scale

import skpursuit as sk


def augmented(X, y, alpha):
    """Standardized columns and a centred target, with rows that make the penalty."""
    n_rows, n_columns = X.shape
    A = np.vstack([scale(X), np.sqrt(n_rows * alpha) * np.eye(n_columns)])
    return A, np.append(y - y.mean(), np.zeros(n_columns))


@pytest.mark.parametrize("n_targets", [None, 5])
def test_a_cap_is_orthogonal_matching_pursuit_on_augmented_data(
    shape, layout, n_targets
):
    X, y, _ = planted(shape, n_targets=n_targets)
    model = sk.MatchingPursuitRegressor(9, alpha=0.5).fit(layout(X), y)
    A, b = augmented(X, y.reshape(len(y), -1)[:, -1], 0.5)
    norm = np.linalg.norm(A[:, 0])
    expected = orthogonal_mp(A / norm, b, n_nonzero_coefs=9) / norm
    assert_allclose(np.atleast_2d(model.coef_)[-1] * X.std(axis=0), expected, atol=1e-9)
    assert_allclose(model.alpha_, 0.5)
    if n_targets is None:
        assert model.loss_curve_[-1] == pytest.approx(
            np.sum((A @ expected - b) ** 2) / 2 / len(y)
        )
        assert_allclose(model.path(layout(X), y).coef[-1], model.coef_, atol=1e-9)


def test_the_cone_is_scipys_on_augmented_data(shape):
    X, y, _ = planted(shape)
    model = sk.NonNegativeMatchingPursuitRegressor(alpha=0.1).fit(X, y)
    assert_allclose(
        model.coef_ * X.std(axis=0), scipy_nnls(*augmented(X, y, 0.1))[0], atol=1e-9
    )


@pytest.mark.parametrize("loss", ["squared_error", "poisson"])
@pytest.mark.parametrize(
    "estimator",
    [
        sk.MatchingPursuitRegressor(),
        sk.MatchingPursuitRegressor(selection="swap", always_include=[2]),
        sk.MatchingPursuitRegressor(solver="plain"),
        sk.BlendedPursuitRegressor(prune=None),
    ],
    ids=repr,
)
def test_no_cap_is_the_dense_ridge_fit_also_on_wide_data(estimator, loss, rng):
    X, y = scale(rng.standard_normal((12, 16))), rng.poisson(3, 12)
    estimator.set_params(n_nonzero_coefs=None, alpha=0.7, loss=loss, tol=1e-8).fit(X, y)
    peer = (
        PoissonRegressor(alpha=0.7, solver="newton-cholesky", tol=1e-12)
        if loss == "poisson"
        else Ridge(0.7 * 12)
    )
    assert_allclose(estimator.coef_, peer.fit(X, y).coef_, atol=1e-6)


def test_forward_selection_adds_the_column_that_lowers_the_objective_most(rng):
    X = rng.standard_normal((30, 10)).cumsum(axis=1)
    y = X[:, 3] - X[:, 6] + rng.standard_normal(30)
    A, b = augmented(X, y, 0.05)
    path = sk.MatchingPursuitRegressor(4, selection="forward", alpha=0.05).path(X, y)
    for before, after in zip(path.coef[:-1], path.loss[1:], strict=True):
        supports = [[*np.flatnonzero(before), j] for j in np.flatnonzero(before == 0)]
        best = min(np.linalg.lstsq(A[:, s], b, rcond=None)[1][0] for s in supports)
        assert after == pytest.approx(best / 60)


def test_residual_tol_is_about_the_residual_alone():
    X, y, _ = planted((40, 12))
    four = sk.MatchingPursuitRegressor(4, alpha=0.1).fit(X, y)
    norm = np.linalg.norm(four.predict(X) - y) * 1.00001
    found = sk.MatchingPursuitRegressor(residual_tol=norm, alpha=0.1).fit(X, y)
    assert_allclose(found.coef_, four.coef_)
