"""The weighted squared error of a low-rank model, and the updates that lower it."""

import math

import numpy as np

from ...._kernels import (
    hals,
    hals_by_group,
    hals_by_row,
    sample,
    solve_each,
    sparse_product,
)
from ...._matrix import Observed
from ...._numerics import keep_largest
from ...._utils import checkpoint, chunks, parallel_map, split
from ..constraint import FactorProblem, Function
from .exact_codes import least_squares_codes, non_negative_codes, reciprocals

# The most elements of the rows' own Gram matrices that are held at a time.
_BLOCK_SIZE = 2**16
# Sweeps share one product with X, so more are done while they cost this fraction of it.
_SWEEP_SHARE = 0.15
# Past the most, it pays better to update the other factor first.
_MIN_SWEEPS, _MAX_SWEEPS = 2, 12
# This many steps for a row cost no more than loading it, so few atoms get more sweeps.
_CHEAP_STEPS = 30
# A ridge of this fraction of a typical atom's square conditions a row so well that the
# number of sweeps below does as much as an exact solve, in a fraction of the time.
_FIRM_RIDGE, _SWEEPS_FOR_EACH = 3e-3, 4
# Filling its gaps from the model shortens a row's steps by about the fraction of the gaps.
# Up to this share, that costs less than the row's own Gram matrix does.
_MAX_FILLED_SHARE = 0.5
# The fraction of a step that is tried when the whole makes two columns too much alike.
_SHORT_REACH = 0.3


