"""One of each estimator, with data that suits it, for the tests that all must pass."""

import numpy as np
from sklearn.base import clone, is_classifier

import skpursuit as sk

DICTIONARY = 2 + np.sin(np.arange(24.0).reshape(4, 6) ** 2)
ESTIMATORS = {
    type(estimator).__name__: estimator
    for estimator in [
        sk.AdditivePursuitClassifier(categorical_features=None),
        sk.AdditivePursuitRegressor(categorical_features=None),
        sk.BlendedPursuitRegressor(3),
        sk.ConditionalGradientFactorization(),
        sk.ExponentialSumRegressor(1, loss="squared_error"),
        sk.FrankWolfeRegressor(),
        sk.GreedyNMF(2),
        sk.GreedyNTF(),
        sk.GreedySparsePCA(n_nonzero_coefs=4),
        sk.MatchingPursuitClassifier(2),
        sk.MatchingPursuitCox(2),
        sk.MatchingPursuitRegressor(),
        sk.MatrixPursuit(),
        sk.MatrixPursuitImputer(2, alpha=0.01),
        sk.NonNegativeGarroteClassifier(0.01),
        sk.NonNegativeGarroteRegressor(0.1),
        sk.NonNegativeMatchingPursuitRegressor(),
        sk.PursuitCoder(DICTIONARY, n_nonzero_coefs=2),
        sk.PursuitCV(sk.MatchingPursuitRegressor(), max_nonzero_coefs=3, cv=2),
        sk.PursuitSelector(),
        sk.StabilitySelector(max_false_selections=3, n_pairs=5),
    ]
}

SELECTORS = sk.PursuitSelector, sk.StabilitySelector
#: All but those that read a raw table, and have no `max_iter`.
NUMERIC = [name for name in ESTIMATORS if not name.startswith("Additive")]


def problem(estimator, seed=0):
    """Whole numbers from 0 to 120, which every numeric type holds, and targets."""
    rng = np.random.default_rng(seed)
    X = rng.uniform(0, 10, (40, 2)) @ [[9, 7, 5, 2, 1, 0], [0, 2, 3, 6, 8, 9]]
    X = np.floor(X + rng.uniform(-10, 10, X.shape)).clip(0, 120)
    X[:, -1] = X[:, -1] > 40
    X[0] = np.maximum(X[0], 1)
    y = np.round(X[:, 0] / 2 + X[:, 3] / 3 + rng.uniform(0, 20, len(X)))
    if isinstance(estimator, sk.ExponentialSumRegressor):
        return X[:, :1], np.round(100 * np.exp(-X[:, 0] / 30) + y / 20)
    if isinstance(estimator, sk.MatchingPursuitCox):
        return X, np.column_stack([y, np.arange(len(y)) % 4 > 0])
    return X, (y + rng.normal(0, 15, len(y)) > 45) * 1 if is_classifier(
        estimator
    ) else y


def output(fitted, X):
    if is_classifier(fitted):
        return fitted.predict_proba(X)
    return fitted.predict(X) if hasattr(fitted, "predict") else fitted.transform(X)


def result(estimator, X, y):
    return output(clone(estimator).fit(X, y), X)


def assert_close(found, expected, rtol):
    np.testing.assert_allclose(found, expected, 0, rtol * np.abs(expected).max())
