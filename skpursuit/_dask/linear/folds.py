"""The folds of rows that stay on the workers, and the refits on them."""

from dataclasses import replace
from typing import Any

import numpy as np

from ..._solvers.linear import (
    ScaledProblem,
    Validation,
    column_settings,
    loss_ceiling,
    n_fitted_folds,
)
from ..._solvers.linear.refit import unit_scales
from .block import N_CLUSTERS
from .refit import RemoteRefit
from .rows import RemoteRows


class RemoteFolds:
    """What `Folds` and `FoldRefits` do in memory."""

    def __init__(self, rows: RemoteRows, validation: Validation, has_strata: bool):
        self._rows, n_folds = rows, rows.layout.n_folds
        #: The number of independent samples.
        self.n_samples = float(rows.n_rows.sum())
        if validation.cv is None:
            counts = rows.n_rows if has_strata else None
            n_folds = n_fitted_folds(n_folds, self.n_samples, counts)
        elif n_folds > self.n_samples:
            raise ValueError(
                f"cv={n_folds} is more than the {self.n_samples:g} samples."
            )
        held = rows.survey.clusters[:n_folds]
        #: The folds that are fitted.
        self.splits = np.flatnonzero(held.any(axis=1)).tolist()
        self._is_used, self._total = held.any(axis=0), held.sum()
        #: The weight of each cluster, among all that is held out.
        self.cluster_weights = held.sum(axis=0)[self._is_used] / self._total
        self._ceilings: list[Any] = []

    def _scale(self, problem: ScaledProblem, fold: int) -> np.ndarray:
        """Return what gives the columns unit variance on a fold's training rows."""
        _, mean, deviation = self._rows.moments(fold)
        if not problem.design.features.is_centred:
            deviation = np.hypot(deviation, mean)
        return unit_scales(np.square(deviation * problem.column_scale))

    def refit(self, problem: ScaledProblem, split: int) -> RemoteRefit:
        """Return the refit of a problem on the training rows of one of the `splits`."""
        fold, n_columns = self.splits[split], problem.design.n_columns
        scale = self._scale(problem, fold)
        settings = column_settings(
            problem.constraint, problem.penalty, n_columns, scale
        )
        return RemoteRefit(replace(problem, settings=settings), fold)

    def held_out(self, refits: list[RemoteRefit]) -> np.ndarray:
        """Return each cluster's part of the mean held-out loss; see `Folds`."""
        sums = np.empty((len(refits), N_CLUSTERS))
        for refit, out in zip(refits, sums, strict=True):
            refit.held_out(out)
        parts = sums.sum(axis=0)[self._is_used] / self._total
        if not self._ceilings:
            excess = loss_ceiling(parts.sum(), self.n_samples)
            self._ceilings = [(refit.newton.here.query, excess) for refit in refits]
        for refit, ceiling in zip(refits, self._ceilings, strict=True):
            refit.newton.ceiling = ceiling
        return parts
