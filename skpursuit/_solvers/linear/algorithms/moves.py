"""Estimate what adding or exchanging one column gains, on the quadratic model.

For least squares that is exact over the span, and an upper bound over a cone or a box.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...._numerics import definite_factor
from ..problem import ScaledProblem, SparseModel
from ..refit import RowRefit

#: For a loss that is not quadratic, gains are estimated for this many columns, chosen
#: by their gradient.
SHORTLIST = 32


class Move(NamedTuple):
    """A column to add, and the position of one to drop, or -1."""

    gain: float
    position: int
    column: int


def _gains(gradient: np.ndarray, curvatures: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The decrease of quadratics; none where a column's `own` curvature is used up."""
    left, own = curvatures.trace(axis1=-1, axis2=-2), own.trace(axis1=-1, axis2=-2)
    identity, usable = np.eye(gradient.shape[-1]), left > 1e-13 * own
    ridge = (1e-13 * own + 1e-300)[:, None, None] * identity
    curvatures = np.where(usable[:, None, None], curvatures + ridge, identity)
    if len(identity) == 1:
        steps = gradient / curvatures[:, 0]
    else:
        steps = np.linalg.solve(curvatures, gradient[..., None])[..., 0]
    return usable * np.einsum("jk,jk->j", gradient, steps) / 2


class MoveEstimator:
    """For the refits of one problem."""

    def __init__(self, problem: ScaledProblem) -> None:
        self._problem, self._gram_rows = problem, dict[int, np.ndarray]()
        design, penalty = problem.design, problem.penalty
        self._ridges = np.full(design.n_columns, penalty.ridge)
        self._ridges *= penalty.factors(slice(None))
        self._is_gram = problem.loss.is_quadratic and problem.loss.n_outputs == 1

    def _from_gram(self, columns: np.ndarray) -> tuple[np.ndarray, ...]:
        design, known = self._problem.design, self._gram_rows
        self._gram_rows = {
            j: known[j] if j in known else self._gram_row(j) for j in columns.tolist()
        }
        shape = len(columns), design.n_columns
        rows = np.reshape([*self._gram_rows.values()], shape)
        active = rows[:, columns] + np.diag(self._ridges[columns])
        return np.arange(shape[1]), active, rows, 1 + self._ridges[:, None, None]

    def _gram_row(self, column: int) -> np.ndarray:
        design = self._problem.design
        return design.correlate(
            design.stored_block(np.array([column])) * design.weights
        )[0]

    def _from_rows(
        self, refit: RowRefit, columns: np.ndarray, violations: np.ndarray
    ) -> tuple[np.ndarray, ...]:
        design, loss = self._problem.design, self._problem.loss
        count, width = min(SHORTLIST, len(violations)), loss.n_outputs
        candidates = np.sort(np.argpartition(-violations, count - 1)[:count])
        ones = np.ones((int(loss.intercept is not None), design.n_rows))
        block = np.vstack(
            [design.stored_block(columns), ones, design.block(candidates)]
        )
        first, raw = len(columns) + len(ones), refit.raw_predictions()
        hessian = np.empty((len(block), width, len(block), width))
        for output in range(width):
            changes = np.zeros((len(block), width, design.n_rows))
            changes[:, output] = block
            products = loss.hessian_product(raw, changes) @ block.T
            hessian[:, output] = products.transpose(0, 2, 1)
        ridges = np.concatenate(
            [self._ridges[columns], np.zeros(len(ones)), self._ridges[candidates]]
        )
        places = np.arange(len(block))
        hessian[places, :, places] += ridges[:, None, None] * np.eye(width)
        if width > 1 and len(ones):
            # The same shift of all intercepts changes nothing, so pin it.
            pinned = hessian[first - 1, :, first - 1]
            pinned += pinned.trace() / width**2
        own = hessian[places[first:], :, places[first:]]
        matrix, size = hessian.reshape(len(block) * width, -1), first * width
        return candidates, matrix[:size, :size], matrix[:size, size:], own

    def moves(
        self,
        refit: RowRefit,
        model: SparseModel,
        gradient: np.ndarray,
        violations: np.ndarray,
        droppable: list[int],
    ) -> Iterator[Move]:
        """Yield exchanges for some positions, or with none additions; best first."""
        problem, n_outputs = self._problem, self._problem.loss.n_outputs
        candidates, active, cross, own = (
            self._from_gram(model.columns)
            if self._is_gram
            else self._from_rows(refit, model.columns, violations)
        )
        root = np.linalg.inv(definite_factor(active)) if len(active) else active
        whitened = (root @ cross).reshape(len(active), len(candidates), n_outputs)
        curvatures = own - np.einsum("ija,ijb->jab", whitened, whitened)
        gradient = gradient[:, candidates]
        is_closed = np.isin(candidates, model.columns)
        is_closed |= problem.design.features.norms[candidates] == 0
        is_cone = (
            problem.constraint.domain == "cone" and problem.constraint.bounds is None
        )

        def gains(gradient: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
            gradient = problem.penalty.subgradient(gradient.T, 0, candidates).T
            return np.where(is_closed, -np.inf, _gains(gradient, curvatures, own))

        table: dict[int, np.ndarray] = {}
        if not droppable:
            feasible = problem.constraint.project_gradient(gradient, candidates)
            table[-1] = gains(feasible.T, curvatures)
        for position in droppable:
            # Set a column's coefficients to zero, and let the others make up for it.
            part = slice(position * n_outputs, (position + 1) * n_outputs)
            inverse, coef = root[:, part].T @ root, model.coef[:, position]
            pivot = np.linalg.inv(inverse[:, part])
            overlaps = np.einsum("ia,ijb->jab", root[:, part], whitened)
            others = model.coef.T.ravel() - (coef @ pivot @ inverse)[: model.coef.size]
            moved = gradient.T - np.einsum("a,jab->jb", pivot @ coef, overlaps)
            if is_cone and np.delete(others, part).min(initial=0) >= 0:
                moved = np.minimum(moved, 0)
            freed = np.einsum("jab,ac,jcd->jbd", overlaps, pivot, overlaps)
            table[position] = gains(moved, curvatures + freed) - coef @ pivot @ coef / 2
        estimates = np.array([*table.values()])
        for _ in range(estimates.size):
            row, column = np.unravel_index(estimates.argmax(), estimates.shape)
            if estimates[row, column] == -np.inf:
                return
            yield Move(estimates[row, column], [*table][row], candidates[column])
            estimates[row, column] = -np.inf
