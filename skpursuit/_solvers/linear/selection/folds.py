"""Folds that depend on what the rows hold, not on their order or units."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..criterion import Criterion
from ..problem import ScaledProblem, inverse_roots
from ..samples import Samples, are_repeats

# With this many samples for each parameter, the training loss tells the held-out loss.
_TALL = 20
# With fewer distinct rows than this, the evidence lies in how often each occurs.
_FEW_ROWS = 20
# A small table cannot spare a fifth of its rows: the best model would change with them.
_SMALL = 200
# No more folds are fitted than it takes to hold out this many rows. With many
# classes each row tells more, and costs more.
_ENOUGH_HELD_OUT = 1000
# Rows whose keys differ by no more than this share of the largest key are equal.
_SAME_KEY = 1e-13


def _row_keys(samples: Samples, y: np.ndarray) -> np.ndarray:
    """Project the rows on the columns' correlations with y.

    Equal rows get equal keys, and others almost never do. The keys keep their order
    under any change of the order, sign or units of the columns.
    """
    features, shares = samples.features, samples.shares
    y = y - y[shares > 0].min()
    y = y / (y[shares > 0].max() or 1)
    direction = features.correlate((np.sqrt(shares) * (y - shares @ y))[None])
    keys, _ = features.residuals(np.zeros((1, len(y))), -direction)
    return keys[0] * inverse_roots(shares)


def _summary(problem: ScaledProblem, samples: Samples) -> np.ndarray:
    """Return one target that stands for several, whatever their order and units."""
    deviations = samples.targets().T - problem.baseline
    units = problem.coef_unit[:, 0] / math.sqrt(samples.total)
    scores = deviations / np.where(units > 0, units, np.inf)
    # The square tells rows apart whose targets sum to a constant.
    return np.sort(scores + scores * scores / 4, axis=1).sum(axis=1)


def _ranks(values: np.ndarray, tolerance: float) -> np.ndarray:
    """Number the distinct values in increasing order."""
    order = np.argsort(values)
    ranks = np.empty(len(values), np.intp)
    ranks[order] = np.cumsum(np.diff(values[order], prepend=values.min()) > tolerance)
    return ranks


@dataclass(frozen=True)
class Fold:
    """Some rows to hold out."""

    rows: np.ndarray
    #: The weights of the other rows, which sum to 1, with zeros for these.
    weights: np.ndarray


class Evidence:
    """How many independent samples one target has, and how to hold some of them out."""

    def __init__(
        self,
        problem: ScaledProblem,
        samples: Samples,
        target: int,
        holds_out: bool = True,
    ) -> None:
        self._problem, self._samples, self.shares = problem, samples, samples.shares
        self._holds_out = holds_out and not samples.condensed_from
        #: The number of independent samples.
        self.size = float(samples.condensed_from or samples.size)
        if samples.condensed_from:
            return
        y = samples.y.reshape(len(samples.y), -1)[:, target].astype(np.float64)
        if problem.is_joint:
            y = _summary(problem, samples)
        self._used = np.flatnonzero(samples.shares)
        keys, self._y = _row_keys(samples, y)[self._used], y[self._used]
        patterns = _ranks(keys, _SAME_KEY * np.abs(keys).max())
        # Equal rows form a group. The groups are ordered by target, and then by key.
        self._groups = _ranks(_ranks(self._y, 0) * len(keys) + patterns, 0)
        n_groups = int(self._groups.max()) + 1
        # Where equal features go with different targets, equal rows arise by chance,
        # and each is evidence. Otherwise they are copies, or weights of precision.
        are_copies = n_groups == patterns.max() + 1 and n_groups >= _FEW_ROWS
        if samples.has_repeats and are_copies:
            self.size = n_groups
        elif problem.has_counts and not are_repeats(self._y):
            # The weights of rates are exposures, even if they are whole.
            self.size = len(keys)

    @property
    def whole(self) -> Fold:
        """All the rows, with none held out."""
        return Fold(np.empty(0, np.intp), self.shares)

    def criterion(self) -> Criterion:
        return Criterion(self._problem, self.size, self._samples.efficiency)

    def relative_weights(self, rows: np.ndarray) -> np.ndarray:
        relative = self._samples.relative
        return np.ones(len(rows)) if relative is None else relative[rows]

    @property
    def effective_size(self) -> float:
        return self.size * self._samples.efficiency

    @property
    def least_ridge(self) -> float:
        """The ridge that keeps a few separable samples from claiming certainty.

        It is a normal prior whose variance grows with the samples, from 25 for four.
        """
        if not self._problem.known_scale:
            return self._problem.ridge
        return max(self._problem.ridge, 1 / (self.effective_size + 6) ** 2)

    @property
    def is_tall(self) -> bool:
        problem = self._problem
        n_columns = int(np.count_nonzero(problem.features.norms))
        return self.effective_size >= _TALL * n_columns * problem.width

    def _is_indispensable(self) -> np.ndarray:
        """Mark the rows without which the loss would have no finite intercept."""
        if self._problem.known_scale:
            strata = self._y.astype(np.intp)
        elif self._problem.has_counts:
            strata = (self._y > 0).astype(np.intp)
        else:
            return np.zeros(len(self._y), bool)
        representatives = np.unique(self._groups, return_index=True)[1]
        return np.bincount(strata[representatives])[strata] == 1

    @cached_property
    def folds(self) -> list[Fold]:
        """The folds to fit: none where they are not needed, or not possible."""
        if self.is_tall or not self._holds_out:
            return []
        n_groups = int(self._groups.max()) + 1
        if n_groups < 3:
            return []
        is_small = n_groups * self._problem.n_outputs < _SMALL
        count = min(n_groups, 10 if is_small else 5)
        # Dealt out in turn, each fold gets a fair share of every range of the target.
        labels = np.where(self._is_indispensable(), -1, self._groups % count)
        folds = []
        enough = _ENOUGH_HELD_OUT / math.sqrt(self._problem.n_outputs)
        for label in range(min(count, math.ceil(enough * count / n_groups))):
            rows, weights = self._used[labels == label], self._samples.shares.copy()
            weights[rows] = 0
            if len(rows):
                folds.append(Fold(rows, weights / weights.sum()))
        return folds
