"""A bounded number of rows that stand for all the rows of a stream so far.

Rows whose codes are proportional can be merged into one, which gives the components
the gradient that they gave together. Unlike sums such as ``W.T @ X``, a merged row can
be coded again, so it never goes stale as the components move.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from ...._utils import chunks
from ..losses import column_norms, reciprocals

# The rows that are compared with others at a time, so that the cosines stay in cache.
_CHUNK = 128
_ABOVE_DIAGONAL = np.triu(np.ones((_CHUNK, _CHUNK), np.float32), 1)
# A row is compared with at most this many times the rows that are kept. So the cost of
# a large block is linear in its rows.
_REACH = 8
# The codes that are enough to show how all are spread.
_N_TYPICAL = 1000


class RowSummary(NamedTuple):
    """Merged rows and their codes, in the user's units."""

    #: An array or a CSR array.
    rows: Any
    codes: np.ndarray
    #: The rows of the stream that each one stands for.
    counts: np.ndarray
    #: The power of a row's scale that its loss grows with: 2, or 1 for the divergence.
    degree: int
    #: That root of the loss of the stream's rows. It is an estimate once some merge.
    error: float = 0.0

    @property
    def n_rows(self) -> int:
        """The rows of the stream so far."""
        return int(self.counts.sum())

    def typical_codes(self) -> np.ndarray:
        """Return about the codes of an even sample of the stream's rows."""
        ends = self.counts.cumsum()
        places = (np.arange(_N_TYPICAL) + 0.5) / _N_TYPICAL * ends[-1]
        drawn = np.searchsorted(ends, places)
        return self.codes[drawn] / self.counts[drawn, None] ** (1 / self.degree)

    def merged(
        self, profiles: np.ndarray, masses: np.ndarray, size: int
    ) -> "RowSummary":
        """Return a summary of at most `size` rows.

        Rows are alike if their `profiles` point the same way. `masses` are their sums
        of squares, or under the divergence their sums, in any unit.
        """
        n_rows = len(masses)
        if n_rows <= size:
            return self
        groups = _group_rows(profiles, masses, size)
        weights = np.ones(n_rows)
        if self.degree == 2:
            # The rows of the merging matrix are orthonormal, which keeps the squares.
            weights = np.sqrt(masses * reciprocals(np.bincount(groups, masses))[groups])
        starts = np.arange(n_rows + 1, dtype=np.int32)
        entries = weights.astype(self.rows.dtype), groups, starts
        merging = sp.csc_array(entries, (size, n_rows))
        return self._replace(
            rows=merging @ self.rows,
            codes=merging @ self.codes,
            counts=np.bincount(groups, self.counts),
        )


def _nearest_heavier(directions: np.ndarray, limit: int) -> np.ndarray:
    """Return each row's greatest cosine with one before it.

    That is sought among the first `limit` rows, and in the row's own chunk.
    """
    cosines = np.empty(len(directions), np.float32)
    for part in chunks(len(directions), _CHUNK):
        own, earlier = directions[part].T.copy(), directions[: min(part.start, limit)]
        within = directions[part] @ own
        within *= _ABOVE_DIAGONAL[: len(within), : len(within)]
        cosines[part] = np.maximum(
            within.max(axis=0), (earlier @ own).max(axis=0, initial=0)
        )
    return cosines


def _group_rows(profiles: np.ndarray, masses: np.ndarray, size: int) -> np.ndarray:
    """Keep the rows that would lose most by joining a heavier one; the others join."""
    # Single precision is quicker, and keeps the rounding of X from settling ties.
    masses = (masses / (masses.max() or 1)).astype(np.float32)
    directions = profiles * reciprocals(column_norms(profiles.T))[:, None]
    directions = directions.astype(np.float32)
    order = np.argsort(-masses, kind="stable")
    cosines = _nearest_heavier(directions[order], _REACH * size)
    by_cost = order[np.argsort(masses[order] * (cosines - 1), kind="stable")]
    kept, joining = by_cost[:size], by_cost[size:]
    groups, centres = np.empty(len(order), np.int32), directions[kept].T
    groups[kept] = np.arange(size)
    for part in chunks(len(joining), 2 * _CHUNK):
        groups[joining[part]] = (directions[joining[part]] @ centres).argmax(axis=1)
    return groups
