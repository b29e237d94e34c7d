"""The ridge that keeps a factorization modest where entries are missing."""

import pickle

import numpy as np
import pytest
from helpers import low_rank
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.base import clone
from sklearn.datasets import load_digits

from skpursuit import GreedyNMF, GreedyNTF, MatrixPursuit
from skpursuit._matrix import observe
from skpursuit._solvers.low_rank import FactorConstraint, SquaredEntryLoss
from skpursuit._solvers.low_rank.dense_factors import local_factors
from skpursuit._utils import threads
from skpursuit.optimize import UnitVectors

DIGITS = load_digits().data[:500]
MODELS = [
    GreedyNMF(3),
    GreedyNMF(3, beta_loss="kullback-leibler"),
    GreedyNTF(3),
    MatrixPursuit(3),
]


def hide(X, share, seed=0):
    return np.where(np.random.default_rng(seed).random(X.shape) < share, np.nan, X)


def shaped(model, X):
    return X.reshape(-1, 8, 8) if isinstance(model, GreedyNTF) else X


def error_on_gaps(filled, X, truth):
    return np.sqrt(np.mean(np.square(filled - truth)[np.isnan(X)]))


def test_missing_values_in_digits_get_values_like_pixels():
    X, model = hide(DIGITS, 0.3), GreedyNMF(16)
    filled = model.fit_transform(X) @ model.components_
    assert error_on_gaps(filled, X, DIGITS) < 3.2
    assert filled.max() < 32


@pytest.mark.parametrize("seed", range(2))
# The mean image itself is more than three outer products.
@pytest.mark.parametrize("model", [*MODELS[:2], GreedyNTF(8), MODELS[3]], ids=repr)
def test_missing_values_are_filled_better_than_by_the_column_means(model, seed):
    truth = shaped(model, DIGITS[:300])
    X, model = hide(truth, 0.75, seed), clone(model).set_params(random_state=seed)
    filled = model.inverse_transform(model.fit_transform(X))
    means = np.nanmean(X, axis=0)
    assert error_on_gaps(filled, X, truth) < error_on_gaps(means, X, truth)

    # A new row of which two pixels are known.
    row = np.full(64, np.nan)
    row[[1, 20]] = 3, 16
    assert model.inverse_transform(model.transform(shaped(model, row[None]))).max() < 32


def test_sparse_ratings_stay_on_their_scale(rng):
    truth = (3 + rng.normal(0, 0.7, (400, 1)) + rng.normal(0, 0.8, (400, 200))).round()
    truth = truth.clip(1, 5)
    X, model = hide(truth, 0.95), GreedyNMF(4)
    filled = model.fit_transform(X) @ model.components_
    means = np.nanmean(X, axis=0)
    assert error_on_gaps(filled, X, truth) < error_on_gaps(means, X, truth)
    assert filled.max() < 6


@pytest.mark.parametrize("model", [GreedyNMF(3), MatrixPursuit(3)], ids=repr)
@pytest.mark.parametrize("noise", [0, 0.01])
def test_low_noise_is_fitted_as_well_as_without_a_ridge(model, noise):
    X, clean, _ = low_rank((100, 40), 3, noise=noise, missing=0.3)
    chosen, plain = (
        norm(fitted.inverse_transform(fitted.fit_transform(X)) - clean) / norm(clean)
        for fitted in (clone(model), clone(model).set_params(alpha=0))
    )
    assert chosen < 1.05 * plain + 1e-4


@pytest.mark.parametrize("model", MODELS, ids=repr)
def test_complete_data_gets_no_ridge(model):
    X, model = shaped(model, DIGITS[:60]), clone(model)
    assert_array_equal(
        model.fit_transform(X), clone(model).set_params(alpha=0).fit_transform(X)
    )
    assert model.alpha_ == 0


@pytest.mark.parametrize(
    "model",
    [*MODELS, GreedyNMF(3, fixed_components=DIGITS[:1])],
    ids=lambda m: repr(m)[:40],
)
def test_transform_gives_the_fits_codes_in_any_units(model, rng):
    X, model = (
        hide(shaped(model, DIGITS[:60]), 0.4),
        clone(model).set_params(alpha=0.05),
    )
    weights = rng.uniform(1, 2, X.shape)
    codes = model.fit_transform(X, entry_weight=weights)
    if isinstance(model, MatrixPursuit):
        assert_allclose(model.left_components_.T * model.weights_, codes, atol=1e-8)
    elif model.get_params().get("beta_loss") != "kullback-leibler":
        residual = np.sqrt(weights) * np.nan_to_num(X - model.inverse_transform(codes))
        assert model.reconstruction_err_ == pytest.approx(norm(residual))
    stored = pickle.loads(pickle.dumps(model))
    assert_allclose(stored.transform(X[:5], weights[:5]), codes[:5], atol=1e-3)
    scaled = model.fit(X * 1e100, entry_weight=weights / 1e9)
    assert_allclose(
        scaled.transform(X * 1e100, weights / 1e9) / 1e100, codes, atol=0.01
    )


