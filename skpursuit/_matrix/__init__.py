"""One interface over the ways data is stored, so that solvers need not ask."""

from .gaps_and_weights import observe, safe_unit, stored_entries
from .incomplete_table import mean_and_scale, standardize_entries
from .interface import Matrix
from .observed import DataSummary, Observed, entry_rows, sum_over_entries, with_data
from .ridged import Ridged
from .sparse import SparseMatrix
from .tensors import observe_unfolding, observe_unfoldings
from .unit_columns import Standardized, standardized
from .wrap import as_matrix

__all__ = [
    "DataSummary",
    "Matrix",
    "Observed",
    "Ridged",
    "SparseMatrix",
    "Standardized",
    "as_matrix",
    "entry_rows",
    "mean_and_scale",
    "observe",
    "observe_unfolding",
    "observe_unfoldings",
    "safe_unit",
    "standardize_entries",
    "standardized",
    "stored_entries",
    "sum_over_entries",
    "with_data",
]
