"""The compiled refits, on each instruction set, against SciPy and NumPy."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import huber, log_softmax, softmax, xlogy

from skpursuit import _kernels as kernels
from skpursuit._kernels import (
    ColumnPool,
    ColumnSettings,
    GramFit,
    NewtonFit,
    quadratic_model,
)
from skpursuit._kernels.simd import instruction_sets, use_instruction_set

N = 83


@pytest.fixture(params=instruction_sets(), autouse=True)
def _instruction_set(request):
    use_instruction_set(request.param)
    yield
    use_instruction_set(instruction_sets()[-1])


def losses(rng):
    """For each name: a kernel, and its rows' losses and gradient in NumPy."""
    y = rng.standard_normal((1, N)) ** 3
    counts, classes = rng.poisson(2, (1, N)), np.eye(3)[rng.integers(0, 3, N)].T
    return {
        "squared": (
            kernels.SquaredRows(y),
            lambda x: ((x - y) ** 2 / 2, x - y),
        ),
        "huber": (
            kernels.HuberRows(y, 0.5, y[0].clip(-3, 3)),
            lambda x: (
                huber(0.5, x - y) - 0.5 * np.abs(y - y.clip(-3, 3)),
                (x - y).clip(-0.5, 0.5),
            ),
        ),
        "poisson": (
            kernels.PoissonRows(counts),
            lambda x: (
                np.exp(x) - counts * x + xlogy(counts, counts) - counts,
                np.exp(x) - counts,
            ),
        ),
        "gamma": (
            kernels.GammaRows(y.clip(-3, 3)),
            lambda x: (
                np.expm1(y.clip(-3, 3) - x) - (y.clip(-3, 3) - x),
                -np.expm1(y.clip(-3, 3) - x),
            ),
        ),
        "logistic": (
            kernels.LogisticRows(y > 0),
            lambda x: (
                np.logaddexp(0, np.where(y > 0, -x, x)),
                1 / (1 + np.exp(-x)) - (y > 0),
            ),
        ),
        "multinomial": (
            kernels.MultinomialRows(classes),
            lambda x: (-classes * log_softmax(x, 0), softmax(x, 0) - classes),
        ),
    }


NAMES = list(losses(np.random.default_rng(0)))


def row_weights(rng):
    return rng.random(N) * (np.arange(N) > 5) / N


def settings(count, lower=-np.inf, upper=np.inf, factor=1.0):
    return ColumnSettings(
        *(np.full(count, each, float) for each in (lower, upper, factor, 1))
    )


def pool_of(columns):
    pool = ColumnPool(columns.shape[1], len(columns))
    pool.add(np.arange(len(columns)), columns)
    return pool


def mixed_columns(rng):
    columns = rng.standard_normal((9, N)) + rng.standard_normal(N)
    columns[::2] = np.where(rng.random((5, N)) < 0.1, columns[::2], -0.3)
    return columns


def test_a_loss_has_no_default_kernel():
    with pytest.raises(TypeError, match="each loss needs its own kernel"):
        kernels.RowLoss(np.ones((1, 3)))


@pytest.mark.parametrize("size", [0.1, 30, 250])
@pytest.mark.parametrize("name", NAMES)
def test_losses_and_gradients_are_those_of_numpy(name, size, rng):
    (kernel, reference), weights = losses(rng)[name], row_weights(rng)
    x = rng.uniform(-size, size, (kernel.n_outputs, N))
    values, gradient, _ = kernel.evaluate(x, weights)
    assert_allclose(values, reference(x)[0].sum(axis=0), 1e-12, 1e-13)
    assert_allclose(gradient, weights * reference(x)[1], 1e-12, 1e-17)


@pytest.mark.parametrize("name", NAMES)
def test_hessian_products_are_differences_of_gradients(name, rng):
    (kernel, reference), weights = losses(rng)[name], row_weights(rng)
    x, change = rng.standard_normal((2, kernel.n_outputs, N))
    expected = (
        reference(x + 1e-6 * change)[1] - reference(x - 1e-6 * change)[1]
    ) / 2e-6
    found = kernel.hessian_product(
        kernel.evaluate(x, weights)[2], weights, change[None]
    )
    assert_allclose(found[0], weights * expected, 1e-6, 1e-5)


