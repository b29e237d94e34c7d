"""The start of a plain non-negative factorization of a matrix in memory.

Most iterations go into finding a good minimum, which a small part of a large matrix
shows as well as the whole. A few iterations on all the data then finish the fit.
"""

import math
from dataclasses import replace

import numpy as np

from ...._matrix import Observed, sample_rows, take_rows
from ..dense_factors import local_factors
from ..factors import CODES, COMPONENTS, Factors
from ..loop import LowRankPursuit, PursuitOptions
from .columns import start_from_columns

# The fewest rows of a sample, in all and for each atom. Its components then lose a
# percent or two on the other rows, which the first iterations on those take off.
_MIN_ROWS, _ROWS_PER_ATOM = 500, 60
# A sample grows up to this many times the fewest, within this fraction of the rows.
_AMPLE, _CHEAP_SHARE = 3, 0.2
# A sample of sparse data must also hold this many non-zeros for each unknown.
_ENTRIES_PER_UNKNOWN = 20
# A larger part than this saves less than the finish on all the data costs.
_MAX_SHARE = 1 / 3
# Iterations on a part are cheap, so it is fitted to this fraction of the tolerance.
_PART_TOL_SHARE = 0.3
# Text has many minima that are almost as good, so its search gets more iterations.
_LONGER_SEARCH = 84
# If an atom rests on fewer rows of a sample, chance has decided which atoms were found.
_MIN_ROWS_IN_USE = 25
# With fewer non-zeros than this for each unknown, sweeps cost more than products.
_THIN_COLUMNS = 4
# The light columns that are left out hold this fraction of the data's squares at most.
_LIGHT_SHARE = 0.2
# Below this many entries in the components, no column is worth leaving out.
_MIN_UNKNOWNS = 50_000


def _sample_size(data: Observed, rank: int) -> int:
    n_rows, n_columns = data.shape
    fewest = max(_MIN_ROWS, _ROWS_PER_ATOM * rank)
    cheap = min(_AMPLE * fewest, int(_CHEAP_SHARE * n_rows))
    per_row = max(data.n_nonzero, 1) / n_rows
    for_entries = math.ceil(_ENTRIES_PER_UNKNOWN * rank * n_columns / per_row)
    return max(fewest, cheap, for_entries)


def _weighted_sample(
    data: Observed, count: int, random_state: np.random.RandomState
) -> Observed:
    """Return some rows, scaled so that the loss they report estimates that of all."""
    sample, weight = sample_rows(data, count, random_state), data.shape[0] / count
    sample.values.values *= math.sqrt(weight)
    return replace(sample, total=weight * sample.total)


def _is_widely_used(codes: np.ndarray) -> bool:
    """Say whether each atom spreads its squares over many rows."""
    squares = np.square(codes, dtype=np.float64)
    in_use = squares.sum(axis=0) ** 2 / np.square(squares).sum(axis=0).clip(min=1e-300)
    return bool(in_use.min() >= _MIN_ROWS_IN_USE)


def _heavy_columns(data: Observed, rank: int) -> np.ndarray | None:
    """Return the few columns that matter most, if the others are like rare words."""
    unknowns = rank * data.shape[1]
    if unknowns < _MIN_UNKNOWNS or data.n_nonzero > _THIN_COLUMNS * unknowns:
        return None
    squares = data.T.row_squares
    ordered = np.sort(squares)
    n_light = np.searchsorted(ordered.cumsum(), _LIGHT_SHARE * data.total)
    # Where a few columns hold nearly all, those above the average still count.
    least = min(ordered[n_light], squares.mean())
    # Columns that tie must stay together, whatever their rounding.
    heavy = np.flatnonzero(squares >= 0.9999 * least)
    return heavy if rank < len(heavy) <= _MAX_SHARE * len(squares) else None


def _fit_part(
    part: Observed, whole: Factors, rank: int, options: PursuitOptions
) -> Factors:
    factors = local_factors(part, whole.constraints, whole.entry_loss, rank)
    start_from_columns(factors, rank)
    pursuit = LowRankPursuit(factors, options)
    pursuit.resize(rank)
    pursuit.search()
    pursuit.settle(_PART_TOL_SHARE * options.tol)
    return factors


def plain_start(factors: Factors, rank: int, options: PursuitOptions) -> PursuitOptions:
    """Fill empty factors, unless greedy growth will do. Returns how to go on."""
    data = factors.data[CODES]
    count = _sample_size(data, rank)
    if count <= _MAX_SHARE * data.shape[0]:
        sample = _weighted_sample(data, count, options.random_state)
        small = _fit_part(sample, factors, rank, options)
        factors.pad(rank)
        factors[COMPONENTS][:] = small[COMPONENTS]
        factors.solve()
        factors.refresh()
        return replace(options, explored=_is_widely_used(small[CODES]))
    heavy = _heavy_columns(data, rank)
    if heavy is not None:
        longer = replace(options, exchange_iterations=_LONGER_SEARCH)
        # The loss counts the light columns too, as not fitted at all.
        part = replace(take_rows(data.T, heavy), total=data.total).T
        small = _fit_part(part, factors, rank, longer)
        factors.pad(rank)
        factors[CODES][:] = small[CODES]
        factors[COMPONENTS][heavy] = small[COMPONENTS]
        factors.refresh()
        return replace(options, explored=True)
    start_from_columns(factors, rank)
    return options
