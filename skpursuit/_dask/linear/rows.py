"""Rows that stay on the workers, and what a first pass finds out about them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..._solvers.linear import Loss
from ..._utils import threads
from ..blocks import RowBlocks
from ..pairing import map_paired
from ..tasks import delayed_call, for_passes, merge_in_tree, shared
from .block import Layout
from .survey import ColumnMoments, Survey, merge_surveys, survey_block


def _pair(*inputs: Any) -> tuple[Any, ...]:
    return inputs


class RemoteRows:
    """The blocks of X, each with its targets, weights and offsets.

    `loss` is a regressor's, or None if y holds labels. The rows are dealt into
    `n_folds`, which may be 0.
    """

    def __init__(
        self,
        X: RowBlocks,
        y: Any,
        sample_weight: Any,
        offset: Any,
        loss: type[Loss] | None,
        n_folds: int,
    ) -> None:
        inputs = {"y": y, "sample_weight": sample_weight, "offset": offset}
        self._parts = for_passes(map_paired(_pair, X, **inputs))
        self.layout, self.has_offset = Layout(loss, n_folds), offset is not None
        self.survey = self._survey()
        if not self.totals.any():
            raise ValueError("X has no rows, or sample_weight is zero for all of them.")
        self.layout = self.layout._replace(strata=self.survey.strata)

    def reduce(
        self, function: Callable[..., Any], merge: Callable[..., Any], *constants: Any
    ) -> Any:
        """Merge ``function(inputs, number, layout, *constants)`` over the blocks."""
        arguments = [shared(each) for each in (self.layout, *constants)]
        parts = [
            delayed_call(function, part, number, *arguments)
            for number, part in enumerate(self._parts)
        ]
        # Tasks on this process's threads cannot hold BLAS themselves.
        with threads(1):
            return merge_in_tree(merge, parts).compute()

    def _survey(self) -> Survey:
        survey = self.reduce(survey_block, merge_surveys)
        if survey is None:
            raise ValueError("X has no rows.")
        return survey

    def reweight(self, factors: np.ndarray) -> None:
        """Multiply the weights of each class by a factor, and make the folds final.

        A fit must have seen a class to predict it, so one that lies in a single fold
        is never held out. If either changes anything, that takes another pass.
        """
        is_kept = np.count_nonzero(self.survey.totals[:, : self.layout.n_folds], 1) == 1
        if is_kept.any() or (factors != 1).any():
            self.layout = self.layout._replace(factors=factors, is_kept=is_kept)
            self.survey = self._survey()

    @property
    def totals(self) -> np.ndarray:
        """The weight of each class or stratum."""
        return self.survey.totals[:, :-3].sum(axis=1)

    @property
    def n_rows(self) -> np.ndarray:
        """The rows of each class or stratum that have weight."""
        return self.survey.totals[:, -3] * (self.totals > 0)

    @property
    def counts(self) -> np.ndarray:
        """The samples of each class or stratum, where whole weights are repeats."""
        return self.survey.totals[:, -2 if self.survey.has_repeats else -3]

    @property
    def efficiency(self) -> float:
        """Kish's effective sample size, as a fraction of the number of samples."""
        squares = self.survey.totals[:, -2 if self.survey.has_repeats else -1]
        factors = 1 if self.layout.factors is None else self.layout.factors
        squares = squares * np.square(factors / self.totals.sum())
        return float(1 / (squares.sum() * self.counts.sum()))

    def moments(self, fold: int | None = None) -> ColumnMoments:
        """Return those of a fold's training rows, or of all rows."""
        parts = self.survey.moments
        return ColumnMoments.merged([part for i, part in enumerate(parts) if i != fold])
