import numpy as np
import pytest
from helpers import scipy_nnls
from numpy.linalg import norm
from numpy.testing import assert_allclose, assert_array_equal

from skpursuit._kernels import NOISE, Alternation, hals, pivot


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("first", [0, 2])
@pytest.mark.parametrize("shape", [(3, 4), (1500, 70)])
def test_alternation_equals_products_and_sweeps(rng, dtype, order, first, shape):
    X = np.asarray(rng.random(shape), dtype, order=order)
    W, H = (rng.random((n, 7)).astype(dtype)[:, :5] / 2 for n in shape)
    A, B, before = W.copy(), H.copy(), norm(X - W @ H.T) ** 2
    relaxations = np.array([1.0, 1.5])
    gains = Alternation(X, W, H, first).run([2, 3], relaxations, 0)
    for relaxation in relaxations:
        hals(A, X @ B[:, first:], B.T @ B, 2, relaxation)
        hals(B, np.ascontiguousarray(X.T @ A[:, first:]), A.T @ A, 3, relaxation)
    tol = 1e4 * float(np.finfo(dtype).eps)
    assert_allclose(W @ H.T, A @ B.T, atol=tol)
    assert sum(gains) == pytest.approx(before - norm(X - W @ H.T) ** 2, rel=tol)


def test_alternation_stops_at_the_first_small_gain(rng):
    X, W, H = rng.random((40, 9)), rng.random((40, 3)), rng.random((9, 3))
    gains = Alternation(X, W, H, 0).run([2, 2], np.ones(1000), 0.01)
    assert gains[-1] <= 0.01 < min(gains[:-1])


@pytest.mark.parametrize("rank", [1, 2, 7, 20])
@pytest.mark.parametrize("max_rounds", [1, 8])
def test_pivoting_solves_a_row_exactly_or_leaves_it(rng, rank, max_rounds):
    atoms, X = rng.standard_normal((50, rank)), rng.standard_normal((60, 50))
    atoms /= norm(atoms, axis=0)
    W = rng.random((60, rank)).round()
    start, best = W.copy(), np.array([scipy_nnls(atoms, x)[0] for x in X])
    unsolved = pivot(W, X @ atoms, atoms.T @ atoms, max_rounds, NOISE)
    assert unsolved.any() == (max_rounds == 1)
    assert_allclose(W[~unsolved], best[~unsolved], atol=1e-12)
    assert_array_equal(W[unsolved], start[unsolved])
