"""Hand a problem to any solver of skpursuit.optimize."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from ...._numerics import kkt_violation
from ....optimize import AtomSet, Composed, Iterate, L1Ball, Simplex
from ....optimize._objectives import BuiltInLoss
from ....optimize._pursuit import (
    Monitor,
    Problem,
    State,
    begin,
    is_inside,
    make_solver,
    run,
)
from ..losses import InterceptFit
from ..problem import ScaledProblem, SparseModel
from .forward import first_model
from .path import Path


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


class _Profiled(BuiltInLoss):
    """The objective of a vector that holds the predictions, then penalized terms.

    The intercept is minimized out, so that no solver constrains or counts it.
    """

    def __init__(self, problem: ScaledProblem, n_copies: int) -> None:
        self._loss, penalty = problem.loss, problem.penalty
        self._l1, self._ridge = penalty.l1, penalty.ridge
        if penalty.ridge and penalty.factor is not None:
            self._ridge = penalty.ridge * np.tile(penalty.factor, n_copies)
        self.is_quadratic = problem.loss.is_quadratic
        self._size = problem.loss.n_outputs * problem.design.n_rows
        self._at: np.ndarray | None = None
        self._fit = problem.loss.null

    def _split(self, x: np.ndarray) -> np.ndarray:
        return x[: self._size].reshape(self._loss.n_outputs, -1)

    def fit_intercept(self, x: np.ndarray) -> InterceptFit:
        if x is not self._at:
            self._at = x
            self._fit = self._loss.fit_intercept_only(
                self._split(x), self._fit.intercept
            )
        return self._fit

    def _raw(self, x: np.ndarray) -> np.ndarray:
        return (
            self._split(x)
            if self._loss.intercept is None
            else self.fit_intercept(x).raw
        )

    def value(self, x: np.ndarray) -> float:
        rest = x[self._size :]
        return self._loss.value(self._raw(x)) + rest @ (
            self._l1 + self._ridge / 2 * rest
        )

    def gradient(self, x: np.ndarray) -> np.ndarray:
        gradient = self._loss.gradient(self._raw(x)).ravel()
        return np.concatenate([gradient, self._l1 + self._ridge * x[self._size :]])

    def hessian_product(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        loss, raw, changes = self._loss, self._raw(x), rows[:, : self._size]
        product = loss.hessian_product(raw, changes)
        if loss.intercept is not None:
            # The Schur complement of the intercepts.
            shifts = np.eye(len(raw)).repeat(raw.shape[1], axis=1)
            cross = loss.hessian_product(raw, shifts)
            inverse = np.linalg.pinv(cross @ shifts.T, 1e-12, hermitian=True)
            product = product - changes @ cross.T @ inverse @ cross
        return np.hstack([product, self._ridge * rows[:, self._size :]])

    def contains(self, x: np.ndarray) -> bool:
        return self._loss.contains(self._split(x))

    def max_step(self, x: np.ndarray, direction: np.ndarray) -> float:
        return self._loss.max_step(self._split(x), self._split(direction))


class GeneralPursuit:
    """A problem, written as the objective and atoms of `skpursuit.optimize`."""

    def __init__(self, problem: ScaledProblem) -> None:
        constraint, penalty = problem.constraint, problem.penalty
        self.problem, self.constraint = problem, constraint
        n_outputs, n_columns = problem.loss.n_outputs, problem.design.n_columns
        self._grouped = n_outputs > 1 and constraint.directions is None
        self._factors = 1.0 if constraint.directions is None else constraint.directions
        # An l1 ball gets a spare variable with no effect, whose vertex stands for zero.
        self._spare = int(constraint.signed)
        atoms: AtomSet
        if self._grouped:
            atoms = _Columns((n_outputs, n_columns), constraint.domain == "cone")
        else:
            kind = L1Ball if constraint.signed else Simplex
            atoms = kind(n_columns + self._spare, radius=constraint.radius)
        self._size = n_outputs * problem.design.n_rows
        n_copies = n_outputs if self._grouped else 1
        extra = n_columns * n_copies if penalty.ridge else int(penalty.l1 > 0)
        shape = self._size + extra, n_columns * n_copies + self._spare
        operator = LinearOperator(shape, self._forward, self._backward, dtype=float)
        self._objective = _Profiled(problem, n_copies)
        self._general = Problem(
            Composed(self._objective, operator), atoms, constraint.domain
        )

    def _coef(self, x: np.ndarray) -> np.ndarray:
        x = x[: len(x) - self._spare]
        return x.reshape(-1, self.problem.design.n_columns) * self._factors

    def _forward(self, x: np.ndarray) -> np.ndarray:
        predictions = self.problem.design.predict(self._coef(x)).ravel()
        if self.problem.penalty.ridge:
            return np.concatenate([predictions, x[: len(x) - self._spare]])
        return (
            np.append(predictions, x.sum()) if self.problem.penalty.l1 else predictions
        )

    def _backward(self, image: np.ndarray) -> np.ndarray:
        outputs = image[: self._size].reshape(self.problem.loss.n_outputs, -1)
        gradient = self.problem.design.correlate(outputs) * self._factors
        gradient = gradient.ravel() if self._grouped else gradient.sum(axis=0)
        if len(image) > self._size:
            gradient = gradient + image[self._size :]
        return np.append(gradient, 0) if self._spare else gradient

    def _columns(self, atoms: Sequence[Any]) -> np.ndarray:
        indices = [atom[0] for atom in atoms] if self._grouped else atoms
        n_columns = self.problem.design.n_columns
        columns = np.unique(np.array(indices, np.intp) % (n_columns + self._spare))
        return columns[columns < n_columns]

    def _atoms(self, model: SparseModel) -> tuple[list[Any], Any]:
        """Write a model as a combination of atoms."""
        used = model.coef.any(axis=0) | (self.constraint.directions is not None)
        columns, coef = model.columns[used], model.coef[:, used]
        if self._grouped:
            norms = np.linalg.norm(coef, axis=0)
            return [*zip(columns.tolist(), (coef / norms).T, strict=True)], norms
        weights = coef[0] if self.constraint.directions is None else model.multipliers
        return columns.tolist(), weights

    def _model(
        self, atoms: Sequence[Any], weights: np.ndarray, scale: float
    ) -> SparseModel:
        """Compute a model afresh; its optimality counts only the atoms in use."""
        domain, columns = self.constraint.domain, self._columns(atoms)
        state = State(
            self._general,
            atoms,
            weights / weights.sum() if domain == "hull" else weights,
        )
        gap = kkt_violation(weights, state.scores(), domain) if len(atoms) else 0.0
        rest = self._objective.fit_intercept(state.image)
        coef = self._coef(state.x)[:, columns]
        model = SparseModel(
            columns, coef, rest.intercept, rest.value, state.value, gap / scale
        )
        return replace(
            model,
            gap=state.gap() if domain == "hull" else np.nan,
            multipliers=np.nan if self._grouped else state.x[columns],
        )

    def _gap_unit(self, first_loss: float) -> float:
        """What the gap is measured against: it comes from the best constant model."""
        if self.constraint.directions is None:
            return self.problem.gradient_unit
        return float(gap_unit(self.problem.loss.null.value, first_loss))

    def trace(self, path: Path, start: SparseModel | None) -> float:
        """Fill a path; return the optimality of the last iterate over all atoms."""
        solver, tol, max_iter = (
            path.task.solver,
            path.task.tol,
            path.task.iteration_limit,
        )
        first = self._atoms(start) if start is not None and len(start.columns) else None
        if self._spare:
            first = [self.problem.design.n_columns], np.ones(1)
        elif self.constraint.domain == "hull":
            first = [State(self._general, [], np.empty(0)).best()[0]], np.ones(1)
        if first is not None and not is_inside(self._general, first):
            first = None
        state, _ = begin(self._general, first)
        scale = self._gap_unit(state.value)

        def watch(point: Iterate | State, value: float, is_refitted: bool) -> bool:
            build = partial(self._model, point.atoms, point.weights, scale)
            return path.offer(self._columns(point.atoms), value, build, is_refitted)

        is_refitted = solver == "fully_corrective" and not self._grouped
        optimality = state.gap() / scale
        if not watch(state, state.value, False):
            monitor = Monitor(
                tol, max_iter, scale, lambda point: watch(point, point.fun, is_refitted)
            )
            optimality = run(
                state, make_solver(self._general, solver, "line_search"), monitor
            ).optimality
        return optimality


def pursue_generally(path: Path, start: SparseModel | None) -> Path:
    """Run any solver over any domain, at the speed of Python."""
    if len(path.task.forced):
        start = first_model(path.problem, path.task.forced, start)
    problem = path.problem.whitened(path.task.samples.weights)
    path.optimality = GeneralPursuit(problem).trace(path, start)
    return path.finish()
