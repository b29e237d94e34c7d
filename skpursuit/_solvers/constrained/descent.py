"""Iterate on a constrained factorization, ending at the codes `transform` gives."""

import sys
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..._utils import report
from ...optimize._model_functions import descend
from .multiplier import fit_rule
from .objective import FactorModel
from .penalized_rows import CodeRule
from .settings import ConstrainedSettings

# Where the fit is exact, progress is measured against these fractions of the objective
# at zero and of the squared norm of the first model.
_DATA_FLOOR, _MODEL_FLOOR = 1e-6, 1e-9
# The solves that end a stage move the point, so each stage halves the tolerance that it
# aims at. If that many have not met the user's, more will not.
_MAX_STAGES = 4
# The last solve for the components must leave far less than the stage's tolerance.
_LAST_SOLVE_RTOL = 1e-3
# A relative rise of the objective beyond this is more than the error of those solves.
_INCREASE_RTOL = 1e-6


class StagedDescent(NamedTuple):
    x: np.ndarray
    rule: CodeRule
    optimality: float
    curve: list[float]


def descend_in_stages(
    model: FactorModel, x: np.ndarray, radius: float, settings: ConstrainedSettings
) -> StagedDescent:
    """Move both factors at once, then solve for each in turn, until that is optimal."""
    codes, components = model.split(x)
    squares = np.vdot(codes @ codes.T, components @ components.T)
    floor = _DATA_FLOOR * model.value(0 * x) + _MODEL_FLOOR * squares
    curve = [model.value(x)]

    def scale(value: float) -> float:
        return value + floor

    tol = settings.tol
    while True:
        tol /= 2
        path = descend(model, model.product, x, tol, scale)
        stop = min(settings.max_iter - len(curve) + 1, sys.maxsize)
        for point in islice(path, 1, stop):
            x = point.x
            curve.append(min(point.value, curve[-1]))
            report(curve[-1], settings.rank)
        components = model.best_components(x, _LAST_SOLVE_RTOL * tol * scale(curve[-1]))
        components = components.astype(model.data_term.X.dtype)
        rule, codes = fit_rule(
            model.data_term, model.split(x)[0], components, settings.codes_set, radius
        )
        x = model.join(codes, components)
        end = next(descend(model, model.product, x, settings.tol, scale))
        # Under a loss that is not convex, a row coded afresh can end elsewhere.
        is_worse = end.value > curve[-1] + _INCREASE_RTOL * scale(curve[-1])
        curve.append(end.value if is_worse else min(end.value, curve[-1]))
        report(curve[-1], settings.rank)
        is_last = len(curve) > settings.max_iter or tol <= settings.tol / 2**_MAX_STAGES
        if is_worse or is_last or end.optimality <= settings.tol:
            return StagedDescent(x, rule, end.optimality, curve)
