"""A model that was pickled with a release loads whole, and predicts the same.

Run as a script, with the number of a new format, this writes that format's files.
"""

import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
from estimators import DICTIONARY, ESTIMATORS, assert_close, output, problem
from helpers import load_stored
from sklearn.base import clone

import skpursuit as sk
from skpursuit.optimize import UnitVectors

STORED = Path(__file__).parent / "stored"


def test_every_estimator_is_stored():
    assert {path.stem for path in STORED.glob("*/*.pkl")} >= set(ESTIMATORS)


@pytest.mark.parametrize(
    "path", sorted(STORED.glob("*/*.pkl")), ids=lambda p: f"{p.parent.name}/{p.stem}"
)
def test_a_stored_model_loads_whole_and_predicts_the_same(path):
    model, X, y, expected = load_stored(path)
    assert_close(output(model, X), expected, 1e-7)
    assert repr(model) == repr(clone(model))
    assert set(vars(model)) >= set(vars(clone(model).fit(X, y)))


# partial_fit refuses scale_features.
STREAMS = [p for p in sorted(STORED.glob("*/GreedyNMF*.pkl")) if "scaled" not in p.stem]


@pytest.mark.parametrize("path", STREAMS, ids=lambda p: p.parent.name)
def test_a_stored_factorization_goes_on_with_a_stream(path):
    model, X, _, _ = load_stored(path)
    rebuilt = model.partial_fit(X).inverse_transform(model.transform(X))
    assert np.linalg.norm(X - rebuilt) < 0.15 * np.linalg.norm(X)


def write(folder):
    folder.mkdir(parents=True)
    variants = {
        "GreedyNMF-divergence": sk.GreedyNMF(2, beta_loss="kullback-leibler"),
        "MatchingPursuitRegressor-poisson": sk.MatchingPursuitRegressor(loss="poisson"),
        "MatrixPursuit-sparse": sk.MatrixPursuit(right_atoms=UnitVectors(3)),
        "MatrixPursuitImputer-auto": sk.MatrixPursuitImputer(),
        "NonNegativeGarroteClassifier-auto": sk.NonNegativeGarroteClassifier(),
        "GreedyNMF-stream": sk.GreedyNMF(2),
        "MatchingPursuitClassifier-groups": sk.MatchingPursuitClassifier(
            feature_groups=[0, 0, 1, 1, 2, 2], bounds={0: (0, None)}
        ),
        "NonNegativeMatchingPursuitRegressor-divergence": (
            sk.NonNegativeMatchingPursuitRegressor(loss="kullback-leibler")
        ),
        "MatchingPursuitRegressor-lasso": sk.MatchingPursuitRegressor(
            None, loss="tweedie", l1_alpha=0.1, penalty_factor={0: 0}
        ),
        "AdditivePursuitRegressor-products": sk.AdditivePursuitRegressor(
            interactions=True, loss="gamma", categorical_features=[5]
        ),
        "GreedyNMF-scaled": sk.GreedyNMF(2, scale_features=True),
        "PursuitCoder-divergence": sk.PursuitCoder(
            DICTIONARY, domain="cone", loss="kullback-leibler"
        ),
    }
    for name, estimator in (ESTIMATORS | variants).items():
        model, (X, y) = clone(estimator).fit(*problem(estimator)), problem(estimator, 1)
        if name.endswith("stream"):
            model = clone(model).partial_fit(X).partial_fit(X[::-1] + 1)
        if isinstance(model, sk.MatrixPursuitImputer):
            X[::2, 1] = np.nan
        contents = model, X, y, output(model, X)
        (folder / f"{name}.pkl").write_bytes(pickle.dumps(contents, protocol=4))


if __name__ == "__main__":
    write(STORED / sys.argv[1])
