"""Start a plain factorization of a tall matrix from a fit to a sample of its rows.

Most iterations go into finding a good minimum, which a sample shows as well as the
whole. The loop then checks the residual of all rows for what the sample lacked.
"""

import math
from dataclasses import replace

import numpy as np

from ...._matrix import Observed, sample_rows
from ..dense_factors import local_factors
from ..factors import CODES, COMPONENTS
from ..loop import LowRankPursuit
from .task import Started, StartTask

# The fewest rows of a sample, in all and for each atom. Its components then lose a
# percent or two on the other rows, which the first iterations on those take off.
_MIN_ROWS, _ROWS_PER_ATOM = 500, 60
# A sample grows up to this many times the fewest, within this fraction of the rows.
_AMPLE, _CHEAP_FRACTION = 3, 0.2
# A sample of sparse data must also hold this many non-zeros for each unknown.
_ENTRIES_PER_UNKNOWN = 20
# A larger sample than this saves less than the iterations on all the data cost.
_MAX_FRACTION = 1 / 3
# Iterations on a sample are cheap, so it is fitted to this fraction of the tolerance.
_TOL_FRACTION = 0.3
# If an atom rests on fewer rows of a sample, chance has decided which atoms were found.
_MIN_ROWS_IN_USE = 25


def _sample_size(data: Observed, rank: int) -> int:
    n_rows, n_columns = data.shape
    fewest = max(_MIN_ROWS, _ROWS_PER_ATOM * rank)
    cheap = min(_AMPLE * fewest, int(_CHEAP_FRACTION * n_rows))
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


def applies(task: StartTask) -> bool:
    factors, data = task.factors, task.factors.data[CODES]
    is_matrix = factors.is_local and len(factors.axes) == 2
    if not (is_matrix and factors.is_plain and task.is_cold):
        return False
    return _sample_size(data, task.rank) <= _MAX_FRACTION * data.shape[0]


def start(task: StartTask) -> Started:
    """Fit a sample with exchanges, and code all rows on its components."""
    factors, rank, options = task.factors, task.rank, replace(task.options, ramp=True)
    data = factors.data[CODES]
    sample = _weighted_sample(data, _sample_size(data, rank), options.random_state)
    small = local_factors(sample, factors.constraints, factors.entry_loss, rank)
    pursuit = LowRankPursuit(small, options)
    pursuit.resize(rank)
    pursuit.search()
    pursuit.settle(_TOL_FRACTION * options.tol)
    factors.pad(rank)
    factors[COMPONENTS][:] = small[COMPONENTS]
    factors.solve()
    factors.refresh()
    return factors, replace(options, explored=_is_widely_used(small[CODES]))
