"""The rank of a non-negative matrix, whatever the units of its columns."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...._matrix import Observed
from ..factors import COMPONENTS
from ..loop import PursuitOptions
from ..tuning.alpha import first_alpha, noise_alpha
from ..tuning.held_out import Build, HeldOutFits
from ..tuning.rank import RankValidation, choose_rank

#: Takes the data, a number of rows and a generator. Returns about so many, in memory.
DrawRows = Callable[[Any, int, np.random.RandomState], Observed]

# The search is under a share of the ridge that would let no noise through, which tames
# a code whose telling entries are held out. As the best share does, it grows with the
# relative error, at this slope and within these limits.
_RIDGE_SLOPE, _MIN_RIDGE_SHARE, _MAX_RIDGE_SHARE = 2.0, 0.05, 0.6
# A rank is fitted again if its own loss asks for a ridge this many times smaller.
_STALE_RIDGE = 3.0
# The share of the loss that each rank must remove is within these limits. On images
# every rank helps a little, and in a narrow table none can predict very much.
_MIN_PRICE, _MAX_PRICE = 2e-3, 0.05
# Within them it is this many times an atom's parameters for each entry of the matrix.
# One that is half as strong again as the strongest pattern in the noise can pay that.
_PRICE_PER_PARAMETER = 1.5
# A column is noisy for what its loss exceeds this many times the median. That is worth
# a change of units once it makes up the share below of the whole loss.
_NOISY, _NOISY_SHARE = 1.5, 0.3
# A loss below this share of a column's size is that of a fit that has not converged.
_NO_NOISE = 1e-4
# Below the engine's own, whose overshoot takes longer to die down than these fits run.
_RELAXATION = 1.5
# Each fold is a search of its own, and beyond this many the choice is no steadier.
_MAX_FOLDS = 5
# A large matrix is sampled along its longer side, down to this many times the shorter:
# more would uncover hardly any weaker component. The shares that are kept lie between
# one that still holds rare components, and one that makes the search cheap.
_ASPECT, _MIN_SHARE, _MAX_SHARE = 5, 1 / 8, 1 / 4
# The fewest entries of a sample, and its most non-zeros.
_MIN_SAMPLE, _MAX_SAMPLE = 5 * 10**5, 10**7
# Memory limits no sample to fewer rows than this.
_MIN_ROWS = 1000


def sample_shape(shape: tuple[int, int], n_nonzero: int) -> tuple[int, int]:
    """Return the numbers of rows and of columns on which to choose the rank."""
    short, long = sorted(shape)
    share = min(max(_ASPECT * short / long, _MIN_SHARE), _MAX_SHARE)
    kept = min(math.ceil(max(share * long, _MIN_SAMPLE / short)), long)
    n_rows, n_columns = (kept, short) if shape[0] == long else (short, kept)
    affordable = _MAX_SAMPLE * shape[0] // max(n_nonzero, 1)
    return min(n_rows, max(affordable, _MIN_ROWS)), n_columns


def _estimates(losses: np.ndarray) -> np.ndarray:
    """Return what each row's loss says of the sum over all rows.

    In their geometric mean a few wild predictions have little say. Each is averaged
    with a typical row, so that those near zero have little either.
    """
    typical = float(np.median(losses)) + 1e-3 * float(losses.mean()) + 1e-300
    return len(losses) * (losses + typical) / 2


class _Evaluation:
    """Fits a rank under a ridge that follows the noise, and says how it predicts."""

    def __init__(self, fits: HeldOutFits, loss_units: np.ndarray) -> None:
        self._fits, self._loss_units = fits, loss_units
        #: The least loss so far, and each column's part in it.
        self._least, self._column_losses = math.inf, np.ones(len(loss_units))
        #: What the columns have been divided by since.
        self.units = np.ones(len(loss_units))

    def _alpha(self) -> float:
        relative_loss = self._least / self._fits.total
        share = _RIDGE_SLOPE * math.sqrt(relative_loss)
        share = min(max(share, _MIN_RIDGE_SHARE), _MAX_RIDGE_SHARE)
        return share * noise_alpha(self._fits.factors.data, relative_loss)

    def __call__(self, rank: int) -> tuple[np.ndarray, float]:
        fits, is_stale = self._fits, True
        while is_stale:
            fits.fit(rank)
            estimates = _estimates(fits.row_losses())
            loss, column_losses = (
                math.exp(np.log(estimates).mean()),
                fits.column_losses(),
            )
            if loss < self._least:
                self._least, self._column_losses = loss, column_losses
            alpha = self._alpha()
            is_stale = _STALE_RIDGE * alpha < fits.factors.alpha
            fits.set_alpha(alpha)
        return estimates, float(column_losses @ self._loss_units)

    def quiet_noisy_columns(self) -> bool:
        """Scale down columns that are far noisier than most; say if there are any.

        Like units blow up a column of little but noise, which then spoils the codes.
        """
        factors, losses = self._fits.factors, self._column_losses
        columns = factors.data[COMPONENTS]
        if not factors.entry_loss.is_quadratic or columns.has_unequal_weights:
            return False
        # In the quartiles a column counts by its size, since most may be nearly empty.
        order = losses.argsort()
        sizes = columns.row_squares[order].cumsum()
        quartiles = losses[order[np.searchsorted(sizes, sizes[-1] / np.array([4, 2]))]]
        quiet, usual = quartiles.clip(min=_NO_NOISE * self._fits.total / len(losses))
        if np.maximum(losses - _NOISY * usual, 0).sum() <= _NOISY_SHARE * losses.sum():
            return False
        self.units = np.sqrt(np.maximum(losses / quiet, 1))
        self._fits.divide_columns(self.units)
        self._loss_units, self._least = self._loss_units * self.units**2, math.inf
        return True


def validate_rank(
    data: Observed,
    loss_units: np.ndarray,
    build: Build,
    ranks: range,
    options: PursuitOptions,
) -> RankValidation:
    """Choose a rank. `loss_units` turn each column's loss into the one to report."""
    unfoldings = [data, data.T]
    alpha = first_alpha(unfoldings, build, options)
    options = replace(options, relaxation=_RELAXATION)
    fits = HeldOutFits(unfoldings, build, alpha, options, _MAX_FOLDS)
    price = _PRICE_PER_PARAMETER * sum(data.shape) / math.prod(data.shape)
    price = min(max(price, _MIN_PRICE), _MAX_PRICE)
    evaluate = _Evaluation(fits, loss_units)
    validation = choose_rank(
        fits, evaluate, ranks[0], ranks[-1], price, evaluate.quiet_noisy_columns
    )
    validation.factors[COMPONENTS] *= evaluate.units[:, None]
    return validation