@pytest.mark.parametrize("method", ["in turn", "conjugate gradients", "candidates"])
@pytest.mark.parametrize("l1", [0, 2e-3])
@pytest.mark.parametrize(
    "limits", [(-np.inf, np.inf), (0, np.inf), (-0.05, 0.02), (0.01, 0.1)], ids=str
)
@pytest.mark.parametrize("name", NAMES)
def test_a_refit_ends_at_the_minimum(name, limits, l1, method, rng):
    (kernel, reference), weights = losses(rng)[name], row_weights(rng)
    columns, factors, width = mixed_columns(rng), np.arange(9.0) / 4, kernel.n_outputs
    factors[0] = 0.1
    fit = NewtonFit(
        pool_of(columns),
        kernel,
        weights,
        settings(9, *limits, factors),
        np.zeros(width),
    )
    fit.ridge, fit.l1 = 0.01, l1
    if method == "candidates" and limits[0] <= 0:
        fit.set_candidates(np.arange(9))
    else:
        fit.max_direct = 0 if method == "conjugate gradients" else 100
        for column in np.arange(9)[:, None]:
            fit.add(column)
            fit.solve(0.01)
    fit.solve()

    def objective(flat):
        """Of the intercepts, and the coefficients' positive and negative parts."""
        positive, negative = flat[width:].reshape(2, width, 9)
        coef = positive - negative
        values, gradient = reference(coef @ columns + flat[:width, None])
        smooth = gradient * weights @ columns.T + 0.01 * factors * coef
        penalty = factors * (0.005 * coef**2 + l1 * (positive + negative))
        parts = gradient @ weights, l1 * factors + smooth, l1 * factors - smooth
        return (values @ weights).sum() + penalty.sum(), np.concatenate(
            parts, axis=None
        )

    bounds = [(None, None)] * width + [(max(limits[0], 0), limits[1])] * 9 * width
    bounds += [(0, max(-limits[0], 0))] * 9 * width
    best = scipy.optimize.minimize(
        objective, np.zeros(19 * width), jac=True, bounds=bounds, tol=1e-15
    )
    expected = np.subtract(*best.x[width:].reshape(2, width, 9))
    _, active, values = fit.solution()
    found = np.zeros((width, 9))
    found[:, active] = values
    assert best.fun - 1e-9 <= fit.objective <= best.fun + 1e-13
    assert_allclose(found, expected, atol=5e-5)
    assert_array_equal(np.isin(found, limits), np.isin(expected, limits))


@pytest.mark.parametrize(("l1", "max_size"), [(0, 4), (0.03, np.inf)])
def test_the_gram_matrix_gives_the_fit_on_the_rows(l1, max_size, rng):
    columns, y, weights = mixed_columns(rng), rng.standard_normal(N), row_weights(rng)
    table, start = np.vstack([columns, np.ones(N), y]), np.zeros(1)
    loss = kernels.SquaredRows(y[None])
    on_rows = NewtonFit(pool_of(columns), loss, weights, settings(9), start)
    on_gram = GramFit(table * weights @ table.T, settings(9), start)
    for fit in on_rows, on_gram:
        fit.l1, fit.max_size = l1, max_size
        fit.solve()
        fit.set_candidates(np.arange(9))
        fit.solve()
    assert 0 < on_gram.size == on_rows.size <= min(max_size, 8)
    assert on_gram.objective == pytest.approx(on_rows.objective, 1e-12)
    for found, expected in zip(on_gram.solution(), on_rows.solution(), strict=True):
        assert_allclose(found, expected, atol=1e-12)


def test_the_pool_returns_dense_and_sparse_columns_as_given(rng):
    dense, shift = mixed_columns(rng), rng.standard_normal(4)
    sparse = sp.csc_array(rng.random((N, 4)) * (rng.random((N, 4)) < [0, 0.1, 0.5, 1]))
    pool = ColumnPool(N, 13)
    pool.add_sparse(np.arange(9, 13), sparse, shift)
    pool.add(np.arange(9), dense)
    expected = np.vstack([dense, (sparse.toarray() - shift).T])
    assert_allclose(pool.take(np.arange(13)[::-1].copy()), expected[::-1], atol=1e-15)


def test_a_long_fit_answers_ctrl_c(rng, monkeypatch):
    def interrupt():
        raise KeyboardInterrupt

    monkeypatch.setattr(quadratic_model, "checkpoint", interrupt)
    pool, loss = pool_of(rng.standard_normal((500, 700))), rng.random((1, 700))
    fit = NewtonFit(pool, kernels.SquaredRows(loss), np.ones(700), settings(500), None)
    fit.add(np.arange(500))
    with pytest.raises(KeyboardInterrupt):
        fit.solve()
    assert not fit.solution()[2].any()
