"""The splits of cross-validation. The default ones depend only on the rows' values."""

import math
from numbers import Integral
from typing import NamedTuple

import numpy as np

from ..refit import Refit
from ..result import Outcome
from ..task import Samples, Validation

_N_FOLDS = 5
# No more of the default folds are fitted than it takes to hold out this many units,
# with an event, a row outside the commonest class, for every so many.
_ENOUGH_HELD_OUT, _ROWS_PER_EVENT = 5000, 20
# A table is discrete if it has this many distinct rows for each distinct row of X, or
# fewer distinct rows than this, which recur often.
_DISCRETE, _FEW_ROWS = 1.1, 20
# Truncation leaves a row at least this many mean losses, so that overconfidence shows.
_MIN_EXCESS = 16
# Held-out losses are summed in at most this many clusters of units.
_N_CLUSTERS = 256
# Keys that differ by no more than this fraction of the largest are equal.
_SAME_KEY = 1e-13
# So many rows are tested for neighbours, on so many columns. Neighbours stand apart if
# the next squared distance is so many times theirs.
_N_PROBES, _N_PROBE_COLUMNS, _APART = 32, 64, 10


class Fold(NamedTuple):
    """The weights of the training rows, which sum to 1, and the rows to score."""

    weights: np.ndarray
    held_rows: np.ndarray


def _ranks(values: np.ndarray, tolerance: float = 0) -> np.ndarray:
    """Number the distinct values in increasing order."""
    order = np.argsort(values)
    ranks = np.empty(len(values), np.intp)
    ranks[order] = np.cumsum(np.diff(values[order], prepend=values.min()) > tolerance)
    return ranks


def _distinct_rows(samples: Samples, y: np.ndarray) -> tuple[np.ndarray, bool]:
    """Number the distinct weighted rows by target; say if equal ones arise by chance.

    A row's key is its projection on the columns' correlations with y, which no change
    of the order, sign or units of the columns alters.
    """
    design, used = samples.design, samples.normalized_weights > 0
    y = np.where(used, y - y[used].min(), 0)
    y = y / (y.max() or 1)
    keys = design.predict(
        design.correlate((design.weights * (y - design.weights @ y))[None])
    )
    patterns = _ranks(keys[0, used], _SAME_KEY * np.abs(keys).max())
    rows = _ranks(_ranks(y[used]) * len(patterns) + patterns)
    n_distinct = rows.max() + 1
    is_discrete = n_distinct > _DISCRETE * (patterns.max() + 1)
    is_discrete |= n_distinct < min(_FEW_ROWS, len(rows) / _N_FOLDS)
    return rows, is_discrete


def _shuffled(count: int) -> np.ndarray:
    return np.random.default_rng(0).permutation(count)


def n_fitted_folds(n_folds: int, n_units: float, counts: np.ndarray | None) -> int:
    """Return how many default folds to fit, given the rows of each stratum, if any."""
    if counts is not None:
        n_units = min(n_units, _ROWS_PER_EVENT * (counts.sum() - counts.max()) + 1)
    return min(n_folds, math.ceil(_ENOUGH_HELD_OUT * n_folds / n_units))


def loss_ceiling(mean: float, n_samples: float) -> float:
    """Return by how much a held-out row's loss may exceed the smallest model's."""
    return abs(mean) * max(n_samples**0.5, _MIN_EXCESS)


