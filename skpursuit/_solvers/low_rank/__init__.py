"""Pursuit over structured rank-one atoms: one loop for every factorization.

To fit, describe the problem as one of the `models` and call its ``fit(data, rank,
options)``. `find_codes` codes new rows, and `complete_rows` fills their missing values.
`Factors` and its parts are for data that lies elsewhere, which needs a subclass.
"""

from .constraint import FactorConstraint, FactorProblem
from .factors import CODES, COMPONENTS, Factors
from .loop import FitReport, PursuitOptions
from .losses import EntryLoss, KLEntryLoss, SquaredEntryLoss
from .models import (
    CompletionModel,
    NMFFit,
    NMFModel,
    RowSummary,
    SparsePCAModel,
    StreamFit,
    StreamModel,
    StructuredModel,
    SymmetricModel,
    TensorModel,
    complete_rows,
)
from .transform import (
    CodePrior,
    Shrinkage,
    find_codes,
    prior_of_codes,
    underdetermined_rows,
)
from .tuning import RankValidation, held_out_loss

__all__ = [
    "CODES",
    "COMPONENTS",
    "CodePrior",
    "CompletionModel",
    "EntryLoss",
    "FactorConstraint",
    "FactorProblem",
    "Factors",
    "FitReport",
    "KLEntryLoss",
    "NMFFit",
    "NMFModel",
    "PursuitOptions",
    "RankValidation",
    "RowSummary",
    "Shrinkage",
    "SparsePCAModel",
    "SquaredEntryLoss",
    "StreamFit",
    "StreamModel",
    "StructuredModel",
    "SymmetricModel",
    "TensorModel",
    "complete_rows",
    "find_codes",
    "held_out_loss",
    "prior_of_codes",
    "underdetermined_rows",
]
