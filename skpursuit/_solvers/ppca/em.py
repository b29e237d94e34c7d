"""The covariance of a table with missing values, as a low rank plus noise.

This is probabilistic PCA (Tipping and Bishop 1999), fitted by expectation-maximization.
A row of a narrow table leaves its code uncertain. Alternating least squares takes that
code as known, and overfits; here its uncertainty is carried into the components.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from ..._kernels import fill_missing
from ..._matrix import N_FOLDS
from ..._utils import chunks, parallel_map, report

# The prior is uncorrelated rows, counted per row of the table. The search lowers that
# count from the first to the last, by the factor.
_FIRST_PRIOR, _LAST_PRIOR, _PRIOR_STEP = 4.0, 1e-9, 4.0
# The search ends at a prior that lowers the held-out loss by less than this fraction.
_MIN_GAIN = 2e-3
# Each atom must lower it by this fraction, and by this fraction of the variance.
_RANK_PENALTY, _MIN_ATOM_GAIN = 5e-4, 5e-7
# Each fit of the search starts from the last, so it is rough and short.
_ROUGH_TOL, _ROUGH_ITERATIONS = 3e-3, 10
# A small table is split again, until so many entries are held out or folds are used.
_ENOUGH_HELD_OUT, _MAX_FOLDS = 1500, 3
# With fewer entries than this, those folds would hold a handful, so all are used.
_FEW_ENTRIES = 100
# The logarithm of a loss that is still far from overflow.
_MAX_LOG_LOSS = 300.0
# The multiply-adds of a block of rows, which is what one thread takes at a time.
_BLOCK_WORK = 2 * 10**8


class Spectrum(NamedTuple):
    """The covariance ``vectors * values @ vectors.T`` of columns in some units.

    The largest value comes first.
    """

    vectors: np.ndarray
    values: np.ndarray
    units: np.ndarray

    def truncated(self, rank: int) -> "Spectrum":
        """Return the likeliest covariance in which all beyond a rank is equal noise."""
        values = self.values.copy()
        if rank < len(values):
            values[rank:] = values[rank:].mean()
        return self._replace(values=values)

    @property
    def precision(self) -> np.ndarray:
        vectors = self.vectors / self.units[:, None]
        return vectors / self.values @ vectors.T


class GaussianFit:
    """A mean and a covariance for standardized rows, of which some entries are seen."""

    def __init__(self, table: np.ndarray, seen: np.ndarray) -> None:
        self._table, self._missing = table, (~seen).view(np.uint8)
        self._n_seen, width = max(int(seen.sum()), 1), table.shape[1]
        self._blocks = chunks(len(table), max(_BLOCK_WORK // width**3, width))
        self.mean, self.scatter = np.zeros(width), np.eye(width)
        #: How far the last iteration moved the mean.
        self._shift = np.zeros(width)
        #: The units in which all columns have equal noise.
        self.units = np.ones(width)
        #: The rows less the mean, with their missing values filled.
        self.filled = np.empty(table.shape)

    def _covariance(self, prior: float) -> np.ndarray:
        return (self.scatter + prior * np.eye(len(self.mean))) / (1 + prior)

    def spectrum(self, prior: float) -> Spectrum:
        scaled = self._covariance(prior) / np.outer(self.units, self.units)
        values, vectors = np.linalg.eigh(scaled)
        return Spectrum(vectors[:, ::-1], values[::-1], self.units)

    def _precision(self, rank: int, prior: float) -> tuple[np.ndarray, float]:
        """Return the inverse of the model's covariance, and the log-determinant."""
        if rank >= len(self.mean) - 1:
            # Nothing is truncated, so a Cholesky factor does for the eigenvectors.
            root = np.linalg.cholesky(self._covariance(prior))
            inverse, _ = dtrtri(root, lower=True)
            return inverse.T @ inverse, 2 * np.log(root.diagonal()).sum()
        spectrum = self.spectrum(prior).truncated(rank)
        return spectrum.precision, np.log(spectrum.values * self.units**2).sum()

    def measure_noise(self, prior: float) -> None:
        """Take as each column's noise what all the others cannot predict of it."""
        self.units = self.spectrum(prior).precision.diagonal() ** -0.5

    def fill(self, precision: np.ndarray) -> None:
        np.subtract(self._table, self.mean, out=self.filled)
        parallel_map(
            lambda rows: fill_missing(
                self.filled[rows], self._missing[rows], precision
            ),
            self._blocks,
        )

    def _step(self, rank: int, prior: float) -> float:
        """Iterate once, and return the loss that the step began with."""
        precision, volume = self._precision(rank, prior)
        n_rows, width = len(self.filled), len(self.mean)
        np.subtract(self._table, self.mean, out=self.filled)

        def expect(rows: slice) -> tuple[float, np.ndarray]:
            block, spread = self.filled[rows], np.zeros((width, width))
            return fill_missing(block, self._missing[rows], precision, spread), spread

        parts = parallel_map(expect, self._blocks)
        spread = sum((part[1] for part in parts[1:]), parts[0][1])
        squares = self.filled.T @ self.filled
        missing_volume = sum(part[0] for part in parts)
        deviance = n_rows * volume + missing_volume + np.vdot(precision, squares)
        deviance += prior * n_rows * (volume + precision.trace() - width)
        self._shift = np.ones(n_rows) @ self.filled / n_rows
        self.mean = self.mean + self._shift
        spread += spread.T - np.diag(spread.diagonal())
        self.scatter = (squares + spread) / n_rows - np.outer(self._shift, self._shift)
        # On the scale of a variance, so that a tolerance means what it does elsewhere.
        # A start that was fitted to other entries can be all but impossible on these.
        return math.exp(min(deviance / self._n_seen - 1, _MAX_LOG_LOSS)) * self._n_seen

    def converge(
        self, rank: int, prior: float, tol: float, max_iter: int
    ) -> list[float]:
        """Iterate until the loss falls by no more than a fraction; return its curve."""
        losses = [self._step(rank, prior)]
        while len(losses) <= max_iter:
            loss = min(self._step(rank, prior), losses[-1])
            losses.append(loss)
            report(loss, rank)
            if losses[-2] - loss <= tol * loss:
                break
        self.filled -= self._shift
        return losses

    def error(self, entries: np.ndarray) -> float:
        """Return the squared error of the filled rows, at some flat positions."""
        means = self.mean[entries % len(self.mean)]
        errors = self.filled.take(entries) + means - self._table.take(entries)
        return float(errors @ errors)


