import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import skpursuit as sk


@pytest.fixture
def data(rng):
    """Independent columns, and the effect of each."""
    X = pd.DataFrame(rng.uniform(-1, 1, (600, 4)), columns=["up", "down", "bowl", "no"])
    X["<i>town</i>"] = pd.Categorical(rng.choice(list("abc"), len(X)))
    town = X["<i>town</i>"].cat.codes
    effects = pd.DataFrame(
        {"up": 4 * X.up, "down": -X.down, "bowl": 5 * X.bowl**2, "<i>town</i>": town}
    )
    return X, effects.sum(axis=1) + rng.normal(0, 0.1, len(X)), effects


def test_columns_are_ranked_by_what_the_loss_would_lose(data):
    X, y, effects = data
    model = sk.AdditivePursuitRegressor(interactions=False).fit(X, y)
    summary = model.summary()
    table, expected = summary.to_frame().set_index("feature"), effects.var() / 2
    assert list(table.index[:4]) == list(expected.sort_values().index[::-1])
    assert_allclose(table.loss_increase[expected.index], expected, 0.1)
    assert list(table["shape"][:4]) == ["rising", "up and down", "3 levels", "falling"]
    assert table.n_terms.sum() == model.n_terms_
    assert summary.header["Cross-validated R2"] == pytest.approx(
        model.score(X, y), 0.01
    )
    assert "<i>" not in summary._repr_html_()


def test_a_product_counts_for_both_of_its_columns(data):
    X, y, _ = data
    product = 6 * X.down * X.no
    model = sk.AdditivePursuitRegressor(interactions=True).fit(X, y + product)
    table = model.summary().to_frame().set_index("feature")
    assert "down" in table.interacts_with["no"]
    assert "no" in table.interacts_with["down"]
    assert table.loss_increase["no"] == pytest.approx(product.var() / 2, 0.2)


def test_only_the_frame_lists_all_of_many_interactions(rng):
    X = rng.uniform(-1, 1, (600, 5))
    y = (1 + 2 * X[:, 0]) * (X[:, 1:] @ [5, 4, 3, 2]) + 5 * X[:, 0]
    summary = sk.AdditivePursuitRegressor(30, interactions=True).fit(X, y).summary()
    partners = summary.to_frame().set_index("feature").interacts_with
    assert partners["x0"] == ["x1", "x2", "x3", "x4"]
    assert "x1, x2, and 2 more" in repr(summary)
    assert "x1, x2, and 2 more" in summary._repr_html_()


@pytest.mark.parametrize("cuts", [[2], [1, 4]], ids=["binary", "three classes"])
def test_a_classifier_ranks_its_columns(data, cuts, rng):
    X, y, _ = data
    labels = np.digitize(y + rng.logistic(size=len(y)), cuts)
    model = sk.AdditivePursuitClassifier(8, interactions=False).fit(X, labels)
    assert model.summary().columns["feature"][:2] == ["up", "bowl"]


def test_an_empty_model_says_so(data):
    summary = sk.AdditivePursuitRegressor().fit(data[0], np.ones(600)).summary()
    assert (len(summary), summary.notes) == (0, ["The model uses no feature."])


@pytest.mark.parametrize(
    "path",
    sorted(Path(__file__).parents[1].glob("stored/4/Additive*.pkl")),
    ids=lambda path: path.stem,
)
def test_an_old_pickle_lists_its_columns_and_says_what_it_lacks(path):
    model = pickle.loads(path.read_bytes())[0]
    summary = model.summary()
    importances = np.sort(model.feature_importances_[model.support_])[::-1]
    assert_allclose(summary.columns["importance"], importances)
    assert "earlier version" in summary.notes[-1]
