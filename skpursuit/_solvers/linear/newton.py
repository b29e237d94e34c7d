"""Newton's method for the coefficients of a few columns."""

import math
from dataclasses import dataclass

import numpy as np

from ..._kernels import ColumnPool, NewtonFit
from .problem import ScaledProblem, SparseModel


@dataclass(frozen=True)
class Fit:
    """The best model on some columns, with what the choice of the next one needs."""

    model: SparseModel
    #: The model's columns, as rows.
    block: np.ndarray
    predictions: np.ndarray


def read_model(
    problem: ScaledProblem,
    fit: NewtonFit,
    columns: np.ndarray,
    factors: np.ndarray | None = None,
) -> SparseModel:
    """Return the model of a fit whose variables are coefficients or scale factors."""
    intercept, values = fit.variables()
    if not len(intercept):
        intercept = np.zeros(problem.n_outputs)
    if factors is None:
        coef = values.reshape(len(columns), problem.n_outputs).T
        return SparseModel(columns, coef, intercept, fit.loss, fit.objective)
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
    pool = ColumnPool(block.shape[1])
    first = pool.add(np.ascontiguousarray(block))

    def begin(intercept: np.ndarray) -> NewtonFit:
        free = None if problem.intercept is None else intercept
        return NewtonFit(pool, *problem.compiled, free, problem.ridge, offset)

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
