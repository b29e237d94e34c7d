"""Backward elimination in the coder and the regressor, against a plain loop."""

import numpy as np
import pytest
from helpers import planted, scipy_nnls
from numpy.linalg import norm
from numpy.testing import assert_allclose
from scipy.ndimage import gaussian_filter1d

import skpursuit as sk


def backward(size=None, **options):
    return sk.NonNegativeMatchingPursuitRegressor(size, selection="backward", **options)


def eliminated(X, y, scale, n_nonzero_coefs=np.inf, residual_tol=0):
    coef = scipy_nnls(X, y)[0]
    while np.count_nonzero(coef) > 1:
        used = np.flatnonzero(coef)
        kept, smaller = np.delete(used, (coef * scale)[used].argmin()), 0 * coef
        smaller[kept], residual = scipy_nnls(X[:, kept], y)
        if len(used) <= n_nonzero_coefs and residual > residual_tol:
            break
        coef = smaller
    return coef


@pytest.mark.parametrize("n_targets", [1, 3])
def test_the_regressor_drops_the_lightest_feature_and_refits(shape, layout, n_targets):
    X, Y, _ = planted(shape, n_targets=n_targets)
    model = backward(2, fit_intercept=False).fit(layout(X), Y)
    assert_allclose(model.coef_[-1], eliminated(X, Y[:, -1], norm(X, axis=0), 2))
    loss = np.mean((model.predict(X) - Y) ** 2) / 2
    assert_allclose(model.loss_curve_[[0, -1]], [np.mean(Y**2) / 2, loss])


@pytest.mark.parametrize("domain", ["cone", "hull"])
@pytest.mark.parametrize(
    "limits",
    [
        {"n_nonzero_coefs": 1},
        {"n_nonzero_coefs": 4},
        {"residual_tol": 0.3},
        {"n_nonzero_coefs": 5, "residual_tol": 0.3},
    ],
    ids=str,
)
def test_the_coder_drops_the_lightest_atom_and_refits(domain, limits, rng):
    atoms = rng.random((25, 40))
    signals = rng.dirichlet(np.full(25, 0.3), 8) @ atoms + rng.normal(0, 0.02, (8, 40))
    coder = sk.PursuitCoder(atoms, domain=domain, selection="backward", **limits)
    # A heavy row of ones makes the weights sum to 1.
    heavy, scale = (1e5, 1) if domain == "hull" else (0, norm(atoms, axis=1))
    X = np.vstack([atoms.T, np.full(25, heavy)])
    expected = [eliminated(X, np.append(y, heavy), scale, **limits) for y in signals]
    assert_allclose(coder.transform(signals), expected, atol=1e-6)


@pytest.mark.parametrize("domain", ["cone", "hull"])
def test_nearly_parallel_spectra_are_told_apart(domain, rng):
    library = np.exp(gaussian_filter1d(rng.standard_normal((150, 100)), 2))
    true = rng.random((50, 150)).argsort(axis=1)[:, :3]
    pixels = library[true].mean(axis=1) + rng.normal(0, 1e-3, (50, 100))

    def found(selection):
        coder = sk.PursuitCoder(
            library, domain=domain, n_nonzero_coefs=3, selection=selection
        )
        return np.mean(np.take_along_axis(coder.transform(pixels), true, 1) > 0)

    assert found("gradient") < 0.8 < 0.97 < found("backward")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"loss": "huber"},
        {"loss": "kullback-leibler"},
        {"always_include": [7]},
        {"feature_groups": np.arange(30) // 2},
    ],
    ids=lambda options: "-".join(options),
)
def test_every_entry_of_the_path_is_the_fit_of_its_size(options):
    X, y, _ = planted((60, 30), noise=0.3)
    y = np.abs(y)
    path = backward(6, **options).path(X, y)
    for size in 1, 2, 3, 6:
        model = backward(size, **options).fit(X, y)
        assert model.n_nonzero_coefs_ <= size
        assert_allclose(path.coef[size], model.coef_, atol=1e-6)
        assert path.loss[size] == pytest.approx(model.loss_curve_[-1])


@pytest.mark.parametrize("size", ["ebic", "auto"])
def test_a_chosen_size_holds_the_true_features(size):
    X, y, coef = planted((100, 40))
    support = backward(size).fit(X, y).support_
    assert set(support) >= set(np.flatnonzero(coef))
    # Cross-validation aims at prediction, and may keep a little noise; EBIC does not.
    assert len(support) <= np.count_nonzero(coef) + 2 * (size == "auto")


def test_the_span_takes_no_backward_selection():
    with pytest.raises(ValueError, match="selection must be"):
        sk.MatchingPursuitRegressor(selection="backward").fit(np.eye(3), [1, 2, 3])
    with pytest.raises(ValueError, match="domain='span', selection must be"):
        sk.PursuitCoder(np.eye(3), selection="backward").fit(np.eye(3))
