"""The shortcuts of a large or badly scaled fit change its cost, and not its error."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.linalg import norm
from numpy.testing import assert_allclose
from sklearn.datasets import load_breast_cancer, load_digits

from skpursuit import GreedyNMF
from skpursuit._solvers.low_rank.losses import hals


def least_error(X, rank):
    """The error of the truncated SVD."""
    return np.sqrt(np.linalg.eigvalsh(X.T @ X)[:-rank].sum())


def mixtures(rng, n_rows=6000, rank=4):
    W, H = rng.gamma(0.7, size=(n_rows, rank)), rng.gamma(0.5, size=(rank, 30))
    return W, H, 0.3 * rng.random((n_rows, 30))


def test_a_tall_table_gets_the_least_error_on_all_its_rows(rng, layout):
    W, H, noise = mixtures(rng)
    X = W @ H + noise
    model = GreedyNMF(4, n_jobs=2)
    codes = model.fit_transform(layout(X))
    assert model.reconstruction_err_ == pytest.approx(
        norm(X - codes @ model.components_)
    )
    assert model.reconstruction_err_ < 1.005 * least_error(X, 4)
    expected = GreedyNMF(4, n_jobs=1).fit(X).components_
    assert_allclose(model.components_, expected, atol=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_a_component_of_three_rows_is_found(seed):
    rng = np.random.default_rng(seed)
    W, H, noise = mixtures(rng)
    W[:, 3] = 0
    W[rng.choice(len(W), 3), 3] = 15
    X = W @ H + noise
    assert least_error(X, 3) > 1.2 * least_error(X, 4)
    assert GreedyNMF(4).fit(X).reconstruction_err_ < 1.02 * least_error(X, 4)


def test_a_topic_of_rare_words_is_found(rng):
    # Nine topics have 10 frequent words each, and the tenth has 5000 rare ones.
    H = np.zeros((10, 5090))
    H[:9, :90] = np.kron(np.eye(9), np.ones(10))
    H[9, 90:] = 0.04
    W = np.eye(10)[np.repeat(np.arange(10), [60] * 9 + [20])]
    X = sp.csr_array(W * rng.uniform(1, 2, (len(W), 1))) @ sp.csr_array(H)
    assert GreedyNMF(10).fit(X).reconstruction_err_ < 1e-2 * norm(X.data)


@pytest.mark.filterwarnings("ignore:.*scale_features=True")
def test_columns_in_unequal_units_get_the_least_error(layout):
    X = load_breast_cancer().data
    model = GreedyNMF(5).fit(layout(X))
    assert model.reconstruction_err_ < 1.02 * least_error(X, 5)


def test_atoms_that_stand_clear_of_the_noise_get_the_least_error(rng):
    W, H = rng.dirichlet(np.full(6, 0.2), 600), rng.gamma(0.3, size=(6, 400))
    X = rng.poisson(3 * W @ H).astype(float)
    model = GreedyNMF(6).fit(X)
    assert model.reconstruction_err_ < 1.002 * least_error(X, 6)


def test_filling_few_missing_values_reaches_the_minimum_of_exact_rows(rng, monkeypatch):
    X = load_digits().data[:300]
    X = np.where(rng.random(X.shape) < 0.15, np.nan, X)
    filled = GreedyNMF(3, alpha=0.02, tol=1e-8).fit(X)
    monkeypatch.setattr(hals, "_MAX_FILLED_FRACTION", 0)
    exact = GreedyNMF(3, alpha=0.02, tol=1e-8).fit(X)
    assert filled.loss_curve_[-1] == pytest.approx(exact.loss_curve_[-1], rel=1e-6)
    # The curve is summed from the gains of the steps, and its end is measured.
    assert filled.loss_curve_[-2] == pytest.approx(filled.loss_curve_[-1], rel=1e-6)
