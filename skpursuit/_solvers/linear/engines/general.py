"""The engine that hands a problem to any solver of skpursuit.optimize."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...._numerics import kkt_violation
from ....optimize import AtomSet, Composed, Iterate, L1Ball, Simplex
from ....optimize._objectives import Loss
from ....optimize._pursuit import (
    Monitor,
    Problem,
    State,
    begin,
    is_inside,
    make_solver,
    run,
)
from ..newton import Fit, fit_intercept
from ..path import Path
from ..problem import ScaledProblem, SparseModel
from ..subsets import SubsetSearch
from .interface import Engine


def gap_unit(null_loss: Any, first_loss: Any) -> np.ndarray:
    """What a gap is measured against where the variables are pure numbers.

    On a simplex the first vertex can be far better than any constant, or far worse.
    """
    low, high = np.minimum(null_loss, first_loss), np.maximum(null_loss, first_loss)
    return np.where(high > 0, np.maximum(low, 1e-10 * high), 1.0)


class _Columns(AtomSet):
    """Atoms (column, unit vector over the outputs): a column enters for all at once."""

    def __init__(self, shape: tuple[int, int], positive: bool) -> None:
        self.shape, self.positive, self.symmetric = shape, positive, not positive
        self._size = shape

    def best(self, gradient: np.ndarray) -> tuple[int, np.ndarray]:
        descent = np.maximum(-gradient, 0) if self.positive else -gradient
        norms = np.linalg.norm(descent, axis=0)
        column = int(norms.argmax())
        return column, descent[:, column] / (norms[column] or 1)

    def vector(self, atom: tuple[int, np.ndarray]) -> np.ndarray:
        vector = np.zeros(self._size)
        vector[:, atom[0]] = atom[1]
        return vector

    def inner(self, atoms: Sequence[Any], gradient: np.ndarray) -> np.ndarray:
        columns, directions = map(np.array, zip(*atoms, strict=True))
        return np.einsum("jk,kj->j", directions, gradient[:, columns])


class _Profiled(Loss):
    """The objective of a vector that holds the predictions, then penalized terms.

    The intercept is minimized out, so that no solver constrains or counts it.
    """

    def __init__(self, problem: ScaledProblem, l1: float) -> None:
        self.problem, self.l1 = problem, l1
        self.is_quadratic = problem.loss.is_quadratic
        self._size = problem.n_outputs * problem.features.shape[0]
        self._at: np.ndarray | None = None
        self._fit = fit_intercept(problem)

    def _split(self, x: np.ndarray) -> np.ndarray:
        return x[: self._size].reshape(self.problem.n_outputs, -1)

    def settle(self, x: np.ndarray) -> Fit:
        if x is not self._at:
            self._at = x
            self._fit = fit_intercept(
                self.problem, self._split(x), self._fit.model.intercept
            )
        return self._fit

    def _predictions(self, x: np.ndarray) -> np.ndarray:
        return (
            self._split(x)
            if self.problem.intercept is None
            else self.settle(x).predictions
        )

    def value(self, x: np.ndarray) -> float:
        rest = x[self._size :]
        penalty = self.l1 * rest.sum() + self.problem.ridge / 2 * (rest @ rest)
        return self.problem.loss.value(self._predictions(x)) + penalty

    def gradient(self, x: np.ndarray) -> np.ndarray:
        slopes = self.problem.loss.gradient(self._predictions(x)).ravel()
        return np.concatenate([slopes, self.l1 + self.problem.ridge * x[self._size :]])

    def hessian_product(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        predictions = self._predictions(x)
        product = self.problem.loss.hessian_product(predictions, rows[:, : self._size])
        if self.problem.intercept is not None:
            curvature = self.problem.curvature(predictions)
            shifts = curvature.reshape(len(curvature), -1)
            inverse = np.linalg.pinv(curvature.sum(axis=2), 1e-12, hermitian=True)
            product = product - rows[:, : self._size] @ shifts.T @ inverse @ shifts
        return np.hstack([product, self.problem.ridge * rows[:, self._size :]])

    def contains(self, x: np.ndarray) -> bool:
        return self.problem.loss.contains(self._split(x))

    def max_step(self, x: np.ndarray, direction: np.ndarray) -> float:
        return self.problem.loss.max_step(self._split(x), self._split(direction))


class GeneralPursuit:
    """A problem, written as the objective and atoms of `skpursuit.optimize`."""

    def __init__(self, problem: ScaledProblem) -> None:
        variables = problem.variables
        self.problem, self.variables = problem, variables
        n_samples, n_columns = problem.features.shape
        self._grouped = problem.n_outputs > 1 and variables.factors is None
        self._factors = 1.0 if variables.factors is None else variables.factors
        # An l1 ball gets a spare variable with no effect, whose vertex stands for zero.
        self._spare = int(variables.signed)
        atoms: AtomSet
        if self._grouped:
            atoms = _Columns((problem.n_outputs, n_columns), variables.domain == "cone")
        else:
            atoms = (L1Ball if variables.signed else Simplex)(
                n_columns + self._spare, radius=variables.radius
            )
        self._size = problem.n_outputs * n_samples
        width = n_columns * (problem.n_outputs if self._grouped else 1) + self._spare
        extra = width - self._spare if problem.ridge else int(variables.l1 > 0)
        operator = LinearOperator(
            (self._size + extra, width), self._forward, self._backward, dtype=float
        )
        self._objective = _Profiled(problem, variables.l1)
        self._general = Problem(
            Composed(self._objective, operator), atoms, variables.domain
        )

    def _coef(self, x: np.ndarray) -> np.ndarray:
        x = x[: len(x) - self._spare]
        return x.reshape(-1, self.problem.features.shape[1]) * self._factors

    def _forward(self, x: np.ndarray) -> np.ndarray:
        predictions = self.problem.forward(self._coef(x)).ravel()
        if self.problem.ridge:
            return np.concatenate([predictions, x[: len(x) - self._spare]])
        return np.append(predictions, x.sum()) if self.variables.l1 else predictions

    def _backward(self, slopes: np.ndarray) -> np.ndarray:
        outputs = slopes[: self._size].reshape(self.problem.n_outputs, -1)
        gradient = self.problem.backward(outputs) * self._factors
        gradient = gradient.ravel() if self._grouped else gradient.sum(axis=0)
        if len(slopes) > self._size:
            gradient = gradient + slopes[self._size :]
        return np.append(gradient, 0) if self._spare else gradient

    def _columns(self, atoms: Sequence[Any]) -> np.ndarray:
        indices = [atom[0] for atom in atoms] if self._grouped else atoms
        n_columns = self.problem.features.shape[1]
        columns = np.unique(np.array(indices, np.intp) % (n_columns + self._spare))
        return columns[columns < n_columns]

    def _atoms(self, model: SparseModel) -> tuple[list[Any], Any]:
        """Write a model as a combination of atoms."""
        used = model.coef.any(axis=0) | (self.variables.factors is not None)
        columns, coef = model.columns[used], model.coef[:, used]
        if self._grouped:
            norms = np.linalg.norm(coef, axis=0)
            return [*zip(columns.tolist(), (coef / norms).T, strict=True)], norms
        weights = coef[0] if self.variables.factors is None else model.variables
        return columns.tolist(), weights

    def _model(
        self, atoms: Sequence[Any], weights: np.ndarray, scale: float
    ) -> SparseModel:
        """Compute a model afresh; its optimality counts only the atoms in use."""
        domain, columns = self.variables.domain, self._columns(atoms)
        state = State(
            self._general,
            atoms,
            weights / weights.sum() if domain == "hull" else weights,
        )
        gap = kkt_violation(weights, state.scores(), domain) if len(atoms) else 0.0
        rest = self._objective.settle(state.image).model
        coef = self._coef(state.x)[:, columns]
        model = SparseModel(
            columns, coef, rest.intercept, rest.loss, state.value, gap / scale
        )
        return replace(
            model,
            gap=state.gap() if domain == "hull" else np.nan,
            variables=np.nan if self._grouped else state.x[columns],
        )

    def _gap_unit(self, first_loss: float) -> float:
        """What the gap is measured against: it comes from the best constant model."""
        null = fit_intercept(self.problem)
        if self.variables.factors is None:
            return self.problem.slope_norm(null.predictions)
        return float(gap_unit(null.model.loss, first_loss))

    def trace(
        self,
        path: Path,
        solver: Any,
        tol: float,
        max_iter: int,
        start: SparseModel | None = None,
    ) -> float:
        """Fill a path; return the optimality of the last iterate over all atoms."""
        first = self._atoms(start) if start is not None and len(start.columns) else None
        if self._spare:
            first = [self.problem.features.shape[1]], np.ones(1)
        elif self.variables.domain == "hull":
            first = [State(self._general, [], np.empty(0)).best()[0]], np.ones(1)
        if first is not None and not is_inside(self._general, first):
            first = None
        state, _ = begin(self._general, first)
        scale = self._gap_unit(state.value)

        def watch(point: Iterate | State, value: float, settled: bool) -> bool:
            build = partial(self._model, point.atoms, point.weights, scale)
            return path.offer(self._columns(point.atoms), value, build, settled)

        settled = solver == "fully_corrective" and not self._grouped
        optimality = state.gap() / scale
        if not watch(state, state.value, False):
            monitor = Monitor(
                tol, max_iter, scale, lambda point: watch(point, point.fun, settled)
            )
            optimality = run(
                state, make_solver(self._general, solver, "line_search"), monitor
            ).optimality
        path.finish()
        return optimality


class GeneralEngine(Engine):
    """Every solver over every domain, at the speed of Python."""

    def trace(
        self, problem: ScaledProblem, path: Path, start: SparseModel | None
    ) -> None:
        plan = self.plan
        if len(plan.forced):
            start = SubsetSearch(problem, plan.forced, plan.tol).begin(start).model
        path.optimality = GeneralPursuit(problem).trace(
            path, plan.solver, plan.tol, plan.iteration_limit, start
        )
