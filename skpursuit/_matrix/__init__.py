"""One interface over the ways data is stored, so that solvers need not ask."""

from typing import Any

import numpy as np

from ._base import Matrix
from ._blocks import RowBlocks
from ._condense import condense
from ._observe import observe, stored_entries
from ._observed import Observed, entry_rows, sum_over_entries, with_data
from ._remote import Remote
from ._sparse import SparseMatrix
from ._standardized import Explicit, Implicit, Standardized
from ._wrap import as_matrix

__all__ = [
    "Matrix",
    "Observed",
    "Remote",
    "RowBlocks",
    "SparseMatrix",
    "Standardized",
    "as_matrix",
    "condense",
    "entry_rows",
    "observe",
    "standardized",
    "stored_entries",
    "sum_over_entries",
    "with_data",
]

# A matrix of at most this many elements (1 MB) is copied rather than wrapped.
_MAX_EXPLICIT = 2**17


def standardized(
    X: Any, weights: np.ndarray | None = None, center: bool = False, name: str = "X"
) -> Standardized:
    """View X with unit-norm columns. NaN or infinity is an error that cites `name`."""
    if isinstance(X, np.ndarray) and X.size <= _MAX_EXPLICIT:
        return Explicit(X, weights, center, name)
    return Implicit(as_matrix(X), weights, center, name)
