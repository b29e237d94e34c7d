"""Pursuit over structured rank-one atoms: one engine for every factorization.

To fit, describe the problem as one of the `models` and call its ``fit(data, rank,
options)``. `find_codes` codes new rows, and `complete_rows` fills their gaps.
`Factors` and its parts are for data that lies elsewhere, which needs a subclass.
"""

from .constraint import EntryLoss, FactorConstraint, FactorProblem
from .dense_factors import local_factors
from .factors import CODES, COMPONENTS, Factors
from .loop import FitReport, PursuitOptions
from .losses.hals import SquaredEntryLoss
from .losses.kullback_leibler import KLEntryLoss
from .models import (
    CompletionModel,
    NMFModel,
    SparsePCAModel,
    StreamFit,
    StreamModel,
    StructuredModel,
    SymmetricModel,
    TensorModel,
    code_sizes,
    complete_rows,
)
from .models.row_summary import RowSummary
from .transform import CodePrior, find_codes, prior_of_codes, underdetermined_rows
from .tuning.alpha import Shrinkage
from .tuning.held_out import held_out_loss
from .tuning.rank import RankValidation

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
    "code_sizes",
    "complete_rows",
    "find_codes",
    "held_out_loss",
    "local_factors",
    "prior_of_codes",
    "underdetermined_rows",
]
