import numpy as np
import pytest
import scipy.sparse as sp
from helpers import (
    naive_cone_pursuit,
    peak_memory,
    planted,
    scipy_nnls,
)
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.exceptions import ConvergenceWarning

from skpursuit import NonNegativeMatchingPursuitRegressor, nnls


def test_matches_scipy(shape, layout):
    A, b, _ = planted(shape)
    x, rnorm = nnls(layout(A), b)
    expected, expected_rnorm = scipy_nnls(A, b)
    assert_allclose(x, expected, atol=1e-10)
    assert_array_equal(x == 0, expected == 0)
    assert rnorm == pytest.approx(expected_rnorm, rel=1e-11)


@pytest.mark.parametrize("n_targets", [1, 2, 9])
@pytest.mark.parametrize("max_atoms", [None, 5])
def test_many_right_hand_sides_are_solved_as_if_alone(shape, n_targets, max_atoms):
    A, B, _ = planted(shape, n_targets=n_targets)
    B[:, 0] *= 1e-9
    x, rnorm = nnls(A, B, n_nonzero_coefs=max_atoms)
    for i, b in enumerate(B.T):
        alone, alone_rnorm = nnls(A, b, n_nonzero_coefs=max_atoms)
        assert_allclose(x[:, i], alone, atol=1e-10 * alone.max())
        assert rnorm[i] == pytest.approx(alone_rnorm, rel=1e-10, abs=0)


@pytest.mark.parametrize("max_atoms", [1, 4, 11, 45])
def test_a_size_limit_gives_the_papers_algorithm(shape, layout, max_atoms):
    A, b, _ = planted(shape, seed=max_atoms)
    x, _ = nnls(layout(A), b, n_nonzero_coefs=max_atoms)
    assert_allclose(x, naive_cone_pursuit(A, b, max_atoms), atol=1e-10)


def test_a_size_limit_looks_beyond_the_working_set():
    A, b, _ = planted((400, 3000))
    x, _ = nnls(A, b, n_nonzero_coefs=70)
    assert_allclose(x, naive_cone_pursuit(A, b, 70), atol=1e-10)


def test_noiseless_data_gives_true_zeros(shape):
    A, b, true = planted(shape, noise=0)
    x, rnorm = nnls(A, b)
    assert_array_equal(x == 0, true == 0)
    assert_allclose(x, true, atol=1e-12)
    assert rnorm < 1e-13 * np.linalg.norm(b)


