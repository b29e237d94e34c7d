"""The factors of a low-rank model, and their alternating updates."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import khatri_rao

from ..._matrix import Observed
from ..._utils import chunks, require_memory
from .constraint import FactorConstraint, FactorProblem
from .losses import EntryLoss, Function, column_norms, reciprocals
from .penalty import (
    penalized_squares,
    recentring_gain,
    ridge_centre,
    rotate_to_least_ridge,
)

CODES, COMPONENTS = 0, 1
# The elements of a factor that are copied at a time, to keep temporary arrays small.
_BLOCK_SIZE = 2**15
# A vector is negated only if that keeps clearly more of it, so rounding never decides.
_FLIP_MARGIN = 1.01
# Columns of this norm use the range of float16, whose largest number is nearly 2**16.
_HALF_PRECISION_NORM = 2**15
# An atom that is this small beside all of them together is rounding error.
_DEAD = 1e-7
_PLAIN = FactorConstraint()

Snapshot = list[tuple[np.ndarray, np.ndarray]]
#: Takes the loss as a function of the atoms' weights, and those; returns better ones.
Reweigh = Callable[[Function, np.ndarray], np.ndarray]


def row_blocks(factor: np.ndarray) -> list[slice]:
    """Split the rows of a factor into blocks that are cheap to copy."""
    return chunks(len(factor), _BLOCK_SIZE // max(factor.shape[1], 1))


def _product_without(grams: list[np.ndarray], axis: int) -> np.ndarray:
    """Return the Gram matrix of the Khatri-Rao product of all factors but one."""
    return reduce(np.multiply, grams[:axis] + grams[axis + 1 :])


class Factors:
    """A sum of atoms, each the outer product of one column from every factor.

    A matrix has the factors CODES and COMPONENTS, and a tensor has more. All are
    treated alike and updated in place, and the residual is never formed.

    Parameters
    ----------
    data : sequence of Observed
        For each factor, the data with that factor's axis as the rows.
    constraints : sequence of FactorConstraint
    entry_loss : EntryLoss
    max_rank : int

    Attributes
    ----------
    rank : int
        The number of leading columns in use.
    loss : float
        The objective, with the ridge penalties.
    alpha : float
        The ridge, in a unit that does not depend on the units or the size of the data.
    weight_axis : int
        The factor that takes a change of an atom's weight, or of its sign.
    """

    #: Whether the rows of the data and of the codes are in this process's memory.
    is_local = True

    def __init__(
        self,
        data: Sequence[Observed],
        constraints: Sequence[FactorConstraint],
        entry_loss: EntryLoss,
        max_rank: int,
    ) -> None:
        self.data, self.constraints, self.entry_loss = (
            data,
            list(constraints),
            entry_loss,
        )
        self.axes, self.dtype = range(len(data)), data[CODES].dtype
        self.n_given, self.weight_axis = constraints[CODES].n_given, CODES
        self.total = entry_loss.scale(data[CODES])
        # Beside the factors there are a few Gram matrices, which matter at a huge rank.
        size = sum(X.shape[0] for X in data) + 4 * max_rank, max_rank
        require_memory(size, "The factors", "Lower n_components.", self.dtype.itemsize)
        self._storage = [np.zeros((X.shape[0], max_rank), self.dtype) for X in data]
        self.rank, self.alpha = 0, 0.0
        self.refresh()

    def __getitem__(self, axis: int) -> np.ndarray:
        return self._storage[axis][:, : self.rank]

    def fixed_factor(self, axis: int) -> np.ndarray:
        """Return the matrix that a factor is multiplied by, to model its data."""
        first, *others = (self[other] for other in self.axes if other != axis)
        if not (others and self.rank):
            return first
        return np.ascontiguousarray(reduce(khatri_rao, others, first))

    def _subproblem(self, axis: int) -> FactorProblem:
        fixed_factor, gram = (
            self.fixed_factor(axis),
            _product_without(self._grams, axis),
        )
        data, constraint = self.data[axis], self.constraints[axis]
        return FactorProblem(
            data, self[axis], fixed_factor, gram, constraint, self.centre(axis)
        )

    def centre(self, axis: int) -> np.ndarray | None:
        """Return the row that the ridge shrinks a factor's rows toward, unless zero."""
        return ridge_centre(self[axis], self.constraints[axis])

    def _squares(self, axis: int) -> np.ndarray:
        return penalized_squares(self[axis], self._grams[axis], self.constraints[axis])

    def penalty(self) -> float:
        """Return the ridge's part of the loss."""
        ridge = self.constraints[CODES].ridge
        if not ridge:
            return 0.0
        return ridge * float(sum(self._squares(axis).sum() for axis in self.axes))

    def refresh_grams(self) -> None:
        """Recompute the Gram matrices from the factors."""
        self._grams = [self[axis].T @ self[axis] for axis in self.axes]

    def error(self) -> float:
        """Return the loss without the penalty."""
        return self.entry_loss.value(
            self.data[CODES], self[CODES], self.fixed_factor(CODES)
        )

    def refresh(self) -> None:
        """Recompute the Gram matrices and the loss from the factors."""
        self.refresh_grams()
        self.loss = self.error() + self.penalty()

    def refine_loss(self) -> None:
        """Recover the digits that the loss of a close fit has lost to cancellation."""
        if self.is_local and not self.constraints[CODES].ridge:
            model = self[CODES], self.fixed_factor(CODES)
            self.loss = self.entry_loss.refined_value(
                self.data[CODES], *model, self.loss
            )

    def assign(self, factors: Sequence[np.ndarray]) -> None:
        """Replace all atoms."""
        self.rank = factors[CODES].shape[1]
        for axis, factor in enumerate(factors):
            self[axis][:] = factor
        self.refresh()

    @cached_property
    def typical_norm(self) -> float:
        """The norm of each vector of an even atom that is as large as the data."""
        data = self.data[CODES]
        squares = data.total / (data.total_weight or 1) * math.prod(data.shape)
        return (squares or 1.0) ** (0.5 / len(self.axes))

    @cached_property
    def ridge_per_alpha(self) -> float:
        return (self.total or 1.0) / self.typical_norm**2

    def set_alpha(self, alpha: float) -> None:
        """Put a ridge on all factors."""
        if alpha != self.alpha:
            before, ridge = self.penalty(), alpha * self.ridge_per_alpha
            self.constraints = [
                replace(constraint, ridge=ridge) for constraint in self.constraints
            ]
            self.alpha, self.loss = alpha, max(self.loss - before, 0) + self.penalty()

    @property
    def is_unconstrained(self) -> bool:
        return not any(
            constraint.positive or constraint.project for constraint in self.constraints
        )

    def balance(self, first: int = 0) -> float:
        """Split each atom from `first` on evenly among the factors; return the gain.

        Atoms without constraints also become orthogonal. The model stays the same, and
        the ridge penalty falls to the least that this model allows.
        """
        first, ridge = max(first, self.n_given), self.constraints[CODES].ridge
        shortest = min(X.shape[0] for X in self.data)
        if (
            first == self.n_given < self.rank <= first + shortest
            and self.is_unconstrained
        ):
            before = self.penalty()
            W, H = (self[axis][:, first:] for axis in self.axes)
            rotate_to_least_ridge(W, H, self.centre(CODES) is not None)
            self.refresh_grams()
            gain = before - self.penalty()
        else:
            squares = np.array([self._squares(axis)[first:] for axis in self.axes])
            even = np.prod(squares ** (1 / len(squares)), axis=0)
            ratios = np.ones((len(squares), self.rank), self.dtype)
            ratios[:, first:] = np.sqrt(even / np.maximum(squares, 1e-300))
            for axis, ratio in enumerate(ratios):
                self[axis][:] *= ratio
                self._grams[axis] = self._grams[axis] * ratio * ratio[:, None]
            gain = ridge * float((squares - even).sum())
        self.loss = max(self.loss - gain, 0)
        return gain

    def _improve(
        self, axis: int, first: int, relaxation: float
    ) -> tuple[float, np.ndarray]:
        problem = self._subproblem(axis)
        gain, gram = self.entry_loss.improve(problem, first, relaxation)
        gain += recentring_gain(problem.factor, problem.constraint, problem.centre)
        return gain, gram

    def correct(self, relaxation: float = 1.0, first: int = 0) -> float:
        """Refit each factor of the atoms from `first` on; return the gain.

        On a single atom this is one step of the alternating atomic power method on the
        residual of the others; on several it is the block form of that method.
        """
        gain = 0.0
        for axis in self.axes:
            decrease, self._grams[axis] = self._improve(axis, first, relaxation)
            gain += decrease
        self.loss = max(self.loss - gain, 0)
        if self.constraints[CODES].ridge:
            gain += self.balance(first)
        return gain

    def iterate(self, relaxations: np.ndarray, min_gain: float) -> list[float]:
        """`correct` with the first relaxation, or with more of them; return the gains.

        Stops early after a gain of `min_gain` or less.
        """
        return [self.correct(float(relaxations[0]))]

    def impose_structure(self, first: int) -> None:
        """Move the vectors of the atoms from `first` on into their sets."""
        for axis, constraint in enumerate(self.constraints):
            if constraint.project is None:
                continue
            for column in self[axis].T[first:]:
                kept, flipped = (
                    constraint.project(v, np.ones(1), v) for v in (column, -column)
                )
                flip = np.linalg.norm(flipped) > _FLIP_MARGIN * np.linalg.norm(kept)
                column[:] = flipped if flip else kept

    def sizes(self) -> np.ndarray:
        """Return the Frobenius norm of each atom."""
        return reduce(np.multiply, [column_norms(self[axis]) for axis in self.axes])

    def dead_atoms(self) -> list[int]:
        """Return the learnt atoms that add nothing to the model."""
        sizes = self.sizes()
        dead = np.flatnonzero(sizes <= _DEAD * np.linalg.norm(sizes))
        return [int(atom) for atom in dead if atom >= self.n_given]

    def _scale(self, ratios: np.ndarray) -> None:
        self[self.weight_axis][:] *= ratios

    def reweigh(self, solver: Reweigh) -> None:
        """Let a solver set the weights, from none on the newest atom. Zeros leave."""
        sizes = self.sizes()
        scale = reciprocals(sizes)
        W, H = (
            self[CODES] * scale,
            self.fixed_factor(CODES).astype(np.float64, copy=False),
        )
        error = self.entry_loss.of_weights(self.data[CODES], W, H)
        curvatures = (
            self.constraints[CODES].ridge
            * self._squares(self.weight_axis)
            * scale
            * scale
        )

        def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = error(weights)
            return value + curvatures @ (
                weights * weights
            ), gradient + 2 * curvatures * weights

        weights = solver(loss, np.append(sizes[:-1], 0))
        self._scale(weights * scale)
        self.drop_atoms([j for j in range(self.n_given, self.rank) if not weights[j]])

    def reorder(self, order: np.ndarray) -> None:
        """Keep some atoms, in a new order."""
        self.rank = len(order)
        for factor in self._storage:
            for rows in row_blocks(factor):
                factor[rows, : self.rank] = factor[rows, order]
        self.refresh()

    def weakest_atoms(self, count: int) -> tuple[list[int], float]:
        """Return the atoms that the others can best replace, by backward elimination.

        Also returns an estimate of the increase in the loss on removing the first.
        """
        own = self.entry_loss.metric_grams([self[a] for a in self.axes], self._grams)
        grams = np.array([_product_without(own, axis) for axis in self.axes], float)
        norms = np.sqrt(np.diagonal(grams, axis1=1, axis2=2))
        sizes = grams[CODES].diagonal() * own[CODES].diagonal()
        norms[norms == 0] = 1
        cosines = grams / norms[:, :, None] / norms[:, None, :]
        ridge = 100 * np.finfo(self.dtype).eps
        inverses = np.linalg.inv(cosines + ridge * np.eye(self.rank))
        kept, weakest, increases = list(range(self.n_given, self.rank)), [], []
        for _ in range(count):
            # The loss rises by this much if one factor is refitted without constraints.
            candidates = sizes[kept] / inverses[:, kept, kept].max(axis=0)
            atom = kept.pop(candidates.argmin())
            weakest.append(atom)
            increases.append(candidates.min())
            column = inverses[:, :, atom, None]
            inverses -= column * column.transpose(0, 2, 1) / column[:, atom, None]
        return weakest, increases[0]

    def drop_atoms(self, atoms: list[int]) -> None:
        """Remove some atoms."""
        self.reorder(np.delete(np.arange(self.rank), atoms))

    def pad(self, rank: int) -> None:
        """Fill up to a rank with atoms of zero."""
        for factor in self._storage:
            factor[:, self.rank : rank] = 0
        self.rank = rank
        self.refresh_grams()

    @property
    def is_plain(self) -> bool:
        """Whether this is complete data under no constraint but non-negativity."""
        plain = self.entry_loss.is_quadratic and self.data[CODES].is_complete
        return plain and self.constraints == [_PLAIN] * len(self.constraints)

    def completed(self) -> "Factors | None":
        """Return these atoms with complete data that leaves the same residual, if any.

        Only under no constraint but non-negativity.
        """
        return self if self.is_plain else None

    def snapshot(self) -> Snapshot:
        """Return a copy. A plain one has half precision, to spare memory in a trial.

        Restoring that adds about 1e-7 of the data's squared norm to the loss, which the
        next corrections take off again.
        """
        if not self.is_plain:
            return [(self[axis].copy(), np.ones(1, self.dtype)) for axis in self.axes]
        copies = []
        for axis in self.axes:
            scale = np.sqrt(np.diagonal(self._grams[axis])) / _HALF_PRECISION_NORM
            scale[scale == 0] = 1
            copy = np.empty(self[axis].shape, np.float16)
            copies.append((np.divide(self[axis], scale, out=copy), scale))
        return copies

    def restore(self, snapshot: Snapshot) -> None:
        """Return to a snapshot."""
        self.rank = snapshot[CODES][0].shape[1]
        for axis, (copy, scale) in enumerate(snapshot):
            np.multiply(copy, scale, out=self[axis])
        self.refresh()

    def normalize(self, free_axis: int = CODES) -> None:
        """Give the columns of all factors but one unit norm."""
        for axis in set(self.axes) - {free_axis}:
            factor, project = self[axis], self.constraints[axis].project
            norms = column_norms(factor)
            self[free_axis][:] *= norms
            for atom in np.flatnonzero(norms == 0):
                # The data had no use for this atom, so any unit vector will do.
                column = factor[:, atom]
                column[atom % len(column)] = 1
                if project is not None:
                    column[:] = project(column + 1e-3, np.ones(1), 0 * column)
                norms[atom] = np.linalg.norm(column) or 1
            factor /= norms
        self.refresh_grams()

    def solve(self, axis: int = CODES) -> None:
        """Find one factor exactly, as for new rows. The loss is left out of date."""
        if not self.constraints[axis].ridge:
            self.normalize(axis)
        self.entry_loss.solve(self._subproblem(axis))

    def coordinate_gain(self) -> float:
        """Return what one more update of all factors but the codes would gain."""
        gain = 0.0
        for axis in self.axes[1:]:
            problem = self._subproblem(axis)
            trial = problem._replace(factor=problem.factor.copy())
            gain += self.entry_loss.improve(trial, 0, 1.0)[0]
        return gain
