"""One interface over the ways data is stored, so that solvers need not ask."""

from .gaps_and_weights import observe, safe_unit, stored_entries
from .interface import Matrix
from .observed import Observed, entry_rows, sum_over_entries, with_data
from .sparse import SparseMatrix
from .unit_columns import Standardized, standardized
from .wrap import as_matrix

__all__ = [
    "Matrix",
    "Observed",
    "SparseMatrix",
    "Standardized",
    "as_matrix",
    "entry_rows",
    "observe",
    "safe_unit",
    "standardized",
    "stored_entries",
    "sum_over_entries",
    "with_data",
]
