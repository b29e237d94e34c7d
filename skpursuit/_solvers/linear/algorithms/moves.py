"""Estimate what adding or exchanging one column gains, on the quadratic model.

For least squares that is exact over the span, and an upper bound over a cone or a box.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...._numerics import definite_factor
from ...._utils import chunks
from ..problem import ScaledProblem, SparseModel
from ..refit import RowRefit

#: For a loss that is not quadratic, gains are estimated for this many columns, chosen
#: by their gradient.
SHORTLIST = 32
# The exchanges whose gains are estimated at a time.
_BLOCK_SIZE = 2**15


class Move(NamedTuple):
    """A column to add, and the position of one to drop, or -1."""

    gain: float
    position: int
    column: int


def _gains(gradient: np.ndarray, curvatures: np.ndarray, own: np.ndarray) -> np.ndarray:
    """The decrease of quadratics; none where a column's `own` curvature is used up.

    The last axis of the gradient, and the last two of the others, are the outputs.
    """
    if gradient.shape[-1] == 1:
        left, floor = curvatures[..., 0, 0], 1e-13 * own[..., 0, 0]
        denominators = np.where(left > floor, 2 * (left + floor), np.inf)
        return np.square(gradient[..., 0]) / denominators
    left, own = curvatures.trace(axis1=-1, axis2=-2), own.trace(axis1=-1, axis2=-2)
    identity, usable = np.eye(gradient.shape[-1]), left > 1e-13 * own
    ridge = (1e-13 * own + 1e-300)[:, None, None] * identity
    curvatures = np.where(usable[..., None, None], curvatures + ridge, identity)
    steps = np.linalg.solve(curvatures, gradient[..., None])[..., 0]
    return usable * (gradient * steps).sum(axis=-1) / 2


class _Removals(NamedTuple):
    """Set each of some columns' coefficients to zero, and let the others make up.

    The first axis is the column, and the second of a change is the candidate.
    """

    loss_increase: np.ndarray
    gradient_change: np.ndarray
    curvature_change: np.ndarray
    #: Whether no other coefficient becomes negative.
    stays_positive: np.ndarray

    @classmethod
    def of(
        cls, root: np.ndarray, whitened: np.ndarray, coef: np.ndarray, positions: Any
    ) -> "_Removals":
        """`root` is the inverse of the active Hessian's Cholesky factor."""
        (width, size), count = coef.shape, len(positions)
        rows = root.T[: coef.size].reshape(size, width, -1)[positions]
        pivots = np.linalg.inv(rows @ rows.transpose(0, 2, 1))
        own = coef.T[positions]
        steps = (pivots @ own[..., None])[..., 0]
        overlaps = rows.reshape(count * width, -1) @ whitened.reshape(len(root), -1)
        overlaps = overlaps.reshape(count, width, -1, width)
        others = coef.T.ravel() - (steps[:, None] @ rows)[:, 0] @ root[:, : coef.size]
        others.reshape(count, size, width)[np.arange(count), positions] = 0
        scaled = np.einsum("iac,icjd->iajd", pivots, overlaps)
        return cls(
            (steps * own).sum(axis=1) / 2,
            -np.einsum("ia,iajb->ijb", steps, overlaps),
            np.einsum("iajb,iajd->ijbd", overlaps, scaled),
            others.min(axis=1) >= 0,
        )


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
            products = loss.hessian_product(raw, changes)[:, output:]
            products = products.reshape(-1, design.n_rows) @ block.T
            products = products.reshape(len(block), -1, len(block))
            hessian[:, output, :, output:] = products.transpose(0, 2, 1)
            hessian[:, output:, :, output] = products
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
        gradient, constraint = gradient[:, candidates], problem.constraint

        def gains(gradient: np.ndarray, curvatures: np.ndarray) -> np.ndarray:
            if problem.penalty.l1:
                shrunk = problem.penalty.subgradient(
                    gradient.swapaxes(-1, -2), 0, candidates
                )
                gradient = shrunk.swapaxes(-1, -2)
            return _gains(gradient, curvatures, own)

        estimates = np.empty((len(droppable) or 1, len(candidates)))
        if not droppable:
            feasible = constraint.project_gradient(gradient, candidates)
            estimates[0] = gains(feasible.T, curvatures)
        for part in chunks(len(droppable), _BLOCK_SIZE // curvatures.size):
            removals = _Removals.of(root, whitened, model.coef, droppable[part])
            moved = gradient.T + removals.gradient_change
            if constraint.domain == "cone" and constraint.bounds is None:
                moved[removals.stays_positive] = moved[removals.stays_positive].clip(
                    max=0
                )
            estimates[part] = gains(moved, curvatures + removals.curvature_change)
            estimates[part] -= removals.loss_increase[:, None]
        is_closed = problem.design.features.norms == 0
        is_closed[model.columns] = True
        estimates[:, is_closed[candidates]] = -np.inf
        for _ in range(estimates.size):
            row, column = divmod(int(estimates.argmax()), len(candidates))
            if estimates[row, column] == -np.inf:
                return
            position = droppable[row] if droppable else -1
            yield Move(estimates[row, column], position, candidates[column])
            estimates[row, column] = -np.inf