def count_passes(data: Observed, rank: int, by_rows: bool = True) -> int:
    """Return how many sweeps over the rows' factor share one product with the data."""
    # The cost of that product, in sweeps.
    ratio = data.n_nonzero * (1 + 4 / rank) / (data.shape[0] * rank)
    count = _MIN_SWEEPS + int(_SWEEP_SHARE * ratio)
    if data.is_complete and by_rows:
        count = max(count, _CHEAP_STEPS // rank)
    return min(count, _MAX_SWEEPS)


def _times(grams: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ijk,ik->ij", grams, vectors)


def _pseudo_inverses(grams: np.ndarray) -> np.ndarray:
    """Invert Gram matrices, whatever the norms of their atoms."""
    if grams.shape[-1] == 1:
        return np.divide(1, grams, out=0 * grams, where=grams > 0)
    norms = np.sqrt(np.diagonal(grams, axis1=1, axis2=2))[:, :, None]
    scale = np.divide(1, norms, out=0 * norms, where=norms > 0)
    values, vectors = np.linalg.eigh(scale * grams * scale.swapaxes(1, 2))
    values[values <= 100 * np.finfo(grams.dtype).eps * values[:, -1:]] = np.inf
    vectors *= scale
    return vectors / values[:, None] @ vectors.swapaxes(1, 2)


def _capped(grams: np.ndarray, targets: np.ndarray, cap: int, span: bool) -> np.ndarray:
    """Take the better of greedy selection and of pruning the unrestricted solution.

    On coherent atoms, such as non-negative ones, either can be far from the best.
    """
    rank = targets.shape[1]
    greedy, pruned = np.zeros((2, *targets.shape))
    solve_each(grams, targets, greedy, cap, span)
    solve_each(grams, targets, pruned, rank, span)
    kept = keep_largest(pruned**2 * np.diagonal(grams, axis1=1, axis2=2), cap)
    solve_each(grams * kept[:, :, None], targets, pruned, rank, span)
    ahead = np.einsum("ij,ij->i", pruned - greedy, targets) > 0
    return np.where(ahead[:, None], pruned, greedy)


class _FactorUpdate:
    """One refit of some columns of a factor."""

    def __init__(
        self, problem: FactorProblem, free: np.ndarray, relaxation: float
    ) -> None:
        self.data, self.factor, self.fixed_factor, gram, self.constraint, centre = (
            problem
        )
        self.free, self.relaxation, self.rank = free, relaxation, len(gram)
        self.grams = self.data.base_grams(self.fixed_factor, gram)
        self._squares = gram.diagonal()
        if self.constraint.ridge:
            self.grams = self.grams + self.constraint.ridge * np.eye(
                self.rank, dtype=gram.dtype
            )
        self._pull = None if centre is None else self.constraint.ridge * centre[free]
        trailing = free[0] + len(free) == self.rank
        self.moving = (
            self.fixed_factor[:, free[0] :]
            if trailing
            else self.fixed_factor.take(free, axis=1)
        )
        self.n_passes = count_passes(
            self.data, self.rank, self.constraint.project is None
        )

    def pulled(self, targets: np.ndarray) -> np.ndarray:
        """Add the pull of the ridge to products with the data, in place."""
        if self._pull is not None:
            targets += self._pull
        return targets

    def _update_group(
        self, block: np.ndarray, targets: np.ndarray, group: int
    ) -> float:
        gram = self.grams[group]
        if self.constraint.positive:
            return hals(block, targets, gram, self.n_passes, self.relaxation)
        slope = targets - block @ gram[:, self.free]
        step = slope @ self._inverses[group]
        block[:, self.free] += self.relaxation * step
        gain = np.einsum("ij,ij->", step, slope, dtype=np.float64)
        return self.relaxation * (2 - self.relaxation) * float(gain)

    def _update_by_group(self, rows: slice, targets: np.ndarray) -> float:
        """Rows of one group have the same Gram matrix."""
        block = self.factor[rows]
        if self.data.groups is None:
            return self._update_group(block, targets, 0)
        gain, groups = 0.0, self.data.row_groups(rows)
        if self.constraint.positive:
            return hals_by_group(
                block, targets, self.grams, groups, self.n_passes, self.relaxation
            )
        for group in range(len(self.grams)):
            members = np.flatnonzero(groups == group)
            part = block[members]
            gain += self._update_group(part, targets[members], group)
            block[members] = part
        return gain

    def _sweep_filled(self, rows: slice, targets: np.ndarray) -> float:
        """Fill the gaps from the model, so that the rows can share a Gram matrix.

        That bounds the loss from above, by the squares of the moves in the gaps.
        """
        assert self.data.extra is not None
        extra, block = self.data.extra.csr, self.factor[rows]
        indptr = extra.indptr[rows.start : rows.stop + 1]
        entries = slice(indptr[0], indptr[-1])
        lacking, columns = -extra.data[entries], extra.indices[entries]
        indptr = indptr - indptr[0]
        before = sample(columns, indptr, block, self.fixed_factor)
        targets += sparse_product(lacking * before, columns, indptr, self.moving)
        gain = self._update_by_group(rows, targets)
        moves = sample(columns, indptr, block, self.fixed_factor) - before
        return gain + float(lacking @ (moves * moves))

    def _sweep_each_row(self, rows: slice, targets: np.ndarray) -> float:
        """Each row has its own Gram matrix, which a ridge has made easy."""
        gain, size = 0.0, _BLOCK_SIZE // (self.rank * len(self.free))
        for part in chunks(rows.stop, size, rows.start):
            checkpoint()
            gain += hals_by_row(
                self.factor[part],
                targets[part.start - rows.start : part.stop - rows.start],
                self.data.row_grams(part, self.fixed_factor, self.grams, self.free),
                self.free,
                _SWEEPS_FOR_EACH,
                self.relaxation,
                self.constraint.positive,
            )
        return gain

    def update_each_row(self, rows: slice, targets: np.ndarray) -> float:
        """Each row has its own Gram matrix, and is solved exactly."""
        free, cap, span, gain = (
            self.free,
            self.constraint.max_nonzeros,
            not self.constraint.positive,
            0.0,
        )
        size = _BLOCK_SIZE // (self.rank * len(free))
        for part in chunks(rows.stop, size, rows.start):
            checkpoint()
            block = self.factor[part]
            grams = self.data.row_grams(part, self.fixed_factor, self.grams, free)
            slope = targets[part.start - rows.start : part.stop - rows.start]
            slope = slope - _times(grams, block)
            grams = grams if len(free) == self.rank else grams.take(free, axis=2)
            old = block.take(free, axis=1).astype(np.float64)
            if cap is None:
                new, aim = old.copy(), _times(grams, old) + self.relaxation * slope
                solve_each(grams, aim, new, len(free), span)
            else:
                new = _capped(grams, _times(grams, old) + slope, cap, span)
            gains = np.einsum(
                "ij,ij->i", new - old, 2 * slope - _times(grams, new - old)
            )
            block[:, free] = np.where(gains[:, None] >= 0, new, old)
            gain += gains.clip(0).sum()
        return gain

    def _has_firm_ridge(self) -> bool:
        observed = self.data.total_weight / math.prod(self.data.shape)
        typical = observed * np.sort(self._squares)[self.rank // 2]
        return bool(self.constraint.ridge > _FIRM_RIDGE * typical)

    def by_rows(self) -> tuple[float, np.ndarray]:
        """Without structure in the columns, each row is a problem of its own."""
        data, rank = self.data, self.rank
        update = self._update_by_group
        row_work = (self.n_passes + 2) * rank * (rank + 12)
        if data.extra is not None or self.constraint.max_nonzeros is not None:
            listed = data.extra.values.size / data.shape[0] if data.extra else 0
            is_easy = self.constraint.max_nonzeros is None and self._has_firm_ridge()
            has_few_gaps = data.max_missing_fraction <= _MAX_FILLED_SHARE
            if is_easy and self.constraint.positive and has_few_gaps:
                update = self._sweep_filled
                row_work += int(10 * listed * rank)
            else:
                update = self._sweep_each_row if is_easy else self.update_each_row
                row_work = int(4000 + (listed + 40) * rank**2)
        elif not self.constraint.positive:
            self._inverses = _pseudo_inverses(self.grams[:, self.free][:, :, self.free])

        def improve(rows: slice, targets: np.ndarray) -> tuple[float, np.ndarray]:
            block = self.factor[rows]
            return update(rows, self.pulled(targets)), block.T @ block

        gains, grams = zip(
            *data.map_product(self.moving, improve, row_work), strict=True
        )
        return sum(gains), sum(grams[1:], grams[0])

    def _stays_distinct(self, F: np.ndarray, j: int, new: np.ndarray) -> bool:
        """Say whether a new vector for a column is unlike enough to the others."""
        if self.constraint.max_cosine is None or not new.any():
            return True
        scale = reciprocals(np.sqrt(np.einsum("ij,ij->j", F, F)))
        before = np.abs(F[:, j] @ F) * scale * scale[j]
        after = np.abs(new @ F) * scale / np.linalg.norm(new)
        after[j] = 0
        return bool((after <= np.maximum(before, self.constraint.max_cosine)).all())

    def _move(self, F: np.ndarray, j: int, slope: np.ndarray, d: np.ndarray) -> float:
        """Replace one column, whose entries have the curvatures `d`."""
        assert self.constraint.project is not None
        vector, safe = F[:, j], np.maximum(d, 1e-12 * d.max())
        # If the projection spoils a relaxed step, a plain one still descends.
        reaches = [1.0] if self.relaxation == 1 else [self.relaxation, 1.0]
        if self.constraint.max_cosine is not None:
            reaches.append(_SHORT_REACH)
        for reach in reaches:
            # An entry that no observation bears on is left at zero.
            new = np.where(d > 0, vector + reach * slope / safe, 0)
            if j >= self.constraint.n_given:
                new = self.constraint.project(new, safe, vector)
            step = new - vector
            gain = float(step @ (2 * slope - d * step))
            if gain >= 0 and self._stays_distinct(F, j, new):
                vector[:] = new
                return gain
        return 0.0

    def by_columns(self) -> tuple[float, np.ndarray]:
        """Atomic power iterations on each atom, against the residual of the others."""
        data, free, gain = self.data, self.free, 0.0
        targets, F = data.product(self.moving), np.array(self.factor, float, order="F")
        grams = self.grams[:, free]
        if not data.is_complete:
            grams = np.concatenate(
                parallel_map(
                    lambda rows: data.row_grams(
                        rows, self.fixed_factor, self.grams, free
                    ),
                    split(len(F), 100 * self.rank**2, _BLOCK_SIZE),
                )
            )
        for _ in range(min(self.n_passes // 2, len(free), 3)):
            for place, j in enumerate(free):
                g = grams[:, place]
                if g[:, j].max() > 0:
                    model = F @ g[0] if len(g) == 1 else np.einsum("ij,ij->i", F, g)
                    gain += self._move(F, j, targets[:, place] - model, g[:, j])
        self.factor[:] = F
        return gain, self.factor.T @ self.factor


class SquaredEntryLoss:
    """The weighted sum of squared errors."""

    is_quadratic = True

    def scale(self, data: Observed) -> float:
        return data.total

    def value(self, data: Observed, W: np.ndarray, H: np.ndarray) -> float:
        if not W.shape[1]:
            return data.total
        overlaps = data.map_product(
            H, lambda rows, XH: np.einsum("ij,ij->", XH, W[rows], dtype=np.float64)
        )
        return max(float(data.total - 2 * sum(overlaps) + data.energy(W, H)), 0)

    def row_values(self, data: Observed, W: np.ndarray, H: np.ndarray) -> np.ndarray:
        overlaps = np.einsum("ij,ij->i", data.product(H), W)
        return np.maximum(data.row_squares - 2 * overlaps + data.row_energies(W, H), 0)

    def improve(
        self, problem: FactorProblem, first: int, relaxation: float
    ) -> tuple[float, np.ndarray]:
        constraint, factor = problem.constraint, problem.factor
        # Under a cap, a new atom can enter a row only in place of an old one.
        free = constraint.free(
            first if constraint.max_nonzeros is None else 0, factor.shape[1]
        )
        if not len(free):
            return 0.0, factor.T @ factor
        update = _FactorUpdate(problem, free, relaxation)
        return update.by_rows() if constraint.project is None else update.by_columns()

    def solve(self, problem: FactorProblem) -> None:
        data, factor, fixed_factor, _, constraint, _ = problem
        if data.is_complete and not (
            constraint.max_nonzeros or constraint.ridge or constraint.frozen
        ):
            solver = non_negative_codes if constraint.positive else least_squares_codes
            solver(data, fixed_factor, factor)
        else:
            free = constraint.free(0, factor.shape[1])
            factor[:, free] = 0
            exact = _FactorUpdate(problem, free, 1.0)
            data.map_product(
                exact.moving,
                lambda rows, part: exact.update_each_row(rows, exact.pulled(part)),
                100 * exact.rank**2 + 4000,
            )

    def of_weights(self, data: Observed, W: np.ndarray, H: np.ndarray) -> Function:
        overlaps = np.einsum("ij,ij->j", data.product(H), W)
        base, free = data.base_grams(H, H.T @ H), np.arange(H.shape[1])
        if data.is_complete:
            gram = base[0] * (W.T @ W)
        else:
            gram = sum(
                np.einsum("ia,ib,iab->ab", W[r], W[r], data.row_grams(r, H, base, free))
                for r in chunks(len(W), _BLOCK_SIZE // len(free) ** 2)
            )

        def function(weights: np.ndarray) -> tuple[float, np.ndarray]:
            slope = gram @ weights - overlaps
            return float(weights @ (slope - overlaps)), 2 * slope

        return function
