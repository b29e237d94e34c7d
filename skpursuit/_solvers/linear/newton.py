"""Newton's method for the coefficients of a few columns."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._kernels import ColumnPool, NewtonFit
from ...optimize import SquaredError
from .joint import JointFit, RowStack
from .losses import HalfSquares
from .problem import ScaledProblem, SparseModel


@dataclass(frozen=True)
class Fit:
    """The best model on some columns, with what the choice of the next one needs."""

    model: SparseModel
    #: The model's columns, as rows.
    block: np.ndarray
    predictions: np.ndarray


def new_pool(problem: ScaledProblem) -> Any:
    """Return an empty store for the columns of a problem's fits."""
    return RowStack() if problem.is_joint else ColumnPool(problem.features.shape[0])


def new_fit(
    problem: ScaledProblem,
    pool: Any,
    weights: np.ndarray,
    intercept: np.ndarray | None,
    ridge: float,
    offset: np.ndarray | None = None,
) -> NewtonFit | JointFit:
    """Return a fit with no columns yet."""
    if problem.is_joint:
        assert isinstance(problem.loss, HalfSquares | SquaredError)
        return JointFit(pool, problem.loss.y, weights, intercept is not None, ridge)
    return NewtonFit(pool, problem.compiled[0], weights, intercept, ridge, offset)


def read_model(
    problem: ScaledProblem,
    fit: NewtonFit | JointFit,
    columns: np.ndarray,
    factors: np.ndarray | None = None,
) -> SparseModel:
    """Return the model of a fit whose variables are coefficients or scale factors."""
    intercept, values = fit.variables()
    if not len(intercept):
        intercept = np.zeros(problem.n_outputs)
    if factors is None:
        coef = values.reshape(len(columns), problem.n_outputs).T
        own = None
        if isinstance(fit, JointFit):
            own = float(fit.objectives @ problem.target_sizes)
        return SparseModel(
            columns, coef, intercept, fit.loss, fit.objective, own_objective=own
        )
    return SparseModel(
        columns, factors * values, intercept, fit.loss, fit.objective, variables=values
    )


def refit(
    problem: ScaledProblem,
    start: SparseModel,
    block: np.ndarray,
    offset: np.ndarray | None = None,
) -> Fit:
    """Minimize over the columns of `start`, with `offset` added to the predictions."""
    pool = new_pool(problem)
    first = pool.add(np.ascontiguousarray(block))

    def begin(intercept: np.ndarray) -> NewtonFit | JointFit:
        free = None if problem.intercept is None else intercept
        return new_fit(problem, pool, problem.compiled[1], free, problem.ridge, offset)

    fit = begin(start.intercept)
    if math.isinf(fit.loss) and offset is not None and problem.intercept is not None:
        fit = begin(problem.intercept - offset.max())
    if len(block):
        for place, column in enumerate(start.columns.tolist(), first):
            fit.add(place, None, *problem.variables.limits(column))
        fit.shift(start.coef.T.ravel() - fit.variables()[1])
    fit.optimize()
    return Fit(read_model(problem, fit, start.columns), block, fit.predictions())


def fit_intercept(
    problem: ScaledProblem,
    offset: np.ndarray | None = None,
    start: np.ndarray | None = None,
) -> Fit:
    """Return the best model with no columns."""
    start = problem.intercept if start is None else start
    columns, coef = np.empty(0, np.intp), np.empty((problem.n_outputs, 0))
    intercept = np.zeros(problem.n_outputs) if start is None else start
    empty = SparseModel(columns, coef, intercept, np.nan, np.nan)
    return refit(problem, empty, problem.block(columns), offset=offset)
