"""A start for a table whose columns are in very unlike units.

The largest columns must then be fitted almost exactly, so the best codes lie close to
them. A greedy start mixes them in every atom, and takes hundreds of iterations to part.
Pivoted QR picks them, as in the successive projection algorithm.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import qr

from ..factors import CODES, COMPONENTS
from .task import Started, StartTask

# Units are unlike if the largest column has this many times the squares of the one
# whose place is the rank.
_UNLIKE = 100
# The columns that compete for each atom, largest first.
_CANDIDATES_PER_ATOM = 10
# The candidates are copied, so a table with more entries is left to another start.
_MAX_ENTRIES = 2**20


def applies(task: StartTask) -> bool:
    data = task.unfoldings[CODES]
    if not (task.is_plain_matrix and 1 < task.rank < min(data.shape)):
        return False
    if data.shape[0] * data.shape[1] > _MAX_ENTRIES:
        return False
    squares = np.sort(data.T.row_squares)
    return bool(0 < _UNLIKE * squares[-task.rank] < squares[-1])


def start(task: StartTask) -> Started:
    """Take some columns of the data as the codes."""
    factors, columns = task.factors, task.unfoldings[CODES].T
    order = np.argsort(-columns.row_squares, kind="stable")
    candidates = columns.values.rows(order[: _CANDIDATES_PER_ATOM * task.rank]).T
    candidates = candidates.clip(min=0)
    # Each pivot is the column that is furthest from the span of those before it.
    _, pivots = qr(candidates, mode="r", pivoting=True, check_finite=False)
    factors.pad(task.rank)
    factors[CODES][:] = candidates[:, pivots[: task.rank]]
    factors.solve(COMPONENTS)
    factors.refresh()
    return factors, replace(task.options, ramp=True)
