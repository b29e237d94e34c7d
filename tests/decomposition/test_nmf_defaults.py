"""The default GreedyNMF on the kinds of data that it is used for."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from sklearn.decomposition import NMF
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import average_precision_score

from skpursuit import GreedyNMF
from skpursuit._dask import RemoteFactors

unclear_rank_is_fine = pytest.mark.filterwarnings("ignore:.*no clear rank")


def documents(rng, n_documents, length, n_topics=5, n_words=3000):
    """Return counts and labels. Words follow Zipf's law, and come in bursts."""
    common = 1 / (np.arange(n_words) + 10)
    topics = common * (0.3 + rng.gamma(0.1, 7, (n_topics, n_words)))
    labels = rng.integers(n_topics, size=n_documents)
    rates = length * (topics / topics.sum(axis=1, keepdims=True))[labels]
    counts = sp.csr_array(rng.random(rates.shape) < rates, dtype=float)
    counts.data *= rng.geometric(0.6, counts.nnz)
    return counts, labels


def worst_precision(codes, labels):
    """Return the average precision of the class that no single code separates well."""
    return min(
        max(average_precision_score(labels == label, code) for code in codes.T)
        for label in np.unique(labels)
    )


@unclear_rank_is_fine
@pytest.mark.parametrize("length", [25, 150])
def test_each_topic_of_a_corpus_gets_a_component(rng, length):
    counts, labels = documents(rng, 1500, length)
    X = TfidfTransformer().fit_transform(counts)
    for seed in range(3):
        model = GreedyNMF(random_state=seed)
        assert worst_precision(model.fit_transform(X), labels) > 0.8
        assert 5 <= model.n_components_ <= 7


def test_a_rare_cell_type_gets_a_component(rng):
    labels = np.repeat(np.arange(6), [400, 300, 200, 150, 100, 12])
    programs = rng.lognormal(size=500) * (1 + 8 * (rng.random((6, 500)) < 0.06))
    programs[5, :25] *= 30
    rates = programs[labels] / programs.sum(axis=1)[labels, None]
    counts = rng.poisson(rng.lognormal(6, 0.3, (len(labels), 1)) * rates)
    X = sp.csr_array(np.log1p(1e4 * counts / counts.sum(axis=1, keepdims=True)))
    assert worst_precision(GreedyNMF().fit_transform(X), labels) > 0.95


@pytest.mark.parametrize(
    "missing", [0, pytest.param(0.1, marks=pytest.mark.slow)], ids=["complete", "NaN"]
)
@pytest.mark.parametrize("seed", range(2))
def test_uncertainties_as_weights_leave_the_rank_exact(seed, missing):
    rng = np.random.default_rng(seed)
    X = rng.gamma(1, size=(300, 4)) @ rng.gamma(0.5, size=(4, 25))
    X *= np.logspace(0, 3, 25)
    U = 0.1 * X + 0.05 * X.mean(axis=0)
    X = np.where(rng.random(X.shape) < missing, np.nan, rng.normal(X, U))
    assert GreedyNMF().fit(X, entry_weight=1 / U**2).n_components_ == 4


@pytest.mark.parametrize("seed", range(3))
def test_a_small_topic_with_words_of_its_own_is_found(seed):
    rng = np.random.default_rng(seed)
    counts, _ = documents(rng, 1500, 150, n_topics=9, n_words=6000)
    small = sp.csr_array(rng.poisson(1.0, (15, 200)).astype(float))
    X = TfidfTransformer().fit_transform(sp.block_diag([counts, small], format="csr"))
    model = GreedyNMF(10, random_state=seed).fit(X)
    assert norm(model.components_[:, -200:], axis=1).max() > 0.99
    peer = NMF(10, random_state=0, tol=1e-3).fit(X)
    assert model.reconstruction_err_ < 1.0002 * peer.reconstruction_err_


def test_a_topic_that_lies_wholly_in_light_columns_is_found():
    counts, _ = documents(np.random.default_rng(0), 1000, 100)
    blocks = [TfidfTransformer().fit_transform(counts), np.full((4, 4000), 0.018)]
    X = sp.block_diag(blocks, format="csr")
    X.resize(1004, 10_000)
    assert norm(GreedyNMF(6).fit(X).components_[:, 3000:], axis=1).max() > 0.99


@pytest.mark.parametrize("n_rare", [24, 120])
def test_a_source_in_few_of_many_rows_is_counted(rng, n_rare):
    W = np.column_stack([rng.dirichlet(np.full(5, 0.5), 12_000), np.zeros(12_000)])
    W[rng.choice(len(W), n_rare, replace=False)] = np.eye(6)[5]
    X = rng.poisson(1000 * W @ rng.dirichlet(np.full(60, 0.3), 6))
    assert GreedyNMF().fit(X).n_components_ == 6


@pytest.mark.filterwarnings("ignore:Negative entries")
@pytest.mark.parametrize("noise", [0.2, 0.3])
@pytest.mark.parametrize("seed", range(3))
def test_narrow_peaks_over_even_noise_are_counted(seed, noise):
    rng = np.random.default_rng(seed)
    offsets = np.arange(300) - rng.uniform(10, 290, (3, 3, 1))
    spectra = np.exp(-0.5 * (offsets / 2) ** 2).sum(axis=1)
    X = rng.normal(rng.exponential(size=(100, 3)) @ spectra, noise)
    assert GreedyNMF().fit(X).n_components_ == 3


def test_materials_that_vary_show_an_elbow_and_a_warning(rng):
    # Three materials, and ever weaker variations of their spectra.
    amplitudes = np.append(np.ones(3), 0.1 / np.sqrt(np.arange(1, 41)))
    W = rng.exponential(size=(1500, 43)) * amplitudes
    X = W @ rng.exponential(size=(43, 150))
    with pytest.warns(UserWarning, match="no clear rank.*set n_components"):
        model = GreedyNMF().fit(X)
    losses = dict(zip(model.validation_ranks_, model.validation_loss_, strict=True))
    assert model.n_components_ >= 3
    assert losses[2] - losses[3] > 5 * (losses[3] - losses[4]) > 0


@pytest.mark.parametrize("kind", ["short texts", "one-hot rows"])
def test_rows_that_do_not_predict_themselves_warn(rng, kind):
    X = np.repeat(np.eye(8), 20, axis=0)
    if kind == "short texts":
        X = TfidfTransformer().fit_transform(documents(rng, 1000, 4)[0])
    with pytest.warns(UserWarning, match="chose 1, but.*Set n_components"):
        GreedyNMF().fit(X)


@pytest.mark.slow
def test_a_poor_minimum_after_pruning_does_not_decide_the_rank():
    rng = np.random.default_rng(7)
    X = rng.gamma(0.5, size=(200, 5)) @ rng.gamma(0.5, size=(5, 40))
    X = (X + 0.1 * rng.standard_normal(X.shape)) * np.logspace(0, 3, 40)
    X[rng.random(X.shape) < 0.2] = np.nan
    assert GreedyNMF(random_state=7).fit(X).n_components_ == 5


def test_a_loose_tolerance_takes_no_more_passes_on_dask(rng, monkeypatch):
    da = pytest.importorskip("dask.array")
    X, passes = da.from_array(rng.random((600, 5)), (300, -1)), []
    one_pass = RemoteFactors._pass

    def counted(*arguments):
        passes[-1] += 1
        return one_pass(*arguments)

    monkeypatch.setattr(RemoteFactors, "_pass", counted)
    for tol in 0.1, 1e-4:
        passes.append(0)
        GreedyNMF(2, tol=tol).fit(X)
    assert 0 < passes[0] <= passes[1]
