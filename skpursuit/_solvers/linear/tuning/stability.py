"""Complementary pairs stability selection, of Shah and Samworth (2013)."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from ..task import Garrote, Samples, Task, Validation, sample_size
from .folds import Folds

# The default size is the largest that needs no higher threshold. Meinshausen and
# Buhlmann (2010) recommend 0.6 to 0.9.
_USUAL_THRESHOLD = 0.75
# The unimodal bound holds while fits select at most this fraction of the candidates.
_MAX_FRACTION = 3**-0.5


def false_selection_bound(
    threshold: float, size: float, n_candidates: int, n_pairs: int
) -> float:
    """Bound the expected false selections, if a fit selects `size` on average.

    This is Shah and Samworth's bound under unimodality where that applies, and
    otherwise that of Meinshausen and Buhlmann.
    """
    fraction, step = size / max(n_candidates, 1), 1 / (2 * n_pairs)
    # Frequencies are multiples of the step.
    threshold = math.ceil(threshold / step - 1e-9) / (2 * n_pairs)
    factor, excess = 1 / (2 * threshold - 1), threshold - 0.5
    least = max(min(fraction**2, step + 0.75 * fraction**2), 1.5 * step)
    if fraction <= _MAX_FRACTION and threshold > 0.75:
        factor = min(factor, 4 * (1 - threshold + step) / (1 + 2 * step))
    elif fraction <= _MAX_FRACTION and excess > least:
        factor = min(factor, 1 / (2 * (2 * excess - step)))
    return min(factor * fraction * size, float(n_candidates))


def lowest_threshold(
    max_false: float, size: float, n_candidates: int, n_pairs: int
) -> float:
    """Return the lowest frequency above a half that meets a bound, or else 1."""
    for count in range(n_pairs + 1, 2 * n_pairs):
        threshold = count / (2 * n_pairs)
        if false_selection_bound(threshold, size, n_candidates, n_pairs) <= max_false:
            return threshold
    return 1.0


def largest_size(
    max_false: float, threshold: float | None, n_candidates: int, n_pairs: int
) -> int:
    """Return the most that a fit may select under a bound, but at least 1."""
    size, threshold = 1, threshold or _USUAL_THRESHOLD
    while (
        size < n_candidates
        and false_selection_bound(threshold, size + 1, n_candidates, n_pairs)
        <= max_false
    ):
        size += 1
    return size


class Halves:
    """Random halves of the weighted rows, with half of each class.

    As in cross-validation, a unit of rows stays together: a group, or equal rows.
    """

    def __init__(self, samples: Samples, groups: np.ndarray | None) -> None:
        loss, weights = samples.loss, samples.normalized_weights
        targets = samples.targets()
        for target in targets:
            loss.check_targets(target, weights)
        y = loss.summary(targets[0], weights)
        folds = Folds(samples, Validation(groups=groups), y)
        self.n_units, self._rows = folds.n_units, np.flatnonzero(weights)
        self._units, strata = folds.units[self._rows], loss.strata(y)
        if self.n_units < 2:
            raise ValueError(
                "X has only 1 sample or group that is distinct and has weight, so it "
                "cannot be split in halves."
            )
        self._kinds = np.zeros(self.n_units)
        if strata is not None:
            counts = np.bincount(self._units)
            self._kinds = np.bincount(self._units, strata[self._rows]) / counts

    def draw(self, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of a half, and those of its complement."""
        shuffled = np.random.RandomState(seed).permutation(self.n_units)
        is_first = np.zeros(self.n_units, bool)
        is_first[np.lexsort((shuffled, self._kinds))[::2]] = True
        return self._rows[is_first[self._units]], self._rows[~is_first[self._units]]


def task_on_rows(task: Task, rows: np.ndarray) -> Task:
    """Return the task on some rows. Any cross-validation takes the default folds."""
    whole, validation, garrote = task.samples, task.validation, task.garrote
    weights = None if whole.weights is None else whole.weights[rows]
    fraction = sample_size(weights, len(rows)) / sample_size(
        whole.weights, len(whole.y)
    )
    samples = replace(
        whole,
        X=(whole.X.tocsr() if sp.issparse(whole.X) else whole.X)[rows],
        y=whole.y[rows],
        weights=weights,
        size=whole.size * fraction,
        offset=None if whole.offset is None else whole.offset[:, rows],
    )
    if validation is not None:
        groups = None if validation.groups is None else validation.groups[rows]
        validation = validation._replace(cv=None, groups=groups)
    if garrote is not None and (start := garrote.initial_coef) is not None:
        garrote = Garrote(lambda i, own: start(i, rows if own is None else rows[own]))
    return replace(task, samples=samples, validation=validation, garrote=garrote)
