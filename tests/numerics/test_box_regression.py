import numpy as np
import pytest
from scipy.optimize import linprog, lsq_linear

from skpursuit._numerics.box_regression import (
    AbsoluteRegression,
    PenalizedBox,
    squared_regression,
)


def problem(seed):
    """Tall or wide, with ties, repeated or zero columns and fixed variables."""
    rng = np.random.default_rng(seed)
    count, size = rng.choice([3, 30, 400]), rng.integers(1, 9)
    matrix, residual = rng.standard_normal((count, size)), rng.standard_normal(count)
    if seed % 2:
        matrix, residual = matrix.round(), residual.round()
    if seed % 3 == 0:
        matrix[:, -1] = matrix[:, 0] * (seed % 2)
    lower = rng.choice([-5, -0.1, 0, 0.1], size)
    upper = lower + rng.choice([0, 0.2, 10], size)
    x = lower + rng.choice([0, 0.5, 1], size) * (upper - lower)
    return matrix, residual, x, PenalizedBox(lower, upper, rng.choice([0.0, 2], size))


def by_highs(matrix, residual, x, box):
    rows = np.vstack([matrix, np.diag(box.penalty)])
    target = np.append(matrix @ x - residual, 0 * x)
    eye = np.eye(len(rows))
    return linprog(
        np.append(0 * x, np.ones(2 * len(rows))),
        A_eq=np.hstack([rows, eye, -eye]),
        b_eq=target,
        bounds=[*zip(box.lower, box.upper, strict=True), *[(0, None)] * 2 * len(rows)],
    ).fun


@pytest.mark.parametrize("seed", range(24))
def test_absolute_regression_matches_highs_cold_and_warm(seed):
    matrix, residual, x, box = problem(seed)
    solver = AbsoluteRegression()
    for shifted in residual, residual[::-1]:
        y = solver.solve(matrix, shifted, x, box)
        value = np.abs(shifted + matrix @ (y - x)).sum() + box.penalty @ np.abs(y)
        assert solver.is_exact
        assert np.all((box.lower <= y) & (y <= box.upper))
        assert value == pytest.approx(by_highs(matrix, shifted, x, box), abs=1e-8)


@pytest.mark.parametrize("seed", range(24))
def test_squared_regression_is_a_fixed_point_of_the_proximal_step(seed):
    matrix, residual, x, box = problem(seed)
    linear = np.sin(np.arange(len(x)))
    y = squared_regression(matrix, residual, x, box, linear)
    moved = y - (residual + matrix @ (y - x)) @ matrix - linear
    moved -= moved.clip(-box.penalty, box.penalty)
    np.testing.assert_allclose(moved.clip(box.lower, box.upper), y, atol=1e-9)


def test_squared_regression_keeps_the_digits_that_normal_equations_lose():
    matrix, truth = np.vander(np.linspace(0, 1, 40), 13), np.ones(13)
    box = PenalizedBox(-9 * truth, 9 * truth, 0 * truth)
    y = squared_regression(matrix, -matrix @ truth, 0 * truth, box)
    np.testing.assert_allclose(y, truth, atol=1e-5)


@pytest.mark.parametrize("shape", [(30, 6), (4, 9), (90, 70)])
@pytest.mark.parametrize("repeats", [False, True])
def test_squared_regression_matches_scipy_at_any_rank(shape, repeats, rng):
    matrix, target = rng.standard_normal(shape), rng.standard_normal(shape[0])
    if repeats:
        matrix[:, 1], matrix[:, 2] = matrix[:, 0], 0
    limit = np.full(shape[1], 0.1)
    y = squared_regression(
        matrix, -target, 0 * limit, PenalizedBox(-limit, limit, 0 * limit)
    )
    expected = lsq_linear(matrix, target, (-limit, limit), "bvls", 1e-14)
    assert np.abs(y).max() == 0.1
    assert np.square(matrix @ y - target).sum() / 2 == pytest.approx(expected.cost)
