"""Hessians of a problem's objective on blocks of columns."""

import numpy as np

from .problem import ScaledProblem


def cross_hessian(
    curvature: np.ndarray, left: np.ndarray, right: np.ndarray
) -> np.ndarray:
    """The Hessian between two blocks, ordered by column and then by output."""
    n_outputs = len(curvature)
    if n_outputs == 1 and left is right:
        # NumPy recognizes this form, and computes one triangle.
        left = left * np.sqrt(curvature[0, 0])
        return left @ left.T
    result = np.empty((len(left), n_outputs, len(right), n_outputs))
    for a in range(n_outputs):
        for b in range(a + 1):
            result[:, a, :, b] = result[:, b, :, a] = left * curvature[a, b] @ right.T
    return result.reshape(len(left) * n_outputs, len(right) * n_outputs)


def with_intercept(problem: ScaledProblem, block: np.ndarray) -> np.ndarray:
    """Append a row of ones to a block, if the problem has an intercept."""
    return (
        block
        if problem.intercept is None
        else np.vstack([block, np.ones(block.shape[1])])
    )


def own_hessian(
    problem: ScaledProblem, curvature: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """The Hessian of the objective on a block from `with_intercept`."""
    hessian, n_outputs = cross_hessian(curvature, rows, rows), problem.n_outputs
    size = len(hessian) - n_outputs * (problem.intercept is not None)
    hessian[range(size), range(size)] += problem.ridge
    if n_outputs > 1 and size < len(hessian):
        # The same shift of all intercepts changes nothing, so pin it.
        hessian[size:, size:] += hessian[size:, size:].trace() / n_outputs**2
    return hessian
