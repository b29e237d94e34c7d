"""The kernels for rows that each have their own missing values."""

import numpy as np
import pytest
import scipy.linalg
from helpers import scipy_nnls
from numpy.testing import assert_allclose

from skpursuit._kernels import fill_missing, hals_by_group, hals_by_row
from skpursuit._kernels.simd import instruction_sets, use_instruction_set


@pytest.fixture(params=instruction_sets(), autouse=True)
def _instruction_set(request):
    use_instruction_set(request.param)
    yield
    use_instruction_set(instruction_sets()[-1])


@pytest.mark.parametrize("width", [1, 5, 30])
def test_missing_values_get_the_conditional_distribution(rng, width):
    covariance = np.atleast_2d(np.cov(rng.standard_normal((width, 50))))
    rows, missing = rng.standard_normal((12, width)), rng.random((12, width)) < 0.6
    expected, spread, volume = rows.copy(), np.zeros((width, width)), 0
    for row, absent in zip(expected, missing, strict=True):
        across = covariance[~absent][:, absent]
        coef = np.linalg.solve(covariance[~absent][:, ~absent], across)
        row[absent] = row[~absent] @ coef
        rest = covariance[absent][:, absent] - across.T @ coef
        spread[np.ix_(absent, absent)] += rest
        volume -= np.linalg.slogdet(rest)[1]
    found, precision = np.zeros((width, width)), np.linalg.inv(covariance)
    assert_allclose(
        fill_missing(rows, missing.view(np.uint8), precision, found), volume
    )
    assert_allclose(rows, expected, atol=1e-10)
    assert_allclose(found, np.tril(spread), atol=1e-10)


@pytest.mark.parametrize("kernel", ["groups", "each", "each signed"])
def test_sweeps_reach_each_rows_minimum_and_report_the_gain(rng, kernel):
    atoms, groups = rng.standard_normal((3, 20, 4)), rng.integers(0, 3, 9, np.intp)
    grams, signals = atoms.swapaxes(1, 2) @ atoms, rng.standard_normal((9, 20))
    targets, W = np.einsum("ij,ijk->ik", signals, atoms[groups]), rng.random((9, 4))

    def loss():
        return np.square(signals - np.einsum("ijk,ik->ij", atoms[groups], W)).sum()

    before = loss()
    if kernel == "groups":
        gain = hals_by_group(W, targets, grams, groups, 200, 1.0)
    else:
        free = np.arange(4, dtype=np.intp)
        gain = hals_by_row(W, targets, grams[groups], free, 200, 1.0, kernel == "each")
    solve = scipy.linalg.lstsq if kernel == "each signed" else scipy_nnls
    best = [solve(A, b)[0] for A, b in zip(atoms[groups], signals, strict=True)]
    assert_allclose(W, best, atol=1e-9)
    assert gain == pytest.approx(before - loss())
