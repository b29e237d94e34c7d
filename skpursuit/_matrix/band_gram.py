"""The Gram matrix of columns that each overlap only their neighbours in some order."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse.csgraph import reverse_cuthill_mckee

from .._utils import checkpoint

# Banded storage is used if the band is no wider than this fraction of the matrix, and
# has no more elements than this.
_MAX_RELATIVE_WIDTH, _MAX_ELEMENTS = 0.2, 2**27
# This ridge keeps the factor finite where columns depend on one another.
_DAMPING = 1e-13


def _band_order(gram: Any) -> tuple[np.ndarray, int]:
    """Return the place of each column in a narrow band, and its width."""
    entries, size = gram.tocoo(), gram.shape[0]
    candidates = np.arange(size), np.argsort(reverse_cuthill_mckee(gram, True))
    widths = [
        np.abs(p[entries.row] - p[entries.col]).max(initial=0) for p in candidates
    ]
    return candidates[int(np.argmin(widths))], int(min(widths))


class BandGram:
    """``sparse - outer(shift, shift)``, where `sparse` is a CSR array."""

    def __init__(self, sparse: Any, shift: np.ndarray) -> None:
        self.sparse, self.shift = sparse, shift
        places, width = _band_order(sparse)
        size = len(places)
        self.is_narrow = (
            width <= _MAX_RELATIVE_WIDTH * size and width * size <= _MAX_ELEMENTS
        )
        self._order = np.argsort(places)

    @cached_property
    def _ordered(self) -> Any:
        return self.sparse[self._order][:, self._order]

    def times(self, vector: np.ndarray) -> np.ndarray:
        return self.sparse @ vector - self.shift * (self.shift @ vector)

    @cached_property
    def _whole_band(self) -> np.ndarray:
        return self._band(np.ones(len(self.shift), bool))

    def _band(self, is_used: np.ndarray) -> np.ndarray:
        """Return some rows and columns of the ordered matrix, in band storage."""
        rows = self._ordered[np.flatnonzero(is_used)]
        row = np.repeat(np.arange(rows.shape[0]), np.diff(rows.indptr))
        offset = np.where(is_used, is_used.cumsum() - 1, -1)[rows.indices] - row
        (kept,) = np.nonzero(offset >= 0)
        band = np.zeros((offset.max(initial=0) + 1, rows.shape[0]), order="F")
        band[offset[kept], row[kept]] = rows.data[kept]
        band[0] += _DAMPING
        return band

    def inverse(
        self, is_used: np.ndarray, diagonal: np.ndarray | None = None
    ) -> Callable[[np.ndarray], np.ndarray]:
        """Return a function that solves on a principal submatrix, with zeros elsewhere.

        A `diagonal` is added. Raises LinAlgError if rounding leaves no factor.
        """
        checkpoint()
        is_used = is_used[self._order]
        columns = self._order[is_used]
        if not len(columns):
            return np.zeros_like
        band = self._whole_band.copy("F") if is_used.all() else self._band(is_used)
        if diagonal is not None:
            band[0] += diagonal[columns]
        factor = cholesky_banded(band, True, True, check_finite=False), True
        shift = along = self.shift[columns]
        if shift.any():
            along = cho_solve_banded(factor, shift, check_finite=False)
            along /= max(1 - shift @ along, _DAMPING)

        def solve(right: np.ndarray) -> np.ndarray:
            found = cho_solve_banded(factor, right[columns], check_finite=False)
            result = np.zeros(len(right))
            # The Sherman-Morrison formula.
            result[columns] = found + along * (shift @ found)
            return result

        return solve
