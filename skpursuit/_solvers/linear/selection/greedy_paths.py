"""Greedy paths for several ridges on several folds, grown side by side."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from ...._kernels import GramActiveSet
from ..growing import GrowingFit, SharedColumns
from ..problem import ScaledProblem
from .fold_fits import ROUGH, column_slopes, measure, optimize_all
from .fold_grams import FoldGram, grams_pay
from .folds import Fold
from .stretch import Stretch

# From twice this size on, a step adds a column for every so many that are in use.
_COLUMNS_PER_NEWCOMER = 60


@dataclass(frozen=True)
class Grid:
    """The paths that are wanted. They begin with the forced columns."""

    problem: ScaledProblem
    shares: np.ndarray
    folds: list[Fold]
    ridges: list[float]
    forced: np.ndarray
    max_size: int

    def paths(self) -> "GreedyPaths":
        """Begin the paths, in the form that is quickest for the problem."""
        return _OnGrams(self) if grams_pay(self.problem) else _OnRows(self)


class GreedyPaths(ABC):
    """A ridge is named by its index in the grid."""

    @abstractmethod
    def begin(self) -> list[Stretch]:
        """Describe the first model under each ridge."""

    @abstractmethod
    def grow(self, ridges: list[int], count: int) -> list[Stretch]:
        """Add `count` columns under each of some ridges."""


class _OnGrams(GreedyPaths):
    """Least squares, where a step costs a row of a Gram matrix for each column."""

    def __init__(self, grid: Grid) -> None:
        self._ridges, forced, size = np.array(grid.ridges), grid.forced, grid.max_size
        self._folds = [FoldGram(grid.problem, grid.shares, fold) for fold in grid.folds]
        # Any weight makes a column active, and the start is corrected at once.
        start = np.zeros(grid.problem.features.shape[1])
        start[forced] = 1e-3
        span = grid.problem.variables.domain == "span"
        self._pursuits: dict[FoldGram, list[GramActiveSet]] = {}
        for fold in self._folds:
            slopes = fold.slopes - start[forced] @ fold.gram[forced]
            self._pursuits[fold] = []
            for ridge in grid.ridges:
                pursuit = GramActiveSet(fold.gram, size, size, True, span, ridge)
                pursuit.start(slopes - ridge * start, start, np.inf, 0)
                self._pursuits[fold].append(pursuit)

    def _measure(
        self, fold: FoldGram, ridges: list[int], iterates: np.ndarray
    ) -> Stretch:
        """Describe the iterates of one ridge after those of another."""
        values = np.repeat(self._ridges[ridges], len(iterates) // len(ridges))
        pulls = values * np.einsum("ij,ij->i", iterates, iterates)
        return fold.measure(iterates, pulls, values)

    def begin(self) -> list[Stretch]:
        ridges, parts = list(range(len(self._ridges))), []
        for fold, pursuits in self._pursuits.items():
            iterates = np.array([pursuit.get_weights() for pursuit in pursuits])
            parts.append(self._measure(fold, ridges, iterates))
        return Stretch.side_by_side(parts).cut(len(ridges))

    def grow(self, ridges: list[int], count: int) -> list[Stretch]:
        parts = []
        for fold, pursuits in self._pursuits.items():
            iterates = np.empty((len(ridges), count, len(fold.gram)))
            for ridge, out in zip(ridges, iterates, strict=True):
                pursuits[ridge].trace(out)
            parts.append(
                self._measure(fold, ridges, iterates.reshape(-1, len(fold.gram)))
            )
        return Stretch.side_by_side(parts).cut(len(ridges))


class _OnRows(GreedyPaths):
    """Any loss. All paths take each step together, and share a pass over the data."""

    def __init__(self, grid: Grid) -> None:
        problem = grid.problem.reweighted(grid.shares, grid.shares)
        self._shared, self._folds = SharedColumns(problem), grid.folds
        self._forced, self._size = grid.forced.tolist(), problem.size(grid.forced)
        self._ended: set[GrowingFit] = set()
        self._fits = [
            [GrowingFit(self._shared, penalized, fold.weights) for fold in grid.folds]
            for penalized in (replace(problem, ridge=ridge) for ridge in grid.ridges)
        ]
        fits = [each for row in self._fits for each in row]
        self._shared.fetch(self._forced)
        for each in fits:
            for column in self._forced:
                each.add(column)
        optimize_all(fits, ROUGH**2)

    def _step(self, fits: list[GrowingFit]) -> None:
        """Add the columns that each fit lacks. One with no use for any has ended."""
        chosen = {}
        for each, slopes in zip(fits, column_slopes(fits), strict=True):
            if columns := each.choose(slopes, self._size - each.size):
                chosen[each] = columns
            else:
                self._ended.add(each)
        self._shared.fetch(column for part in chosen.values() for column in part)
        before = [each.fit.objective for each in chosen]
        for each, columns in chosen.items():
            for column in columns:
                each.add(column)
        optimize_all(list(chosen), ROUGH)
        for each, objective in zip(chosen, before, strict=True):
            each.drop_unused(self._forced)
            if each.fit.objective >= objective:
                self._ended.add(each)

    def _lagging(self, ridges: list[int]) -> list[GrowingFit]:
        fits = (each for ridge in ridges for each in self._fits[ridge])
        return [e for e in fits if e.size < self._size and e not in self._ended]

    def begin(self) -> list[Stretch]:
        return [measure(fits, self._folds) for fits in self._fits]

    def grow(self, ridges: list[int], count: int) -> list[Stretch]:
        steps: list[list[Stretch]] = []
        while len(steps) < count:
            batch = min(max(self._size // _COLUMNS_PER_NEWCOMER, 1), count - len(steps))
            self._size += batch
            # Within bounds, a step can drop columns as well.
            while lagging := self._lagging(ridges):
                self._step(lagging)
            steps += [
                [measure(self._fits[ridge], self._folds) for ridge in ridges]
            ] * batch
        return [Stretch.join(*stretches) for stretches in zip(*steps, strict=True)]
