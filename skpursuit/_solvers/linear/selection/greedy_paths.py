"""Greedy paths for several penalties on several folds, grown side by side."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...._kernels import GramActiveSet
from ...._utils import parallel_map, split
from ..growing import GrowingFit, SharedColumns
from ..problem import ScaledProblem
from .fold_grams import fold_grams, grams_pay
from .folds import Fold

#: A fit for validation stops once a Newton step promises this share of the first one.
ROUGH = 0.01


class Stretch(NamedTuple):
    """What one penalty's paths have reached, with a row for each new size."""

    #: The training loss, and the degrees of freedom, in each fold.
    losses: np.ndarray
    freedom: np.ndarray
    #: The loss of each held-out row, one fold after another.
    held_out: np.ndarray


class GreedyPaths(ABC):
    """The paths begin with the forced columns."""

    @abstractmethod
    def begin(self) -> list[Stretch]:
        """Return the first model of every penalty."""

    @abstractmethod
    def grow(self, penalties: list[int], count: int) -> list[Stretch]:
        """Add `count` columns, one by one, under the penalties with some indices."""


class _OnGrams(GreedyPaths):
    """Least squares, where a step costs a row of a Gram matrix for each column."""

    def __init__(self, problem: ScaledProblem, shares: np.ndarray, folds: list[Fold], ridges: list[float], forced: np.ndarray, max_size: int) -> None:
        self._folds, self._ridges = fold_grams(problem, shares, folds), ridges
        # Any weight makes a column active, and the start is corrected at once.
        start = np.zeros(problem.features.shape[1])
        start[forced] = 1e-3
        span = problem.variables.domain == "span"
        self._pursuits = []
        for ridge in ridges:
            pursuits = []
            for fold in self._folds:
                pursuit = GramActiveSet(fold.gram, max_size, max_size, True, span, ridge)
                slopes = fold.slopes - start[forced] @ fold.gram[forced] - ridge * start
                pursuit.start(slopes, start, np.inf, 0)
                pursuits.append(pursuit)
            self._pursuits.append(pursuits)

    def _measure(self, penalty: int, iterates: np.ndarray) -> Stretch:
        ridge, losses, freedom, held_out = self._ridges[penalty], [], [], []
        for fold, coef in zip(self._folds, iterates, strict=True):
            # At the minimum on its columns, the objective is linear in the coefficients.
            rss = fold.rss - coef @ fold.slopes - ridge * np.einsum("ij,ij->i", coef, coef)
            losses.append(np.maximum(rss, 0) / 2)
            freedom.append(np.count_nonzero(coef, axis=1))
            held_out.append(fold.held_out_losses(coef))
        return Stretch(np.transpose(losses), np.transpose(freedom), np.hstack(held_out))

    def begin(self) -> list[Stretch]:
        return [
            self._measure(penalty, np.array([[each.get_weights()] for each in pursuits]))
            for penalty, pursuits in enumerate(self._pursuits)
        ]

    def grow(self, penalties: list[int], count: int) -> list[Stretch]:
        stretches = []
        for penalty in penalties:
            iterates = np.empty((len(self._folds), count, len(self._folds[0].gram)))
            for pursuit, out in zip(self._pursuits[penalty], iterates, strict=True):
                pursuit.trace(out)
            stretches.append(self._measure(penalty, iterates))
        return stretches


class _OnRows(GreedyPaths):
    """Any loss. All paths take a step together, so that they share a pass over the data."""

    def __init__(self, problem: ScaledProblem, shares: np.ndarray, folds: list[Fold], ridges: list[float], forced: np.ndarray, max_size: int) -> None:
        self._problem = problem = problem.reweighted(shares, shares)
        self._shared, self._folds = SharedColumns(problem), folds
        self._forced = forced.tolist()
        self._fits = [
            [GrowingFit(self._shared, replace(problem, ridge=ridge), fold.weights) for fold in folds]
            for ridge in ridges
        ]
        self._ended: set[GrowingFit] = set()

    def _refit(self, fits: list[GrowingFit]) -> None:
        def run(part: slice) -> None:
            for each in fits[part]:
                each.fit.optimize(ROUGH)

        if fits:
            n_rows, n_outputs = self._problem.features.shape[0], self._problem.n_outputs
            work = n_rows * n_outputs**2 * (8 * len(fits[0].columns) + 100)
            parallel_map(run, split(len(fits), work))
        for each in fits:
            each.drop_unused(self._forced)

    def _step(self, fits: list[GrowingFit]) -> None:
        """Add a column to each fit. One that has no use for any has ended."""
        gradients = np.concatenate([each.fit.slopes() for each in fits])
        slopes = self._problem.backward(gradients).reshape(len(fits), self._problem.n_outputs, -1)
        chosen = {}
        for each, own in zip(fits, slopes, strict=True):
            descents = each.descents(own)
            column = int(descents.argmax())
            if descents[column] > 0:
                chosen[each] = column
            else:
                self._ended.add(each)
        self._shared.fetch(chosen.values())
        before = [each.fit.objective for each in chosen]
        for each, column in chosen.items():
            each.add(column)
        self._refit(list(chosen))
        for each, objective in zip(chosen, before, strict=True):
            if each.fit.objective >= objective:
                self._ended.add(each)

    def _measure(self, penalty: int) -> Stretch:
        fits = [each.fit for each in self._fits[penalty]]
        pairs = zip(fits, self._folds, strict=True)
        return Stretch(
            np.array([[fit.loss for fit in fits]]),
            np.array([[fit.freedom() for fit in fits]]),
            np.concatenate([fit.losses()[fold.rows] for fit, fold in pairs])[None],
        )

    def begin(self) -> list[Stretch]:
        fits = [each for row in self._fits for each in row]
        self._shared.fetch(self._forced)
        for each in fits:
            for column in self._forced:
                each.add(column)
            each.fit.optimize()
        self._size = len(self._forced)
        return [self._measure(penalty) for penalty in range(len(self._fits))]

    def grow(self, penalties: list[int], count: int) -> list[Stretch]:
        steps = []
        for _ in range(count):
            self._size += 1
            behind = [each for penalty in penalties for each in self._fits[penalty]]
            # Over the cone, a step can drop columns as well.
            while behind := [
                each for each in behind if len(each.columns) < self._size and each not in self._ended
            ]:
                self._step(behind)
            steps.append([self._measure(penalty) for penalty in penalties])
        return [joined(stretches) for stretches in zip(*steps, strict=True)]


def joined(stretches: tuple[Stretch, ...]) -> Stretch:
    """Put stretches one after another."""
    return Stretch._make(map(np.concatenate, zip(*stretches, strict=True)))


def greedy_paths(problem: ScaledProblem, shares: np.ndarray, folds: list[Fold], ridges: list[float], forced: np.ndarray, max_size: int) -> GreedyPaths:
    """Return the paths in the form that is quickest for a problem."""
    form = _OnGrams if grams_pay(problem) else _OnRows
    return form(problem, shares, folds, ridges, forced, max_size)
