import numpy as np
import pytest
from numpy.testing import assert_allclose

from skpursuit._numerics import is_semidefinite, made_semidefinite, solve_definite


def test_an_indefinite_matrix_is_mended_and_a_singular_one_kept(rng):
    factor = rng.standard_normal((6, 3)) * np.logspace(-6, 6, 6)[:, None]
    singular = factor @ factor.T
    assert_allclose(made_semidefinite(singular), singular)
    indefinite = np.array([[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]])
    assert not is_semidefinite(indefinite)
    assert_allclose(
        np.linalg.eigvalsh(made_semidefinite(indefinite)),
        np.sort(abs(np.linalg.eigvalsh(indefinite))),
    )


@pytest.mark.parametrize("diagonal", [0, -1, 1])
def test_a_solve_points_downhill_for_any_symmetric_matrix(diagonal):
    matrix, right = np.array([[diagonal, 1e40], [1e40, diagonal]]), np.array([1.0, -2])
    assert 0 < right @ solve_definite(matrix, right) < np.inf
