from itertools import combinations

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import peak_memory
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.datasets import load_digits, load_iris, load_wine
from sklearn.decomposition import PCA

from skpursuit import GreedySparsePCA

IRIS, DIGITS = load_iris().data, load_digits().data[:500]


@pytest.mark.parametrize("X", [IRIS, DIGITS, DIGITS[:30]], ids=["iris", "tall", "wide"])
def test_no_sparsity_is_pca(X, layout):
    model, peer = GreedySparsePCA(3), PCA(3, svd_solver="full")
    assert_allclose(model.fit_transform(layout(X)), peer.fit_transform(X), atol=1e-7)
    for name in "components_", "explained_variance_", "explained_variance_ratio_":
        assert_allclose(getattr(model, name), getattr(peer, name), atol=1e-8)


@pytest.mark.parametrize("cap", [2, 3, 4])
def test_one_component_matches_brute_force(cap):
    X = load_wine().data
    C = np.corrcoef(X.T)
    best = max(
        np.linalg.eigvalsh(C[np.ix_(s, s)])[-1] for s in combinations(range(13), cap)
    )
    model = GreedySparsePCA(1, n_nonzero_coefs=cap).fit(X / X.std(axis=0, ddof=1))
    assert model.explained_variance_[0] == pytest.approx(best, rel=1e-3)


@pytest.mark.parametrize("positive", [False, True])
@pytest.mark.parametrize("correct_atoms", [False, True])
def test_counts_are_exact_and_variance_is_not_counted_twice(
    layout, dtype, positive, correct_atoms
):
    model = GreedySparsePCA(
        4, n_nonzero_coefs=12, positive=positive, correct_atoms=correct_atoms
    )
    codes, H = model.fit_transform(layout(DIGITS.astype(dtype))), model.components_
    assert codes.dtype == H.dtype == dtype
    assert_array_equal(np.count_nonzero(H, axis=1), 12)
    assert (H.min() >= 0) == positive
    centred = DIGITS - DIGITS.mean(axis=0)
    shares = np.square(centred @ np.linalg.qr(H.T)[0]).sum(axis=0) / norm(centred) ** 2
    assert_allclose(model.explained_variance_ratio_, shares, rtol=1e-5)
    error = norm(DIGITS - model.inverse_transform(codes))
    assert model.reconstruction_err_ == pytest.approx(error, rel=1e-5)
    assert 1 - shares.sum() == pytest.approx((error / norm(centred)) ** 2, rel=1e-5)


@pytest.mark.parametrize("unit", [0.01, 1e-12, 1e12])
def test_units_do_not_empty_the_components(unit):
    model = GreedySparsePCA(2, n_nonzero_coefs=2)
    assert_allclose(model.fit(IRIS * unit).components_, model.fit(IRIS).components_)
    ratios = GreedySparsePCA(2).fit(IRIS * unit).explained_variance_ratio_
    assert_allclose(ratios, [0.924619, 0.053066], atol=1e-6)


def test_a_large_offset_changes_nothing(layout):
    model = GreedySparsePCA(2, n_nonzero_coefs=3)
    expected = model.fit_transform(IRIS)
    assert_allclose(model.fit_transform(layout(IRIS + 1e8)), expected, atol=1e-5)


@pytest.mark.parametrize("X", [np.ones((5, 3)), IRIS[:1], IRIS[:, :1], IRIS[:2]])
@pytest.mark.parametrize("cap", [None, 2])
def test_degenerate_data_is_rebuilt(X, cap, layout):
    model = GreedySparsePCA(3, n_nonzero_coefs=cap)
    assert_allclose(model.inverse_transform(model.fit_transform(layout(X))), X)
    assert np.isfinite(model.explained_variance_ratio_).all()


def test_sparse_data_is_centred_without_being_densified(rng):
    entries = rng.integers(0, 10000, (2, 50000))
    X = sp.csr_array((rng.random(50000), tuple(entries)), (10000, 10000))
    model = GreedySparsePCA(2, n_nonzero_coefs=5)
    assert peak_memory(lambda: model.fit_transform(X)) < 2e7


@pytest.mark.parametrize("seed", range(3))
def test_components_are_distinct_and_correction_still_helps(seed):
    X = load_wine().data
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    model = GreedySparsePCA(6, n_nonzero_coefs=4, random_state=seed)
    scores, H = model.fit_transform(X), model.components_
    assert np.abs(H @ H.T - np.eye(6)).max() < 0.5
    assert scores.var(axis=0).max() < np.linalg.eigvalsh(np.corrcoef(X.T))[-1]
    share = model.explained_variance_ratio_.sum()
    model.set_params(correct_atoms=False).fit(X)
    assert share > model.explained_variance_ratio_.sum()


@pytest.mark.parametrize("seed", range(5))
def test_a_close_pair_is_found_beside_a_broad_factor(seed):
    rng = np.random.default_rng(seed)
    X = 0.8 * rng.standard_normal((500, 1)) + 0.6 * rng.standard_normal((500, 10))
    X[:, :2] = rng.standard_normal((500, 1))
    model = GreedySparsePCA(1, n_nonzero_coefs=2, random_state=seed)
    assert model.fit(X / X.std(axis=0, ddof=1)).explained_variance_ == pytest.approx(2)