def _has_near_duplicates(outcome: Outcome) -> bool:
    """Say whether the default folds may have rewarded a model for memorizing rows.

    That is so if it is large, and most rows have a few neighbours that stand apart.
    """
    if len(outcome.model.columns) < max(outcome.problem.n_samples / 10, 10):
        return False
    design = outcome.problem.design
    columns = np.sort(_shuffled(design.n_columns)[:_N_PROBE_COLUMNS])
    block = design.block(columns)[:, design.weights > 0]
    # Rows of one category agree in its columns, however independent they are.
    block = block[np.count_nonzero(np.diff(np.sort(block)) > 1e-9, axis=1) >= _FEW_ROWS]
    if len(block) < 3:
        return False
    probes = _shuffled(block.shape[1])[:_N_PROBES]
    squares = np.einsum("ij,ij->j", block, block)
    distances = squares[probes, None] + squares - 2 * block[:, probes].T @ block
    nearest = np.sort(distances, axis=1)[:, 1 : block.shape[1] // 10 + 2]
    is_apart = (nearest[:, 1:] > _APART * nearest[:, :-1]) & (
        nearest[:, :-1] > 1e-9 * len(block)
    )
    return bool(is_apart.any(axis=1).mean() > 0.5)


def _has_only_repeats(samples: Samples, target: int, outcome: Outcome) -> bool:
    """Say whether a model may be empty only because equal rows shared a fold."""
    if len(outcome.model.columns):
        return False
    y, weights = samples.targets()[target], samples.normalized_weights
    rows, is_discrete = _distinct_rows(samples, samples.loss.summary(y, weights))
    return not is_discrete and _N_FOLDS * (rows.max() + 1) <= len(rows)


def fold_warning(
    samples: Samples, target: int, validation: Validation | None, outcome: Outcome
) -> str | None:
    """Return a warning if the default folds may have misled the fit of a target."""
    if not validation or samples.n_condensed:
        return None
    if validation.cv is not None or validation.groups is not None:
        return None
    if _has_near_duplicates(outcome):
        return (
            "Most rows have near copies, as repeated measurements do, and the model is "
            "large enough to memorize them. The default folds split such rows, so it "
            "may predict far worse than its validation curve says. Pass groups to fit, "
            "or set cv."
        )
    if _has_only_repeats(samples, target, outcome):
        return (
            "The model is constant, since no feature helped to predict unseen rows. "
            "But the rows repeat many times, and the default folds keep equal rows "
            "together. If new rows will repeat them too, set cv=KFold(5, shuffle=True)."
        )
    return None


class Folds:
    """The folds for one target.

    A unit is a set of rows that stay together: one of the user's groups, or by default
    equal rows, unless the table is so discrete that those are independent samples.
    """

    def __init__(self, samples: Samples, validation: Validation, y: np.ndarray) -> None:
        self._weights = weights = samples.normalized_weights
        self._used, self._strata = np.flatnonzero(weights), samples.loss.strata(y)
        self._y, groups, cv = y[self._used], validation.groups, validation.cv
        #: The number of independent samples.
        self.n_samples = float(samples.n_condensed)
        if samples.condensed_folds is not None:
            groups, cv = samples.condensed_folds, None
        else:
            units, is_discrete = _distinct_rows(samples, y)
            self.n_samples = float(len(units) if is_discrete else units.max() + 1)
            if is_discrete:
                units = np.argsort(np.argsort(units, kind="stable"))
        if groups is not None:
            units = _ranks(groups[self._used])
        self.units, self.n_units = np.full(len(y), -1), int(units.max()) + 1
        self.units[self._used] = units
        is_default = cv is None or isinstance(cv, Integral)
        splits = self._dealt(units, cv) if is_default else cv
        self.splits = [fold for split in splits if (fold := self._fold(*split))]
        if not (self.splits or cv is None):
            raise ValueError(
                "No split of cv has weighted rows to fit on and to score, of classes "
                "that the fit has seen; use another cv."
            )
        rows = [self._used[:0], *(fold.held_rows for fold in self.splits)]
        held = np.concatenate(rows)
        self._losses = np.empty(len(held))
        self._ceilings: np.ndarray | None = None
        self._buffers = np.split(self._losses, np.cumsum([*map(len, rows)])[1:-1])
        self._held_weights = weights[held] / (weights[held].sum() or 1)
        clusters = _shuffled(self.n_units)[self.units[held]] % _N_CLUSTERS
        self._clusters = (np.bincount(clusters) > 0).cumsum()[clusters] - 1
        #: The weight of each cluster, among all that is held out.
        self.cluster_weights = np.bincount(self._clusters, self._held_weights)

    def _dealt(
        self, units: np.ndarray, count: int | None
    ) -> list[tuple[np.ndarray, ...]]:
        """Deal out the units in the order of their targets, so as to stratify."""
        n_units, is_given = self.n_units, count is not None
        if count is not None and count > n_units:
            raise ValueError(
                f"cv={count} is more than the {n_units} groups or distinct samples."
            )
        count = count or min(_N_FOLDS, n_units)
        means = np.bincount(units, self._y) / np.bincount(units)
        labels = np.empty(n_units, np.intp)
        labels[np.lexsort((_shuffled(n_units), means))] = np.arange(n_units) % count
        labels = labels[units]
        counts = None if self._strata is None else np.bincount(self._strata[self._used])
        return [
            (self._used[labels != label], self._used[labels == label])
            for label in range(
                count if is_given else n_fitted_folds(count, n_units, counts)
            )
        ]

    def _fold(self, train: np.ndarray, test: np.ndarray) -> Fold | None:
        weights = self._weights * np.bincount(train, minlength=len(self._weights))
        test = test[self._weights[test] > 0]
        if self._strata is not None:
            # A class that a fit has not seen would cost it an infinite loss.
            is_seen = np.bincount(self._strata, weights) > 0
            test = test[is_seen[self._strata[test]]]
            if is_seen.sum() < min(len(np.unique(self._strata[self._used])), 2):
                return None
        if not (len(test) and weights.any()):
            return None
        return Fold(weights / weights.sum(), test.astype(np.intp))

    def held_out(self, refits: list[Refit]) -> np.ndarray:
        """Return each cluster's part of the mean held-out loss of the folds' refits.

        The first call is for the smallest model. No row's loss may exceed what it has
        there by more than that model's mean loss times the root of the sample size.
        """
        for refit, buffer in zip(refits, self._buffers, strict=True):
            refit.held_out(buffer)
        if self._ceilings is None:
            # One wild cell must not condemn every model that has its column.
            mean = self._losses @ self._held_weights
            self._ceilings = self._losses + loss_ceiling(mean, self.n_samples)
        np.fmin(self._losses, self._ceilings, out=self._losses)
        return np.bincount(self._clusters, self._losses * self._held_weights)
