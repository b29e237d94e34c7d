"""Learn a non-negative factorization from one block of rows after another."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...._matrix import Observed
from ...._utils import threads
from ..block_pursuit import BlockPursuit, block_tol
from ..constraint import EntryLoss, FactorProblem
from ..factors import CODES, COMPONENTS, Factors
from ..loop import FitReport, PursuitOptions
from ..tuning.rank import RankValidation
from .nmf import NMFFit, NMFModel
from .row_summary import RowSummary

# The rows of the summary for each component, by the degree of the loss. Fewer let the
# components overfit them. A row costs the divergence far more time.
_ROWS_PER_ATOM = {2: 16, 1: 10}
_MIN_ROWS = 50
# Below this fraction of the data's size, a rough fit's error can be many times the least.
_CLOSE_FIT = 3e-3
# Rows that add this many times the mean loss of earlier ones may need a new component.
_SURPRISE = 2.0
# A stream is long once a row of the summary stands for this many.
_LONG_STREAM = 4
# A fit that has left no record of its rows counts as this many, like the next block's.
_ASSUMED_ROWS = 2000
# The few iterations of a block pay for new threads only from this many multiply-adds
# each. An entry costs the divergence so many times as much.
_MIN_SHARED_WORK, _DIVERGENCE_COST = 5e6, 10


class StreamFit(NamedTuple):
    """The model after a block, in the user's units."""

    components: np.ndarray
    summary: RowSummary
    #: Its losses are those of all blocks, in the engine's units.
    report: FitReport
    validation: RankValidation | None = None


def code_sizes(codes: np.ndarray, entry_loss: EntryLoss) -> np.ndarray:
    """Return the norm of each column of codes, of the order that suits a loss."""
    if not entry_loss.is_quadratic:
        return codes.sum(axis=0, dtype=np.float64)
    with np.errstate(over="ignore"):
        sizes = np.sqrt(np.einsum("ij,ij->j", codes, codes, dtype=np.float64))
    is_safe = 1e-100 < sizes.max() < 1e100
    return sizes if is_safe else np.hypot.reduce(codes, axis=0, dtype=np.float64)


