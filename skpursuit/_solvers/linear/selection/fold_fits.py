"""Compiled fits on several folds at once, which share their passes over the data."""

import numpy as np

from ...._utils import parallel_map, split
from ..growing import GrowingFit
from .folds import Fold
from .stretch import Stretch

#: A fit for validation stops once a Newton step promises this share of the first one.
ROUGH = 0.01
#: With more coefficients than this, refits would be slow.
MAX_COEFFICIENTS = 1000


def optimize_all(fits: list[GrowingFit], share: float) -> None:
    """Refit, on the threads."""

    def run(part: slice) -> None:
        for each in fits[part]:
            each.fit.optimize(share)

    if fits and fits[0].problem.is_joint:
        # These hold the interpreter.
        run(slice(None))
    elif fits:
        problem = fits[0].problem
        entries = problem.features.shape[0] * problem.n_outputs**2
        parallel_map(run, split(len(fits), entries * (8 * len(fits[0].columns) + 100)))


def column_slopes(fits: list[GrowingFit]) -> np.ndarray:
    """Return the slopes of each fit's loss, for each output and column."""
    problem = fits[0].problem
    slopes = problem.backward(np.concatenate([each.fit.slopes() for each in fits]))
    return slopes.reshape(len(fits), problem.n_outputs, -1)


def measure(fits: list[GrowingFit], folds: list[Fold]) -> Stretch:
    """Describe the present models, of which each fold has one."""
    pairs = zip(fits, folds, strict=True)
    return Stretch(
        np.array([[each.fit.loss for each in fits]]),
        np.array([[each.size for each in fits]]),
        np.array([[each.n_coefficients for each in fits]]),
        np.array([[each.fit.freedom() for each in fits]]),
        np.concatenate([each.fit.losses()[fold.rows] for each, fold in pairs])[None],
    )
