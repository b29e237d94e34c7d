"""Random combinations of options and containers meet their optimality conditions.

The conditions are computed here from the returned model, in the user's units. To try
more combinations, set SKPURSUIT_N_DRAWS.
"""

import os

import numpy as np
import pandas as pd
import pytest
from helpers import LAYOUTS
from numpy.linalg import norm
from scipy.special import expit, softmax

import skpursuit as sk

SEEDS = range(int(os.environ.get("SKPURSUIT_N_DRAWS", 100)))
KL = "kullback-leibler"
CONTAINERS = [*LAYOUTS.values(), pd.DataFrame, lambda X: np.repeat(X, 2, 1)[:, ::2]]
POWERS = {"poisson": 1, "tweedie": 1.5, "gamma": 2}


def pick(rng, *values):
    return values[rng.integers(len(values))]


def draw_matrix(rng, shape, is_positive):
    """Correlated columns in unlike units; some are sparse, repeated or zero."""
    X = rng.standard_normal(shape) + pick(rng, 0, 1, 3) * rng.normal(size=(shape[0], 1))
    X = np.abs(X) if is_positive else X + pick(rng, 0, 0, 5)
    X *= rng.random(shape) < pick(rng, 1, 1, 0.6)
    if shape[1] > 3:
        X[:, -1] = pick(rng, X[:, -1], X[:, -1], X[:, 0], 0, 1)
    return X * 10.0 ** (pick(rng, 0, 3) * rng.uniform(-1, 1, shape[1]))


