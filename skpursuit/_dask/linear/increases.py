"""How much the objective rises when a feature is removed, measured in one pass."""

from typing import Any

import numpy as np

from ..._solvers.linear import Outcome, net_increases, removal_steps
from .sums import Query


def remote_increases(
    outcome: Outcome, columns: np.ndarray, ridge: np.ndarray
) -> np.ndarray:
    """Return what `loss_increases` does in memory, for some columns of a model."""
    problem, loss = outcome.problem, outcome.problem.loss
    design: Any = problem.design
    here: Any = problem.predict(outcome.model)
    places = np.append(here.columns.searchsorted(columns), -1)
    point, count = here.query.point[:, places], len(columns) + loss.fit_intercept
    hessian = here.means.hessian.reshape(2 * here.query.point.shape)
    hessian = hessian.trace(axis1=0, axis2=2) / loss.n_parameters
    hessian, ridge = hessian[places[:count]][:, places[:count]], np.append(ridge, 0)
    steps = np.zeros((len(columns), *point.shape))
    steps[..., :count] = removal_steps(hessian, point[:, :-1], ridge[:count], None)
    queries = [Query(columns, point + step, has_derivatives=False) for step in steps]
    values = np.array([each.means.loss for each in design.passes.evaluate(queries)])
    gradient = here.means.gradient[:, np.append(columns, -1)]
    return net_increases(
        steps,
        ridge,
        gradient,
        values - here.means.loss,
        loss.null.value - here.means.loss,
    )
