"""Compiled loops: arrays in, arrays out, no policy. All release the GIL."""

from .active_set import NOISE, ActiveSet, GramActiveSet, OrthogonalActiveSet
from .alternation import Alternation
from .binned import (
    add_histograms,
    add_interpolated,
    interpolate,
    locate_numbers,
    sort_by_entry,
)
from .blended import BlendedFit
from .box_squares import column_sizes, solve_box_squares
from .coding import aligned_zeros, code_signals
from .column_pool import ColumnPool
from .columns import add_moments, sparse_moments, standardize, take
from .conditionals import fill_missing
from .cone import solve_cone
from .count_codes import CountPursuit, count_merits
from .cox import CoxRows
from .entries import add_row_grams, descend_counts, refill, sample
from .forward import ColumnSettings, ForwardFit
from .gram_fit import GramFit
from .hals import hals, hals_by_group, hals_by_row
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
from .small_problems import solve_each, solve_hull
from .taylor import TaylorFit

__all__ = [
    "NOISE",
    "ActiveSet",
    "Alternation",
    "BlendedFit",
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
    "TaylorFit",
    "TweedieRows",
    "add_histograms",
    "add_interpolated",
    "add_moments",
    "add_row_grams",
    "aligned_zeros",
    "code_signals",
    "column_sizes",
    "count_merits",
    "dense_product",
    "descend_counts",
    "fill_missing",
    "hals",
    "hals_by_group",
    "hals_by_row",
    "interpolate",
    "locate_numbers",
    "pivot",
    "refill",
    "sample",
    "solve_box_squares",
    "solve_cone",
    "solve_each",
    "solve_hull",
    "sort_by_entry",
    "sparse_moments",
    "sparse_product",
    "standardize",
    "subtract_atoms",
    "summarize",
    "take",
]
