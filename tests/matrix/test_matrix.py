"""Every storage gives what the formed array gives."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

from skpursuit._matrix import as_matrix, standardized
from skpursuit._utils import threads


@pytest.fixture(autouse=True)
def _three_threads():
    with threads(3):
        yield


def table(rng, shape, density=0.4):
    return rng.standard_normal(shape) * (rng.random(shape) < density)


@pytest.mark.parametrize("center", [False, True])
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize(("size", "density"), [((50, 30), 0.4), ((5000, 200), 0.03)])
def test_standardized_view(rng, layout, dtype, size, density, weighted, center):
    X = table(rng, size, density).astype(dtype)
    weights = rng.integers(0, 4, len(X)) / 2 if weighted else np.ones(len(X))
    view = standardized(layout(X), weights if weighted else None, center)
    offset = center * np.average(X, axis=0, weights=weights)
    formed = np.sqrt(weights)[:, None] * (X - offset)
    norms = np.linalg.norm(formed, axis=0)
    formed /= norms
    columns, vectors = np.array([7, 2, 20, 11]), rng.standard_normal((3, len(X)))
    coef = table(rng, (3, size[1]))

    def close(actual, expected):
        assert_allclose(actual, expected, atol=1e-10)

    close(view.offset, offset)
    close(view.norms, norms)
    close(view.take(columns), formed.T[columns])
    close(view.correlate(vectors), vectors @ formed)
    close(view.correlate(vectors[:1]), vectors[:1] @ formed)
    close(view.gram(columns, 1), formed.T[columns[1:]] @ formed[:, columns])
    residuals, rss = view.residuals(vectors, coef)
    close(residuals, vectors - coef @ formed.T)
    close(rss, np.sum(residuals**2, axis=1))
    atoms, reduced = view.reduce(np.arange(20), vectors)
    close(atoms @ atoms.T, view.gram(slice(20)))
    close(reduced @ atoms.T, vectors @ formed[:, :20])


@pytest.mark.parametrize("n_rows", [30, 30000])
def test_centring_survives_a_huge_offset(rng, layout, n_rows):
    X = rng.integers(-9, 9, (n_rows, 6)).astype(float)
    X[:, 5] = 0
    plain = standardized(X, center=True)
    shifted = standardized(
        layout(X + np.array([0, 1, 1e4, 1e9, -1e9, 0.1])), None, True
    )
    assert shifted.norms[5] == 0
    assert_allclose(shifted.gram(slice(None)), plain.gram(slice(None)), atol=1e-12)


@pytest.mark.parametrize("n_rows", [30, 50000])
def test_norms_neither_overflow_nor_underflow(rng, layout, n_rows):
    X, units = table(rng, (n_rows, 3)), np.array([1e-200, 1, 1e200])
    view = standardized(layout(X * units))
    assert_allclose(view.norms / units, np.linalg.norm(X, axis=0))


@pytest.mark.parametrize("size", [(3, 2), (9000, 40), (40, 9000)])
@pytest.mark.parametrize("precise", [False, True])
def test_products_cover_each_row_once(rng, layout, dtype, size, precise):
    X = table(rng, size).astype(dtype)
    matrix = as_matrix(layout(X))
    for side, formed in [(matrix, X), (matrix.T, X.T)]:
        factor = rng.random((formed.shape[1], 5)).astype(float if precise else dtype)
        blocks = side.map_product(factor, lambda rows, block: block)
        assert_allclose(np.vstack(blocks), formed @ factor, atol=1e-3)


def test_duplicate_sparse_entries_are_summed_on_a_copy():
    X = sp.csr_array(([1.0, 2.0, 4.0], [1, 0, 1], [0, 3, 3]), shape=(2, 2))
    assert_allclose(standardized(X).norms, [2, 5])
    assert_array_equal(X.indices, [1, 0, 1])


@pytest.mark.parametrize(
    "view", [np.s_[::2, ::3], np.s_[::-1], np.s_[:, ::-1], np.s_[:, :50], np.s_[:, :1]]
)
def test_strided_views(rng, view):
    X = rng.random((6000, 150))[view]
    formed = X / np.linalg.norm(X, axis=0)
    assert_allclose(standardized(X).gram(slice(None)), formed.T @ formed)
