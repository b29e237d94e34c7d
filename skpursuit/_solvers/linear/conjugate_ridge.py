"""A ridge fit on all columns, by Newton's method with conjugate gradients."""

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from .newton import fit_intercept
from .problem import ScaledProblem

_MAX_STEPS = 50


def conjugate_ridge(problem: ScaledProblem, share: float) -> np.ndarray:
    """Return full rows of coefficients that leave `share` of the squared gradient."""
    loss, ridge, null = problem.loss, problem.ridge, fit_intercept(problem)
    curvature, predictions = problem.mean_curvature(null.predictions), null.predictions
    # The last column holds the intercepts, which are not penalized.
    values = np.zeros((problem.n_outputs, problem.features.shape[1] + 1))

    def forward(values: np.ndarray) -> np.ndarray:
        return problem.forward(values[:, :-1]) + values[:, -1:]

    def backward(slopes: np.ndarray, values: np.ndarray) -> np.ndarray:
        result = np.zeros(values.shape)
        result[:, :-1] = problem.backward(slopes) + ridge * values[:, :-1]
        if problem.intercept is not None:
            result[:, -1] = slopes.sum(axis=1)
        return result

    def hessian(flat: np.ndarray) -> np.ndarray:
        move = flat.reshape(values.shape)
        product = loss.hessian_product(predictions, forward(move).reshape(1, -1))
        result = backward(product.reshape(predictions.shape), move)
        if problem.n_outputs > 1:
            # The same shift of all intercepts changes nothing, so pin it.
            result[:, -1] += curvature * move[:, -1].mean()
        return result.ravel()

    def objective(values: np.ndarray, predictions: np.ndarray) -> float:
        return loss.value(predictions) + ridge / 2 * np.square(values[:, :-1]).sum()

    operator = LinearOperator((values.size,) * 2, hessian, dtype=float)
    first, previous = 0.0, np.inf
    for _ in range(_MAX_STEPS):
        gradient = backward(loss.gradient(predictions), values).ravel()
        norm = float(np.linalg.norm(gradient))
        first = first or norm
        # A weak ridge magnifies the gradient's error, so go on until it is rounding.
        is_rounding = norm <= 1e-16 * first or previous / 2 < norm < 1e-10 * first
        if is_rounding or norm**2 <= share * first**2:
            break
        previous = norm
        change = cg(operator, -gradient, rtol=1e-3, maxiter=200)[0].reshape(
            values.shape
        )
        direction = forward(change)
        bar = objective(values, predictions) + 1e-12 * abs(null.model.loss)
        while objective(values + change, predictions + direction) > bar:
            change, direction = change / 2, direction / 2
        values, predictions = values + change, predictions + direction
    return values[:, :-1]
