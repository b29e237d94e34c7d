"""Blended matching pursuit on the columns of a problem.

This is Algorithm 3 of Combettes and Pokutta (2019) with the coordinates as atoms. Its
weak-separation oracle caches the best few columns of each pass over the data, so most
steps touch only those and the active ones.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import Protocol

import numpy as np

from ...._numerics import Line
from ...least_squares import ROUNDING
from ..losses import SampleLoss
from ..newton import fit_intercept
from ..path import Path
from ..problem import ScaledProblem, SparseModel
from ..subsets import SubsetSearch
from .interface import Engine


class Parameters(Protocol):
    eta: float
    kappa: float
    tau: float
    prune: float | None


@dataclass
class _Penalized:
    """The loss of a row of predictions, plus a ridge on the coefficients after them."""

    loss: SampleLoss
    n_rows: int
    ridge: float

    @property
    def is_quadratic(self) -> bool:
        return self.loss.is_quadratic

    def value(self, x: np.ndarray) -> float:
        penalty = self.ridge / 2 * np.square(x[:, self.n_rows :]).sum()
        return self.loss.value(x[:, : self.n_rows]) + penalty

    def gradient(self, x: np.ndarray) -> np.ndarray:
        slopes = self.loss.gradient(x[:, : self.n_rows])
        return np.hstack([slopes, self.ridge * x[:, self.n_rows :]])

    def hessian_product(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        given = slice(self.n_rows)
        product = self.loss.hessian_product(x[:, given], rows[:, given])
        return np.hstack([product, self.ridge * rows[:, self.n_rows :]])


class BlendedPursuit:
    """The iterate. An intercept is one more coordinate, which is always active."""

    _own: np.ndarray | None

    def __init__(
        self,
        problem: ScaledProblem,
        start: SparseModel,
        forced: np.ndarray,
        cache_size: int = 16,
    ) -> None:
        self.problem, self._exempt, self._cache_size = problem, forced, cache_size
        self._first = int(problem.intercept is not None)
        self.columns = start.columns
        self._buffer = np.vstack(
            [
                np.ones((self._first, problem.features.shape[0])),
                problem.block(start.columns),
            ]
        )
        self._move_to(np.concatenate([start.intercept[: self._first], start.coef[0]]))
        self._cached, self._cached_rows = np.empty(0, np.intp), self._buffer[:0]
        self._pruned_value = self.value
        self._unit = problem.slope_norm(fit_intercept(problem).predictions)

    def _rows(self) -> np.ndarray:
        return self._buffer[: self._first + len(self.columns)]

    def _penalty(self, values: np.ndarray) -> float:
        coef, ridge = values[self._first :], self.problem.ridge
        return ridge / 2 * float(coef @ coef) if ridge else 0.0

    def _own_slopes(self) -> np.ndarray:
        """The slopes of the objective along the active coordinates."""
        if self._own is None:
            self._own, coef = (
                self._rows() @ self._gradient[0],
                self._values[self._first :],
            )
            if self.problem.ridge:
                self._own[self._first :] += self.problem.ridge * coef
        return self._own

    def _move_to(
        self, values: np.ndarray, predictions: np.ndarray | None = None
    ) -> None:
        self._values = values
        self._predictions = (
            (values @ self._rows())[None] if predictions is None else predictions
        )
        self.value = self.problem.loss.value(self._predictions) + self._penalty(values)
        self._gradient = self.problem.loss.gradient(self._predictions)
        self._slopes: np.ndarray | None = None
        self._own = None

    def _descend(self, change: np.ndarray, direction: np.ndarray) -> None:
        loss, ridge, direction = self.problem.loss, self.problem.ridge, direction[None]
        descent = -float(np.vdot(self._gradient, direction))
        limit = loss.max_step(self._predictions, direction)
        line = Line(loss, self._predictions, direction, descent, limit)
        if ridge:
            coef, turn = self._values[None, self._first :], change[None, self._first :]
            line = Line(
                _Penalized(loss, direction.size, ridge),
                np.hstack([self._predictions, coef]),
                np.hstack([direction, turn]),
                descent - ridge * float(np.vdot(coef, turn)),
                limit,
            )
        step = line.minimize(1) if line.descent > 0 else 0.0
        self._move_to(
            self._values + step * change, self._predictions + step * direction
        )

    def _all_slopes(self) -> np.ndarray:
        """Pass over the data, unless that was done at this point; renew the cache."""
        if self._slopes is None:
            self._slopes = self.problem.backward(self._gradient)[0]
            self._slopes[self.columns] += (
                self.problem.ridge * self._values[self._first :]
            )
            sizes = np.abs(self._slopes)
            sizes[self.columns] = -1
            count = min(self._cache_size, len(sizes) - len(self.columns))
            self._cached = np.sort(np.argpartition(-sizes, max(count - 1, 0))[:count])
            self._cached_rows = self.problem.block(self._cached)
        return self._slopes

    def optimality(self) -> float:
        return float(np.abs(self._all_slopes()).max()) / self._unit

    def _has_converged(self, tol: float) -> bool:
        optimality = self.optimality()
        if optimality > max(tol, ROUNDING):
            return False
        # A cosine with the residual of sqrt(tol) leaves about tol of the loss to gain.
        floor = self.problem.least_slope(math.sqrt(tol), self._unit, self._gradient)
        return optimality * self._unit <= floor

    def _separate(self, slopes: np.ndarray, bar: float) -> tuple[int, float] | None:
        """Oracle 2: the position and slope of an atom that clears the bar, if any."""
        if np.abs(slopes).max(initial=0) >= bar:
            position = int(np.abs(slopes).argmax())
            return position, slopes[position]
        for fresh in (False, True):
            if fresh:
                self._all_slopes()
            cached = self._cached_rows @ self._gradient[0]
            if np.abs(cached).max(initial=0) >= bar:
                best, size = np.abs(cached).argmax(), len(slopes)
                if size == len(self._buffer):
                    self._buffer = np.resize(
                        self._buffer, (2 * size + 16, self._buffer.shape[1])
                    )
                self._buffer[size], self._cached_rows[best] = self._cached_rows[best], 0
                self.columns = np.concatenate(
                    [self.columns, self._cached[best : best + 1]]
                )
                self._values = np.concatenate([self._values, [0]])
                return size, cached[best]
        return None

    def _prune(self, share: float) -> None:
        """Line 22: drop tiny coefficients, if that keeps half the recent progress."""
        sizes, loss = np.abs(self._values[self._first :]), self.problem.loss
        kept = (sizes >= share * sizes.max(initial=0)) | np.isin(
            self.columns, self._exempt
        )
        if kept.all():
            return
        rows = np.concatenate([np.ones(self._first, bool), kept])
        predictions = (self._values * rows @ self._rows())[None]
        allowed = (self.value + self._pruned_value) / 2
        allowed -= self._penalty(self._values * rows)
        if loss.contains(predictions) and loss.value(predictions) <= allowed:
            # A column that comes back is needed, however small.
            self._exempt = np.concatenate([self._exempt, self.columns[~kept]])
            self._buffer, self.columns = self._rows()[rows], self.columns[kept]
            self._move_to(self._values[rows], predictions)
            self._pruned_value = self.value

    def steps(self, parameters: Parameters, tol: float) -> Iterator[None]:
        """Yield after each iteration, until the optimality is within tol."""
        # The paper's estimate of the gap, with its sign reversed.
        phi = self.optimality() * self._unit / parameters.tau
        while self._slopes is None or not self._has_converged(tol):
            slopes = self._own_slopes()
            if np.abs(slopes).max(initial=0) >= phi / parameters.eta:
                self._descend(-slopes, -slopes @ self._rows())
            elif (found := self._separate(slopes, phi / parameters.kappa)) is not None:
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
        columns, values = self.columns, self._values
        predictions, value = self._predictions, self.value
        optimality = np.abs(self._own_slopes()).max(initial=0) / self._unit
        penalty = self._penalty(values)

        def build() -> SparseModel:
            model = SparseModel(
                columns,
                values[None, self._first :],
                np.zeros(1),
                value - penalty,
                value,
                optimality,
            )
            if not self._first:
                return model
            best = fit_intercept(
                self.problem, predictions - values[0], values[:1]
            ).model
            return replace(
                model,
                intercept=best.intercept,
                loss=best.loss,
                objective=best.loss + penalty,
            )

        return build


class BlendedEngine(Engine):
    """Gradient steps on the columns in use, with no linear system to solve."""

    def trace(
        self, problem: ScaledProblem, path: Path, start: SparseModel | None
    ) -> None:
        plan = self.plan
        first = SubsetSearch(problem, plan.forced, plan.tol).begin(start).model
        pursuit = BlendedPursuit(problem, first, plan.forced)

        def offer() -> bool:
            return path.offer(pursuit.columns, pursuit.value, pursuit.snapshot(), False)

        if not offer():
            for _ in islice(pursuit.steps(plan.solver, plan.tol), plan.iteration_limit):
                if offer():
                    break
        path.finish()
        path.optimality = pursuit.optimality()