@dataclass(frozen=True)
class StreamModel(NMFModel):
    """Fits each block together with a `RowSummary` of those before it."""

    @property
    def degree(self) -> int:
        return 2 if self.entry_loss.is_quadratic else 1

    def _masses(self, data: Observed) -> np.ndarray:
        if self.entry_loss.is_quadratic:
            return data.row_squares.astype(np.float64)
        return data.product(np.ones((data.shape[1], 1)))[:, 0]

    def _threads(self, data: Observed, rank: int) -> AbstractContextManager[None]:
        cost = 1 if self.entry_loss.is_quadratic else _DIVERGENCE_COST
        work = rank * (cost * data.values.values.size + 2 * rank * data.shape[1])
        return threads(1) if work < _MIN_SHARED_WORK else nullcontext()

    def _merge(
        self, summary: RowSummary, data: Observed, components: np.ndarray
    ) -> RowSummary:
        size = max(_ROWS_PER_ATOM[self.degree] * len(components), _MIN_ROWS)
        if len(summary.codes) <= size:
            return summary
        shares = summary.codes / data.unit * code_sizes(components.T, self.entry_loss)
        if not self.entry_loss.is_quadratic:
            # The divergence of two distributions is near the distance of their roots.
            shares = np.sqrt(shares)
        return summary.merged(shares, self._masses(data), size)

    def _first_fit(
        self, data: Observed, rank: int | None, options: PursuitOptions
    ) -> NMFFit:
        """Fit roughly, where later blocks can be trusted to correct that."""
        if rank is None or self.n_nonzero_codes or self.n_nonzero_coefs:
            return self.fit(data, rank, options)
        state = options.random_state.get_state()
        rough = replace(options, tol=block_tol(options), exchange=False)
        fit = self.fit(data, rank, rough)
        if fit.shrinkage.error >= _CLOSE_FIT * self.entry_loss.scale(data):
            return fit
        options.random_state.set_state(state)
        return self.fit(data, rank, options)

    def begin(
        self, rows: Any, data: Observed, rank: int | None, options: PursuitOptions
    ) -> StreamFit:
        """Fit the first block, which is given both as it came and as `data`."""
        with self._threads(data, rank or self.max_rank):
            fit = self._first_fit(data, rank, options)
        error = fit.shrinkage.error ** (1 / self.degree) * data.unit
        counts = np.ones(len(fit.codes))
        summary = RowSummary(rows, fit.codes, counts, self.degree, error)
        summary = self._merge(summary, data, fit.components)
        return StreamFit(fit.components, summary, fit.report, fit.validation)

    def summary_of_fit(
        self, components: np.ndarray, sizes: np.ndarray | None, block: Observed
    ) -> RowSummary:
        """Let each component of an earlier fit stand for its own part of the rows.

        `sizes` are the `code_sizes` of that fit. Without them, the parts are equal.
        """
        rank = len(components)
        if sizes is None:
            mass = self._masses(block).mean() * _ASSUMED_ROWS / rank
            own = code_sizes(components.T, self.entry_loss)
            sizes = mass ** (1 / self.degree) * block.unit / own
        rows = components * sizes[:, None]
        return RowSummary(rows, np.diag(sizes), np.zeros(rank), self.degree)

    def _resume(
        self, data: Observed, components: np.ndarray, known_codes: np.ndarray
    ) -> Factors:
        """Return factors in which the block's rows have rough codes."""
        rank, n_fixed = len(components), len(self.fixed)
        H = np.array(components.T, order="C")
        H[:, :n_fixed] = self.fixed.T / self._fixed_norms
        W = np.zeros((data.shape[0], rank))
        if not self.entry_loss.is_quadratic:
            # Each atom explains an equal fraction of a row's total.
            W[:] = np.outer(self._masses(data), 1 / (rank * H.sum(axis=0)))
        W[: len(known_codes)] = known_codes / data.unit
        W[: len(known_codes), :n_fixed] *= self._fixed_norms
        factors = self.make_factors(data, self._sides(rank), self.entry_loss, rank)
        W, H = W.astype(factors.dtype, copy=False), H.astype(factors.dtype, copy=False)
        problem = FactorProblem(data, W, H, H.T @ H, factors.constraints[CODES])
        self.entry_loss.improve(problem, 0, 1.0)
        factors.assign([W, H])
        return factors

    def update(
        self,
        rows: Any,
        data: Observed,
        components: np.ndarray,
        summary: RowSummary,
        options: PursuitOptions,
    ) -> StreamFit:
        """Learn from a block. `rows` and `data` hold the summary's rows, then its."""
        n_known, n_fixed = len(summary.codes), len(self.fixed)
        past = (summary.error / data.unit) ** self.degree
        with self._threads(data, len(components)):
            factors = self._resume(data, components, summary.codes)
            row_losses = self.entry_loss.row_values(
                data, factors[CODES], factors[COMPONENTS]
            )
            merged_loss = max(past - float(row_losses[:n_known].sum()), 0)
            pursuit = BlockPursuit(factors, options, merged_loss)
            converged = pursuit.settle()

        n_past, n_new = summary.n_rows, data.shape[0] - n_known
        rise = merged_loss + factors.loss - past
        is_surprising = rise * n_past >= _SURPRISE * past * n_new
        has_doubled = (n_past + n_new).bit_length() > n_past.bit_length()
        # A rare pattern surprises no block, but adds up as the summary's rows merge.
        is_due = has_doubled and n_past > _LONG_STREAM * n_known
        if is_surprising or is_due or factors.dead_atoms():
            pursuit.exchange()
        curve = merged_loss + np.array(pursuit.losses)
        report = FitReport(curve, pursuit.last_gain, converged)

        factors.normalize()
        codes = factors[CODES] * data.unit
        codes[:, :n_fixed] /= self._fixed_norms
        components = np.concatenate([self.fixed, factors[COMPONENTS].T[n_fixed:]])
        counts = np.append(summary.counts, np.ones(n_new))
        error = curve[-1] ** (1 / self.degree) * data.unit
        summary = RowSummary(rows, codes, counts, self.degree, error)
        summary = self._merge(summary, data, components)
        return StreamFit(components, summary, report)
