"""The garrote's models under ever smaller penalties, on several folds side by side."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._kernels import GramActiveSet
from ..growing import GrowingFit, SharedColumns, steepest
from ..problem import ScaledProblem, SparseModel, Variables
from .fold_fits import ROUGH, column_slopes, measure, optimize_all
from .fold_grams import FoldGram
from .folds import Fold
from .stretch import Stretch

#: The penalties, as shares of the one at which a fold's first column enters.
SHARES = np.geomspace(1, 1e-7, 57)
# This ridge lets a column enter in place of others on which it depends.
_EXCHANGE_RIDGE = 1e-10
# The fewest columns that may join a working set at a time.
_NEWCOMERS = 6

#: A step on all folds; the model of the first, and its penalty.
Steps = Iterator[tuple[Stretch, SparseModel, float]]


class _GramPath:
    """Least squares on one fold, as non-negative least squares on signed columns."""

    def __init__(self, fold: FoldGram, factors: np.ndarray) -> None:
        self.fold, self._signs = fold, np.sign(factors[0])
        self._prices = 1 / np.maximum(np.abs(factors[0]), 1e-150)
        self._gram = fold.gram * self._signs * self._signs[:, None]
        self._slopes = fold.slopes * self._signs
        self.largest = float(np.max(fold.slopes * factors[0], initial=0))
        size = len(self._gram)
        self._pursuit = GramActiveSet(
            self._gram, size, size + 1, False, False, _EXCHANGE_RIDGE
        )
        self._weights = np.zeros(size)

    def solve(self, penalty: float) -> Stretch:
        used = np.flatnonzero(self._weights)
        slopes = self._slopes - self._weights[used] @ self._gram[used]
        self._pursuit.start(slopes - penalty * self._prices, self._weights, np.inf, 0)
        for _ in range(10 * len(slopes)):
            if not self._pursuit.step():
                break
        self._weights = self._pursuit.get_weights()
        self._penalty = penalty * float(self._weights @ self._prices)
        coef = (self._weights * self._signs)[None]
        return self.fold.measure(coef, np.array([self._penalty]), 0)

    def model(self, loss: float) -> SparseModel:
        columns = np.flatnonzero(self._weights)
        weights = self._weights[columns]
        return SparseModel(
            columns,
            (weights * self._signs[columns])[None],
            np.zeros(1),
            loss,
            loss + self._penalty,
            variables=weights * self._prices[columns],
        )


def steps_on_grams(folds: list[FoldGram], factors: list[np.ndarray]) -> Steps:
    """Yield the steps for least squares."""
    paths = [_GramPath(*pair) for pair in zip(folds, factors, strict=True)]
    for share in SHARES:
        stretches = [path.solve(share * path.largest) for path in paths]
        model = paths[0].model(stretches[0].losses[0, 0])
        yield Stretch.side_by_side(stretches), model, share * paths[0].largest


class _RowPaths:
    """Any loss that holds its weights, on a working set of columns for each fold."""

    def __init__(
        self, problem: ScaledProblem, folds: list[Fold], factors: list[np.ndarray]
    ) -> None:
        self._shared, self._factors = SharedColumns(problem), np.array(factors)
        self.fits = []
        for fold, own in zip(folds, factors, strict=True):
            shrunk = replace(problem, variables=Variables("cone", factors=own))
            self.fits.append(GrowingFit(self._shared, shrunk, fold.weights))
        shape = len(folds), problem.features.shape[1]
        # How fast the loss falls along each variable that is outside the working set.
        self._pulls, self._outside = np.empty(shape), np.ones(shape, bool)
        self._refit(list(range(len(folds))), 0)
        self.largest = self._pulls.max(axis=1, initial=0)

    def _refit(self, folds: list[int], share: float) -> None:
        fits = [self.fits[i] for i in folds]
        optimize_all(fits, share)
        pulls = -np.einsum("fkj,fkj->fj", column_slopes(fits), self._factors[folds])
        self._pulls[folds] = pulls * self._outside[folds]

    def _admit(self, penalties: np.ndarray) -> list[int]:
        """Add the columns that most violate optimality; list the folds that got any."""
        bars = (1 + ROUGH) * penalties
        newcomers = {}
        for i in np.flatnonzero(self._pulls.max(axis=1) > bars).tolist():
            fit = self.fits[i]
            if len(fit.columns) > 2 * fit.size + 4 * _NEWCOMERS:
                self._outside[i, fit.columns] = True
                fit.drop_unused()
                self._outside[i, fit.columns] = False
            count = max(_NEWCOMERS, len(fit.columns) // 2)
            newcomers[i] = steepest(self._pulls[i], count, bars[i])
        self._shared.fetch(column for part in newcomers.values() for column in part)
        for i, columns in newcomers.items():
            self._outside[i, columns] = False
            for column in columns:
                self.fits[i].add(column)
        return list(newcomers)

    def solve(self, penalties: np.ndarray) -> None:
        for each, penalty in zip(self.fits, penalties.tolist(), strict=True):
            each.fit.l1 = penalty
        self._admit(penalties)
        moving = list(range(len(self.fits)))
        while moving:
            self._refit(moving, ROUGH**2)
            moving = self._admit(penalties)


def steps_on_rows(
    problem: ScaledProblem, folds: list[Fold], factors: list[np.ndarray]
) -> Steps:
    """Yield the steps for any loss that holds its weights."""
    paths = _RowPaths(problem, folds, factors)
    for share in SHARES:
        paths.solve(share * paths.largest)
        model = paths.fits[0].model()
        used = np.flatnonzero(model.variables)
        model = replace(
            model,
            columns=model.columns[used],
            coef=model.coef[:, used],
            variables=np.take(model.variables, used),
        )
        yield measure(paths.fits, folds), model, share * paths.largest[0]
