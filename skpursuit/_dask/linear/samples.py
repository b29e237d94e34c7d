"""The training data of a linear model, when its rows are on the workers."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..._solvers.linear import Loss, Samples, Validation
from .design import RemoteDesign, RemoteFeatures, remote_loss
from .folds import RemoteFolds
from .passes import Passes
from .refit import RemoteRefit
from .rows import RemoteRows
from .sums import LossSetup


def _condensed_targets(rows: RemoteRows) -> tuple[np.ndarray, np.ndarray]:
    """Return a few targets and weights, with the range and the mean of them all."""
    survey, total = rows.survey, rows.totals.sum()
    if rows.layout.loss is None:
        return np.arange(len(survey.strata)), rows.totals
    y = np.array([survey.y_sum / total, *survey.y_range])
    return y.reshape(-1, *survey.target_shape), np.array([total, 0, 0])


class RemoteSamples(Samples):
    """Here `y` and `weights` only stand for the targets.

    That is enough for a loss to check their range, and to guess the intercept.
    """

    def __init__(
        self,
        rows: RemoteRows,
        loss: type[Loss],
        fit_intercept: bool,
        dtype: np.dtype,
    ) -> None:
        self._rows, (_, self._mean, deviation) = rows, rows.moments()
        # A column that only varies by the rounding of its type is constant.
        rounding = np.finfo(dtype).eps * np.abs(self._mean)
        self._deviation = np.where(deviation > 2 * rounding, deviation, 0)
        n_rows = int(rows.n_rows.sum())
        super().__init__(
            np.broadcast_to(np.nan, (n_rows, len(deviation))),
            *_condensed_targets(rows),
            loss,
            fit_intercept,
            dtype,
            float(rows.counts.sum()),
            rows.efficiency,
            n_condensed=n_rows,
            has_offset=rows.has_offset,
        )

    @cached_property
    def features(self) -> Any:
        offset, deviation = self._mean, self._deviation
        if not self.fit_intercept:
            offset, deviation = np.zeros(len(offset)), np.hypot(offset, deviation)
        norms = deviation * math.sqrt(self.total_weight)
        return RemoteFeatures(self.X.shape, self.fit_intercept, offset, norms)

    def constant_columns(self) -> np.ndarray:
        return np.flatnonzero((self._deviation == 0) & (self.features.norms > 0))

    @cached_property
    def design(self) -> RemoteDesign:
        options = self.options | self.loss.options_for_part(self.y)
        setup = LossSetup(
            partial(self.loss, fit_intercept=False, **options),
            self.features.offset,
            self.features.norms / math.sqrt(self.total_weight),
        )
        design = RemoteDesign(self.features, Passes(self._rows, setup))
        design.own_refit = RemoteRefit
        return design

    def make_loss(self, y: np.ndarray, target: int, threshold: float | None) -> Loss:
        arguments = y, self.normalized_weights, self.fit_intercept
        loss = remote_loss(self.loss)(*arguments, **self.options)
        loss.design, survey = self.design, self._rows.survey
        if len(survey.offset_sum) not in (1, loss.n_outputs):
            raise ValueError(
                f"offset has {len(survey.offset_sum)} columns; give one, or one for "
                f"each of the {loss.n_outputs} outputs."
            )
        if self.has_offset and self.fit_intercept:
            typical = survey.offset_sum / self.total_weight
            if loss.has_log_link:
                typical = survey.offset_log_sum - math.log(self.total_weight)
            loss.intercept = loss.intercept - typical
        return loss

    def own_folds(self, validation: Validation) -> RemoteFolds:
        has_strata = self.loss.strata(self.y.ravel()) is not None
        return RemoteFolds(self._rows, validation, has_strata)
