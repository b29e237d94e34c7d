"""Bi-cross-validation (Owen and Perry 2009) of the components of a matrix.

Components are fitted to some rows. Each other row is coded on nine tenths of its
columns and scored on the rest, for each tenth in turn. No fit needs a mask, so each one
has the loss, the weights and the speed of the final fit.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ...._kernels import solve_each
from ...._matrix import (
    N_FOLDS,
    Observed,
    in_single_precision,
    in_units,
    take_columns,
    take_rows,
)
from ...._utils import chunks
from ..constraint import FactorConstraint, FactorProblem
from ..factors import CODES, COMPONENTS
from ..loop import LowRankPursuit, PursuitOptions
from ..losses import EntryLoss, pseudo_inverses
from ..transform import CodePrior, coding_problem
from .held_out import Build, HeldOutFits

# A fold holds one row in this many.
_ROW_FOLDS = 3
# Further folds are used until this many rows or non-zeros are scored. With 250 rows,
# the rank of a small corpus varied 1.7-fold with the seed.
_ENOUGH_ROWS, _ENOUGH_NONZEROS = 1000, 10**6
# Of more rows, a sample is searched. A source in 0.2% of them is in 8 scored rows.
_MAX_ROWS = 12_000
# Memory limits a sample to this many non-zeros, but never to fewer rows than this.
_MAX_NONZEROS, _MIN_ROWS = 10**7, 1000
# Units change only if that moves this fraction of the held-out loss to other columns.
# At twice this, one planted rank in ten is off by one under unequal noise.
_MIN_SHIFT = 0.1
# A loss below this fraction of a column's size may be only a lack of convergence.
_MIN_NOISE = 1e-4
# Products with more entries than this wait for memory.
_MAX_CACHED = 10**6


def search_sample_size(shape: tuple[int, int], n_nonzero: int) -> int:
    """Return the number of rows on which to choose the rank."""
    affordable = _MAX_NONZEROS * shape[0] // max(n_nonzero, 1)
    return min(shape[0], _MAX_ROWS, max(affordable, _MIN_ROWS))


def _for_training(data: Observed, alpha: float) -> Observed:
    """Put a large array in float32, which is quicker, and enough for a rough fit."""
    is_large = data.is_array and data.is_complete and data.n_nonzero > _MAX_CACHED
    # Only without a ridge may the held-out rows have another unit than the fit.
    return in_single_precision(data) if is_large and not alpha else data


class _ColumnFolds:
    """Rows whose columns are split into folds, each to be predicted from the others."""

    def __init__(self, data: Observed) -> None:
        # Not in stripes, which could fall in step with the width of an image.
        labels = np.random.RandomState(0).permutation(data.shape[1]) % N_FOLDS
        folds = [np.flatnonzero(labels == label) for label in np.unique(labels)]
        self._folds = [(columns, take_columns(data, columns).T) for columns in folds]

    def _least_squares_codes(self, problem: FactorProblem) -> np.ndarray:
        """The normal equations are sums over the folds, so one pass gives them all."""
        data, W, H, _, constraint, centre = problem
        # What is left of a component without its one column may be rounding error.
        H = np.where(abs(H) > np.finfo(float).eps * abs(H).max(axis=0), H, 0)
        parts = [(held.T, H[columns]) for columns, held in self._folds]
        others, rank = 1 - np.eye(len(parts)), H.shape[1]
        targets = np.tensordot(others, [X.product(F) for X, F in parts], 1)
        if centre is not None:
            targets += constraint.ridge * centre
        ridge, free = constraint.ridge * np.eye(rank), np.arange(rank)
        if data.is_complete:
            grams = np.tensordot(others, [F.T @ F for _, F in parts], 1)
            return targets @ pseudo_inverses(grams + ridge)
        codes = np.zeros(targets.shape)
        for rows in chunks(len(W), _MAX_CACHED // (N_FOLDS * rank**2)):
            own = [
                X.row_grams(rows, F, X.base_grams(F, F.T @ F), free) for X, F in parts
            ]
            for fold, grams in enumerate(np.tensordot(others, own, 1) + ridge):
                solve_each(grams, targets[fold, rows], codes[fold, rows], rank, True)
        return codes

    def _codes(
        self, problem: FactorProblem, entry_loss: EntryLoss
    ) -> Iterator[np.ndarray]:
        """Yield the codes that are found without each fold."""
        _, W, H, _, constraint, _ = problem
        if entry_loss.is_quadratic and not (
            constraint.positive or constraint.max_nonzeros
        ):
            yield from self._least_squares_codes(problem)
            return
        for columns, _ in self._folds:
            kept = H.copy()
            kept[columns] = 0
            entry_loss.solve(problem._replace(fixed_factor=kept, gram=kept.T @ kept))
            yield W

    def losses(self, problem: FactorProblem, entry_loss: EntryLoss) -> np.ndarray:
        """Return each column's held-out loss, for the problem of coding these rows."""
        H, scorer = problem.fixed_factor, entry_loss.for_validation()
        losses, codes = np.empty(len(H)), self._codes(problem, entry_loss)
        for (columns, held), W in zip(self._folds, codes, strict=True):
            losses[columns] = scorer.row_values(held, H[columns], W)
        return losses


def held_out_loss(
    data: Observed,
    components: np.ndarray,
    constraint: FactorConstraint,
    entry_loss: EntryLoss,
    prior: CodePrior | None,
) -> float:
    """Return the mean loss of each fold of the columns, predicted from the others."""
    problem, _ = coding_problem(data, components, constraint, entry_loss, prior)
    losses = _ColumnFolds(data).losses(problem, entry_loss)
    return float(losses.sum()) / (data.total_weight or 1)


