"""Fit the next models of a greedy path in the passes of the present one.

The expansion of the loss predicts which columns will enter. Each pass takes a Newton
step on all of those models, so the pursuit finds them converged when it gets there. It
still chooses by the exact gradient: a wrong guess costs passes, and changes nothing.
"""

import numpy as np

from ..._kernels import TaylorFit
from ..._solvers.linear import ScaledProblem
from .iterate import NEGLIGIBLE, Coefficients, objective_of, query_at
from .passes import Evaluation
from .sums import Query

# The most models to look ahead. Several outputs share them, since each pair of outputs
# costs as much as a model.
_DEPTH = 16


def _key(columns: np.ndarray) -> frozenset[int]:
    return frozenset(columns.tolist())


class Lookahead:
    """The latest evaluation of each set of columns that may come next."""

    def __init__(self, problem: ScaledProblem, max_size: float) -> None:
        self._problem, self._max_size = problem, max_size
        self._depth = max(_DEPTH // problem.loss.n_parameters, 2)
        self._known: dict[frozenset[int], Evaluation] = {}
        self._asked: list[frozenset[int]] = []

    def best_start(self, columns: np.ndarray, here: Evaluation) -> Evaluation:
        """Return what is known of a set of columns, unless `here` is better."""
        known, penalty = self._known.get(_key(columns)), self._problem.penalty
        if known and objective_of(known, penalty) < objective_of(here, penalty):
            return known
        return here

    def _copy(self, source: TaylorFit, here: Evaluation) -> TaylorFit:
        problem, loss = self._problem, self._problem.loss
        kernel = TaylorFit(problem.settings, loss.n_outputs, loss.intercept)
        kernel.ridge, kernel.l1 = source.ridge, source.l1
        kernel.add(source.solution()[1])
        here.expand(kernel)
        self._move(kernel, query_at(source, here.columns))
        return kernel

    def _move(self, kernel: TaylorFit, query: Query) -> None:
        kernel.move_to(*Coefficients.of(query, self._problem.design.n_columns))

    def plan(self, source: TaylorFit, here: Evaluation) -> list[Query]:
        """Return queries for the models after a kernel's, which is expanded `here`."""
        kernel, known = self._copy(source, here), {}
        points, self._asked = [], []
        depth = int(min(self._depth, self._max_size - len(source.solution()[1])))
        spare = kernel.worst_violators(here.gradient, 2 * depth, 0)
        for _ in range(depth):
            gradient = here.gradient.copy()
            gradient[:, here.columns] = kernel.expanded_gradient()[:, :-1]
            new = kernel.worst_violators(gradient, 1, 0)
            if not len(new):
                break
            kernel.add(new)
            columns = kernel.solution()[1]
            start = self.best_start(columns, here)
            if is_known := start is not here:
                known[_key(columns)] = here = start
                here.expand(kernel)
                self._move(kernel, here.query)
            if is_covered := here.covers(columns):
                kernel.solve()
            if not is_known or kernel.descent > NEGLIGIBLE * abs(kernel.objective):
                points.append(query_at(kernel, columns))
                self._asked.append(_key(columns))
            if not is_covered:
                break
        self._known = known
        # With the columns that may follow, each Hessian can predict the next models.
        spare = np.union1d(spare, kernel.worst_violators(here.gradient, depth, 0))
        spare = np.union1d(spare, kernel.solution()[1])
        return [_widened(query, spare) for query in points]

    def take(self, answers: list[Evaluation]) -> None:
        """Keep the answers to the last plan."""
        self._known.update(zip(self._asked, answers, strict=True))


def _widened(query: Query, columns: np.ndarray) -> Query:
    point = np.zeros((len(query.point), len(columns) + 1))
    point[:, np.append(columns.searchsorted(query.columns), -1)] = query.point
    return Query(columns, point)
