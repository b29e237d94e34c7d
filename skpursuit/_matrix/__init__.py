"""One interface over the ways data is stored, so that solvers need not ask."""

from .band_gram import BandGram
from .incomplete_table import mean_and_scale, shares_units, standardize_entries
from .interface import Matrix, Selection
from .missing_and_weights import observe, safe_unit, stored_entries
from .observed import DataSummary, Observed, entry_rows, sum_over_entries, with_data
from .parts import (
    N_FOLDS,
    densified,
    folds,
    in_single_precision,
    in_units,
    sample_rows,
    take_columns,
    take_rows,
)
from .ridged import Ridged
from .rotated import Rotated
from .sparse import SparseMatrix
from .tensors import observe_unfolding, observe_unfoldings
from .unit_columns import Standardized, standardized
from .wrap import as_matrix, stack_rows

__all__ = [
    "N_FOLDS",
    "BandGram",
    "DataSummary",
    "Matrix",
    "Observed",
    "Ridged",
    "Rotated",
    "Selection",
    "SparseMatrix",
    "Standardized",
    "as_matrix",
    "densified",
    "entry_rows",
    "folds",
    "in_single_precision",
    "in_units",
    "mean_and_scale",
    "observe",
    "observe_unfolding",
    "observe_unfoldings",
    "safe_unit",
    "sample_rows",
    "shares_units",
    "stack_rows",
    "standardize_entries",
    "standardized",
    "stored_entries",
    "sum_over_entries",
    "take_columns",
    "take_rows",
    "with_data",
]
