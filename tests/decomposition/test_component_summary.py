from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import load_stored, low_rank
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import NotFittedError
from sklearn.feature_extraction.text import CountVectorizer

import skpursuit as sk

X = low_rank((120, 12), 3, noise=0.01)[0].clip(0)
KL = {"beta_loss": "kullback-leibler"}


def shares(model, X, degree=2):
    """Build each component's term, and sum a power of its entries."""
    pairs = zip(model.transform(X).T, model.components_, strict=True)
    sums = np.array([(np.multiply.outer(*pair) ** degree).sum() for pair in pairs])
    return sums / sums.sum()


@pytest.mark.parametrize(
    "model",
    [
        sk.GreedyNMF(3),
        sk.GreedyNMF(3, **KL),
        sk.MatrixPursuit(3),
        sk.ConditionalGradientFactorization(3),
        sk.GreedyNTF(3),
    ],
    ids=repr,
)
@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_shares_are_those_of_the_terms(model):
    data = X.reshape(-1, 4, 3) if isinstance(model, sk.GreedyNTF) else X
    found = model.fit(data).summary().columns["share"]
    degree = 1 if getattr(model, "beta_loss", "") == KL["beta_loss"] else 2
    assert_allclose(found, shares(model, data, degree), atol=0.01)


@pytest.mark.parametrize(("options", "degree"), [({}, 2), (KL, 1)])
def test_a_stream_has_the_shares_of_all_its_rows(options, degree):
    model = sk.GreedyNMF(3, **options)
    for block in np.split(X, 3):
        model.partial_fit(block)
    assert_allclose(model.summary().columns["share"], shares(model, X, degree), 0, 0.05)


def test_scaled_features_are_ranked_whatever_their_units():
    plain, scaled = (
        sk.GreedyNMF(3, scale_features=True).fit(table).summary(n_top=3).columns
        for table in (X, X * 4.0 ** np.arange(12))
    )
    assert sorted(plain["top_features"]) == sorted(scaled["top_features"])
    assert_allclose(sorted(plain["share"]), sorted(scaled["share"]), 1e-4)


def test_topics_are_named_by_a_vectorizers_words():
    texts = ["goal goal goal match match team"] * 5 + ["vote vote law"] * 3
    counts = (words := CountVectorizer()).fit_transform(texts)
    model = sk.GreedyNMF(2, n_init=2, **KL).fit(counts)
    summary = model.summary(feature_names=words.get_feature_names_out(), n_top=2)
    table = summary.to_frame()
    assert table.top_features.tolist() == [["goal", "match"], ["vote", "law"]]
    assert_allclose(table.share, [30 / 39, 9 / 39], 1e-3)
    assert_array_equal(table.stability, model.stability_)
    assert "goal, match" in repr(summary)


def test_negative_loadings_are_listed_apart(rng):
    score = rng.standard_normal((50, 1))
    table = score * [3, -2, 1, 0] + rng.normal(0, 0.01, (50, 4))
    frame = pd.DataFrame(table, columns=list("abcd"))
    model = sk.GreedySparsePCA(1, n_nonzero_coefs=3).fit(frame)
    found = model.summary().columns
    assert (found["top_features"], found["top_negative"]) == ([["a", "c"]], [["b"]])
    assert_array_equal(found["share"], model.explained_variance_ratio_)


def test_long_lists_wrap_and_names_stay_text():
    names = [f"<script>a long name {j}</script>" for j in range(12)]
    summary = sk.GreedyNMF(2).fit(X).summary(feature_names=names)
    assert max(map(len, repr(summary).splitlines())) <= 88
    assert repr(summary).count("<script>") == 16
    assert "<script>" not in summary._repr_html_()
    assert summary._repr_html_().count("&lt;script&gt;") == 16


def test_an_unfitted_model_and_a_bad_count_are_refused():
    with pytest.raises(NotFittedError):
        sk.GreedyNMF().summary()
    with pytest.raises(ValueError, match="n_top"):
        sk.GreedyNMF(1).fit(X).summary(n_top=0)


STORED = Path(__file__).parents[1].glob("stored/*/*.pkl")
KINDS = "Greedy", "Conditional", "MatrixPursuit-", "MatrixPursuit."


@pytest.mark.parametrize(
    "path",
    sorted(path for path in STORED if path.name.startswith(KINDS)),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_a_pickle_lists_its_components_and_says_what_it_lacks(path):
    model = load_stored(path)[0]
    summary = model.summary()
    assert len(summary) == len(model.components_)
    assert ("share" in summary.columns) != ("earlier version" in summary.notes[0])
