"""Each instruction set that this machine can run, against the plain loops and NumPy."""

from functools import partial

import numpy as np
import pytest
import scipy.sparse as sp
from helpers import planted, scipy_nnls
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import kl_div

from skpursuit._kernels import (
    Alternation,
    GramActiveSet,
    OrthogonalActiveSet,
    solve_each,
)
from skpursuit._kernels.coding import aligned_zeros, code_signals
from skpursuit._kernels.columns import add_moments
from skpursuit._kernels.entries import add_row_grams, descend_counts, sample
from skpursuit._kernels.hals import hals
from skpursuit._kernels.products import dense_product, sparse_product
from skpursuit._kernels.simd import instruction_sets, use_instruction_set
from skpursuit._solvers.low_rank import KLEntryLoss

# Around the multiples of every vector and tile width.
WIDTHS = [1, 2, 3, 4, 5, 7, 8, 9, 12, 13, 16, 17, 31, 50, 53, 105, 215]


@pytest.fixture(params=instruction_sets())
def compare(request):
    """Return a result on one instruction set, checked against the plain one."""

    def run(compute, dtype=np.float64):
        use_instruction_set("plain")
        plain = compute()
        use_instruction_set(request.param)
        result = compute()
        close(result, plain, dtype)
        return result

    yield run
    use_instruction_set(instruction_sets()[-1])


def close(actual, expected, dtype=np.float64):
    scale = np.abs(expected).max(initial=0)
    assert_allclose(actual, expected, rtol=0, atol=1000 * np.finfo(dtype).eps * scale)


@pytest.mark.parametrize("use_blas", [False, True])
@pytest.mark.parametrize("order", "CF")
def test_dense_product(compare, rng, dtype, order, use_blas):
    for width in WIDTHS:
        n_rows, depth = rng.choice([1, 2, 11, 101, 1600]), rng.choice([1, 33, 270])
        X = np.asarray(rng.standard_normal((n_rows, depth)), dtype, order)
        F = rng.standard_normal((depth, width + 2)).astype(dtype)[:, 2:]
        result = compare(partial(dense_product, X, F, use_blas), dtype)
        assert result.dtype == dtype
        close(result, X.astype(float) @ F, dtype)


def test_dense_product_of_any_strides(compare, rng, dtype):
    A = rng.standard_normal((40, 40)).astype(dtype)
    repeated = np.broadcast_to(A[0], A.shape)
    views = A[3:20, 5:9], A[::2], A[:, ::2], A[::-1], repeated, A[:1], A[:0]
    for X in [*views, *map(np.transpose, views)]:
        for F in A[: X.shape[1], 2:], A[::-1][: X.shape[1]], repeated[: X.shape[1]]:
            result = compare(partial(dense_product, X, F), dtype)
            close(result, X.astype(float) @ F, dtype)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize(("rank", "first"), [(3, 0), (9, 2), (40, 0)])
def test_alternation_is_hals_on_each_factor(compare, rng, dtype, order, rank, first):
    X = np.asarray(rng.random((700, 150)), dtype, order)
    start = rng.random((850, rank)).astype(dtype) / rank

    def compute():
        factors = start.copy()
        Alternation(X, *np.split(factors, [700]), first).run((2, 2), np.ones(1), 0)
        return factors

    expected = start.astype(float)
    W, H = np.split(expected, [700])
    hals(W, X @ H[:, first:], H.T @ H, 2, 1.0)
    hals(H, X.T @ W[:, first:], W.T @ W, 2, 1.0)
    close(compare(compute, dtype), expected, dtype)


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_sparse_product(compare, rng, dtype, index):
    for width in WIDTHS:
        depth = rng.choice([1, 5, 70])
        dense = rng.standard_normal((30, depth)) * (rng.random((30, depth)) < 0.3)
        X = sp.csr_array(dense.astype(dtype))
        F = rng.standard_normal((depth, width)).astype(dtype)
        arguments = X.data, X.indices.astype(index), X.indptr[4:].astype(index), F
        result = compare(lambda a=arguments: sparse_product(*a), dtype)
        close(result, dense[4:] @ F, dtype)


@pytest.mark.parametrize("order", "CF")
def test_moments(compare, rng, dtype, order):
    for width in WIDTHS:
        X = np.asarray(rng.standard_normal((rng.choice(WIDTHS), width)), dtype, order)
        shift, weights = rng.standard_normal(width), rng.random(len(X))

        def compute(X=X, shift=shift, weights=weights):
            out = np.ones((3, len(shift)))
            add_moments(X, shift, weights, out[0], out[1])
            add_moments(X, shift, weights, out[2])
            return out - 1

        sums, squares = weights @ (X - shift), weights @ (X - shift) ** 2
        close(compare(compute), [sums, squares, sums])


