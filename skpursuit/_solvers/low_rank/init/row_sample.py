"""Start a plain factorization of a tall matrix from a fit to a sample of its rows.

Most iterations go into finding a good minimum, which a sample shows as well as the
whole. The loop then checks the residual of all rows for what the sample lacked.
"""

import math
from dataclasses import replace

import numpy as np

from ...._matrix import Observed, sample_rows
from ..dense_factors import local_factors
from ..factors import CODES, COMPONENTS, Factors
from ..loop import LowRankPursuit
from . import pivoted_columns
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
    data = task.unfoldings[CODES]
    most = _MAX_FRACTION * data.shape[0]
    return task.is_plain_matrix and _sample_size(data, task.rank) <= most


def fit_part(task: StartTask, part: Observed) -> Factors:
    """Fit some rows or columns of the data, with exchanges."""
    whole, options = task.factors, replace(task.options, ramp=True)
    factors = local_factors(part, whole.constraints, whole.entry_loss, task.rank)
    smaller = replace(task, unfoldings=[part], build=lambda *_: factors)
    if pivoted_columns.applies(smaller):
        pivoted_columns.start(smaller)
    pursuit = LowRankPursuit(factors, options)
    pursuit.resize(task.rank)
    pursuit.search()
    pursuit.settle(_TOL_FRACTION * options.tol)
    return factors


def start(task: StartTask) -> Started:
    """Fit a sample, and code all rows on its components."""
    factors, data, options = task.factors, task.unfoldings[CODES], task.options
    count = _sample_size(data, task.rank)
    small = fit_part(task, _weighted_sample(data, count, options.random_state))
    factors.pad(task.rank)
    factors[COMPONENTS][:] = small[COMPONENTS]
    factors.solve()
    factors.refresh()
    return factors, replace(options, ramp=True, explored=_is_widely_used(small[CODES]))
