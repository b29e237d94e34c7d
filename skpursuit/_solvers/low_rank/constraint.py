"""The constraint on one factor, and the subproblem of refitting that factor."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._matrix import Observed
from ...optimize._atoms import VectorSet

#: Takes (target, curvature, current). Returns the multiple of a vector atom that is
#: nearest to the target in the curvature-weighted norm, or at least one that is nearer
#: than the current vector.
Projection = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


@dataclass(frozen=True)
class FactorConstraint:
    """The feasible set of a factor, whose columns are vector atoms, and its penalty."""

    positive: bool = True
    #: The maximum number of non-zeros in a row.
    max_nonzeros: int | None = None
    #: Projects a column on its structured set, which then also decides the sign.
    project: Projection | None = None
    #: No update takes the cosine of two structured columns (further) above this.
    max_cosine: float | None = None
    #: Columns that are never updated.
    frozen: tuple[int, ...] = ()
    #: The number of leading atoms that are given: they keep their place, and have no
    #: structure.
    n_given: int = 0
    #: The loss includes this times the sum of squares of the free columns.
    ridge: float = 0.0
    #: Whether those squares are taken around the column's mean, and not around zero.
    centred: bool = False

    @classmethod
    def of(cls, vectors: VectorSet) -> "FactorConstraint":
        """Return the constraint that each column is a multiple of a vector in a set."""
        return cls(vectors.positive, project=None if vectors.plain else vectors.project)

    @classmethod
    def of_codes(cls, max_nonzeros: int | None, rank: int) -> "FactorConstraint":
        """Return that on non-negative codes, without a limit that cannot bind."""
        can_bind = max_nonzeros is not None and max_nonzeros < rank
        return cls(max_nonzeros=max_nonzeros) if can_bind else cls()

    def free(self, first: int, rank: int) -> np.ndarray:
        """Return the columns from `first` on that are not frozen."""
        return np.array(
            [j for j in range(first, rank) if j not in self.frozen], np.intp
        )


class FactorProblem(NamedTuple):
    """``data ~ factor @ fixed_factor.T``, in which `factor` is updated in place."""

    data: Observed
    factor: np.ndarray
    fixed_factor: np.ndarray
    #: ``fixed_factor.T @ fixed_factor``.
    gram: np.ndarray
    constraint: FactorConstraint
    #: The row that the ridge shrinks each row toward. None is zero.
    centre: np.ndarray | None = None
