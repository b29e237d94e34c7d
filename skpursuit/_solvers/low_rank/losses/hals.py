"""The update of one factor under the weighted squared error.

Non-negative rows take accelerated HALS (Gillis and Glineur 2012), rows with their own
weights an exact solve, and structured columns the atomic power method.
"""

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
from ..constraint import FactorProblem
from .exact_codes import column_norms, reciprocals

# The most elements of the rows' own Gram matrices that are held at a time.
_BLOCK_SIZE = 2**16
# Accelerated HALS: repeat inner passes while they cost under this fraction of X @ H.
_PASS_COST_FRACTION = 0.15
# Beyond the maximum, it pays better to update the other factor first.
_MIN_PASSES, _MAX_PASSES = 2, 12
# This many coordinate steps cost no more than loading a row, so a low rank gets more
# passes.
_CHEAP_STEPS = 30
# A ridge of this fraction of a typical atom's square conditions a row so well that this
# many passes do as much as an exact solve, in a fraction of the time.
_FIRM_RIDGE, _PASSES_PER_ROW = 3e-3, 4
# Filling missing values from the model, as in EM, shortens a row's steps by about the
# fraction that is missing. Up to this fraction, that beats a Gram matrix for each row.
_MAX_FILLED_FRACTION = 0.5
# Without a firm ridge, no row may lack more than this fraction of the information on a
# code. EM stalls on a row that lacks a whole peak, or a column in large units.
_MAX_MISSING_INFORMATION = 0.75
# The step size that is tried when a full step makes two columns too much alike.
_SHORT_STEP = 0.3


