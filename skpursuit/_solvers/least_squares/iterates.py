"""Points of a least-squares problem, measured against the data."""

from dataclasses import dataclass, replace

import numpy as np

from ..._kernels import NOISE, summarize
from ..._matrix import Standardized

# Weights with a larger estimated error than this are refined.
_MAX_ERROR = 1e-13
# An atom at a smaller cosine than this to the residual is orthogonal to it.
_MIN_COSINE = 1e-12


@dataclass(frozen=True)
class Limits:
    """What ends a pursuit short of the optimum."""

    max_atoms: int
    max_iter: int
    residual_tol: float
    #: Whether the order in which atoms enter matters, because the pursuit may be cut.
    greedy: bool
    #: Whether weights may be negative.
    span: bool
    #: Whether to find the optimum first, and meet the limits by dropping atoms.
    backward: bool = False

    @classmethod
    def for_shape(
        cls,
        shape: tuple[int, int],
        *,
        max_atoms: int | None = None,
        residual_tol: float | None = None,
        max_iter: int | None = None,
        span: bool = False,
        backward: bool = False,
    ) -> "Limits":
        """Resolve what a user may leave open, for a matrix of some shape."""
        if max_atoms is None or max_atoms >= min(shape):
            max_atoms = shape[1] + 1
        # The method is finite; this bound only stops rounding from making it cycle.
        safeguard = 30 * shape[1] + 1000
        greedy = max_atoms <= shape[1] or bool(residual_tol)
        return cls(
            max_atoms=max_atoms,
            max_iter=min(max_iter or safeguard, safeguard),
            residual_tol=residual_tol or 0.0,
            greedy=greedy,
            span=span,
            backward=backward and greedy,
        )

    def of_pursuit(self, n_atoms: int) -> "Limits":
        """Return the limits that hold while atoms enter."""
        if not self.backward:
            return self
        return replace(
            self, max_atoms=n_atoms + 1, residual_tol=0.0, greedy=False, backward=False
        )

    def useful(self, correlations: np.ndarray) -> np.ndarray:
        """Return correlations in the form that ranks atoms."""
        return np.abs(correlations) if self.span else correlations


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
    hide a better solution. These come from one pass over the data, and decide
    convergence.
    """

    def __init__(self, X: Standardized, targets: np.ndarray, weights: np.ndarray):
        self.weights = weights
        self.residuals, self.rss = X.residuals(targets, weights)
        self.correlations = X.correlate(self.residuals)

    def keep(self, rows: slice | np.ndarray) -> None:
        """Forget all but some rows."""
        self.weights, self.residuals = self.weights[rows], self.residuals[rows]
        self.correlations, self.rss = self.correlations[rows], self.rss[rows]


class Assessment:
    """The KKT conditions of some iterates, checked on their true residuals."""

    def __init__(self, points: Iterates, limits: Limits, goals: np.ndarray) -> None:
        self._rss = points.rss
        size, self._smallest, self._square, inside, self._outside = summarize(
            points.weights, points.correlations, limits.span
        )
        self._cut = (size >= limits.max_atoms) | (points.rss <= goals)
        #: The largest violation of the KKT conditions. Where `max_atoms` or the
        #: residual tolerance has stopped the pursuit, only the active atoms count.
        self.optimality = np.maximum(inside, np.where(self._cut, 0.0, self._outside))

    def _noise(self) -> np.ndarray:
        return NOISE * (1 + np.sqrt(self._square))

    def suspect_level(self) -> np.ndarray:
        """The correlation above which, allowing for rounding, an atom may yet help.

        An exact zero never counts: the atom and the residual then have disjoint
        supports.
        """
        noise = self._noise()
        return np.minimum(_MIN_COSINE * np.sqrt(self._rss) - noise, noise)

    def is_complete(self) -> np.ndarray:
        """Mark the rows that need no further atom."""
        exact = self._rss <= (6 * self._noise()) ** 2
        return self._cut | exact | (self._outside <= self.suspect_level())

    def is_accurate(self, errors: np.ndarray | float) -> np.ndarray:
        """Mark the rows that, with these errors in the weights, need no refinement."""
        # A weight that is not clear of its error may really be zero.
        return (errors <= _MAX_ERROR) & (self._smallest >= 1e3 * errors)


@dataclass
class BatchResult:
    """The end of the pursuits for some unit-norm targets, one row or entry each."""

    weights: np.ndarray
    rss: np.ndarray
    optimality: np.ndarray
    n_iter: np.ndarray
    #: What each iteration took off the joint loss.
    gains: np.ndarray
