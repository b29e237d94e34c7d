"""Greedy pursuit over the rates of a sum of exponentials."""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from ..._utils import chunks
from ...optimize import Box
from ...optimize._model_functions import descend
from .decay import OPTIMALITY_RADIUS, Decay, DecayModel, Terms

# The spacing of the positions that the oracle tries: 23 to a decade of fast rates.
_SPACING = 0.1
# The most Gauss-Newton steps to compare starts, and to finish one.
_TRIAL_STEPS, _FULL_STEPS = 12, 300
# Positions that are closer than this are tried as one.
_CLOSE = 0.05
# Positions that are closer than this are rates that noisy data can hardly tell apart.
_BESIDE = 0.5
# Starts differ by far more than this fraction of the objective, if they differ at all.
_TRIAL_TOL = 1e-3
# Narrow bounds still get a grid of this many steps.
_MIN_GRID_STEPS = 32


class RatePursuit:
    """Adds the term that best explains the residual, then refines all terms."""

    def __init__(self, decay: Decay, tol: float) -> None:
        self._decay, self._tol = decay, tol
        low, high = decay.bounds
        count = (
            max(math.ceil((high - low) / _SPACING), _MIN_GRID_STEPS)
            if high > low
            else 0
        )
        self._grid = np.linspace(low, high, count + 1)

    def at(self, positions: np.ndarray) -> Terms:
        """Return some rates, with their best amplitudes."""
        return DecayModel(self._decay, len(positions), 0).terms(positions)

    def _improvement(self, terms: Terms, radius: float) -> float:
        model = DecayModel(self._decay, len(terms.positions), 0)
        return model.minimize_within(terms, radius).improvement

    def optimality(self, terms: Terms) -> float:
        """Return the relative improvement of the model, for a small move of rates."""
        return self._improvement(terms, OPTIMALITY_RADIUS) / self._decay.scale(
            terms.value
        )

    def _margin(self, terms: Terms) -> float:
        """The change of the objective that counts as none."""
        return max(self._tol, 1e-9) * self._decay.scale(terms.value)

    def _best_rates(self, terms: Terms) -> np.ndarray:
        """The oracle: the positions at the peaks of the expected gain, best first."""
        decay, count = self._decay, len(terms.positions)
        # What the present terms can explain by moving is no gain.
        tangents = terms.columns[:, :count] * decay.time[:, None]
        low, high = decay.bounds
        movable = (terms.positions != low) & (terms.positions != high)
        spanned = np.hstack([terms.columns, tangents[:, movable]])
        weights = np.sqrt(decay.weights) / decay.factors
        basis = np.linalg.qr(spanned * weights[:, None])[0]
        gains = np.empty(len(self._grid))
        for part in chunks(len(gains), 2**19 // len(weights)):
            columns = decay.columns(self._grid[part])[:, : part.stop - part.start]
            descents = -terms.subgradient @ columns
            descents = (descents if decay.positive else abs(descents)) - decay.alpha
            columns *= weights[:, None]
            floor = 1e-5 * np.linalg.norm(columns, axis=0)
            columns -= basis @ (basis.T @ columns)
            gains[part] = descents / np.maximum(np.linalg.norm(columns, axis=0), floor)
        padded = np.concatenate([[0], gains, [0]])
        peaks = np.flatnonzero(
            (gains > 0) & (gains >= padded[:-2]) & (gains > padded[2:])
        )
        return self._grid[peaks[np.argsort(-gains[peaks])]]

    def _starts(self, terms: Terms) -> list[np.ndarray]:
        """Starting positions for a sum with one more term than the present one."""
        # Signed terms can cancel, which makes for more local minima.
        n_peaks = 1 if self._decay.positive else 3
        peaks = self._best_rates(terms)
        # A peak beside a present rate may only repeat it, and does not count.
        distances = np.abs(peaks[:, None] - terms.positions).min(axis=1, initial=np.inf)
        best = np.union1d(peaks[:n_peaks], peaks[distances > _BESIDE][:n_peaks])
        starts = [np.append(terms.positions, position) for position in best]
        count = len(terms.positions)
        if count and starts:
            # The present rates are compromises, so those of a larger sum lie between
            # and around them.
            ordered = np.sort(terms.positions)
            between = (ordered[1:] + ordered[:-1]) / 2
            starts.append(np.r_[ordered[0] - 0.5, between, ordered[-1] + 0.5])
            if not self._decay.positive:
                starts.append(np.linspace(1, 2 + count, count + 1))
        return [start.clip(*self._decay.bounds) for start in starts]

    def _refine(self, positions: np.ndarray, tol: float, max_steps: int) -> Terms:
        """Run Gauss-Newton, dropping each term whose amplitude reaches zero."""
        decay = self._decay
        while len(positions):
            model = DecayModel(decay, len(positions), tol)
            low, high = decay.bounds
            box = Box(np.full(len(positions), low), np.full(len(positions), high))
            path = descend(model, box, positions, tol, decay.scale)
            for point in islice(path, max_steps + 1):
                terms = model.terms(point.x)
            if terms.amplitudes.all():
                return terms
            positions = terms.positions[terms.amplitudes != 0]
        return self.at(positions)

    def _merge(self, terms: Terms) -> Terms:
        """Replace neighbouring terms by one, for as long as that costs nothing."""
        limit = terms.value + self._margin(terms)
        while len(terms.positions) > 1:
            order = terms.positions.argsort()
            positions, sizes = terms.positions[order], np.abs(terms.amplitudes[order])
            for i in np.flatnonzero(np.diff(positions) < _CLOSE):
                fewer = np.delete(positions, i + 1)
                fraction = sizes[i + 1] / (sizes[i] + sizes[i + 1])
                fewer[i] += fraction * (positions[i + 1] - positions[i])
                merged = self._refine(fewer, self._tol, _FULL_STEPS)
                if merged.value <= limit:
                    terms = merged
                    break
            else:
                break
        return terms

    def grow(self, terms: Terms, max_terms: float, selects: bool) -> Iterator[Terms]:
        """Yield a better sum after each new term, until none helps or fits.

        If the BIC `selects` the size, a sum that cannot have the best BIC is not
        refined.
        """
        best_bic = self.bic(terms) if selects else np.inf
        while len(terms.positions) < max_terms:
            trials = [
                self._refine(start, _TRIAL_TOL, _TRIAL_STEPS)
                for start in self._starts(terms)
            ]
            if not trials:
                return
            best = min(trials, key=lambda trial: trial.value)
            if not selects or self._optimistic_bic(best) < best_bic:
                best = self._merge(self._refine(best.positions, self._tol, _FULL_STEPS))
                if selects:
                    best_bic = min(best_bic, self.bic(best))
            if best.value >= terms.value - self._margin(terms):
                return
            terms = best
            yield terms

    def _optimistic_bic(self, terms: Terms) -> float:
        """The BIC if the rates gained all that their Gauss-Newton model promises."""
        value = max(terms.value - self._improvement(terms, 1), 0)
        return self.bic(terms._replace(value=value))

    def bic(self, terms: Terms) -> float:
        """Return the Bayesian information criterion, corrected for few samples."""
        decay = self._decay
        n_samples = len(decay.time)
        n_parameters = len(terms.positions) + len(terms.coef)
        # Errors are Gaussian under the squared loss, and Laplacian under the other.
        deviance = math.log(terms.value + 1e-7 * decay.scale(0))
        deviance *= n_samples if decay.squared else 2 * n_samples
        spare = max(n_samples - n_parameters, 1) / n_samples
        return deviance + n_parameters * max(math.log(n_samples), 2) / spare
