"""Where a value of scikit-learn's is refused, the message says what to write."""

import re

import numpy as np
import pytest
from estimators import problem

import skpursuit as sk

M, N = sk.MatchingPursuitRegressor, sk.GreedyNMF
CASES = [
    *[(N, "init", start, "init=None") for start in ["nndsvd", "nndsvda", "random"]],
    (N, "init", "custom", "init=H"),
    *[(N, "solver", name, "solver='fully_corrective'") for name in ["cd", "mu"]],
    (N, "beta_loss", 1, "beta_loss='kullback-leibler'"),
    (N, "beta_loss", np.float64(2), "beta_loss='frobenius'"),
    (N, "beta_loss", "itakura-saito", "beta_loss='kullback-leibler'"),
    (N, "n_components", None, "n_components=X.shape[1]"),
    (sk.GreedySparsePCA, "n_components", None, "n_components=X.shape[1]"),
    (M, "selection", "cyclic", "selection='gradient'"),
    (M, "loss", "absolute_error", "loss='huber'"),
    (M, "tol", None, "residual_tol=t**0.5"),
    (M, "power", 1, "loss='poisson'"),
    (M, "power", 2.0, "loss='gamma'"),
    (sk.MatchingPursuitClassifier, "solver", "saga", "solver='fully_corrective'"),
    (sk.ExponentialSumRegressor, "loss", "huber", "loss='absolute_error'"),
]


@pytest.mark.parametrize(("kind", "name", "value", "remedy"), CASES)
def test_the_refusal_names_a_setting_that_works(kind, name, value, remedy):
    X, y = problem(kind())
    with pytest.raises((TypeError, ValueError), match=re.escape(remedy)):
        kind(**{name: value}).fit(X, y)
    setting = eval(f"dict({remedy})", {"X": X, "H": X[:2], "t": 1e4})
    assert kind(**setting | {"max_iter": 10**4}).fit(X, y).n_features_in_ == X.shape[1]


def test_no_option_is_recommended_that_the_estimator_lacks():
    model = sk.ConditionalGradientFactorization(loss="absolute_error")
    with pytest.raises(ValueError, match=r"got 'absolute_error'\.$"):
        model.fit(np.eye(3))
