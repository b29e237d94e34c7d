"""Fully corrective pursuit for any loss, with gradient, forward or swap selection."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..._numerics import definite_factor
from .hessians import cross_hessian, own_hessian, with_intercept
from .newton import Fit, fit_intercept, refit
from .problem import ScaledProblem, SparseModel

# For a loss that is not quadratic, gains are estimated for this many columns, chosen by
# their gradient, and only the best few moves are tried. With no more columns, all are.
SHORTLIST = 32
_ADDITIONS_TRIED = 1
EXCHANGES_TRIED = 8


def _solve_blocks(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve stacked systems, which for a single output are divisions."""
    return (
        right / matrices
        if matrices.shape[-1] == 1
        else np.linalg.solve(matrices, right)
    )


def _gains(slopes: np.ndarray, curvatures: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The fall of quadratics; none where a column's `own` curvature is used up."""
    left, own = curvatures.trace(axis1=-1, axis2=-2), own.trace(axis1=-1, axis2=-2)
    ridge = (1e-13 * own + 1e-300)[:, None, None] * np.eye(slopes.shape[-1])
    usable = left > 1e-13 * own
    curvatures = np.where(
        usable[:, None, None], curvatures + ridge, np.eye(slopes.shape[-1])
    )
    steps = _solve_blocks(curvatures, slopes[..., None])[..., 0]
    return usable * np.einsum("jk,jk->j", slopes, steps) / 2


class SubsetSearch:
    """Moves between sets of columns, each with its best coefficients.

    A move's gain is first estimated on the quadratic model of the objective. For least
    squares that is exact over the span, and an upper bound over the cone or a box.
    """

    def __init__(self, problem: ScaledProblem, forced: np.ndarray, tol: float) -> None:
        self.problem, self.forced = problem, forced
        self.positive = (
            problem.variables.domain == "cone" and problem.variables.bounds is None
        )
        self._exact = problem.target is not None
        self._null = fit_intercept(problem)
        self._unit = problem.slope_norm(self._null.predictions)
        self._tol = 0.0 if self._exact else tol
        self._gram_rows: dict[int, np.ndarray] = {}
        self._slopes: tuple[Fit | None, np.ndarray] = None, np.empty(0)

    def fit(
        self, columns: np.ndarray, start: SparseModel, block: np.ndarray | None = None
    ) -> Fit:
        """Return the best model on some columns, starting from another model."""
        same = start.columns[:, None] == columns
        start = replace(start, columns=columns, coef=start.coef @ same)
        block = self.problem.block(columns) if block is None else block
        fit = refit(self.problem, start, block)
        kept = fit.model.coef.any(axis=0)
        if kept.all():
            return fit
        kept = np.isin(
            columns, self.problem.whole(np.union1d(columns[kept], self.forced))
        )
        model = replace(fit.model, columns=columns[kept], coef=fit.model.coef[:, kept])
        return Fit(model, block[kept], fit.predictions)

    def begin(self, start: SparseModel | None = None) -> Fit:
        """Return the best model on the forced columns and those of `start`."""
        start = start or self._null.model
        return self.fit(
            self.problem.whole(np.union1d(self.forced, start.columns)), start
        )

    def slopes(self, fit: Fit) -> np.ndarray:
        """The gradient of the objective, with a row for each column."""
        if self._slopes[0] is not fit:
            slopes = self.problem.backward(self.problem.loss.gradient(fit.predictions))
            slopes[:, fit.model.columns] += self.problem.ridge * fit.model.coef
            self._slopes = fit, slopes.T
        return self._slopes[1]

    def _scores(self, fit: Fit) -> np.ndarray:
        """How much each column violates the optimality conditions."""
        coef = self.problem.full(fit.model)
        slopes = self.problem.variables.open_slopes(self.slopes(fit).T, at=coef)
        return np.sqrt(np.einsum("kj,kj->j", slopes, slopes)) / self._unit

    def optimality(self, fit: Fit, cut: bool) -> float:
        """The largest violation, among the columns in use if the pursuit was cut."""
        scores = self._scores(fit)
        return float((scores[fit.model.columns] if cut else scores).max(initial=0))

    def _quadratic(self, fit: Fit, scores: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return candidates, and the Hessian's active, cross and candidate blocks."""
        problem, columns = self.problem, fit.model.columns
        if self._exact:
            for column, row in zip(columns.tolist(), fit.block, strict=True):
                if column not in self._gram_rows:
                    self._gram_rows[column] = problem.backward(row[None])[0]
            self._gram_rows = {j: self._gram_rows[j] for j in columns.tolist()}
            rows = np.reshape([*self._gram_rows.values()], (len(columns), len(scores)))
            active = rows[:, columns] + problem.ridge * np.eye(len(columns))
            own = np.full((len(scores), 1, 1), 1 + problem.ridge)
            return np.arange(len(scores)), active, rows, own
        count = min(SHORTLIST, len(scores))
        candidates = np.sort(np.argpartition(-scores, count - 1)[:count])
        curvature, block = problem.curvature(fit.predictions), problem.block(candidates)
        rows = with_intercept(problem, fit.block)
        own = (curvature @ np.square(block).T).T + problem.ridge * np.eye(
            problem.n_outputs
        )
        active = own_hessian(problem, curvature, rows)
        return candidates, active, cross_hessian(curvature, rows, block), own

    def _moves(
        self, fit: Fit, scores: np.ndarray, swap: bool
    ) -> Iterator[tuple[float, int, int]]:
        """Yield (estimated gain, position to drop or -1, column to add), best first."""
        candidates, active, cross, own = self._quadratic(fit, scores)
        model, n_outputs = fit.model, self.problem.n_outputs
        root = np.linalg.inv(definite_factor(active)) if len(active) else active
        whitened = (root @ cross).reshape(len(active), len(candidates), n_outputs)
        curvatures = own - np.einsum("ija,ijb->jab", whitened, whitened)
        slopes = self.slopes(fit)[candidates]
        closed = np.isin(candidates, model.columns) | (
            self.problem.features.norms[candidates] == 0
        )

        def gains(
            slopes: np.ndarray, curvatures: np.ndarray, one_sided: bool
        ) -> np.ndarray:
            slopes = np.minimum(slopes, 0) if one_sided else slopes
            return np.where(closed, -np.inf, _gains(slopes, curvatures, own))

        table: dict[int, np.ndarray] = {}
        if swap:
            droppable = np.flatnonzero(~np.isin(model.columns, self.forced)).tolist()
        else:
            allowed = self.problem.variables.open_slopes(slopes.T, candidates).T
            table[-1], droppable = gains(allowed, curvatures, False), []
        for position in droppable:
            # Set a column's coefficients to zero, and let the others make up for it.
            part = slice(position * n_outputs, (position + 1) * n_outputs)
            inverse, coef = root[:, part].T @ root, model.coef[:, position]
            pivot = np.linalg.inv(inverse[:, part])
            shares = np.einsum("ia,ijb->jab", root[:, part], whitened)
            others = model.coef.T.ravel() - (coef @ pivot @ inverse)[: model.coef.size]
            table[position] = (
                gains(
                    slopes - np.einsum("a,jab->jb", pivot @ coef, shares),
                    curvatures + np.einsum("jab,ac,jcd->jbd", shares, pivot, shares),
                    self.positive and np.delete(others, part).min(initial=0) >= 0,
                )
                - coef @ pivot @ coef / 2
            )
        estimates = np.array([*table.values()])
        for _ in range(estimates.size):
            row, column = np.unravel_index(estimates.argmax(), estimates.shape)
            if estimates[row, column] == -np.inf:
                return
            yield estimates[row, column], [*table][row], candidates[column]
            estimates[row, column] = -np.inf

    def _apply(self, fit: Fit, position: int, column: int) -> Fit:
        kept = np.arange(len(fit.block)) != position
        return self._replace(fit, kept, np.array([column], np.intp))

    def _replace(self, fit: Fit, kept: np.ndarray | slice, new: np.ndarray) -> Fit:
        block = np.vstack([fit.block[kept], self.problem.block(new)])
        return self.fit(
            np.concatenate([fit.model.columns[kept], new]), fit.model, block
        )

    def _outside_scores(self, fit: Fit) -> tuple[np.ndarray, float]:
        """The scores of the columns that are not in use, and the least that counts."""
        scores = self._scores(fit)
        scores[fit.model.columns] = 0
        gradient = self.problem.loss.gradient(fit.predictions)
        floor = self.problem.least_slope(self._tol, self._unit, gradient)
        return scores, floor / self._unit

    def _least_gain(self, fit: Fit) -> float:
        """An exchange must gain more than rounding, or two could undo each other."""
        return 1e-9 * fit.model.objective + 1e-24 * self._null.model.objective

    def strengths(self, fit: Fit) -> np.ndarray:
        """The squared norm of the gradient along each column, or along its group."""
        return np.square(self.slopes(fit)).sum(axis=1)

    def improve(self, fit: Fit, selection: str) -> Fit | None:
        """Add a column, or exchange one with "swap"; return None if nothing helps."""
        (scores, floor), swap = self._outside_scores(fit), selection == "swap"
        if scores.max() <= floor:
            return None
        if selection == "gradient":
            found = self._apply(fit, -1, int(scores.argmax()))
            return found if found.model.objective < fit.model.objective else None
        best, value = None, fit.model.objective
        gain, trials = 0.0, float(_ADDITIONS_TRIED)
        if swap:
            gain, trials = self._least_gain(fit), EXCHANGES_TRIED
        if len(scores) <= SHORTLIST:
            trials = np.inf
        for count, (estimate, position, column) in enumerate(
            self._moves(fit, scores, swap)
        ):
            if self._exact and estimate <= gain * (1 + 1e-9):
                break
            # Where estimates are rough, go on past the best only while none has helped.
            if not self._exact and (
                count >= trials or (swap and best and estimate < gain)
            ):
                break
            found = self._apply(fit, position, column)
            if value - found.model.objective > gain:
                best, gain = found, value - found.model.objective
        if best is None and not swap:
            # The estimates can miss a column that depends on an unused forced one.
            return self.improve(fit, "gradient")
        return best

    def exchange(self, model: SparseModel) -> Iterator[Fit]:
        """Yield ever better models of no more columns, until no exchange helps."""
        fit = self.fit(model.columns, model)
        size = self.problem.size(model.columns)
        while True:
            # Over a cone an exchange can empty other columns, whose places are free.
            has_room = self.problem.size(fit.model.columns) < size
            better = self.improve(fit, "forward") if has_room else None
            better = better or self.improve(fit, "swap")
            if better is None:
                return
            fit = better
            yield fit
