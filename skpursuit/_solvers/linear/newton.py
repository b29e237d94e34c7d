"""Newton's method for the coefficients of a few columns."""

from dataclasses import dataclass

import numpy as np

from ..._numerics import minimize_quadratic, solve_definite
from .problem import ScaledProblem, SparseModel

_MAX_STEPS = 200


@dataclass(frozen=True)
class Fit:
    """The best model on some columns, with what the choice of the next one needs."""

    model: SparseModel
    #: The model's columns, as rows.
    block: np.ndarray
    predictions: np.ndarray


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


def _cone_change(
    hessian: np.ndarray, slopes: np.ndarray, coef: np.ndarray
) -> np.ndarray:
    """The Newton step that keeps the coefficients, but not the intercepts, positive."""
    size = len(coef)
    if size == len(slopes):
        return minimize_quadratic(hessian, slopes, coef, "cone")
    coupling, corner = hessian[size:, :size], hessian[size:, size:]
    solved = np.linalg.lstsq(
        corner, np.column_stack([coupling, slopes[size:]]), rcond=None
    )[0]
    reduced = hessian[:size, :size] - coupling.T @ solved[:, :-1]
    change = minimize_quadratic(
        reduced, slopes[:size] - coupling.T @ solved[:, -1], coef, "cone"
    )
    return np.concatenate([change, -solved[:, -1] - solved[:, :-1] @ change])


def refit(
    problem: ScaledProblem,
    start: SparseModel,
    block: np.ndarray,
    positive: bool = False,
    offset: np.ndarray | float = 0.0,
) -> Fit:
    """Minimize over the columns of `start`, with `offset` added to the predictions."""
    loss, size, rows = problem.loss, len(block), with_intercept(problem, block)
    values = np.vstack([start.coef.T, start.intercept])[: len(rows)]
    predictions = values.T @ rows + offset
    if not loss.contains(predictions):
        values[:size] = 0
        values[size:] = (
            0 if problem.intercept is None else problem.intercept - np.max(offset)
        )
        predictions = values.T @ rows + offset

    def objective(values: np.ndarray, predictions: np.ndarray) -> float:
        return (
            loss.value(predictions) + problem.ridge / 2 * np.square(values[:size]).sum()
        )

    value, hessian = objective(values, predictions), None
    for _ in range(_MAX_STEPS if len(rows) else 0):
        slopes = rows @ loss.gradient(predictions).T
        slopes[:size] += problem.ridge * values[:size]
        if hessian is None or not loss.is_quadratic:
            hessian = own_hessian(problem, problem.curvature(predictions), rows)
        if positive and size:
            change = _cone_change(hessian, slopes.ravel(), values[:size].ravel())
        else:
            change = solve_definite(hessian, -slopes.ravel())
        change = change.reshape(values.shape)
        descent, direction = -np.vdot(slopes, change), change.T @ rows
        # This close to the minimum, the value can no longer judge a step.
        last = descent <= (1e-10 if size else 1e-14) * abs(value) + 1e-30
        step = min(1, loss.max_step(predictions, direction))
        if descent > 10 * value > 0:
            # No loss is negative, so this is a promise from a vanishing curvature.
            step = min(step, 10 * value / descent)
        shortest = 1e-20 * step
        while step > shortest:
            trial = values + step * change, predictions + step * direction
            reached = objective(*trial)
            if reached <= value - 1e-4 * step * descent + last * 1e-12 * abs(value):
                last |= reached >= value
                (values, predictions), value = trial, reached
                break
            step = 0 if last else step / 4
        if last or step <= shortest:
            break
    coef = np.maximum(values[:size].T, 0) if positive else values[:size].T
    intercept = values[size] if len(rows) > size else np.zeros(problem.n_outputs)
    penalty = problem.ridge / 2 * np.square(coef).sum()
    return Fit(
        SparseModel(start.columns, coef, intercept, value - penalty, value),
        block,
        predictions,
    )


def fit_intercept(
    problem: ScaledProblem,
    offset: np.ndarray | float = 0.0,
    start: np.ndarray | None = None,
) -> Fit:
    """Return the best model with no columns."""
    start = problem.intercept if start is None else start
    columns, coef = np.empty(0, np.intp), np.empty((problem.n_outputs, 0))
    intercept = np.zeros(problem.n_outputs) if start is None else start
    empty = SparseModel(columns, coef, intercept, np.nan, np.nan)
    return refit(problem, empty, problem.block(columns), offset=offset)
