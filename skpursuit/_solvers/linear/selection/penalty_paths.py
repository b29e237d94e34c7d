"""The garrote's models under ever smaller penalties, on several folds side by side."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...._kernels import GramActiveSet
from ..growing import GrowingFit, SharedColumns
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


def _admit(
    fits: list[GrowingFit], slopes: np.ndarray, slack: float
) -> list[GrowingFit]:
    """Add the columns that most violate optimality; return the fits that got any."""
    newcomers = {}
    for each, own in zip(fits, slopes, strict=True):
        descents = each.descents(own)
        columns = np.flatnonzero(descents > slack * each.fit.l1)
        if len(columns):
            count = max(_NEWCOMERS, each.size // 2)
            newcomers[each] = columns[np.argsort(-descents[columns])[:count]].tolist()
    fits[0].shared.fetch(column for part in newcomers.values() for column in part)
    for each, columns in newcomers.items():
        if len(each.columns) > 2 * each.size + 4 * _NEWCOMERS:
            each.drop_unused()
        for column in columns:
            each.add(column)
    return list(newcomers)


def steps_on_rows(
    problem: ScaledProblem, folds: list[Fold], factors: list[np.ndarray]
) -> Steps:
    """Yield the steps for any loss that holds its weights."""
    shared = SharedColumns(problem)
    fits = [
        GrowingFit(
            shared,
            replace(problem, variables=Variables("cone", factors=own)),
            fold.weights,
        )
        for fold, own in zip(folds, factors, strict=True)
    ]
    optimize_all(fits, 0)
    slopes = column_slopes(fits)
    largest = [
        float(each.descents(own).max(initial=0))
        for each, own in zip(fits, slopes, strict=True)
    ]
    for share in SHARES:
        for each, penalty in zip(fits, largest, strict=True):
            each.fit.l1 = share * penalty
        _admit(fits, slopes, ROUGH)
        moving = fits
        while moving:
            optimize_all(moving, ROUGH**2)
            found = column_slopes(moving)
            slopes[[fits.index(each) for each in moving]] = found
            moving = _admit(moving, found, ROUGH)
        model = fits[0].model()
        used = np.flatnonzero(model.variables)
        model = replace(
            model,
            columns=model.columns[used],
            coef=model.coef[:, used],
            variables=np.take(model.variables, used),
        )
        yield measure(fits, folds), model, fits[0].fit.l1
