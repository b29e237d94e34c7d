"""A dense ridge fit that chooses its own strength."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from ..._utils import chunks, interruptible
from .newton import fit_intercept
from .problem import ScaledProblem

# The largest side of a Gram matrix whose eigenvalues are computed.
_MAX_SPECTRUM = 2000


def _strength(problem: ScaledProblem, responses: np.ndarray, n_samples: float) -> float:
    """The ridge on unit-norm columns that generalized cross-validation prefers."""
    features, (n_rows, n_columns) = problem.features, problem.features.shape
    if min(features.shape) > _MAX_SPECTRUM:
        # What is best if the features explain half of the variance.
        return np.count_nonzero(features.norms) / n_samples
    if n_columns <= n_rows:
        values, vectors = interruptible(np.linalg.eigh, features.gram(slice(None)))
        parts = (
            features.correlate(responses) @ vectors / np.sqrt(np.maximum(values, 1e-10))
        )
    else:
        blocks = map(features.take, chunks(n_columns, 256))
        kernel = sum(block.T @ block for block in blocks)
        values, vectors = interruptible(np.linalg.eigh, kernel)
        parts = responses @ vectors
    squares, values = (
        np.square(parts).sum(axis=0)[values > 1e-10],
        values[values > 1e-10],
    )
    grid = np.geomspace(1e3, 1e-6, 46)
    left = grid[:, None] / (values + grid[:, None])
    rss = max(np.square(responses).sum() - squares.sum(), 0) + left**2 @ squares
    freedom = n_samples - 1 - (1 - left).sum(axis=1)
    # A fit that all but interpolates leaves nothing to validate on.
    scores = np.where(
        freedom >= min(1, freedom.max()), rss / np.maximum(freedom, 1e-9) ** 2, np.inf
    )
    return float(grid[scores.argmin()])


def ridge_coefficients(problem: ScaledProblem, n_samples: float) -> np.ndarray:
    """Return full rows of coefficients, by Newton's method with conjugate gradients.

    The strength is chosen for the quadratic model of the loss around the best constant.
    """
    loss, null = problem.loss, fit_intercept(problem)
    responses = loss.gradient(null.predictions) * problem.row_factors
    curvature = 1.0
    if problem.target is None:
        curvature = problem.curvature(null.predictions).sum(axis=2).trace() / max(
            problem.n_outputs - 1, 1
        )
    ridge = curvature * _strength(problem, responses, n_samples)
    # The last column holds the intercepts, which are not penalized.
    values = np.zeros((problem.n_outputs, problem.features.shape[1] + 1))
    free, predictions = problem.intercept is not None, null.predictions

    def forward(values: np.ndarray) -> np.ndarray:
        return problem.forward(values[:, :-1]) + values[:, -1:]

    def backward(slopes: np.ndarray, values: np.ndarray) -> np.ndarray:
        rows = problem.backward(slopes) + ridge * values[:, :-1]
        return np.column_stack([rows, free * slopes.sum(axis=1)]).ravel()

    def hessian(flat: np.ndarray) -> np.ndarray:
        move = flat.reshape(values.shape)
        product = loss.hessian_product(predictions, forward(move).reshape(1, -1))
        result = backward(product.reshape(predictions.shape), move).reshape(move.shape)
        if problem.n_outputs > 1:
            # The same shift of all intercepts changes nothing, so pin it.
            result[:, -1] += curvature * move[:, -1].mean()
        return result.ravel()

    def objective(values: np.ndarray, predictions: np.ndarray) -> float:
        return loss.value(predictions) + ridge / 2 * np.square(values[:, :-1]).sum()

    operator, first = LinearOperator((values.size,) * 2, hessian, dtype=float), 0.0
    previous = np.inf
    for _ in range(50):
        gradient = backward(loss.gradient(predictions), values)
        norm = float(np.linalg.norm(gradient))
        first = first or norm
        # A weak ridge magnifies the gradient's error, so go on until it is rounding.
        if norm <= 1e-16 or previous / 2 < norm < 1e-10 * first:
            break
        previous = norm
        change = cg(operator, -gradient, rtol=1e-3, maxiter=200)[0].reshape(
            values.shape
        )
        direction, bar = (
            forward(change),
            objective(values, predictions) + 1e-12 * null.model.loss,
        )
        while objective(values + change, predictions + direction) > bar:
            change, direction = change / 2, direction / 2
        values, predictions = values + change, predictions + direction
    return values[:, :-1]
