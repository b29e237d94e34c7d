"""Learn a non-negative factorization from one block of rows after another."""

from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from ...._matrix import Observed
from ...._utils import threads
from ..constraint import FactorProblem
from ..factors import CODES, COMPONENTS, Factors
from ..loop import FitReport, LowRankPursuit, PursuitOptions
from ..tuning import RankValidation
from .nmf import NMFFit, NMFModel
from .row_summary import RowSummary

# Each block goes on from the last, so it may stop at this many times a fit's tolerance.
_TOL_FACTOR = 50
# Less than in a fit, since no plain step follows to take out the overshoot.
_RELAXATION = 1.7
# The fewest rows of a summary.
_MIN_ROWS = 50
# Below this fraction of the data's size, a rough fit's error can be far too high.
_CLOSE_FIT = 3e-3
# Rows that add this many times the mean loss of earlier ones may need a new component.
_SURPRISE = 2.0
# A stream is long once a row of the summary stands for this many.
_LONG_STREAM = 4
# A fit that has left no record of its rows counts as this many, like the next block's.
_ASSUMED_ROWS = 2000
# The few iterations of a block pay for new threads only from this many multiply-adds.
_MIN_SHARED_WORK = 5e6


class StreamFit(NamedTuple):
    """The model after a block, in the user's units."""

    components: np.ndarray
    summary: RowSummary
    #: Its losses are those of all blocks, in the solver's units.
    report: FitReport
    validation: RankValidation | None = None


def _exchange_in_place(pursuit: LowRankPursuit, tol: float) -> None:
    """Replace dead atoms, or else the weakest, for as long as that gains.

    The others keep their places, for the sake of whatever learns from their codes.
    """
    factors = pursuit.factors
    for _ in range(factors.rank - factors.n_given):
        leaving = factors.dead_atoms() or pursuit.weakest_atoms(1)
        if not (leaving and pursuit.can_improve):
            break
        if not pursuit.exchange(leaving, tol, "rows", min_gain=tol):
            break
        places = np.append(np.delete(np.arange(factors.rank), leaving), leaving)
        factors.reorder(places.argsort())


@dataclass(frozen=True)
class StreamModel(NMFModel):
    """Fits each block together with a `RowSummary` of those before it."""

    @property
    def degree(self) -> int:
        return self.entry_loss.degree

    def _threads(self, data: Observed, rank: int) -> AbstractContextManager[None]:
        cost = self.entry_loss.entry_cost
        work = rank * (cost * data.values.values.size + 2 * rank * data.shape[1])
        return threads(1) if work < _MIN_SHARED_WORK else nullcontext()

    def _merge(
        self, summary: RowSummary, data: Observed, components: np.ndarray
    ) -> RowSummary:
        size = max(self.entry_loss.summary_rows * len(components), _MIN_ROWS)
        if len(summary.codes) <= size:
            return summary
        parts = summary.codes / data.unit * self.entry_loss.column_sizes(components.T)
        # The KL divergence of two distributions is near the distance of their roots.
        profiles = parts ** (self.degree / 2)
        return summary.merged(profiles, self.entry_loss.row_scales(data), size)

    def _first_fit(
        self, data: Observed, rank: int | None, options: PursuitOptions
    ) -> NMFFit:
        """Fit roughly, where later blocks can be trusted to correct that."""
        if rank is None or self.n_nonzero_codes or self.n_nonzero_coefs:
            return self.fit(data, rank, options)
        state = options.random_state.get_state()
        rough = replace(options, tol=_TOL_FACTOR * options.tol, exchange=False)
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

        `sizes` are the `column_sizes` of its codes. Without them, the parts are equal.
        """
        rank = len(components)
        if sizes is None:
            mass = self.entry_loss.row_scales(block).mean() * _ASSUMED_ROWS / rank
            own = self.entry_loss.column_sizes(components.T)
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
        W = self.entry_loss.initial_codes(data, H.astype(np.float64, copy=False))
        W[: len(known_codes)] = known_codes / data.unit
        W[: len(known_codes), :n_fixed] *= self._fixed_norms
        factors = self.make_factors(
            data, self._constraints(rank), self.entry_loss, rank
        )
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
        tol, options = (
            _TOL_FACTOR * options.tol,
            replace(options, relaxation=_RELAXATION),
        )
        past = (summary.error / data.unit) ** self.degree
        with self._threads(data, len(components)):
            factors = self._resume(data, components, summary.codes)
            row_losses = self.entry_loss.row_values(
                data, factors[CODES], factors[COMPONENTS]
            )
            merged_loss = max(past - float(row_losses[:n_known].sum()), 0)
            pursuit = LowRankPursuit(factors, options, merged_loss)
            converged = pursuit.converge(tol)

        n_past, n_new = summary.n_rows, data.shape[0] - n_known
        rise = merged_loss + factors.loss - past
        is_surprising = rise * n_past >= _SURPRISE * past * n_new
        has_doubled = (n_past + n_new).bit_length() > n_past.bit_length()
        # A rare pattern surprises no block, but adds up as the summary's rows merge.
        is_due = has_doubled and n_past > _LONG_STREAM * n_known
        if is_surprising or is_due or factors.dead_atoms():
            _exchange_in_place(pursuit, tol)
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
