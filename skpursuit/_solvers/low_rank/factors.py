"""The factors of a low-rank model, and the moves that a pursuit makes on them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import khatri_rao

from ..._matrix import Observed
from ..._utils import chunks, require_memory
from .constraint import EntryLoss, FactorConstraint, FactorProblem, Function
from .losses.exact_codes import reciprocals
from .oracle import (
    best_from_columns,
    can_try_columns,
    fibres,
    largest_residual_square,
    residual_rows,
)

CODES, COMPONENTS = 0, 1
# The elements of a factor that are copied at a time, to keep temporary arrays small.
_BLOCK_SIZE = 2**15
# The power method ends when a step adds no more than this share to its atom's worth.
_ORACLE_TOL = 2e-3
# The steps after which it ends anyway: the corrections that follow go on from there.
_MAX_ORACLE_STEPS = 100
# The steps without structure that bring a start near the best unstructured atom.
_FULL_WARM_UP = 6
# The runs from rows of the residual, if those from random starts find nothing.
_RESIDUAL_RESTARTS = 3
# Runs that differ by less than this fraction of their worth have found the same atom.
_TIE = 1e-6
# A loss below this many roundings of the data's squared norm has under five digits.
_CLOSE_FIT = 1e5
# A vector is negated only if that keeps clearly more of it, so rounding never decides.
_FLIP_MARGIN = 1.01
# Columns of this norm use the range of float16, whose largest number is nearly 2**16.
_HALF_PRECISION_NORM = 2**15
# A centred ridge still counts this fraction of the mean's square. With none, an atom whose
# codes are all alike could move its whole weight into them, and have no best scale.
_MEAN_PENALTY = 1e-4
# An atom that is this small beside all of them together is rounding error.
_DEAD = 1e-7
_PLAIN = FactorConstraint()

Snapshot = list[tuple[np.ndarray, np.ndarray]]
#: Takes the loss as a function of the atoms' weights, and those; returns better ones.
Reweigh = Callable[[Function, np.ndarray], np.ndarray]


def _row_blocks(factor: np.ndarray) -> list[slice]:
    return chunks(len(factor), _BLOCK_SIZE // max(factor.shape[1], 1))


def column_norms(factor: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->j", factor, factor, dtype=np.float64))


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
    tries_columns : bool
        Whether one run of the oracle starts from the best of the data's columns.
    """

    tries_columns = False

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

    def _fixed_gram(self, axis: int) -> np.ndarray:
        return reduce(np.multiply, self._grams[:axis] + self._grams[axis + 1 :])

    def _subproblem(self, axis: int) -> FactorProblem:
        fixed_factor, gram = self.fixed_factor(axis), self._fixed_gram(axis)
        data, constraint = self.data[axis], self.constraints[axis]
        return FactorProblem(
            data, self[axis], fixed_factor, gram, constraint, self.centre(axis)
        )

    def centre(self, axis: int) -> np.ndarray | None:
        """Return the row that the ridge pulls a factor's rows toward, unless zero."""
        constraint, factor = self.constraints[axis], self[axis]
        if not (constraint.ridge and constraint.centred):
            return None
        return (1 - _MEAN_PENALTY) / len(factor) * (np.ones(len(factor)) @ factor)

    def _squares(self, axis: int) -> np.ndarray:
        """Return what the ridge multiplies, for each column of a factor."""
        squares, centre = self._grams[axis].diagonal().astype(float), self.centre(axis)
        if centre is not None:
            squares -= len(self[axis]) / (1 - _MEAN_PENALTY) * centre * centre
            np.maximum(squares, 0, out=squares)
        for column in self.constraints[axis].frozen:
            squares[column : column + 1] = 0
        return squares

    def penalty(self) -> float:
        """Return the ridge's part of the loss."""
        ridge = self.constraints[CODES].ridge
        if not ridge:
            return 0.0
        return ridge * float(sum(self._squares(axis).sum() for axis in self.axes))

    def _refresh_grams(self) -> None:
        self._grams = [self[axis].T @ self[axis] for axis in self.axes]

    def error(self) -> float:
        """Return the loss without the penalty."""
        return self.entry_loss.value(
            self.data[CODES], self[CODES], self.fixed_factor(CODES)
        )

    def refresh(self) -> None:
        """Recompute the Gram matrices and the loss from the factors."""
        self._refresh_grams()
        self.loss = self.error() + self.penalty()

    def measure_close_fit(self) -> None:
        """The loss is a difference of large terms, with few digits left in a close fit.

        Then form the residual, unless that dwarfs the cost of the fit.
        """
        data = self.data[CODES]
        X = data.values
        if (
            self.loss < _CLOSE_FIT * np.finfo(self.dtype).eps * self.total
            and self.entry_loss.is_quadratic
            and data.is_complete
            and not (data.shift or self.constraints[CODES].ridge)
            and math.prod(X.shape) < 100 * X.values.size + 1e7
        ):
            W, H, self.loss = self[CODES], self.fixed_factor(CODES), 0
            for rows in chunks(len(W), 2**16 // len(H)):
                residual = X.rows(rows) - W[rows] @ H.T
                self.loss += np.einsum("ij,ij->", residual, residual, dtype=float)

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

    def _rotate(self) -> None:
        """Write the learnt atoms of a matrix as its singular vectors, split evenly."""
        W, H = (self[axis][:, self.n_given :] for axis in self.axes)
        # Less this fraction of their mean, the codes have the squares that a ridge counts.
        share = 0.0 if self.centre(CODES) is None else 1 - math.sqrt(_MEAN_PENALTY)
        (Q, R), (P, S) = np.linalg.qr(W - share * W.mean(axis=0)), np.linalg.qr(H)
        left, values, right = np.linalg.svd(R @ S.T)
        W[:], H[:] = Q @ (left * np.sqrt(values)), P @ (right.T * np.sqrt(values))
        W += share / (1 - share) * W.mean(axis=0)
        self._refresh_grams()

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
            self._rotate()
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
        if problem.centre is not None:
            # The centre follows the rows, which gains a little more.
            move = self.centre(axis) - problem.centre
            pull = problem.constraint.ridge * len(problem.factor) / (1 - _MEAN_PENALTY)
            gain += pull * float(move @ move)
        return gain, gram

    def correct(self, relaxation: float = 1.0, first: int = 0) -> float:
        """Refit each factor of the atoms from `first` on; return the fall in the loss.

        On a single atom this is one step of the alternating atomic power method on the
        residual of the others; on several it is the block form of that method.
        """
        gain = 0.0
        for axis in self.axes:
            fall, self._grams[axis] = self._improve(axis, first, relaxation)
            gain += fall
        self.loss = max(self.loss - gain, 0)
        if self.constraints[CODES].ridge:
            gain += self.balance(first)
        return gain

    def iterate(self, relaxations: np.ndarray, enough: float) -> list[float]:
        """`correct` with the first relaxation, or with more of them; return the gains.

        None follows a gain of `enough` or less.
        """
        return [self.correct(float(relaxations[0]))]

    def _draw(self, axis: int, first: int, random_state: np.random.RandomState) -> None:
        """Fill the columns from `first` on with starts for the power method."""
        new, constraint = self[axis][:, first:], self.constraints[axis]
        for rows in _row_blocks(new):
            if constraint.positive:
                # Uneven entries make the starts differ; the first atom needs no luck.
                draw = random_state.random_sample(new[rows].shape) if first else 1.0
                new[rows] = np.square(np.square(draw))
            else:
                new[rows] = random_state.standard_normal(new[rows].shape)
        if self.constraints[CODES].max_nonzeros is not None and first:
            # A random atom would win no place in any code, but a sample does.
            X = self.data[CODES].values
            drawn = np.asarray(random_state.randint(X.shape[0], size=new.shape[1]))
            samples = X.rows(drawn).T
            peaks = np.abs(samples).max(axis=0).clip(min=1e-30)
            # A trace of the random start keeps a sample of zeros from being useless.
            new[:] = 1e-3 * new + samples.clip(min=0) / peaks
        new /= math.sqrt(len(new))

    def _draw_from_residual(
        self, first: int, random_state: np.random.RandomState
    ) -> None:
        """Start the atoms from `first` on at what some badly fitted rows lack."""
        W, H, count = self[CODES], self.fixed_factor(CODES), self.rank - first
        rows = residual_rows(
            self.data[CODES], self.entry_loss, W, H, count, random_state
        )
        if all(constraint.positive for constraint in self.constraints):
            rows = rows.clip(min=0)
        shape = [len(self[axis]) for axis in self.axes[1:]]
        for atom, row in enumerate(rows, first):
            for axis, fibre in enumerate(fibres(row.reshape(shape)), COMPONENTS):
                if self.constraints[axis].positive:
                    fibre = np.abs(fibre)
                self[axis][:, atom] = fibre / (np.linalg.norm(fibre) or 1)

    def add_atoms(
        self,
        count: int,
        random_state: np.random.RandomState,
        warm_up: int = 1,
        from_residual: bool = False,
    ) -> None:
        """Add atoms by one step of the power method from random starts.

        Atoms with a structure take `warm_up` steps without it first. Under the
        divergence, or on request, the starts come from rows of the residual.
        """
        first, self.rank = self.rank, self.rank + count
        self[CODES][:, first:] = 0
        for axis in self.axes[1:]:
            self._draw(axis, first, random_state)
        if first and (from_residual or not self.entry_loss.is_quadratic):
            self._draw_from_residual(first, random_state)
        ridge = self.constraints[CODES].ridge
        for axis in self.axes[1:] if ridge else ():
            # Beside a ridge, a start that is too short would shrink to nothing.
            new = self[axis][:, first:]
            new *= self.typical_norm / np.maximum(column_norms(new), 1e-150)
            self.loss += ridge * float(np.square(new).sum())
        self._refresh_grams()
        constraints = self.constraints
        if any(constraint.project for constraint in constraints):
            # A random support would miss a small pattern, so look everywhere first.
            self.constraints = [
                replace(constraint, project=None) for constraint in constraints
            ]
            for _ in range(warm_up):
                self.correct(first=first)
            self.constraints = constraints
            self.impose_structure(first)
            self.refresh()
        self.correct(first=first)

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

    def _begin_run(
        self, run: int, n_restarts: int, random_state: np.random.RandomState
    ) -> None:
        """Add an atom. The first run starts near the best one without structure.

        The last starts from the best column where it can, and those between roam.
        """
        codes, project = self.constraints[CODES], self.constraints[COMPONENTS].project
        is_simple = not (codes.project or codes.max_nonzeros or codes.ridge)
        is_last = 0 < run == n_restarts - 1
        data, first = self.data[CODES], self.rank
        if (
            self.tries_columns
            and is_last
            and project
            and is_simple
            and can_try_columns(data)
        ):
            self.pad(first + 1)
            W, H = self[CODES], self[COMPONENTS]
            H[:, first] = best_from_columns(data, W, H, project)
            self._refresh_grams()
            self.correct(first=first)
        else:
            warm_up = _FULL_WARM_UP if run == 0 else 1
            self.add_atoms(1, random_state, warm_up, from_residual=run >= n_restarts)

    def add_best_atom(
        self, n_restarts: int, random_state: np.random.RandomState
    ) -> bool:
        """The oracle: add the best atom of several runs of the power method.

        Returns whether that atom is of any use.
        """
        first, before = self.rank, self.loss
        runs: list[tuple[float, list[np.ndarray]]] = []
        old = self[CODES].copy() if self.constraints[CODES].max_nonzeros else None
        rounding = 100 * np.finfo(self.dtype).eps ** 1.5 * self.total
        for run in range(n_restarts + _RESIDUAL_RESTARTS):
            if run >= n_restarts and runs and before - runs[-1][0] > rounding:
                break
            self.rank, self.loss = first, before
            if old is not None:
                self[CODES][:] = old
            self._begin_run(run, n_restarts, random_state)
            for _ in range(_MAX_ORACLE_STEPS):
                gain = self.correct(first=first)
                if gain <= _ORACLE_TOL * max(before - self.loss, _TIE * before):
                    break
            atom = [self[axis][:, first:].copy() for axis in self.axes]
            if old is not None:
                # Under a cap the new atom has displaced others, so all codes moved.
                atom[CODES] = self[CODES].copy()
            # A tie is the same atom again, and must not be settled by rounding.
            if not runs or self.loss < runs[-1][0] - _TIE * (before - self.loss):
                runs.append((self.loss, atom))
        self.loss, atom = runs[-1]
        for axis, columns in enumerate(atom):
            self[axis][:, -columns.shape[1] :] = columns
        self._refresh_grams()
        return before - self.loss > rounding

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
        bends = (
            self.constraints[CODES].ridge
            * self._squares(self.weight_axis)
            * scale
            * scale
        )

        def loss(weights: np.ndarray) -> tuple[float, np.ndarray]:
            value, gradient = error(weights)
            return value + bends @ (weights * weights), gradient + 2 * bends * weights

        weights = solver(loss, np.append(sizes[:-1], 0))
        self._scale(weights * scale)
        self.drop_atoms([j for j in range(self.n_given, self.rank) if not weights[j]])

    def reorder(self, order: np.ndarray) -> None:
        """Keep some atoms, in a new order."""
        self.rank = len(order)
        for factor in self._storage:
            for rows in _row_blocks(factor):
                factor[rows, : self.rank] = factor[rows, order]
        self.refresh()

    def weakest_atoms(self, count: int) -> tuple[list[int], float]:
        """Return the atoms that the others can best stand in for.

        Also returns an estimate of what the very weakest is worth in squared error.
        """
        grams = np.array([self._fixed_gram(axis) for axis in self.axes], dtype=float)
        norms, sizes = np.sqrt(np.diagonal(grams, axis1=1, axis2=2)), self.sizes() ** 2
        norms[norms == 0] = 1
        cosines = grams / norms[:, :, None] / norms[:, None, :]
        ridge = 100 * np.finfo(self.dtype).eps
        inverses = np.linalg.inv(cosines + ridge * np.eye(self.rank))
        kept, weakest, worth = list(range(self.n_given, self.rank)), [], []
        for _ in range(count):
            # The loss rises by this much if one factor is refitted without constraints.
            costs = sizes[kept] / inverses[:, kept, kept].max(axis=0)
            atom = kept.pop(costs.argmin())
            weakest.append(atom)
            worth.append(costs.min())
            column = inverses[:, :, atom, None]
            inverses -= column * column.transpose(0, 2, 1) / column[:, atom, None]
        return weakest, worth[0]

    def new_atom_worth(self, random_state: np.random.RandomState) -> float:
        """Estimate the most that one more atom could be worth, to plain factors."""
        W, H = self[CODES], self.fixed_factor(CODES)
        return largest_residual_square(self.data[CODES], W, H, random_state)

    def drop_atoms(self, atoms: list[int]) -> None:
        """Remove some atoms."""
        self.reorder(np.delete(np.arange(self.rank), atoms))

    def pad(self, rank: int) -> None:
        """Fill up to a rank with atoms of zero."""
        for factor in self._storage:
            factor[:, self.rank : rank] = 0
        self.rank = rank
        self._refresh_grams()

    @property
    def is_plain(self) -> bool:
        """Whether this is complete data under no constraint but non-negativity."""
        plain = self.entry_loss.is_quadratic and self.data[CODES].is_complete
        return plain and self.constraints == [_PLAIN] * len(self.constraints)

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
        self._refresh_grams()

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
