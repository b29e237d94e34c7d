"""Points of a non-negative least-squares problem, measured against the data."""

from dataclasses import dataclass

import numpy as np

from .._kernels.active_set import NOISE
from .._matrix import Standardized

# Weights with a larger estimated error than this are refined.
_MAX_ERROR = 1e-13
# An atom at a smaller cosine than this to the residual is orthogonal to it.
_MIN_COSINE = 1e-12


@dataclass(frozen=True)
class Limits:
    """What ends a pursuit short of the optimum."""

    max_atoms: int
    max_iter: int
    #: Whether the order in which atoms enter matters, because the pursuit may be cut.
    greedy: bool


@dataclass(frozen=True)
class Targets:
    """Targets of unit norm, one row or entry each."""

    vectors: np.ndarray
    #: The weights to start from.
    start: np.ndarray
    #: The residual sums of squares at which to stop.
    goals: np.ndarray
    #: How much each counts in the joint loss.
    sizes: np.ndarray


class Iterates:
    """Rows of weights for unit-norm targets, with their true residuals.

    The kernels' running values come from the Gram matrix, whose rounding errors can
    hide a better solution. These come from one pass over the data, and decide.
    """

    def __init__(self, X: Standardized, targets: np.ndarray, weights: np.ndarray):
        self.weights = weights
        self.residuals = targets
        used = np.flatnonzero(weights.any(axis=0))
        if len(used):
            self.residuals = X.combine(used, weights[:, used])
            np.subtract(targets, self.residuals, out=self.residuals)
        self.correlations = X.correlate(self.residuals)
        self.rss = np.einsum("ij,ij->i", self.residuals, self.residuals)

    def keep(self, rows: slice | np.ndarray) -> None:
        """Forget all but some rows."""
        self.weights, self.residuals = self.weights[rows], self.residuals[rows]
        self.correlations, self.rss = self.correlations[rows], self.rss[rows]

    def _noise(self) -> np.ndarray:
        return NOISE * (1 + np.sqrt(np.einsum("ij,ij->i", self.weights, self.weights)))

    def suspects(self) -> np.ndarray:
        """Mark the inactive atoms that may lower the loss, allowing for rounding."""
        bound = _MIN_COSINE * np.sqrt(self.rss) - self._noise()
        # An exact zero is structure, not rounding: the atom and residual do not meet.
        return (
            (self.correlations > bound[:, None])
            & (self.correlations != 0)
            & (self.weights == 0)
        )

    def is_cut(self, limits: Limits, rss_goals: np.ndarray) -> np.ndarray:
        """Mark the rows that have reached the cap or the residual that was asked."""
        sizes = np.count_nonzero(self.weights, axis=1)
        return (sizes >= limits.max_atoms) | (self.rss <= rss_goals)

    def is_final(
        self, limits: Limits, rss_goals: np.ndarray, errors: np.ndarray
    ) -> np.ndarray:
        """Mark the rows that need no further atom and no refinement."""
        exact = self.rss <= self._noise() ** 2
        complete = self.is_cut(limits, rss_goals) | exact | ~self.suspects().any(axis=1)
        # A weight that is not clear of its error may really be zero.
        doubtful = (self.weights > 0) & (self.weights < 1e3 * errors[:, None])
        return complete & (errors <= _MAX_ERROR) & ~doubtful.any(axis=1)

    def optimality(self, limits: Limits, rss_goals: np.ndarray) -> np.ndarray:
        """The largest violation of the optimality conditions in each row.

        Where the pursuit was cut, only the active atoms count.
        """
        inactive = self.correlations * ~self.is_cut(limits, rss_goals)[:, None]
        violations = np.where(self.weights > 0, np.abs(self.correlations), inactive)
        return violations.max(axis=1, initial=0)


@dataclass
class Outcome:
    """The end of the pursuits for some unit-norm targets, one row or entry each."""

    weights: np.ndarray
    rss: np.ndarray
    optimality: np.ndarray
    n_iter: np.ndarray
    #: What each iteration took off the joint loss.
    gains: np.ndarray
