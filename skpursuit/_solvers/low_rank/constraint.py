"""One factor of a model, and the subproblem of refitting it while the rest is held."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from ..._matrix import Observed
from ...optimize._atoms import VectorSet

#: Takes (target, curvature, current). Returns the multiple of a vector atom that is
#: nearest to the target in the norm that the curvature weighs, or one nearer than the
#: current vector.
Projection = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]
#: Returns a value and a gradient.
Function = Callable[[np.ndarray], tuple[float, np.ndarray]]


@dataclass(frozen=True)
class FactorConstraint:
    """What a factor must look like. Its columns are the vector atoms."""

    positive: bool = True
    #: The most non-zeros in a row.
    max_nonzeros: int | None = None
    #: The structure of a column, which then includes its sign.
    project: Projection | None = None
    #: No move takes the cosine of two structured columns above this, or further above.
    max_cosine: float | None = None
    #: Columns that never move.
    frozen: tuple[int, ...] = ()
    #: The number of leading atoms that are given: they keep their place, and have no
    #: structure.
    n_given: int = 0
    #: The loss includes this times the sum of squares of the columns that move.
    ridge: float = 0.0
    #: Whether those squares are taken around the column's mean, and not around zero.
    centred: bool = False

    @classmethod
    def of(cls, vectors: VectorSet) -> "FactorConstraint":
        """Return the side whose columns are multiples of some vectors."""
        return cls(vectors.positive, project=None if vectors.plain else vectors.project)

    @classmethod
    def of_codes(cls, cap: int | None, rank: int) -> "FactorConstraint":
        """Return the side of non-negative codes, without a cap that cannot bind."""
        return cls(max_nonzeros=cap) if cap is not None and cap < rank else cls()

    def free(self, first: int, rank: int) -> np.ndarray:
        """Return the columns from `first` on that move."""
        return np.array(
            [j for j in range(first, rank) if j not in self.frozen], np.intp
        )


class FactorProblem(NamedTuple):
    """``data ~ factor @ fixed_factor.T``, in which `factor` changes in place."""

    data: Observed
    factor: np.ndarray
    fixed_factor: np.ndarray
    #: ``fixed_factor.T @ fixed_factor``.
    gram: np.ndarray
    constraint: FactorConstraint
    #: The row that the ridge pulls each row toward. None is zero.
    centre: np.ndarray | None = None


class EntryLoss(Protocol):
    """A weighted sum over the entries."""

    is_quadratic: bool

    def scale(self, data: Observed) -> float:
        """Return a size beside which a loss can be called negligible."""

    def value(self, data: Observed, W: np.ndarray, H: np.ndarray) -> float:
        """Return the loss of ``W @ H.T``."""

    def row_values(self, data: Observed, W: np.ndarray, H: np.ndarray) -> np.ndarray:
        """Return that loss for each row."""

    def improve(
        self, problem: FactorProblem, first: int, relaxation: float
    ) -> tuple[float, np.ndarray]:
        """Move the columns from `first` on, aiming `relaxation` times as far as best.

        Returns the fall in the loss, and the new Gram matrix of the factor.
        """

    def solve(self, problem: FactorProblem) -> None:
        """Find each row of a factor from its own data alone, with no start."""

    def of_weights(self, data: Observed, W: np.ndarray, H: np.ndarray) -> Function:
        """Return the loss of ``W * weights @ H.T`` as a function of the weights."""
