"""The point that a kernel is at."""

from typing import NamedTuple

import numpy as np

from ..._kernels import TaylorFit
from ..._solvers.linear import Penalty
from .passes import Evaluation
from .sums import Query

# As fractions of the objective: a decrease that its value can no longer show, and one
# that is not worth a pass. The coefficients are then right to about nine digits.
UNRESOLVED, NEGLIGIBLE = 1e-10, 1e-19


def query_at(kernel: TaylorFit, others: np.ndarray) -> Query:
    """Return a query for a kernel's model, whose Hessian has other columns too."""
    intercept, active, coef = kernel.solution()
    columns = np.union1d(active, others).astype(np.intp)
    point = np.zeros((len(intercept), len(columns) + 1))
    point[:, columns.searchsorted(active)], point[:, -1] = coef, intercept
    return Query(columns, point)


class Coefficients(NamedTuple):
    """The coefficients of all columns, and the intercepts."""

    coef: np.ndarray
    intercept: np.ndarray

    @classmethod
    def of(cls, query: Query, n_columns: int) -> "Coefficients":
        coef = np.zeros((len(query.point), n_columns))
        coef[:, query.columns] = query.point[:, :-1]
        return cls(coef, query.point[:, -1])

    def equals(self, other: "Coefficients") -> bool:
        return all(map(np.array_equal, self, other))

    def toward(self, other: "Coefficients", step: float) -> "Coefficients":
        return Coefficients(
            *(a + step * (b - a) for a, b in zip(self, other, strict=True))
        )

    def put_into(self, kernel: TaylorFit) -> None:
        """Move a kernel here, with any columns that it has dropped since."""
        kernel.add(np.flatnonzero(self.coef.any(axis=0)))
        kernel.move_to(self.coef, self.intercept)


def objective_of(found: Evaluation, penalty: Penalty) -> float:
    """Return the objective of a model on all rows, or infinity after an overflow."""
    if not found.is_finite:
        return np.inf
    return found.means.loss + penalty.value(found.query.point[:, :-1], found.columns)
