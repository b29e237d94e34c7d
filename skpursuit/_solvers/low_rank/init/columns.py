"""A start for a table whose columns are in very unequal units.

The largest columns must then be fitted almost exactly, so the best codes lie close to
them. A greedy start mixes them in every atom, and takes hundreds of iterations to part.
"""

import numpy as np
from scipy.linalg import qr

from ..factors import CODES, COMPONENTS, Factors

# Units are unequal if the largest column has this many times the squares of the one
# whose place is the rank.
_UNEQUAL = 100
# The columns that compete for each atom, largest first.
_CANDIDATES_PER_ATOM = 10
# The candidates are copied, so a larger table is left to the greedy start.
_MAX_COPY = 2**20
# More columns than this are words or pixels, which share a unit.
_MAX_COLUMNS = 1000


def start_from_columns(factors: Factors, rank: int) -> None:
    """Fill empty, plain factors, with some columns of the data as the codes.

    This does nothing if the columns are of like size.
    """
    data = factors.data[CODES]
    n_rows, n_columns = data.shape
    count = min(_CANDIDATES_PER_ATOM * rank, n_columns)
    is_table = n_columns <= _MAX_COLUMNS and n_rows * count <= _MAX_COPY
    if not (is_table and 1 < rank < min(data.shape)):
        return
    _, squares = data.values.moments(np.zeros(n_columns), np.ones(n_rows))
    order = np.argsort(-squares, kind="stable")
    if not 0 < _UNEQUAL * squares[order[rank - 1]] < squares[order[0]]:
        return
    candidates = np.maximum(data.T.values.rows(order[:count]).T, 0)
    # Each pivot is the column that is furthest from the span of those before it.
    _, pivots = qr(candidates, mode="r", pivoting=True, check_finite=False)
    factors.pad(rank)
    factors[CODES][:] = candidates[:, pivots[:rank]]
    factors.solve(COMPONENTS)
    factors.refresh()