def test_the_ridge_shrinks_singular_values_around_the_column_means(rng):
    X = low_rank((40, 12), 3, noise=0.3)[0] + 2
    model = MatrixPursuit(12, alpha=0.05, tol=1e-12).fit(X)
    left, values, right = np.linalg.svd(X - X.mean(axis=0), full_matrices=False)
    expected = left * (values - 0.05 * norm(X)).clip(0) @ right + X.mean(axis=0)
    # The means bear a hundredth of the ridge, which this closed form leaves out.
    assert_allclose(model.inverse_transform(model.transform(X)), expected, atol=0.05)


def test_a_symmetric_ridge_shrinks_eigenvalues(rng):
    Q = np.linalg.qr(rng.standard_normal((20, 3)))[0]
    X = Q * [9, -6, 4] @ Q.T
    model = MatrixPursuit(3, symmetric=True, alpha=0.1, tol=1e-10).fit(X)
    shrunk = (np.array([9, 6, 4]) - 0.1 * norm(X)) * [1, -1, 1]
    assert_allclose(model.weights_, shrunk, rtol=1e-3)


@pytest.mark.parametrize(
    "model",
    [
        GreedyNMF(4, correct_atoms=False),
        GreedyNMF(4, n_nonzero_codes=2),
        GreedyNMF(4, n_nonzero_coefs=40, beta_loss="kullback-leibler"),
        MatrixPursuit(4, right_atoms=UnitVectors(40)),
    ],
    ids=repr,
)
def test_constrained_fits_are_modest_too(model):
    model = clone(model)
    filled = model.inverse_transform(model.fit_transform(hide(DIGITS[:80], 0.7)))
    assert np.abs(filled).max() < 32


@pytest.mark.parametrize("model", MODELS[1:], ids=repr)
@pytest.mark.parametrize("alpha", [-1, "best", None])
def test_a_bad_alpha_is_named(model, alpha):
    with pytest.raises((TypeError, ValueError), match="alpha must be"):
        clone(model).set_params(alpha=alpha).fit(DIGITS[:9])


@pytest.mark.parametrize("fitted", [False, True])
def test_a_model_from_before_alpha_loads_and_keeps_plain_codes(fitted):
    X, model = hide(DIGITS[:40], 0.2), GreedyNMF(2, alpha=0)
    state = vars(model.fit(X) if fitted else model)
    new = {"alpha", "alpha_", "_code_prior"}
    loaded = GreedyNMF.__new__(GreedyNMF)
    loaded.__setstate__({name: state[name] for name in state.keys() - new})
    assert vars(loaded).keys() == state.keys()
    assert loaded.alpha == "auto"
    if fitted:
        assert_array_equal(loaded.transform(X), model.transform(X))


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("alpha", [0, 1e-4, 0.02])
def test_filling_reports_the_true_loss_of_the_observed_entries(rng, alpha, n_jobs):
    X = rng.gamma(0.7, size=(1500, 4)) @ rng.gamma(0.7, size=(4, 150))
    X = hide(X + rng.random(X.shape), 0.2)
    constraints = [FactorConstraint(centred=True), FactorConstraint()]
    factors = local_factors(observe(X), constraints, SquaredEntryLoss(), 4)
    factors.set_alpha(alpha)
    factors.assign([rng.random((1500, 4)), rng.random((150, 4))])
    assert factors.completed() is not None
    before = factors.loss
    with threads(n_jobs):
        gains = factors.iterate(np.full(5, 1.8), 0)
    error = np.nansum(np.square(X - factors[0] @ factors[1].T))
    assert min(gains) > 0
    assert_allclose([before - sum(gains), factors.loss], error + factors.penalty())


def test_a_row_that_lacks_a_whole_peak_is_not_left_to_filling(rng):
    H = np.exp(-0.5 * np.square((np.arange(100)[:, None] - [20, 50, 80]) / 4))
    W = rng.random((50, 3))
    for columns, is_filled in (slice(0, 100, 5), True), (slice(40, 60), False):
        X = W @ H.T + 0.1 * rng.random((50, 100))
        X[0, columns] = np.nan
        constraints = [FactorConstraint()] * 2
        factors = local_factors(observe(X), constraints, SquaredEntryLoss(), 3)
        factors.assign([W, H])
        assert (factors.completed() is not None) == is_filled