class GaussianChoice(NamedTuple):
    """What held-out entries have chosen, and the fit to continue from."""

    rank: int
    prior: float
    fit: GaussianFit
    ranks: np.ndarray
    #: Means over the held-out entries.
    losses: np.ndarray


#: Fits, each with the flat positions of the entries that it has not seen.
_Folds = list[tuple[GaussianFit, np.ndarray]]


def _mean_error(folds: _Folds) -> float:
    n_held = sum(len(held) for _, held in folds)
    return sum(fit.error(held) for fit, held in folds) / max(n_held, 1)


def _best_rank(losses: dict[int, float]) -> int:
    """Return the best rank, under a penalty for each atom."""
    floor = _MIN_ATOM_GAIN / _RANK_PENALTY
    return min(
        losses, key=lambda rank: math.log(losses[rank] + floor) + _RANK_PENALTY * rank
    )


def _rank_errors(folds: _Folds, prior: float, last: int) -> dict[int, float]:
    """Return the mean held-out error of a ladder of ranks, refined around the best."""
    spectra, errors = [fit.spectrum(prior) for fit, _ in folds], {}

    def measure(rank: int) -> None:
        for (fit, _), spectrum in zip(folds, spectra, strict=True):
            fit.fill(spectrum.truncated(rank).precision)
        errors[rank] = _mean_error(folds)

    for power in range(last.bit_length()):
        measure(2**power)
    if last not in errors:
        measure(last)
    while True:
        best, tried = _best_rank(errors), sorted(errors)
        place = tried.index(best)
        around = tried[max(place - 1, 0) : place + 2]
        holes = [rank for rank in around if abs(rank - best) > max(best // 10, 1)]
        if not holes:
            return errors
        for rank in holes:
            measure((rank + best) // 2)


def _lower_prior(folds: _Folds, rank: int, prior: float) -> tuple[float, float]:
    """Weaken the prior for as long as that helps; return it and the held-out error."""
    best, kept = math.inf, prior
    while prior >= _LAST_PRIOR:
        before = [(fit.mean, fit.scatter) for fit, _ in folds]
        for fit, _ in folds:
            fit.converge(rank, prior, _ROUGH_TOL, _ROUGH_ITERATIONS)
        error = _mean_error(folds)
        if error >= best:
            for (fit, _), state in zip(folds, before, strict=True):
                fit.mean, fit.scatter = state
            break
        if error >= (1 - _MIN_GAIN) * best:
            return prior, error
        best, kept, prior = error, prior, prior / _PRIOR_STEP
    return kept, best


def choose_gaussian(
    table: np.ndarray,
    seen: np.ndarray,
    max_rank: int,
    random_state: np.random.RandomState,
) -> GaussianChoice:
    """Choose the prior and the rank that best predict held-out entries."""
    entries = np.flatnonzero(seen)
    rows, columns = np.divmod(entries, table.shape[1])
    # As in `folds`, a row of a narrow table loses one entry at most.
    labels = (random_state.permutation(len(table))[rows] + columns) % N_FOLDS
    count = min(math.ceil(_ENOUGH_HELD_OUT * N_FOLDS / len(entries)), _MAX_FOLDS)
    folds = []
    for fold in np.unique(labels) if len(entries) < _FEW_ENTRIES else range(count):
        held, train = entries[labels == fold], seen.copy()
        train.flat[held] = False
        folds.append((GaussianFit(table, train), held))

    last = max(min(max_rank, table.shape[1] - 1), 1)
    prior, _ = _lower_prior(folds, last, _FIRST_PRIOR)
    for fit, _ in folds:
        fit.measure_noise(prior)
    errors = _rank_errors(folds, prior, last)
    rank = _best_rank(errors)
    if 2 * rank <= last:
        # A model with far fewer parameters may do with a weaker prior.
        prior, error = _lower_prior(folds, rank, prior)
        errors[rank] = error

    whole = GaussianFit(table, seen)
    first, _ = folds[0]
    whole.mean, whole.scatter, whole.units = first.mean, first.scatter, first.units
    ranks = sorted(errors)
    losses = np.array([errors[tried] for tried in ranks])
    return GaussianChoice(rank, prior, whole, np.array(ranks), losses)
