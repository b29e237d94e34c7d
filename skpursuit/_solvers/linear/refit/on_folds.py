"""The refits of one problem on the training rows of each fold."""

from dataclasses import replace

import numpy as np

from ...._kernels import ColumnSettings
from ..constraints import column_settings
from ..problem import ScaledProblem
from .base import Refit
from .gram import FoldGram, GramRefit, Splits, should_use_grams
from .newton import row_refit

# A column is constant on a fold if it has only this fraction of its variance there.
_CONSTANT = 1e-12


def unit_scales(variances: np.ndarray) -> np.ndarray:
    """Return what gives standardized columns unit variance again on a fold."""
    return 1 / np.sqrt(np.where(variances > _CONSTANT, variances, 1))


class FoldRefits:
    """Makes refits that share each fold's loss, scales and any Gram matrix."""

    def __init__(self, problem: ScaledProblem, folds: Splits) -> None:
        self._problem, self.folds = problem, folds
        self._losses = [problem.loss.reweighted(weights) for weights, _ in folds]
        self.grams: list[FoldGram] = []
        if should_use_grams(problem, folds):
            self.grams = FoldGram.of_folds(problem, folds)
        self._scales = self._standardize()
        self._settings = [self._column_settings(problem, i) for i in range(len(folds))]

    def _standardize(self) -> np.ndarray:
        """Return what gives the columns unit variance on each fold's training rows.

        With the scales of all rows, a column whose extreme value is held out would seem
        too small to enter, and its danger would go unseen.
        """
        design, weights = self._problem.design, [each for each, _ in self.folds]
        if self._problem.groups is not None:
            return np.ones(len(weights))
        if self.grams:
            means, squares = np.swapaxes([gram.moments() for gram in self.grams], 0, 1)
        else:
            means, squares = design.moments(np.array(weights))
        return unit_scales(squares - design.features.is_centred * means**2)

    def _column_settings(self, problem: ScaledProblem, fold: int) -> ColumnSettings:
        constraint, n_columns = problem.constraint, problem.design.n_columns
        scale = self._scales[fold] if constraint.directions is None else 1.0
        return column_settings(constraint, problem.penalty, n_columns, scale)

    def refit(self, problem: ScaledProblem, fold: int) -> Refit:
        """Return a fold's refit; the penalties or the constraint may have changed."""
        settings = self._settings[fold]
        if problem.settings is not self._problem.settings:
            settings = self._column_settings(problem, fold)
        problem = replace(problem, loss=self._losses[fold], settings=settings)
        refit = (
            GramRefit(problem, self.grams[fold]) if self.grams else row_refit(problem)
        )
        refit.held_rows = self.folds[fold][1]
        return refit
