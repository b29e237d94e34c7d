"""Blended matching pursuit on the columns of a problem.

This is Algorithm 3 of Combettes and Pokutta (2019) with the coordinates as atoms. Its
weak-separation oracle caches the best few columns of each pass over the data, so most
steps touch only those and the active ones. Under an l1 penalty the gradient is the
least subgradient, and a step ends where a coefficient reaches zero.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np

from ...._numerics import Line
from ....optimize import Blended
from ...least_squares import ROUNDING
from ..losses import Loss
from ..problem import ScaledProblem, SparseModel
from .forward import first_model
from .path import Path


@dataclass
class _Penalized:
    """The loss of a row of predictions, plus a penalty on the coefficients after it."""

    loss: Loss
    n_rows: int
    #: The weights of half the squares of the coefficients, and of those themselves.
    ridge: Any
    linear: Any

    @property
    def is_quadratic(self) -> bool:
        return self.loss.is_quadratic

    def value(self, x: np.ndarray) -> float:
        coef = x[0, self.n_rows :]
        penalty = coef @ (self.ridge / 2 * coef + self.linear)
        return self.loss.value(x[:, : self.n_rows]) + penalty

    def gradient(self, x: np.ndarray) -> np.ndarray:
        gradient = self.loss.gradient(x[:, : self.n_rows])
        return np.hstack([gradient, self.ridge * x[:, self.n_rows :] + self.linear])

    def hessian_product(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        given = slice(self.n_rows)
        product = self.loss.hessian_product(x[:, given], rows[:, given])
        return np.hstack([product, self.ridge * rows[:, self.n_rows :]])


class BlendedPursuit:
    """The iterate. An intercept is one more coordinate, which is always active."""

    _active: np.ndarray | None

    def __init__(
        self,
        problem: ScaledProblem,
        start: SparseModel,
        forced: np.ndarray,
        cache_size: int = 16,
    ) -> None:
        self.problem, self._cache_size = problem, cache_size
        self._forced = self._exempt = forced
        self._first = int(problem.loss.intercept is not None)
        self.columns, design = start.columns, problem.design
        ones = np.ones((self._first, design.n_rows))
        self._buffer = np.vstack([ones, design.block(start.columns)])
        self._move_to(np.concatenate([start.intercept[: self._first], start.coef[0]]))
        self._cached, self._cached_rows = np.empty(0, np.intp), self._buffer[:0]
        self._pruned_value = self.value

    def _rows(self) -> np.ndarray:
        return self._buffer[: self._first + len(self.columns)]

    def _penalty(self, values: np.ndarray) -> float:
        return self.problem.penalty.value(values[self._first :], self.columns)

    def _active_gradient(self) -> np.ndarray:
        """The gradient of the objective along the active coordinates."""
        if self._active is None:
            self._active, coef = self._rows() @ self._row_gradient[0], self._first
            self._active[coef:] = self.problem.penalty.subgradient(
                self._active[coef:], self._values[coef:], self.columns
            )
        return self._active

    def _move_to(self, values: np.ndarray, raw: np.ndarray | None = None) -> None:
        self._values = values
        self._raw = (values @ self._rows())[None] if raw is None else raw
        loss, self._row_gradient = self.problem.loss.evaluate(self._raw)
        self.value = loss + self._penalty(values)
        self._outside: np.ndarray | None = None
        self._active = None

    def _keep(self, kept: np.ndarray, raw: np.ndarray) -> None:
        rows = np.concatenate([np.ones(self._first, bool), kept])
        self._buffer, self.columns = self._rows()[rows], self.columns[kept]
        self._move_to(self._values[rows], raw)

    def _descend(self, change: np.ndarray, direction: np.ndarray) -> None:
        loss, penalty, direction = (
            self.problem.loss,
            self.problem.penalty,
            direction[None],
        )
        descent = -float(np.vdot(self._row_gradient, direction))
        limit, zeros = loss.max_step(self._raw, direction), np.empty(0)
        line = Line(loss, self._raw, direction, descent, limit)
        if penalty.ridge or penalty.l1:
            coef, turn = self._values[self._first :], change[self._first :]
            factors = penalty.factors(self.columns)
            ridge, linear = penalty.ridge * factors, 0.0
            if penalty.l1:
                linear = penalty.l1 * factors * np.sign(np.where(coef, coef, turn))
                zeros = np.full(len(coef), np.inf)
                np.divide(-coef, turn, out=zeros, where=linear * turn < 0)
            line = Line(
                _Penalized(loss, direction.size, ridge, linear),
                np.hstack([self._raw, coef[None]]),
                np.hstack([direction, turn[None]]),
                descent - float((ridge * coef + linear) @ turn),
                zeros.min(initial=limit),
            )
        step = line.minimize(1) if line.descent > 0 else 0.0
        values = self._values + step * change
        if step and penalty.l1:
            values[self._first :][zeros <= step] = 0
        self._move_to(values, self._raw + step * direction)
        if penalty.l1 and not (coef := values[self._first :]).all():
            self._keep((coef != 0) | np.isin(self.columns, self._forced), self._raw)

    def _outside_gradient(self) -> np.ndarray:
        """Pass over the data, unless that was done at this point; renew the cache."""
        if self._outside is None:
            gradient = self.problem.design.correlate(self._row_gradient)[0]
            sizes = np.abs(self.problem.penalty.subgradient(gradient, 0))
            sizes[self.columns] = -1
            count = min(self._cache_size, len(sizes) - len(self.columns))
            self._cached = np.sort(np.argpartition(-sizes, max(count - 1, 0))[:count])
            self._cached_rows = self.problem.design.block(self._cached)
            self._outside = sizes
        return self._outside

    def optimality(self) -> float:
        active = np.abs(self._active_gradient()).max(initial=0)
        largest = self._outside_gradient().max(initial=active)
        return float(largest) / self.problem.gradient_unit

    def _has_converged(self, tol: float) -> bool:
        optimality = self.optimality()
        if optimality > max(tol, ROUNDING):
            return False
        # A cosine with the residual of sqrt(tol) leaves about tol of the loss to gain.
        floor = self.problem.min_violation(math.sqrt(tol), self._row_gradient)
        return optimality * self.problem.gradient_unit <= floor

    def _separate(self, active: np.ndarray, bar: float) -> tuple[int, float] | None:
        """Oracle 2: the position and gradient of any atom that clears the bar."""
        if np.abs(active).max(initial=0) >= bar:
            position = int(np.abs(active).argmax())
            return position, active[position]
        for fresh in (False, True):
            if fresh:
                self._outside_gradient()
            cached = self._cached_rows @ self._row_gradient[0]
            if self.problem.penalty.l1:
                cached = self.problem.penalty.subgradient(cached, 0, self._cached)
            if np.abs(cached).max(initial=0) >= bar:
                best, size = np.abs(cached).argmax(), len(active)
                if size == len(self._buffer):
                    shape = 2 * size + 16, self._buffer.shape[1]
                    self._buffer = np.resize(self._buffer, shape)
                self._buffer[size], self._cached_rows[best] = self._cached_rows[best], 0
                self.columns = np.append(self.columns, self._cached[best])
                self._values = np.append(self._values, 0)
                return size, cached[best]
        return None

    def _prune(self, fraction: float) -> None:
        """Line 22: drop tiny coefficients, if that keeps half the recent progress."""
        sizes, loss = np.abs(self._values[self._first :]), self.problem.loss
        kept = sizes >= fraction * sizes.max(initial=0)
        kept |= np.isin(self.columns, self._exempt)
        if kept.all():
            return
        values = self._values * np.concatenate([np.ones(self._first), kept])
        raw = (values @ self._rows())[None]
        allowed = (self.value + self._pruned_value) / 2 - self._penalty(values)
        if loss.contains(raw) and loss.value(raw) <= allowed:
            # A column that comes back is needed, however small.
            self._exempt = np.concatenate([self._exempt, self.columns[~kept]])
            self._keep(kept, raw)
            self._pruned_value = self.value

    def steps(self, parameters: Blended, tol: float) -> Iterator[None]:
        """Yield after each iteration, until the optimality is within tol."""
        # The paper's estimate of the gap, with its sign reversed.
        phi = self.optimality() * self.problem.gradient_unit / parameters.tau
        while self._outside is None or not self._has_converged(tol):
            active = self._active_gradient()
            if np.abs(active).max(initial=0) >= phi / parameters.eta:
                self._descend(-active, -active @ self._rows())
            elif (found := self._separate(active, phi / parameters.kappa)) is not None:
                change = np.zeros(len(self._values))
                change[found[0]] = -found[1]
                self._descend(change, -found[1] * self._buffer[found[0]])
            else:
                phi /= parameters.tau
                if parameters.prune and self.optimality() > tol:
                    self._prune(parameters.prune)
            yield

    def snapshot(self) -> Callable[[], SparseModel]:
        """Return what builds the current model, with its intercept made exact."""
        columns, values, raw, value = self.columns, self._values, self._raw, self.value
        optimality = np.abs(self._active_gradient()).max(initial=0)
        optimality /= self.problem.gradient_unit
        penalty = self._penalty(values)

        def build() -> SparseModel:
            coef, loss = values[None, self._first :], value - penalty
            model = SparseModel(columns, coef, np.zeros(1), loss, value, optimality)
            if not self._first:
                return model
            intercept, _, loss = self.problem.loss.fit_intercept_only(
                raw - values[0], values[:1]
            )
            return replace(
                model, intercept=intercept, loss=loss, objective=loss + penalty
            )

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
