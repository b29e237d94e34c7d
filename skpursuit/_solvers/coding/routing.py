"""Send each group of signals to the fastest solver that can code it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.utils import assert_all_finite

from ..._matrix import standardized
from ..._utils import chunks, require_memory, warn
from ..counts import solve_counts
from ..least_squares import Limits, should_form_gram, solve_least_squares
from ..linear import Constraint, Samples, Task, fit, regression_loss
from .batches import code_over_hull, code_over_span

# The most elements of dense signals, or of dense codes, that are held on the way.
_CHUNK_SIZE = 2**23
# The gradient tolerance under the KL divergence. Least squares ends in finitely many
# steps, and needs none.
_COUNT_TOL = 1e-9

# Signals, and for each its atoms and their weights; None stands for all atoms in order.
Piece = tuple[np.ndarray, np.ndarray | None, np.ndarray]


def _by_pattern(signals: np.ndarray) -> Iterator[tuple[np.ndarray, Any]]:
    """Yield the signals that observe the same entries, and those entries."""
    with np.errstate(all="ignore"):
        finite = np.isfinite(signals.sum())
    if finite:
        yield np.arange(len(signals)), slice(None)
        return
    assert_all_finite(signals, allow_nan=True, input_name="X")
    groups: dict[bytes, list[int]] = {}
    observed = ~np.isnan(signals)
    for row, pattern in enumerate(np.packbits(observed, axis=1)):
        groups.setdefault(pattern.tobytes(), []).append(row)
    for rows in groups.values():
        yield np.array(rows), observed[rows[0]]


def _as_sparse(pieces: Iterator[Piece], shape: tuple[int, int], dtype: Any) -> Any:
    parts = []
    for rows, chosen, weights in pieces:
        used = weights != 0
        columns = used.nonzero()[1] if chosen is None else chosen[used]
        parts.append((rows, np.count_nonzero(used, axis=1), columns, weights[used]))
    order, counts, all_columns, values = zip(*parts, strict=True)
    # scikit-learn's estimators want 32-bit indices where those are enough.
    index = np.int32 if max(*shape, sum(map(len, values))) < 2**31 else np.int64
    indptr = np.concatenate([[0], *counts]).cumsum(dtype=index)
    indices = np.concatenate(all_columns, dtype=index)
    codes = sp.csr_array((np.concatenate(values, dtype=dtype), indices, indptr), shape)
    rows = np.concatenate(order)
    return codes if (np.diff(rows) > 0).all() else codes[rows.argsort()]


@dataclass(frozen=True)
class DictionaryCoder:
    """The settings of a sparse coding."""

    domain: str
    selection: str
    max_atoms: int | None
    residual_tol: float | None
    #: Whether the loss is the KL divergence, which needs the cone, or the squared
    #: error.
    has_counts: bool = False

    def _searched_codes(
        self, atoms: np.ndarray, signals: np.ndarray, limits: Limits
    ) -> np.ndarray:
        """Code signals one by one as regressions, with any selection."""
        loss = regression_loss(
            "kullback-leibler" if self.has_counts else "squared_error"
        )
        task = Task(
            Samples(atoms.T, signals.T, None, loss, False, signals.dtype, len(atoms.T)),
            Constraint(self.domain),
            selection=self.selection,
            max_features=limits.max_atoms,
            residual_tol=self.residual_tol or None,
            tol=_COUNT_TOL,
        )
        return fit(task).coef

    def _count_codes(
        self, atoms: np.ndarray, signals: np.ndarray, limits: Limits
    ) -> np.ndarray:
        if signals.min() < 0:
            raise ValueError(
                "Negative values in data passed to PursuitCoder: the KL divergence "
                "needs a non-negative X. Clip it at zero, or use loss='squared_error'."
            )
        is_lost = ~atoms.any(axis=0) & signals.any(axis=0)
        if is_lost.any():
            warn(
                f"{is_lost.sum()} columns of X have counts, but are zero in every "
                "atom, so no code explains them. Drop them, or add a flat atom."
            )
            signals = signals * ~is_lost
        is_cut = (self.max_atoms or len(atoms)) < len(atoms)
        if not limits.residual_tol and (self.selection == "gradient" or not is_cut):
            return solve_counts(atoms, signals, self.max_atoms).weights
        return self._searched_codes(atoms, signals, limits)

    def _pieces(self, atoms: np.ndarray, signals: np.ndarray) -> Iterator[Piece]:
        """Code complete signals."""
        rows, (n_atoms, length) = np.arange(len(signals)), atoms.shape
        hull = self.domain == "hull"
        if not length:
            # With nothing observed every code fits, so take the simplest feasible one.
            codes = np.zeros((len(rows), n_atoms))
            if hull:
                codes[:, 0] = 1
            yield rows, None, codes
            return
        # On the hull, the sum of the weights is one more equation.
        n_equations = length + 1 if hull else length
        limits = Limits.for_shape(
            (n_equations, n_atoms),
            max_atoms=self.max_atoms,
            residual_tol=self.residual_tol,
            span=self.domain == "span",
            backward=self.selection == "backward",
        )
        if hull:
            yield rows, None, code_over_hull(atoms, signals, limits)
            return
        if self.has_counts:
            yield rows, None, self._count_codes(atoms, signals, limits)
            return
        dictionary = standardized(atoms.T, name="dictionary")
        gradient = self.selection == "gradient" or not limits.greedy
        if (
            limits.span
            and limits.greedy
            and self.selection != "swap"
            and should_form_gram(n_atoms, len(rows))
        ):
            chosen, weights, doubtful = code_over_span(
                dictionary, signals, limits, forward=not gradient
            )
            sure = ~doubtful if doubtful.any() else slice(None)
            yield rows[sure], chosen[sure], weights[sure]
            rows, signals = rows[doubtful], signals[doubtful]
        if len(rows) and (gradient or limits.backward):
            targets = standardized(signals.T)
            solution = solve_least_squares(dictionary, targets, limits)
            doubtful = ~solution.survives_rounding(dictionary, targets, signals.dtype)
            sure = ~doubtful if doubtful.any() else slice(None)
            yield rows[sure], None, solution.coef[sure]
            rows, signals = rows[doubtful], signals[doubtful]
        if len(rows):
            yield rows, None, self._searched_codes(atoms, signals, limits)

    def _all_pieces(self, atoms: np.ndarray, X: Any) -> Iterator[Piece]:
        for chunk in chunks(X.shape[0], _CHUNK_SIZE // max(atoms.shape)):
            signals = X[chunk].toarray() if sp.issparse(X) else X[chunk]
            for group, entries in _by_pattern(signals):
                complete = isinstance(entries, slice)
                seen = signals if complete else signals[group][:, entries]
                for part, chosen, weights in self._pieces(atoms[:, entries], seen):
                    yield chunk.start + group[part], chosen, weights

    def code(self, atoms: np.ndarray, X: Any, sparse: bool) -> Any:
        """Return the codes of the rows of X, in which NaN is a missing entry."""
        shape, pieces = (X.shape[0], len(atoms)), self._all_pieces(atoms, X)
        if sparse:
            return _as_sparse(pieces, shape, X.dtype)
        remedy = "Set sparse_output=True, or code fewer rows at a time."
        require_memory(shape, "The codes", remedy, X.dtype.itemsize)
        codes = np.zeros(shape, X.dtype)
        for rows, chosen, weights in pieces:
            if chosen is None:
                codes[rows] = weights
            else:
                used = weights != 0
                flat_places = rows[:, None] * shape[1] + chosen
                codes.ravel()[flat_places[used]] = weights[used]
        return codes
