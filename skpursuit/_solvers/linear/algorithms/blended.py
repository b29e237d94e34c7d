"""Blended matching pursuit on the columns of a problem.

This is Algorithm 3 of Combettes and Pokutta (2019) with the coordinates as atoms. Its
weak-separation oracle caches the best few columns of each pass over the data, so most
steps touch only those and the active ones. The kernel `BlendedFit` takes the steps.
"""

import math
from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from ...._kernels import BlendedFit
from ....optimize import Blended
from ...least_squares import ROUNDING
from ..problem import ScaledProblem, SparseModel
from .forward import first_model
from .path import Path


class BlendedPursuit:
    """The iterate. An intercept is one more coordinate, which is always active."""

    def __init__(
        self,
        problem: ScaledProblem,
        start: SparseModel,
        forced: np.ndarray,
        cache_size: int = 16,
    ) -> None:
        design, loss, penalty = problem.design, problem.loss, problem.penalty
        self.problem, self._cache_size, self._exempt = problem, cache_size, forced
        self._first = int(loss.intercept is not None)
        factors = np.zeros(design.n_columns + 1)
        factors[:-1] = penalty.factors(slice(None))
        ridge, l1 = penalty.ridge * factors, penalty.l1 * factors
        self._kernel = BlendedFit(
            design.pool, loss.kernel, loss.weights, ridge, l1, forced
        )
        self._move_to(start.columns, start.coef[0], start.intercept)
        self._pruned_value = self.value

    @property
    def value(self) -> float:
        return self._kernel.objective

    def _move_to(
        self, columns: np.ndarray, coef: np.ndarray, intercept: np.ndarray
    ) -> None:
        design, first = self.problem.design, self._first
        design.fetch(columns)
        self._kernel.move_to(
            np.append(np.full(first, design.n_columns, np.intp), columns),
            np.append(intercept[:first], coef),
        )
        self._on_move()

    def _on_move(self) -> None:
        columns, values = self._kernel.solution()
        self.columns, self._coef = columns[self._first :], values[self._first :]
        self._intercept = values[: self._first]
        self._largest_outside: float | None = None

    def _scan(self) -> float:
        """Pass over the data, unless that was done at this point; renew the cache."""
        if self._largest_outside is None:
            design = self.problem.design
            gradient = design.correlate(self._kernel.row_gradient())[0]
            sizes = np.abs(self.problem.penalty.subgradient(gradient, 0))
            sizes[self.columns] = -1
            count = min(self._cache_size, len(sizes) - len(self.columns))
            cached = np.sort(np.argpartition(-sizes, max(count - 1, 0))[:count])
            design.fetch(cached)
            self._kernel.set_cache(cached)
            self._largest_outside = float(sizes.max())
        return self._largest_outside

    def optimality(self) -> float:
        largest = max(self._scan(), self._kernel.largest_gradient)
        return largest / self.problem.gradient_unit

    def _has_converged(self, tol: float) -> bool:
        optimality = self.optimality()
        if optimality > max(tol, ROUNDING):
            return False
        # A cosine with the residual of sqrt(tol) leaves about tol of the loss to gain.
        floor = self.problem.min_violation(math.sqrt(tol), self._kernel.row_gradient())
        return optimality * self.problem.gradient_unit <= floor

    def _prune(self, fraction: float) -> None:
        """Line 22: drop tiny coefficients, if that keeps half the recent progress."""
        problem, sizes = self.problem, np.abs(self._coef)
        kept = sizes >= fraction * sizes.max(initial=0)
        if not kept.all():
            kept |= np.isin(self.columns, self._exempt)
        if kept.all():
            return
        columns, coef, dropped = self.columns[kept], self._coef[kept], ~kept
        raw = self._kernel.raw_predictions()
        raw -= problem.design.pool.product(self.columns[dropped], self._coef[dropped])
        allowed = (self.value + self._pruned_value) / 2
        allowed -= problem.penalty.value(coef, columns)
        if problem.loss.contains(raw) and problem.loss.value(raw) <= allowed:
            # A column that comes back is needed, however small.
            self._exempt = np.concatenate([self._exempt, self.columns[dropped]])
            self._move_to(columns, coef, self._intercept)
            self._pruned_value = self.value

    def steps(self, parameters: Blended, tol: float) -> Iterator[None]:
        """Yield after each iteration, until the optimality is within tol."""
        # The paper's estimate of the gap, with its sign reversed.
        phi = self.optimality() * self.problem.gradient_unit / parameters.tau
        while self._largest_outside is None or not self._has_converged(tol):
            bars = phi / parameters.eta, phi / parameters.kappa
            if self._kernel.step(*bars) or (
                self._scan() >= bars[1] and self._kernel.step(*bars)
            ):
                self._on_move()
            else:
                phi /= parameters.tau
                if parameters.prune and self.optimality() > tol:
                    self._prune(parameters.prune)
            yield

    def snapshot(self) -> Callable[[], SparseModel]:
        """Return what builds the current model, with its intercept made exact."""
        columns, coef, start = self.columns, self._coef[None], self._intercept
        loss, value = self._kernel.loss, self.value
        optimality = self._kernel.largest_gradient / self.problem.gradient_unit
        raw = self._kernel.raw_predictions() if self._first else None

        def build() -> SparseModel:
            if raw is None:
                return SparseModel(columns, coef, np.zeros(1), loss, value, optimality)
            best = self.problem.loss.fit_intercept_only(raw - start, start)
            losses = best.value, best.value + value - loss
            return SparseModel(columns, coef, best.intercept, *losses, optimality)

        return build


def blend(path: Path, start: SparseModel | None) -> Path:
    """Take gradient steps on the columns in use, with no linear system to solve."""
    task, problem = path.task, path.problem
    pursuit = BlendedPursuit(
        problem, first_model(problem, task.forced, start), task.forced
    )

    def offer() -> bool:
        return path.offer(pursuit.columns, pursuit.value, pursuit.snapshot(), False)

    if not offer():
        for _ in islice(pursuit.steps(task.solver, task.tol), task.iteration_limit):
            if offer():
                break
    path.optimality = pursuit.optimality()
    return path.finish()
