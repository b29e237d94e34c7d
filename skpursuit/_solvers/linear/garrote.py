"""The non-negative garrote: penalized factors on the coefficients of a dense fit."""

import math

import numpy as np

from ..._utils import set_loss_unit
from .dense_ridge import ridge_coefficients
from .engines import GeneralEngine
from .newton import fit_intercept
from .path import Path
from .problem import ScaledProblem, Variables
from .samples import Samples
from .task import Constraint, Plan


def _choose_penalty(
    problem: ScaledProblem, factors: np.ndarray, n_samples: float
) -> float:
    """Go down a warm-started path of penalties; return the best by its criterion."""
    null, known_scale = fit_intercept(problem), problem.known_scale
    slopes = problem.backward(problem.loss.gradient(null.predictions))
    largest = float(np.max(-(slopes * factors).sum(axis=0), initial=0))
    # A feature costs Akaike's 2, and up to Schwarz's log n where there are many.
    n_features = int(factors.any(axis=0).sum())
    cost = min(2 + 2 * math.log1p(n_features / n_samples), math.log(max(n_samples, 8)))
    model, best, rises = null.model, (np.inf, largest), 0
    engine = GeneralEngine(Plan(tol=1e-7, max_iter=1000))
    for penalty in largest * np.geomspace(1, 1e-6, 31) if largest else ():
        path = Path(problem, max(n_samples // 2, 1), None, None)
        problem.variables = Variables("cone", factors=factors, l1=penalty)
        engine.trace(problem, path, model)
        if path.cut:
            break
        model = path.models[-1]
        fit = 2 * model.loss if known_scale else math.log(max(model.loss, 1e-26))
        score = n_samples * fit + len(model.columns) * cost
        rises = 0 if score < best[0] else rises + 1
        best = min(best, (score, penalty))
        # Breiman's path ends where the factors average 1. Beyond it, the likelihood of
        # classes that become separable would outweigh any count of features.
        # With more features than samples, the start is shrunk too far for that end.
        if rises == 8 or (
            known_scale and n_features < min(np.sum(model.variables), n_samples)
        ):
            break
    return best[1]


class Garrote(Constraint):
    """Each coefficient is a non-negative multiple of its start.

    `alpha` weighs the sum of the multiples, and None chooses it. `starts` holds the
    user's coefficients for each target, and None makes them by a ridge fit.
    """

    scales_columns = True

    def __init__(self, alpha: float | None, starts: list[np.ndarray] | None) -> None:
        super().__init__("cone")
        self.alpha, self.starts = alpha, starts

    def impose(self, problem: ScaledProblem, samples: Samples, target: int) -> None:
        if self.starts is None:
            factors = ridge_coefficients(problem, samples.size)
        else:
            factors = problem.full(problem.scaled_model(self.starts[target]))
        if self.alpha is None:
            set_loss_unit(problem.loss_unit)
            penalty = _choose_penalty(problem, factors, samples.size)
        else:
            penalty = self.alpha / (problem.loss_unit or 1)
        problem.variables = Variables("cone", factors=factors, l1=penalty)