def hard_matrix(kind, n_rows, n_columns, rng):
    A = rng.standard_normal((n_rows, n_columns))
    grid = np.linspace(0, 1, n_rows)[:, None]
    if kind == "exponentials":
        return np.exp(-grid * np.logspace(-1, 3, n_columns))
    if kind == "peaks":
        return np.exp(-30 * (grid - np.linspace(0, 1, n_columns)) ** 2)
    if kind == "offset":
        return A + 10.0 ** rng.integers(4, 10)
    if kind == "dependent":
        copies = rng.integers(0, n_columns // 2 + 1, n_columns)
        return A[:, copies] * rng.choice([0, 1, 2, -1], n_columns)
    if kind == "ties":
        return (A > 0.5).astype(float)
    U, values, Vt = np.linalg.svd(A, full_matrices=False)
    return U * np.logspace(0, -rng.integers(4, 13), len(values)) @ Vt


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize(
    "kind", ["exponentials", "peaks", "offset", "dependent", "ties", "graded"]
)
def test_as_accurate_as_scipy_on_hard_matrices(kind, seed):
    rng = np.random.default_rng(seed)
    A = hard_matrix(kind, *rng.choice([3, 25, 120, 450], 2), rng)
    mix = rng.random((A.shape[1], rng.choice([1, 5])))
    B = A @ (mix * (rng.random(mix.shape) < 0.1))
    B += rng.choice([0, 1e-10, 1e-5, 1]) * rng.standard_normal(B.shape)
    solutions, rnorms = nnls(sp.csr_array(A) if seed % 4 == 0 else A, B)
    assert solutions.min() >= 0
    for x, rnorm, b in zip(solutions.T, rnorms, B.T, strict=True):
        expected, _ = scipy_nnls(A, b)
        size = np.linalg.norm(b) + np.linalg.norm(A, axis=0) @ expected
        best = np.linalg.norm(A @ expected - b)
        assert np.linalg.norm(A @ x - b) <= best * (1 + 1e-9) + 1e-13 * size
        assert abs(np.linalg.norm(A @ x - b) - rnorm) <= 1e-13 * size


@pytest.mark.parametrize("condition", [1e4, 1e8])
@pytest.mark.parametrize("n_columns", [10, 60, 150])
def test_error_grows_with_the_condition_number_not_its_square(
    rng, n_columns, condition
):
    U, _, Vt = np.linalg.svd(rng.standard_normal((400, n_columns)), full_matrices=False)
    A = U * np.geomspace(1, 1 / condition, n_columns) @ Vt
    true = rng.uniform(1, 2, n_columns)
    assert_allclose(nnls(A, A @ true)[0], true, atol=1e-14 * condition)


def test_residual_of_a_small_system():
    x, rnorm = nnls([[1, 1], [3, 2]], [2, 3])
    assert_allclose(x, [0, 1.6])
    assert rnorm == pytest.approx(np.sqrt(0.2))


def test_physical_units_keep_the_support(rng):
    A, b = rng.standard_normal((60, 70)), rng.standard_normal(60)
    assert_allclose(nnls(A * 1e-21, b * 1e-8)[0], scipy_nnls(A, b)[0] * 1e13)


@pytest.mark.parametrize("n_targets", [None, 4])
def test_iteration_limit_returns_a_feasible_point_and_warns_once(shape, n_targets):
    A, b, _ = planted(shape, n_targets=n_targets)
    with pytest.warns(ConvergenceWarning, match="raise maxiter") as caught:
        x, rnorm = nnls(A, b, maxiter=2)
    assert len(caught) == 1
    assert x.min() >= 0
    assert_allclose(rnorm, np.linalg.norm(A @ x - b, axis=0))
    assert np.all(rnorm < np.linalg.norm(b, axis=0))


def test_just_enough_iterations_is_no_warning():
    assert_allclose(nnls(np.eye(3), [3, 2, -1], maxiter=2)[0], [3, 2, 0])


@pytest.mark.parametrize("size", [(0, 3), (3, 0), (0, 0), (4, 2)])
def test_empty_or_zero_matrix(size, layout):
    x, rnorm = nnls(layout(np.zeros(size)), np.full(size[0], 2.0))
    assert_array_equal(x, np.zeros(size[1]), strict=True)
    assert rnorm == pytest.approx(2 * np.sqrt(size[0]))


def test_zero_right_hand_side(shape):
    x, rnorm = nnls(planted(shape)[0], np.zeros(shape[0]))
    assert not x.any()
    assert rnorm == 0


def test_float32_stays_float32_and_is_solved_exactly(shape, layout):
    A, b, _ = (array.astype(np.float32) for array in planted(shape))
    x, _ = nnls(layout(A), b)
    assert x.dtype == np.float32
    assert_allclose(x, scipy_nnls(A, b)[0], rtol=2e-7)


@pytest.mark.parametrize("n_targets", [None, 50])
def test_thread_count_changes_nothing(n_targets):
    A, b, _ = planted((3000, 300), n_targets=n_targets)
    assert_allclose(nnls(A, b, n_jobs=3)[0], nnls(A, b, n_jobs=1)[0], atol=1e-12)


@pytest.mark.parametrize("max_atoms", [None, 20])
def test_dense_matrix_is_not_copied(dtype, max_atoms):
    A, b, _ = planted((10000, 400))
    A = A.astype(dtype)
    A.flags.writeable = b.flags.writeable = False
    assert (
        peak_memory(lambda: nnls(A, b, n_nonzero_coefs=max_atoms, n_jobs=2))
        < A.nbytes / 2
    )


@pytest.mark.parametrize(
    ("A", "b", "options", "error", "message"),
    [
        ([[np.nan]], [1], {}, ValueError, "A contains NaN"),
        (sp.csr_array([[np.inf]]), [1], {}, ValueError, "A contains infinity"),
        ([[1]], [-np.inf], {}, ValueError, "b contains infinity"),
        ([1, 2], [1, 2], {}, ValueError, "A must have two dimensions"),
        ([[1]], [1, 2], {}, ValueError, "b must have shape"),
        ([[1]], 1, {}, ValueError, "b must be an array"),
        (np.array([[1j]]), [1], {}, ValueError, "Complex"),
        ([[1]], [1], {"maxiter": -1}, ValueError, "maxiter"),
        ([[1]], [1], {"n_nonzero_coefs": 1.5}, TypeError, "n_nonzero_coefs"),
        ([[1]], [1], {"n_jobs": 0}, ValueError, "n_jobs"),
    ],
)
def test_bad_input_is_named(A, b, options, error, message):
    with pytest.raises(error, match=message):
        nnls(A, b, **options)


@pytest.mark.parametrize("shape", [(12, 3), (96, 30), (3000, 40), (20, 90)])
@pytest.mark.parametrize("kind", ["noisy", "exact", "twins", "strided"])
def test_the_single_compiled_call_agrees_with_scipy_and_the_other_route(shape, kind):
    A, b, true = planted(shape, noise=0.1 * (kind != "exact"))
    if kind == "twins":
        A[:, -1], A[:, 0] = A[:, true.argmax()] * (1 + 1e-9 * A[:, 0]), 0
    if kind == "strided":
        A, b = (np.repeat(v, 2, axis=0)[::-2] for v in (A, b))
    x, rnorm = nnls(A, b)
    assert x.min() >= 0
    for other in scipy_nnls(A, b), nnls(A, b, maxiter=10**6):
        assert np.allclose(A @ x, A @ other[0], rtol=0, atol=1e-7)
        assert rnorm == pytest.approx(other[1], rel=1e-12, abs=1e-11)


def blur(size, seed, density, noise):
    rng, offsets = np.random.default_rng(seed), np.arange(-8, 9)
    A = sp.diags_array(np.exp(-(offsets**2) / 8), offsets=offsets, shape=(size, size))
    spikes = rng.exponential(size=size) * (rng.random(size) < density)
    return A.tocsr(), A @ spikes + noise * rng.standard_normal(size)


@pytest.mark.parametrize(("density", "noise"), [(0.05, 0.05), (1, 1e-5), (0.03, 0)])
def test_a_large_deconvolution_is_optimal_without_a_dense_gram_matrix(density, noise):
    A, b = blur(8000, 0, density, noise)
    A = A[:, np.random.default_rng(0).permutation(8000)]
    found = []
    assert peak_memory(lambda: found.extend(nnls(A, b))) < 60e6
    gradient = A.T @ (A @ found[0] - b)
    assert found[0].min() >= 0
    assert max(-gradient.min(), np.abs(gradient[found[0] > 0]).max()) < 1e-12


@pytest.mark.parametrize("alpha", [0, 1e-3])
def test_a_band_takes_an_intercept_weights_and_a_ridge(alpha, rng):
    (A, b), weights = blur(700, 0, 0.3, 0.05), rng.uniform(0.5, 2, 700)
    model = NonNegativeMatchingPursuitRegressor(alpha=alpha)
    expected = model.fit(A.toarray(), b + 3, weights).coef_
    assert np.count_nonzero(expected) > 200
    assert np.allclose(model.fit(A, b + 3, weights).coef_, expected, rtol=0, atol=1e-7)
