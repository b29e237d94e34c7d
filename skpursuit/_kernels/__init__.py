"""Compiled loops: arrays in, arrays out, no policy. All release the GIL."""

from .active_set import NOISE, ActiveSet, GramActiveSet, OrthogonalActiveSet
from .alternation import Alternation
from .binned import interpolate
from .coding import aligned_zeros, code_signals
from .column_pool import ColumnPool
from .columns import add_moments, standardize, take
from .conditionals import fill_gaps
from .cone import solve_cone
from .count_codes import CountPursuit, count_merits
from .cox import CoxRows
from .entries import add_row_grams, sample, sweep_counts
from .forward import ColumnSettings, ForwardFit
from .gram_fit import GramFit
from .newton import NewtonFit
from .pivoting import pivot
from .products import dense_product, sparse_product
from .residuals import subtract_atoms, summarize
from .row_losses import (
    DivergenceRows,
    GammaRows,
    HuberRows,
    LogisticRows,
    MultinomialRows,
    OffsetRows,
    PoissonRows,
    RowLoss,
    SquaredRows,
    TweedieRows,
)
from .simd import instruction_sets
from .small_problems import solve_each, solve_hull
from .sweeps import sweep, sweep_each, sweep_groups

__all__ = [
    "NOISE",
    "ActiveSet",
    "Alternation",
    "ColumnPool",
    "ColumnSettings",
    "CountPursuit",
    "CoxRows",
    "DivergenceRows",
    "ForwardFit",
    "GammaRows",
    "GramActiveSet",
    "GramFit",
    "HuberRows",
    "LogisticRows",
    "MultinomialRows",
    "NewtonFit",
    "OffsetRows",
    "OrthogonalActiveSet",
    "PoissonRows",
    "RowLoss",
    "SquaredRows",
    "TweedieRows",
    "add_moments",
    "add_row_grams",
    "aligned_zeros",
    "code_signals",
    "count_merits",
    "dense_product",
    "fill_gaps",
    "instruction_sets",
    "interpolate",
    "pivot",
    "sample",
    "solve_cone",
    "solve_each",
    "solve_hull",
    "sparse_product",
    "standardize",
    "subtract_atoms",
    "summarize",
    "sweep",
    "sweep_counts",
    "sweep_each",
    "sweep_groups",
    "take",
]