@pytest.mark.parametrize(("relaxation", "first"), [(1, 0), (1.85, 0), (1, 4)])
def test_sweep_descends_by_what_it_reports(compare, rng, dtype, relaxation, first):
    H, X = rng.random((7, 30)), rng.random((203, 30))
    start = rng.random((203, 7)).astype(dtype) / 4
    targets, gram = (X @ H[first:].T).astype(dtype), (H @ H.T).astype(dtype)
    gains = []

    def compute():
        W = start.copy()
        gains.append(hals(W, targets, gram, 2, relaxation))
        return W

    W = compare(compute, dtype)
    falls = np.sum((X - start @ H) ** 2 - (X - W @ H) ** 2, axis=1)
    assert W.min() >= 0
    assert falls.min() > 0
    assert_array_equal(W[:, :first], start[:, :first])
    assert_allclose(gains, falls.sum(), rtol=1000 * np.finfo(dtype).eps)


def test_many_sweeps_solve_each_row(rng):
    H, X = rng.standard_normal((5, 30)), rng.standard_normal((9, 30))
    W = np.zeros((9, 5))
    hals(W, X @ H.T, H @ H.T, 200, 1.0)
    close(W, [scipy_nnls(H.T, x)[0] for x in X])


@pytest.mark.parametrize("greedy", [True, False])
@pytest.mark.parametrize("form", [GramActiveSet, OrthogonalActiveSet])
def test_active_set(compare, form, greedy):
    A, b, _ = planted((203, 331))
    atoms, b = (A / np.linalg.norm(A, axis=0)).T.copy(), b / np.linalg.norm(b)
    gram = form is GramActiveSet

    def compute():
        pursuit = form(atoms @ atoms.T if gram else atoms, 203, 332, greedy)
        pursuit.start(atoms @ b if gram else b, np.zeros(331), 1, 0)
        while pursuit.step():
            assert pursuit.get_weights().min() >= 0
        return pursuit.get_weights()

    assert_allclose(compare(compute), scipy_nnls(atoms.T, b)[0], atol=1e-12)


@pytest.mark.parametrize("forward", [False, True])
def test_batch_coding(compare, rng, forward):
    atoms, signals = rng.standard_normal((150, 20)), rng.standard_normal((9, 20))
    atoms /= np.linalg.norm(atoms, axis=1, keepdims=True)
    gram = aligned_zeros(150, 150)
    gram[:, :150] = atoms @ atoms.T
    limits = np.column_stack([np.square(signals).sum(axis=1), np.zeros(9)])
    chosen, weights = compare(
        lambda: np.array(code_signals(gram, signals @ atoms.T, limits, 6, forward)[:2])
    )
    for signal, support, code in zip(signals, chosen.astype(int), weights, strict=True):
        close(code, np.linalg.lstsq(atoms[support].T, signal, rcond=None)[0])


@pytest.mark.parametrize("index", [np.int32, np.int64])
def test_sampled_products_and_row_grams(compare, rng, index):
    for rank in WIDTHS[:12]:
        weights = rng.random((6, 300)) * (rng.random((6, 300)) < rng.random((6, 1)))
        X = sp.csr_array(weights)
        lists = X.indices.astype(index), X.indptr.astype(index)
        W, H = rng.standard_normal((6, rank)), rng.standard_normal((300, rank))
        close(compare(partial(sample, *lists, W, H)), (W @ H.T)[weights > 0])

        def compute(X=X, lists=lists, H=H):
            grams = np.zeros((6, H.shape[1], H.shape[1]))
            add_row_grams(X.data, *lists, H, np.arange(H.shape[1]), grams)
            return grams

        close(compare(compute), np.einsum("ij,ja,jb->iab", weights, H, H))


@pytest.mark.parametrize("relaxation", [1.0, 1.85])
@pytest.mark.parametrize("rank", [1, 3, 8, 17])
@pytest.mark.parametrize("ridge", [0, 2.0])
def test_count_sweep_descends_by_what_it_reports(compare, rng, rank, relaxation, ridge):
    counts = rng.poisson(4 * rng.random((20, 1)) ** 2, (20, 70)).astype(float)
    X, H, start = sp.csr_array(counts), rng.random((70, rank)), rng.random((20, rank))
    settings = KLEntryLoss(floor=0, n_passes=2, relaxation=relaxation, ridge=ridge)
    gains = []

    def compute():
        W, sums = start.copy(), np.tile(H.sum(axis=0), (20, 1))
        gains.append(descend_counts(X, X.indptr, W, H, sums, settings))
        return W

    W = compare(compute, np.float32)
    falls = (kl_div(counts, start @ H.T) - kl_div(counts, W @ H.T)).sum(axis=1)
    falls += ridge * (start**2 - W**2).sum(axis=1)
    assert W.min() >= 0
    assert falls.min() > 0
    assert_allclose(gains, falls.sum(), rtol=1e-6)


def test_each_gram_matrix_is_solved(compare, rng):
    A, b = rng.standard_normal((9, 20, 6)) * 10.0 ** np.arange(6), rng.random((9, 20))

    def compute():
        weights = np.zeros((9, 6))
        grams, targets = A.transpose(0, 2, 1) @ A, np.einsum("nij,ni->nj", A, b)
        solve_each(grams, targets, weights, 6, False)
        return weights

    close(compare(compute), [scipy_nnls(*pair)[0] for pair in zip(A, b, strict=True)])
