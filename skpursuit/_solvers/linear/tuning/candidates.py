"""The paths of candidate models, which all folds walk in step."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..algorithms import gradients, outside_violations
from ..problem import SparseModel
from ..refit import Refit
from .folds import Folds

# The l1 penalty falls by this factor at each step, for at most so many steps, and so
# many after the last gain.
_L1_RATIO, _L1_STEPS, _L1_PATIENCE = 0.75, 32, 6
# A greedy step adds the features that should gain this fraction of the objective: at
# least one, and at most one more for every so many in the model.
_STEP_GAIN, _FEATURES_PER_ADDITION = 0.1, 4
# A gain of less than this fraction is none.
_FLAT = 1e-4
# From this size on, a greedy path that is behind must be catching up.
_LARGE = 50


class Candidate(NamedTuple):
    """Settings, and their mean held-out loss with the part that each cluster has."""

    size: float
    ridge: float
    #: None for a greedy model, which has the problem's own.
    l1: float | None
    mean: float
    parts: np.ndarray
    #: On the lasso path, the model of the first fold.
    model: SparseModel | None = None


def _is_far_past(size: float, best: Candidate) -> bool:
    return size > 1.4 * best.size + 10


class CandidatePath(ABC):
    """The refits of all folds under one ridge. They begin with the smallest model."""

    best: Candidate
    #: Whether the model on all columns is a candidate, however early the path stops.
    tries_all = False
    #: The path ends once it has this many features.
    max_size = np.inf
    _l1: float | None = None

    def __init__(self, refits: list[Refit], folds: Folds) -> None:
        self.refits, self._folds, self._problem = refits, folds, refits[0].problem
        self.candidates: list[Candidate] = []
        self._objective = self._previous = np.inf
        self._is_over = False

    def record(self) -> None:
        """Score the present models."""
        refits, parts = self.refits, self._folds.held_out(self.refits)
        self._previous = self._objective
        self._objective = sum([refit.objective for refit in refits]) / len(refits)
        sizes, mean = [refit.size for refit in refits], float(parts.sum())
        size = max(sizes) if self._l1 is None else sum(sizes) / len(sizes)
        mean = mean if mean < np.inf else np.inf
        ridge, model = self._problem.penalty.ridge, None
        if self._l1 is not None:
            model = refits[0].model()
        candidate = Candidate(size, ridge, self._l1, mean, parts, model)
        if not self.candidates or mean < self.best.mean:
            self.best = candidate
        self.candidates.append(candidate)

    @abstractmethod
    def _next_limits(self, leader: Candidate) -> tuple[float, float] | None:
        """Return the size and the l1 weight of the next step, or None to stop."""

    @abstractmethod
    def _last_limits(self) -> tuple[float, float]:
        """Return those of the path's far end."""

    def advance(self, leader: Candidate) -> bool:
        """Set the limits of the next step, or say that the path has ended."""
        limits = None if self._is_over else self._next_limits(leader)
        if limits is None and self.tries_all and not self._is_over:
            limits, self._is_over = self._last_limits(), True
        if limits is None:
            return False
        for refit in self.refits:
            refit.limit(*limits)
        return True


class LassoPath(CandidatePath):
    """The l1 penalty falls from where the first column enters the average fold."""

    def _largest_l1(self) -> float:
        pairs = zip(self.refits, gradients(self.refits), strict=True)
        violations = np.mean([outside_violations(*each).clip(0) for each in pairs], 0)
        # Columns with small factors enter at once, or the path would idle on them.
        penalty = self._problem.penalty
        factors = np.maximum(penalty.factors(slice(None)), penalty.typical_factor)
        return float(np.max(violations / factors))

    def _next_limits(self, leader: Candidate) -> tuple[float, float] | None:
        problem, means = self._problem, [each.mean for each in self.candidates]
        earlier = min(means[:-_L1_PATIENCE], default=np.inf)
        is_flat = earlier - self.best.mean < _FLAT * abs(earlier)
        size = self.candidates[-1].size
        is_past = _is_far_past(size, self.best) or size >= self.max_size
        # Separable classes could be fitted ever more closely.
        is_sure = (
            problem.loss.fixed_dispersion and self._objective < 1 / problem.n_samples
        )
        self._l1 = _L1_RATIO * (self._l1 or self._largest_l1())
        if is_flat or is_past or is_sure or len(means) > _L1_STEPS or not self._l1:
            return None
        return np.inf, self._l1

    def _last_limits(self) -> tuple[float, float]:
        self._l1 = 0.0
        return np.inf, 0.0


class GreedyPath(CandidatePath):
    """The number of features grows: one by one while each matters, and then faster."""

    def _is_outpaced(self, leader: Candidate) -> bool:
        """Say whether twice the gain of its last doubling would leave it behind."""
        last = self.candidates[-1]
        if last.size < _LARGE:
            return False
        half = next(each for each in self.candidates if 2 * each.size >= last.size)
        return last.mean - leader.mean > 2 * max(half.mean - last.mean, 0)

    def _next_limits(self, leader: Candidate) -> tuple[float, float] | None:
        size, step, n_groups = self.candidates[-1].size, 1.0, self._problem.n_groups
        is_past = _is_far_past(size, self.best) or _is_far_past(size, leader)
        if is_past or size >= min(n_groups, self.max_size) or self._is_outpaced(leader):
            return None
        if len(self.candidates) > 1:
            growth = size - self.candidates[-2].size
            gain = (self._previous - self._objective) / (abs(self._previous) or 1)
            if growth <= 0 and not gain > _FLAT:
                return None
            step = _STEP_GAIN * growth // max(gain, 1e-9)
        step = min(max(step, 1), 1 + size // _FEATURES_PER_ADDITION)
        return min(size + step, n_groups), self._problem.penalty.l1

    def _last_limits(self) -> tuple[float, float]:
        return np.inf, self._problem.penalty.l1
