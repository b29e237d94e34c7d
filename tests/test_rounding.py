"""With nearly dependent columns, a model is judged in the type it is returned in."""

import numpy as np
import pytest
from numpy.linalg import norm
from numpy.testing import assert_allclose
from sklearn.base import clone

import skpursuit as sk

M = sk.MatchingPursuitRegressor
DECAYS = np.exp(-np.outer(np.geomspace(0.1, 10, 40), np.linspace(0, 5, 120)))
NOISE = 0.1 * np.random.default_rng(0).standard_normal((6, 120))
SIGNALS = np.random.default_rng(1).uniform(0.5, 1, (6, 3)) @ DECAYS[[5, 20, 33]] + NOISE


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"n_nonzero_coefs": 20},
        {"n_nonzero_coefs": 20, "selection": "forward"},
        {"n_nonzero_coefs": 14, "selection": "swap"},
        {"residual_tol": 0.01},
        {"domain": "cone"},
    ],
    ids=str,
)
def test_codes_rebuild_their_signals_in_their_own_type(options, dtype):
    # With both signs, the weights can cancel over the cone too.
    atoms = np.vstack([DECAYS, -DECAYS]) if "domain" in options else DECAYS
    codes = sk.PursuitCoder(atoms, **options).transform(SIGNALS.astype(dtype))
    errors = norm(codes @ atoms.astype(dtype) - SIGNALS, axis=1)
    assert (errors < norm(NOISE, axis=1)).all()


@pytest.mark.parametrize(
    "estimator",
    [
        M(None),
        M(25),
        M(None, alpha=1e-20),
        M(None, bounds=(-1e20, 1e20)),
        M(None, l1_alpha=1e-15),
        M(25, selection="forward"),
        M(14, selection="swap"),
        M(None, shared_support=True),
        M(None, feature_groups=np.arange(40) // 2),
    ],
    ids=lambda estimator: repr(estimator)[25:70],
)
def test_a_regressor_predicts_as_well_as_its_curve_says(estimator, layout):
    X, Y = layout(DECAYS.T.astype(np.float32)), SIGNALS[:2].T
    model = clone(estimator).set_params(tol=1e-3).fit(X, Y)
    loss = np.mean((model.predict(X) - Y) ** 2) / 2
    assert loss < np.mean(NOISE[:2] ** 2) / 2
    assert loss == pytest.approx(model.loss_curve_[-1], rel=0.01)


def test_every_entry_of_a_path_is_the_fit_of_its_size():
    X, y = DECAYS.T.astype(np.float32), SIGNALS[0]
    path = M(25).path(X, y)
    predictions = path.coef @ X.T + path.intercept[:, None]
    assert_allclose(np.mean((predictions - y) ** 2, axis=1) / 2, path.loss, rtol=0.01)
    assert_allclose(path.coef[-1], M(25).fit(X, y).coef_, rtol=1e-4)


def test_powers_of_a_year_fit_no_worse_than_a_line(rng):
    years = rng.uniform(1990, 2020, 200)
    y = np.sin(years / 4) + years / 10 + rng.standard_normal(200) / 10
    X = np.vander(years, 7).astype(np.float32)
    assert M(None).fit(X, y).score(X, y) >= M(1).fit(X, y).score(X, y)


def test_a_small_difference_that_explains_the_target_is_kept(rng):
    X = rng.standard_normal((100, 1)) + 2e-5 * rng.standard_normal((100, 2))
    X = X.astype(np.float32)
    y = 1e5 * (X[:, 0] - X[:, 1])
    assert M(None).fit(X, y).score(X, y) > 0.999


def test_forced_columns_that_the_type_cannot_hold_are_warned_of():
    X, y = DECAYS.T.astype(np.float32), np.sin(np.arange(120))
    model = M(2, always_include=[0, 1], tol=1)
    X[:, 1] = X[:, 0] * (1 + 3e-7 * y)
    with pytest.warns(UserWarning, match="float32 loses much.*float64"):
        model.fit(X, y)
    assert np.mean((model.predict(X) - y) ** 2) / 2 > 1.1 * model.loss_curve_[-1]
    X[:, 1] = X[:, 0] * (1 + 1e-5 * y)
    loss = np.mean((model.fit(X, y).predict(X) - y) ** 2) / 2
    assert loss == pytest.approx(model.loss_curve_[-1], rel=0.02)
