"""Pursuit over structured rank-one atoms: one engine for every factorization."""

from .completion import N_OFFSETS, Completion, complete_rows, ridge_per_alpha
from .divergence import Divergence
from .factors import CODES, COMPONENTS, Factors, column_norms
from .non_negative import NonNegativeModel
from .pursuit import Report, Schedule, factorize
from .ranks import N_FOLDS, held_out_loss, rank_path, validate
from .side import EntryLoss, FactorProblem, Function, Side
from .spectral import start_at_optimum
from .squared import SquaredEntryLoss
from .symmetric import SymmetricFactors

__all__ = [
    "CODES",
    "COMPONENTS",
    "N_FOLDS",
    "N_OFFSETS",
    "Completion",
    "Divergence",
    "EntryLoss",
    "FactorProblem",
    "Factors",
    "Function",
    "NonNegativeModel",
    "Report",
    "Schedule",
    "Side",
    "SquaredEntryLoss",
    "SymmetricFactors",
    "column_norms",
    "complete_rows",
    "factorize",
    "held_out_loss",
    "rank_path",
    "ridge_per_alpha",
    "start_at_optimum",
    "validate",
]
