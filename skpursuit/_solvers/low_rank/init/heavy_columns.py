"""Start a factorization of text from a fit to the columns that hold most of it.

Rare words add little to a product with the data, but cost HALS as much as any column.
If the residual of those light columns shows a topic, the fit is discarded. Otherwise
the loop goes on from it, and checks the residual of all rows and columns.
"""

from dataclasses import replace

import numpy as np

from ...._matrix import Observed, take_rows
from ..dense_factors import local_factors
from ..factors import CODES, COMPONENTS
from ..residual import largest_new_gain
from .row_sample import fit_part
from .task import Started, StartTask

# With fewer non-zeros than this for each unknown, HALS costs more than the products.
_THIN_COLUMNS = 4
# The columns that are left out hold at most this fraction of the data's squares.
_LIGHT_FRACTION = 0.2
# Keeping a larger fraction of the columns saves less than the check costs.
_MAX_FRACTION = 1 / 3
# Below this many entries in the components, no column is worth leaving out.
_MIN_UNKNOWNS = 50_000
# A pattern in the light columns that gains this fraction of what the weakest atom does
# may be part of a better atom. Plain text reaches 0.1, and a lost topic about 1.
_RIVAL_FRACTION = 0.5


def _is_heavy(data: Observed) -> np.ndarray:
    squares = data.T.row_squares
    ordered = np.sort(squares)
    n_light = np.searchsorted(ordered.cumsum(), _LIGHT_FRACTION * data.total)
    # Where a few columns hold nearly all, those above the average still count.
    least = min(ordered[n_light], squares.mean())
    # Columns that tie must stay together, whatever their rounding.
    return squares >= 0.9999 * least


def applies(task: StartTask) -> bool:
    data = task.unfoldings[CODES]
    unknowns = task.rank * data.shape[1]
    if not task.is_plain_matrix or unknowns < _MIN_UNKNOWNS:
        return False
    is_thin = data.n_nonzero <= _THIN_COLUMNS * unknowns
    return (
        is_thin and task.rank < _is_heavy(data).sum() <= _MAX_FRACTION * data.shape[1]
    )


def start(task: StartTask) -> Started:
    """Fit the heavy columns with exchanges, and check the residual of the others."""
    factors, data = task.factors, task.unfoldings[CODES]
    options, is_heavy = replace(task.options, ramp=True), _is_heavy(data)
    heavy, light = (
        take_rows(data.T, np.flatnonzero(mask)).T for mask in (is_heavy, ~is_heavy)
    )
    # The loss counts the light columns too, as not fitted at all.
    fit = fit_part(task, replace(heavy, total=data.total))
    rest = local_factors(light, fit.constraints, fit.entry_loss, task.rank)
    rest.pad(task.rank)
    rest[CODES][:] = fit[CODES]
    rest[COMPONENTS][:] = light.T.product(np.linalg.pinv(fit[CODES]).T)
    # Among all columns, the flat spectrum of the residual would hide a small topic.
    missed = largest_new_gain(rest, options.random_state)
    if missed > _RIVAL_FRACTION * fit.weakest_atoms(1)[1]:
        return factors, options
    factors.pad(task.rank)
    factors[CODES][:] = fit[CODES]
    factors[COMPONENTS][is_heavy] = fit[COMPONENTS]
    factors.refresh()
    return factors, replace(options, explored=True)