def count_passes(data: Observed, rank: int, by_rows: bool = True) -> int:
    """Return how many HALS passes reuse one product with the data."""
    # The cost of that product, in HALS passes.
    ratio = data.n_nonzero * (1 + 4 / rank) / (data.shape[0] * rank)
    count = _MIN_PASSES + int(_PASS_COST_FRACTION * ratio)
    if data.is_complete and by_rows:
        count = max(count, _CHEAP_STEPS // rank)
    return min(count, _MAX_PASSES)


def _has_firm_ridge(problem: FactorProblem) -> bool:
    data, squares = problem.data, np.sort(problem.gram.diagonal())
    typical = data.total_weight / math.prod(data.shape) * squares[len(squares) // 2]
    return bool(problem.constraint.ridge > _FIRM_RIDGE * typical)


def suits_filling(problem: FactorProblem) -> bool:
    """Say whether EM, which fills missing values from the model, converges quickly."""
    data, _, fixed_factor, gram, constraint, _ = problem
    if constraint.project or constraint.max_nonzeros or not constraint.positive:
        return False
    if data.max_missing_fraction > _MAX_FILLED_FRACTION:
        return False
    if _has_firm_ridge(problem):
        return True
    inverse = pseudo_inverses((gram + constraint.ridge * np.eye(len(gram)))[None])[0]
    # What each entry adds to the variance of each code of a complete row.
    parts = np.square(fixed_factor @ inverse)
    lacking = parts.sum(axis=0) - data.weight_product(parts).min(axis=0)
    return bool((lacking <= _MAX_MISSING_INFORMATION * inverse.diagonal()).all())


def _times(grams: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.einsum("ijk,ik->ij", grams, vectors)


def pseudo_inverses(grams: np.ndarray) -> np.ndarray:
    """Invert Gram matrices, whatever the norms of their atoms."""
    if grams.shape[-1] == 1:
        return np.divide(1, grams, out=0 * grams, where=grams > 0)
    norms = np.sqrt(np.diagonal(grams, axis1=1, axis2=2))[:, :, None]
    scale = np.divide(1, norms, out=0 * norms, where=norms > 0)
    values, vectors = np.linalg.eigh(scale * grams * scale.swapaxes(1, 2))
    values[values <= 100 * np.finfo(grams.dtype).eps * values[:, -1:]] = np.inf
    vectors *= scale
    return vectors / values[:, None] @ vectors.swapaxes(1, 2)


def _sparse_solve(
    grams: np.ndarray, targets: np.ndarray, limit: int, span: bool
) -> np.ndarray:
    """Take the better of greedy selection and of pruning the unrestricted solution.

    On coherent atoms, such as non-negative ones, either can be far from the best.
    """
    rank = targets.shape[1]
    greedy, pruned = np.zeros((2, *targets.shape))
    solve_each(grams, targets, greedy, limit, span)
    solve_each(grams, targets, pruned, rank, span)
    kept = keep_largest(pruned**2 * np.diagonal(grams, axis1=1, axis2=2), limit)
    solve_each(grams * kept[:, :, None], targets, pruned, rank, span)
    ahead = np.einsum("ij,ij->i", pruned - greedy, targets) > 0
    return np.where(ahead[:, None], pruned, greedy)


class FactorUpdate:
    """One update of some columns of a factor. A `descent` is a negative gradient."""

    def __init__(
        self, problem: FactorProblem, free: np.ndarray, relaxation: float
    ) -> None:
        self.data, self.factor, self.fixed_factor, gram, self.constraint, centre = (
            problem
        )
        self.free, self.relaxation, self.rank = free, relaxation, len(gram)
        self.grams = self.data.base_grams(self.fixed_factor, gram)
        self._problem = problem
        if self.constraint.ridge:
            self.grams = self.grams + self.constraint.ridge * np.eye(
                self.rank, dtype=gram.dtype
            )
        self._ridge_term = (
            None if centre is None else self.constraint.ridge * centre[free]
        )
        trailing = free[0] + len(free) == self.rank
        self.moving = (
            self.fixed_factor[:, free[0] :]
            if trailing
            else self.fixed_factor.take(free, axis=1)
        )
        self.n_passes = count_passes(
            self.data, self.rank, self.constraint.project is None
        )

    def with_ridge_term(self, targets: np.ndarray) -> np.ndarray:
        """Add the ridge times its centre to products with the data, in place."""
        if self._ridge_term is not None:
            targets += self._ridge_term
        return targets

    def _update_group(
        self, block: np.ndarray, targets: np.ndarray, group: int
    ) -> float:
        gram = self.grams[group]
        if self.constraint.positive:
            return hals(block, targets, gram, self.n_passes, self.relaxation)
        descent = targets - block @ gram[:, self.free]
        step = descent @ self._inverses[group]
        block[:, self.free] += self.relaxation * step
        gain = np.einsum("ij,ij->", step, descent, dtype=np.float64)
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

    def _hals_filled(self, rows: slice, targets: np.ndarray) -> float:
        """Fill missing values from the model, so that all rows have one Gram matrix.

        That majorizes the loss, by the squared changes of the filled values.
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

    def _hals_each_row(self, rows: slice, targets: np.ndarray) -> float:
        """Each row has its own Gram matrix, which a ridge has made easy."""
        gain, size = 0.0, _BLOCK_SIZE // (self.rank * len(self.free))
        for part in chunks(rows.stop, size, rows.start):
            checkpoint()
            gain += hals_by_row(
                self.factor[part],
                targets[part.start - rows.start : part.stop - rows.start],
                self.data.row_grams(part, self.fixed_factor, self.grams, self.free),
                self.free,
                _PASSES_PER_ROW,
                self.relaxation,
                self.constraint.positive,
            )
        return gain

    def update_each_row(self, rows: slice, targets: np.ndarray) -> float:
        """Each row has its own Gram matrix, and is solved exactly."""
        free, limit, span, gain = (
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
            descent = targets[part.start - rows.start : part.stop - rows.start]
            descent = descent - _times(grams, block)
            grams = grams if len(free) == self.rank else grams.take(free, axis=2)
            old = block.take(free, axis=1).astype(np.float64)
            if limit is None:
                new, aim = old.copy(), _times(grams, old) + self.relaxation * descent
                solve_each(grams, aim, new, len(free), span)
            else:
                new = _sparse_solve(grams, _times(grams, old) + descent, limit, span)
            gains = np.einsum(
                "ij,ij->i", new - old, 2 * descent - _times(grams, new - old)
            )
            block[:, free] = np.where(gains[:, None] >= 0, new, old)
            gain += gains.clip(0).sum()
        return gain

    def by_rows(self) -> tuple[float, np.ndarray]:
        """Without structure in the columns, each row is a problem of its own."""
        data, rank = self.data, self.rank
        update = self._update_by_group
        row_work = (self.n_passes + 2) * rank * (rank + 12)
        if data.extra is not None or self.constraint.max_nonzeros is not None:
            listed = data.extra.values.size / data.shape[0] if data.extra else 0
            is_firm = _has_firm_ridge(self._problem)
            is_easy = is_firm and self.constraint.max_nonzeros is None
            if is_easy and suits_filling(self._problem):
                update = self._hals_filled
                row_work += int(10 * listed * rank)
            else:
                update = self._hals_each_row if is_easy else self.update_each_row
                row_work = int(4000 + (listed + 40) * rank**2)
        elif not self.constraint.positive:
            self._inverses = pseudo_inverses(self.grams[:, self.free][:, :, self.free])

        def improve(rows: slice, targets: np.ndarray) -> tuple[float, np.ndarray]:
            block = self.factor[rows]
            return update(rows, self.with_ridge_term(targets)), block.T @ block

        gains, grams = zip(
            *data.map_product(self.moving, improve, row_work), strict=True
        )
        return sum(gains), sum(grams[1:], grams[0])

    def _stays_distinct(self, F: np.ndarray, j: int, new: np.ndarray) -> bool:
        """Say whether a new vector for a column is unlike enough to the others."""
        if self.constraint.max_cosine is None or not new.any():
            return True
        scale = reciprocals(column_norms(F))
        before = np.abs(F[:, j] @ F) * scale * scale[j]
        after = np.abs(new @ F) * scale / np.linalg.norm(new)
        after[j] = 0
        return bool((after <= np.maximum(before, self.constraint.max_cosine)).all())

    def _move(self, F: np.ndarray, j: int, descent: np.ndarray, d: np.ndarray) -> float:
        """Replace one column, whose entries have the curvatures `d`."""
        assert self.constraint.project is not None
        vector, safe = F[:, j], np.maximum(d, 1e-12 * d.max())
        # If the projection spoils a relaxed step, a plain one still descends.
        step_sizes = [1.0] if self.relaxation == 1 else [self.relaxation, 1.0]
        if self.constraint.max_cosine is not None:
            step_sizes.append(_SHORT_STEP)
        for step_size in step_sizes:
            # An entry that no observation bears on is left at zero.
            new = np.where(d > 0, vector + step_size * descent / safe, 0)
            if j >= self.constraint.n_given:
                new = self.constraint.project(new, safe, vector)
            step = new - vector
            gain = float(step @ (2 * descent - d * step))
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