def draw_linear_options(rng, kind, loss, X):
    n_rows, n_columns = X.shape
    size = pick(rng, None, None, 2, 3, 6, "ebic", "auto")
    selections = ["gradient", "gradient", "forward", "swap"]
    if kind is sk.NonNegativeMatchingPursuitRegressor:
        selections += ["backward", "backward"]
    options = {
        "n_nonzero_coefs": size,
        "selection": pick(rng, *selections),
        "fit_intercept": pick(rng, True, True, False),
        "alpha": pick(rng, 0, 0, 1e-3, 0.5),
        "l1_alpha": 0,
    }
    # Without a ridge, these losses may have no minimum.
    if loss in {"logistic", *POWERS} and (n_rows < 10 * n_columns or loss != "gamma"):
        options["alpha"] = pick(rng, 1e-3, 0.5)
    if rng.random() < 0.2 and loss != KL:
        options["feature_groups"] = rng.integers(0, n_columns // 2 + 1, n_columns)
    elif rng.random() < 0.3:
        options["l1_alpha"] = pick(rng, 1e-3, 0.05)
    if rng.random() < 0.2:
        options["always_include"] = [0]
    if rng.random() < 0.2:
        options["penalty_factor"] = 2.0
        if "feature_groups" not in options:
            options["penalty_factor"] = rng.uniform(0.2, 3, n_columns)
    if rng.random() < 0.3:
        limits = 0.3 / np.maximum(np.abs(X).max(axis=0), 1e-3)
        lower = -limits * (kind is not sk.NonNegativeMatchingPursuitRegressor)
        lower[0] = pick(rng, lower[0], limits[0] / 2)
        options["bounds"] = lower, limits
    return options if loss == "logistic" else options | {"loss": loss}


def draw_target(rng, loss, X):
    n_rows, n_columns = X.shape
    coef = rng.standard_normal(n_columns) * (rng.random(n_columns) < 4 / n_columns)
    scaled = X / np.maximum(np.abs(X).max(axis=0), 1e-300)
    signal = scaled @ coef + rng.standard_normal(n_rows) / 3
    if loss == "logistic":
        return signal.argsort().argsort() * pick(rng, 2, 2, 3) // n_rows
    if rng.random() < 0.1:
        return np.full(n_rows, 3.0)
    if loss == KL:
        return rng.poisson(0.5 + 9 * scaled @ np.abs(coef)).astype(float)
    if loss in POWERS:
        return rng.poisson(3 * np.exp(signal / 2)) + 0.5 * (loss == "gamma")
    return signal * pick(rng, 1, 1e-4, 1e4)


def row_gradients(model, loss, raw, y):
    """The derivative of each row's loss in each linear predictor."""
    if loss == "logistic":
        is_binary = raw.shape[1] == 1
        labels = y[:, None] == model.classes_[int(is_binary) :]
        return (expit(raw) if is_binary else softmax(raw, axis=1)) - labels
    y = y[:, None]
    if loss == KL:
        return 1 - y / np.where(y > 0, raw, 1)
    if loss in POWERS:
        return (np.exp(raw) - y) * np.exp(raw * (1 - POWERS[loss]))
    limit = model.huber_threshold_ if loss == "huber" else np.inf
    return np.clip(raw - y, -limit, limit)


def check_linear_model(model, loss, X, y, weights):
    coef = np.atleast_2d(model.coef_).astype(float)
    is_cone = isinstance(model, sk.NonNegativeMatchingPursuitRegressor)
    lower, upper = model.bounds or (0 if is_cone else -np.inf, np.inf)
    assert ((lower <= coef) & (coef <= upper)).all()
    size = model.n_nonzero_coefs
    if isinstance(size, int):
        assert model.n_nonzero_coefs_ <= size

    X, y, weights = X[weights > 0], y[weights > 0], weights[weights > 0] / weights.sum()
    # The mean of the KL divergence is the combination itself, so nothing is centred.
    is_centred = model.fit_intercept and loss != KL
    centred = X - is_centred * (weights @ X)
    scale = np.sqrt(weights @ centred**2)
    varies = scale > 1e-12 * np.abs(X).max(axis=0)
    rows = row_gradients(model, loss, X @ coef.T + model.intercept_, y)
    unit = np.sqrt(weights @ np.square(rows).sum(axis=1))
    unit += 1 if loss in {KL, "logistic"} else np.sqrt(weights @ y**2)
    tol = unit * (1e-5 if model.coef_.dtype == np.float64 else 1e-4)
    if model.fit_intercept:
        gradient = weights @ rows
        is_held = loss == KL and model.intercept_ == 0
        assert np.abs(gradient * (not is_held or gradient < 0)).max() <= tol

    factor = 1 if model.penalty_factor is None else model.penalty_factor
    gradient = (rows.T * weights) @ centred / np.where(varies, scale, np.inf)
    ridge = model.alpha_ / (weights @ y if loss == KL else 1)
    gradient += factor * ridge * coef * scale
    l1 = factor * model.l1_alpha_
    up = gradient + l1 * np.where(coef >= 0, 1, -1)
    down = -gradient + l1 * np.where(coef <= 0, 1, -1)
    # A bound that float32 cannot hold is met by the nearest number inside it.
    up[np.isclose(coef, upper, 3e-7, 0)] = down[np.isclose(coef, lower, 3e-7, 0)] = 0
    violations = -np.minimum(up, down) * varies
    if size is not None:
        violations = violations[:, coef.any(axis=0)]
    assert violations.max(initial=0) <= tol


@pytest.mark.parametrize("seed", SEEDS)
def test_a_linear_model_is_optimal_on_its_features(seed):
    rng = np.random.default_rng(seed)
    losses = ["squared_error", "squared_error", "huber", *POWERS]
    kind, loss = pick(
        rng,
        (sk.MatchingPursuitRegressor, pick(rng, *losses)),
        (sk.NonNegativeMatchingPursuitRegressor, pick(rng, *losses, KL, KL)),
        (sk.MatchingPursuitClassifier, "logistic"),
    )
    shape = pick(rng, (40, 1), (40, 5), (150, 12), (25, 40))
    X = draw_matrix(rng, shape, loss == KL)
    if loss == KL:
        X[:, 0] += X[:, 0].max() / 9
    given = X.astype(pick(rng, np.float64, np.float64, np.float32))
    X = given.astype(float)
    y = draw_target(rng, loss, X)
    weights = pick(rng, None, rng.uniform(0.1, 3, len(y)), rng.poisson(2, len(y)))
    model = kind(**draw_linear_options(rng, kind, loss, X))
    model.fit(pick(rng, *CONTAINERS)(given), y, weights)
    assert model.coef_.dtype == given.dtype
    weights = np.ones(len(y)) if weights is None else weights
    check_linear_model(model, loss, X, y, weights)


@pytest.mark.parametrize("seed", SEEDS[: len(SEEDS) // 3])
def test_a_model_on_a_hull_has_no_duality_gap(seed):
    rng = np.random.default_rng(seed)
    X = draw_matrix(rng, pick(rng, (40, 1), (40, 5), (12, 30)), False)
    given = (X / np.abs(X).max()).astype(pick(rng, np.float64, np.float32))
    X = given.astype(float)
    loss = pick(rng, "squared_error", "squared_error", "huber", *POWERS)
    y, weights = draw_target(rng, loss, X), rng.uniform(0.1, 3, len(X))
    model = sk.FrankWolfeRegressor(
        pick(rng, 0.1, 1, 5),
        constraint=pick(rng, "l1_ball", "simplex"),
        alpha=pick(rng, 0, 0.1),
        loss=loss,
        fit_intercept=pick(rng, True, False),
    ).fit(pick(rng, *CONTAINERS)(given), y, weights)
    coef, radius, weights = (
        model.coef_.astype(float),
        model.radius,
        weights / weights.sum(),
    )
    rows = row_gradients(model, loss, (X @ coef + model.intercept_)[:, None], y)[:, 0]
    gradient = (weights * rows) @ X + model.alpha * coef
    if model.constraint == "simplex":
        assert coef.min() >= 0
        assert coef.sum() == pytest.approx(radius)
        least = gradient.min()
    else:
        assert np.abs(coef).sum() <= radius * (1 + 1e-6)
        least = -np.abs(gradient).max()
    size = radius + np.abs(y).max()
    assert gradient @ coef - radius * least <= 1e-5 * radius * size


def check_code(coder, atoms, signal, code, tol):
    domain, used = coder.domain, code != 0
    assert used.sum() <= (coder.n_nonzero_coefs or np.inf)
    assert domain == "span" or code.min() >= 0
    rebuilt, norms = code @ atoms, np.maximum(norm(atoms, axis=1), 1e-300)
    is_close = norm(signal - rebuilt) <= (coder.residual_tol or 0) * (1 + tol)
    if is_close and not used.any():
        return
    if coder.loss == KL:
        ratios = signal / np.where(signal > 0, rebuilt, 1)
        descent = atoms @ (ratios - 1) / np.maximum(atoms.sum(axis=1), 1e-300)
    elif domain == "hull":
        assert code.sum() == pytest.approx(1, abs=tol / 100)
        radius = max(norms.max(), norm(signal))
        descent = (atoms - rebuilt) @ (signal - rebuilt) / radius**2
    else:
        descent = atoms @ (signal - rebuilt) / norms / (norm(signal) or 1)
    assert np.abs(descent[used]).max(initial=0) <= tol
    if coder.n_nonzero_coefs is None and not is_close:
        assert (np.abs(descent) if domain == "span" else descent).max() <= tol


@pytest.mark.parametrize("seed", SEEDS)
def test_a_code_is_optimal_on_its_atoms(seed):
    rng = np.random.default_rng(seed)
    domain, selection = pick(
        rng,
        ("span", pick(rng, "gradient", "forward", "swap")),
        ("cone", pick(rng, "gradient", "forward", "swap", "backward", "backward")),
        ("hull", pick(rng, "gradient", "backward")),
    )
    loss = KL if domain == "cone" and rng.random() < 0.4 else "squared_error"
    length, n_atoms = pick(rng, (30, 1), (30, 6), (12, 30), (40, 130))
    atoms = draw_matrix(rng, (length, n_atoms), loss == KL).T
    if loss == KL:
        atoms += atoms.max(axis=1, keepdims=True) / 99
    atoms = atoms.astype(pick(rng, np.float64, np.float32))
    true = rng.dirichlet(np.full(n_atoms, 2 / n_atoms), pick(rng, 1, 5))
    signals = true @ atoms
    if loss == KL:
        signals = rng.poisson(signals * 9 / signals.mean())
    else:
        signals += pick(rng, 0, 0.1) * signals.std() * rng.normal(size=signals.shape)
    signals = signals.astype(pick(rng, np.float64, np.float32))
    signals[-1] *= rng.random() < 0.9
    coder = sk.PursuitCoder(
        atoms,
        n_nonzero_coefs=pick(rng, None, None, 1, 3, 8),
        domain=domain,
        loss=loss,
        selection=selection,
        residual_tol=pick(rng, None, None, 0.3 * float(norm(signals[0]))),
        sparse_output=pick(rng, False, True),
    )
    signals[rng.random(signals.shape) < pick(rng, 0, 0, 0.1)] = np.nan
    codes = coder.transform(pick(rng, *CONTAINERS)(signals))
    assert codes.dtype == signals.dtype
    tol = 1e-7 if codes.dtype == np.float64 else 1e-4
    codes = codes.toarray() if coder.sparse_output else codes
    for signal, code in zip(signals.astype(float), codes.astype(float), strict=True):
        seen = ~np.isnan(signal)
        check_code(coder, atoms[:, seen].astype(float), signal[seen], code, tol)
