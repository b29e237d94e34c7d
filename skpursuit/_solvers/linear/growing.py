"""Fits that take in one column after another, on the compiled Newton's method."""

from collections.abc import Iterable

import numpy as np

from .groups import Standpoint
from .newton import new_fit, new_pool, read_model
from .problem import ScaledProblem, SparseModel


def steepest(descents: np.ndarray, count: int, floor: float = 0.0) -> list[int]:
    """List up to `count` columns with the largest descents, of those above a floor."""
    if count == 1:
        column = int(descents.argmax())
        return [column] if descents[column] > floor else []
    (columns,) = np.nonzero(descents > floor)
    if len(columns) > count:
        columns = columns[np.argpartition(-descents[columns], count)[:count]]
    return columns[np.argsort(-descents[columns])].tolist()


class SharedColumns:
    """The columns of a problem that any of several fits has asked for."""

    def __init__(self, problem: ScaledProblem) -> None:
        self.problem = problem
        self.pool = new_pool(problem)
        self.places: dict[int, int] = {}

    def fetch(self, columns: Iterable[int]) -> None:
        """Put columns in the pool, with one visit to the data."""
        new = sorted(set(columns).difference(self.places))
        if new:
            block = self.problem.block(np.array(new, np.intp))
            first = self.pool.add(np.ascontiguousarray(block))
            self.places.update(zip(new, range(first, first + len(new)), strict=True))


class GrowingFit:
    """The fit of a problem, whose rows may have other weights, on some of its columns.

    If the problem's variables have factors, each column has one variable, which
    multiplies them. Otherwise it has one for each output.
    """

    def __init__(
        self,
        shared: SharedColumns,
        problem: ScaledProblem,
        weights: np.ndarray | None = None,
    ) -> None:
        self.shared, self.problem = shared, problem
        self._weights = shared.problem.compiled[1] if weights is None else weights
        self._factors = problem.variables.factors
        self._begin(problem.intercept, problem.variables.l1)

    def _begin(self, intercept: np.ndarray | None, l1: float) -> None:
        self.columns: list[int] = []
        shared, ridge = self.shared, self.problem.ridge
        self.fit = new_fit(shared.problem, shared.pool, self._weights, intercept, ridge)
        self.fit.l1 = l1

    def add(self, column: int) -> None:
        """Take in a column that has been fetched, as near to zero as it may be."""
        direction = None if self._factors is None else self._factors[:, column].copy()
        limits = self.problem.variables.limits(column)
        self.fit.add(self.shared.places[column], direction, *limits)
        self.columns.append(column)

    @property
    def size(self) -> int:
        """The number of columns in use, or of their groups."""
        if self._factors is None:
            return self.problem.size(self.columns)
        return int(np.count_nonzero(self.fit.variables()[1]))

    @property
    def n_coefficients(self) -> int:
        """The number of columns that any output uses."""
        if self.problem.groups is None:
            return self.size
        values = self.fit.variables()[1].reshape(-1, self.problem.n_outputs)
        return int(np.count_nonzero(values.any(axis=1)))

    def drop_unused(self, kept: Iterable[int] = ()) -> None:
        """Forget the columns that a bound has left with no weight, but for some."""
        if not (self.problem.variables.is_bounded and self.columns):
            return
        intercept, values = self.fit.variables()
        values = values.reshape(len(self.columns), -1)
        used = values.any(axis=1)
        if used.all():
            return
        needed = np.append(np.compress(used, self.columns), list(kept)).astype(np.intp)
        used = np.isin(self.columns, self.problem.whole(needed))
        if not used.all():
            columns = np.compress(used, self.columns).tolist()
            self._begin(intercept if len(intercept) else None, self.fit.l1)
            for column in columns:
                self.add(column)
            self.fit.shift(values[used].ravel() - self.fit.variables()[1])

    def _descents(self, slopes: np.ndarray) -> np.ndarray:
        """Turn the loss's slopes along all columns into the worth of adding each."""
        if self._factors is not None:
            worth = -np.einsum("kj,kj->j", slopes, self._factors) - self.fit.l1
        else:
            slopes = self.problem.variables.open_slopes(slopes)
            if len(slopes) == 1:
                worth = np.abs(slopes[0])
            else:
                worth = np.sqrt(np.einsum("kj,kj->j", slopes, slopes))
        worth[self.columns] = 0
        return worth

    def choose(self, slopes: np.ndarray, count: int, floor: float = 0.0) -> list[int]:
        """List the best `count` columns, or those of so many groups, above a floor."""
        descents, groups, fit = self._descents(slopes), self.problem.groups, self.fit
        if groups is None or groups.ranks_by_slope:
            return steepest(descents, count, floor)
        columns = np.array(self.columns, np.intp)
        point = Standpoint(
            columns, fit.predictions(), self._weights, fit.slopes(), slopes
        )
        best = groups.best(self.problem, point, descents > floor, count)
        return groups.members(best).tolist()

    def model(self) -> SparseModel:
        """Return the current model."""
        columns = np.array(self.columns, np.intp)
        if self._factors is None:
            return read_model(self.problem, self.fit, columns)
        return read_model(self.problem, self.fit, columns, self._factors[:, columns])