class HeldOutRows(HeldOutFits):
    """Fits of two thirds of the rows, scored column by column on the other third.

    `build` takes what the columns have been divided by, and returns a `Build`.
    """

    def __init__(
        self,
        data: Observed,
        build: Callable[[np.ndarray], Build],
        alpha: float,
        options: PursuitOptions,
    ) -> None:
        n_rows, n_columns = data.shape
        labels = options.random_state.permutation(n_rows) % _ROW_FOLDS
        needed = min(
            _ENOUGH_ROWS / n_rows, _ENOUGH_NONZEROS / max(data.n_nonzero, 1), 1
        )
        count = min(math.ceil(needed * _ROW_FOLDS), n_rows)
        held = [take_rows(data, np.flatnonzero(labels == k)) for k in range(count)]
        # A single row has to be its own training set.
        train = [
            take_rows(data, np.flatnonzero(labels != k)) if n_rows > 1 else data
            for k in range(count)
        ]
        self._build, self._units = build, np.ones(n_columns)
        self._is_weighted = data.has_unequal_weights
        fits = [
            build(self._units)([_for_training(part, alpha)], alpha) for part in train
        ]
        super().__init__(fits, held, options)
        self._column_folds = [_ColumnFolds(part) for part in held]
        #: The losses of the first rank, once it is known.
        self._baseline: np.ndarray | None = None
        self._column_scales = np.sum(
            [self._scorer.row_scales(part.T) for part in held], axis=0
        )
        self._column_counts = np.sum([part.column_nonzeros for part in held], axis=0)
        weights = np.sum([part.T.row_weights for part in held], axis=0)
        # A weighted loss is in units of the noise already.
        self._column_weights = (
            self._column_counts if self._is_weighted else weights
        ).clip(1)

    @property
    def _loss_units(self) -> np.ndarray:
        return self._units**self._scorer.degree

    def losses(self) -> np.ndarray:
        """Return the held-out loss of each column, in its own units."""
        losses = np.zeros(len(self._units))
        for held, folds, pursuit in zip(
            self._held, self._column_folds, self._pursuits, strict=True
        ):
            fit = pursuit.factors
            H = np.ascontiguousarray(fit[COMPONENTS], dtype=np.float64)
            W, constraint = np.zeros((held.shape[0], fit.rank)), fit.constraints[CODES]
            if constraint.max_nonzeros is None:
                # Many cones fit the training rows equally well, and a new row can lie
                # just outside the one found. That is no reason for a further component,
                # so least-squares codes may be negative here.
                constraint = replace(constraint, positive=False)
            problem = FactorProblem(held, W, H, H.T @ H, constraint, fit.centre(CODES))
            losses += folds.losses(problem, fit.entry_loss.with_rough_solve())
        return losses * self._loss_units

    def score(self, losses: np.ndarray) -> float:
        """Sum the columns' losses, none above what it was at the first rank.

        A component that lies mostly in one column gets a wild code when that column is
        held out. That shows nothing about the other components.
        """
        if self._baseline is not None:
            losses = np.minimum(losses, self._baseline)
        return float((losses / self._loss_units).sum())

    def beats_first(self, losses: np.ndarray, first: np.ndarray) -> bool:
        """Apply the one-standard-error rule to the columns' gains on the first rank.

        No rank can lose to the first in `score`. Here a column can count against a rank
        as much as any column counts for it.
        """
        # Where weights give the noise, a column far above it has a source of its own.
        if self._is_weighted and self._better_units(first) is not None:
            return True
        gains = (first - losses) / self._loss_units
        gains = gains.clip(min=-gains.max(initial=0))
        return bool(gains.sum() > np.linalg.norm(gains))

    def _better_units(self, losses: np.ndarray) -> np.ndarray | None:
        """Return units in which no column is noisier than the median, if needed."""
        if not (self._column_scales.any() and losses.any()):
            return None
        noise = np.maximum(losses, _MIN_NOISE * self._column_scales)
        # The typical loss is per non-zero, so that the many rare words of a corpus do
        # not make the common ones seem noisy.
        is_used = self._column_counts > 0
        typical = np.median(noise[is_used] / self._column_counts[is_used])
        ratios = np.maximum(noise / self._column_weights / typical, 1)
        old, new = losses / self._loss_units, losses / ratios
        shift = abs(old / old.sum() - new / new.sum()).sum() / 2
        return None if shift < _MIN_SHIFT else ratios ** (1 / self._scorer.degree)

    def adapt(self, losses: np.ndarray) -> bool:
        """Scale down the noisiest columns, unless weights have set the units."""
        if self._baseline is None:
            self._baseline = losses
        if self._is_weighted or (units := self._better_units(losses)) is None:
            return False
        change, self._units = units / self._units, units
        self._held = [in_units(part, change) for part in self._held]
        self._column_folds = [_ColumnFolds(part) for part in self._held]
        for place, pursuit in enumerate(self._pursuits):
            fit = pursuit.factors
            train = _for_training(in_units(fit.data[CODES], change), fit.alpha)
            scaled = self._build(units)([train], fit.alpha)
            codes = fit[CODES] * (fit.data[CODES].unit / train.unit)
            scaled.assign([codes, fit[COMPONENTS] / change[:, None]])
            self._pursuits[place] = LowRankPursuit(scaled, pursuit.options)
        return True

    def start(self) -> list[np.ndarray]:
        """Return the components alone, in the data's units."""
        return [self.factors[COMPONENTS] * self._units[:, None]]
