"""Decide whether another model predicts better than the information criterion's."""

import math

import numpy as np
from scipy.special import ndtri

from ..criterion import Criterion, dispersion
from ..newton import fit_intercept
from ..problem import SizeCurve, SparseModel
from .fold_grams import dense_fit_loss
from .folds import Evidence
from .pruning import EXACT, is_exact
from .stretch import Stretch

# A smaller model is as good if its loss is higher by no more than this share.
_TOLERANCE = 0.005
# The held-out likelihood ratio by which a model must beat the criterion's. If that one
# is clear-cut, chance is the likelier cause, and it takes more for each path tried.
_ODDS, _ODDS_IF_CLEAR = 3, 150
# Without folds: the standard deviations by which it must gain more than noise would.
_NOISE_DEVIATIONS = 2.2
# A search goes on while its best loss is this many times that of the dense fit.
_DENSE_MARGIN = 1.2


def _noise_gain(count: np.ndarray, among: float) -> np.ndarray:
    """The mean sum of the `count` largest `among` squared standard normal numbers."""
    z = ndtri(np.clip(count / among, 1e-300, 1) / 2)
    return count - among * z * math.sqrt(2 / math.pi) * np.exp(-z * z / 2)


def _smoothed(curve: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Average a curve over a Gaussian window of unit width."""
    if len(curve) == 1:
        return curve
    window = np.exp(-np.square(positions[:, None] - positions) / 2)
    window *= np.gradient(positions)
    return window @ curve / window.sum(axis=1)


class Judge:
    """Compares models with `base`, which the criterion has picked on all the rows.

    Where there are no folds, a path has one fit on all the rows, and Akaike's estimate
    stands for the held-out loss.
    """

    def __init__(
        self,
        evidence: Evidence,
        criterion: Criterion,
        base: SparseModel,
        is_clear_cut: bool,
    ) -> None:
        self._is_clear = is_clear_cut
        self._evidence, self._criterion, self._base = evidence, criterion, base
        self.has_folds, self.n_samples = bool(evidence.folds), evidence.size
        problem, n = criterion.problem, evidence.size
        self._negligible = EXACT * abs(fit_intercept(problem).model.loss) or 1e-300
        self._base_loss = max(abs(base.loss), self._negligible)
        self._variance = 1 / criterion.efficiency
        self._n_targets = criterion.n_targets(base)
        self._base_size = problem.size(base.columns)
        if not problem.known_scale:
            spare = max(n - len(base.columns) - 1, 1)
            self._variance = (
                max(dispersion(problem, base), self._negligible) * n / spare
            )
        #: Whether no model could be shown to be better.
        self.is_settled = is_exact(problem, base)
        self._dense_loss = np.inf if self.is_settled else dense_fit_loss(problem, n)
        if self.has_folds:
            rows = np.concatenate([fold.rows for fold in evidence.folds])
            shares = evidence.shares[rows]
            self._shares, self._n_held = shares / shares.sum(), n * shares.sum()
            # What each row adds to the variance of a mean over the rows held out.
            self._spreads = (
                self._shares * evidence.relative_weights(rows) / self._n_held
            )
        else:
            # The training loss says little once there are few samples to a parameter.
            self.is_settled |= n < 2 * criterion.n_columns * criterion.width

    def curve(self, stretch: Stretch) -> np.ndarray:
        """Return the mean loss that new rows would have, at each step."""
        if self.has_folds:
            return stretch.held_out @ self._shares
        optimism = self._variance * stretch.freedom[:, 0] / self.n_samples
        return stretch.losses[:, 0] + optimism

    def with_search_cost(self, stretch: Stretch) -> Stretch:
        """Add the freedom that comes of picking the best among the other columns."""
        if self.has_folds:
            return stretch
        size = self._base_size
        extra = np.maximum(stretch.sizes - size, 0)
        searched = _noise_gain(extra, max(self._criterion.n_groups - size, 1))
        # The luck of a group grows as the root of its coefficients.
        count = np.sqrt(stretch.sizes * stretch.n_coefficients * self._n_targets)
        each = stretch.freedom / np.maximum(count, 1)
        return stretch._replace(freedom=stretch.freedom + each * (searched - extra))

    def user_curve(self, stretch: Stretch, sizes: np.ndarray) -> SizeCurve:
        """Return the least loss for each size, in the user's units."""
        problem = self._criterion.problem
        distinct, places = np.unique(sizes, return_inverse=True)
        losses = np.full(len(distinct), np.inf)
        np.minimum.at(losses, places, self.curve(stretch))
        return SizeCurve(distinct, (losses + problem.loss_offset) * problem.loss_unit)

    def _variance_at(self, loss: float) -> float:
        """The variance of the noise around a model with some held-out loss."""
        if self._criterion.problem.known_scale:
            return self._variance
        return self._variance * max(abs(loss), self._negligible) / self._base_loss

    def expects_better(self, loss: float) -> bool:
        """Say whether all columns together beat a loss by far.

        A relation among many columns can stay hidden until the last of them enters.
        """
        return loss > _DENSE_MARGIN * self._dense_loss + self._negligible

    def slack(self, loss: float) -> float:
        """The difference from a loss that does not count."""
        # Outliers add to a robust loss without adding to the noise.
        return _TOLERANCE * min(abs(loss), self._variance_at(loss) / 2)

    def best(self, paths: list[Stretch], positions: np.ndarray) -> tuple[int, int]:
        """Return the path and the step that are expected to predict best.

        Held-out losses are noisy, so they are averaged over steps whose `positions`
        are about 1 apart. But no step is taken that they show to be worse than another.
        """
        curves = [self.curve(stretch) for stretch in paths]
        if self.has_folds:
            lowest = int(np.argmin([curve.min() for curve in curves]))
            best_rows = paths[lowest].held_out[curves[lowest].argmin()]
            for i, stretch in enumerate(paths):
                excess, error = self._difference(stretch.held_out - best_rows)
                smooth = _smoothed(curves[i], positions[: len(excess)])
                curves[i] = np.where(excess <= error, smooth, np.inf)
        path = int(np.argmin([curve.min() for curve in curves]))
        least = curves[path].min()
        return path, int(np.argmax(curves[path] <= least + self.slack(least)))

    def _difference(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of differences between held-out losses, and its standard error."""
        means = rows @ self._shares
        # Scaled, so that the square of an overflowing mean of counts does not overflow.
        unit = np.maximum(np.abs(rows).max(axis=-1), 1e-300)
        squares = np.square((rows.T - means).T / unit[..., None])
        return means, unit * np.sqrt(squares @ self._spreads)

    def _base_rows(self, plain: Stretch) -> np.ndarray:
        """The held-out losses of the model that the criterion picks in each fold."""
        criterion, n_targets = self._criterion, self._n_targets
        scores = 2 * self.n_samples * n_targets * plain.losses / self._variance
        scores += criterion.cost * plain.sizes
        scores += criterion.surcharge(plain.sizes, plain.n_coefficients, n_targets)
        steps = np.argmin(scores, axis=0)
        steps = np.repeat(steps, [len(fold.rows) for fold in self._evidence.folds])
        return plain.held_out[steps, np.arange(len(steps))]

    def _gains_on_folds(self, paths: list[Stretch], path: int, step: int) -> bool:
        rows = paths[path].held_out[step]
        gain, error = self._difference(self._base_rows(paths[0]) - rows)
        if not gain > self._negligible:
            return False
        log_ratio = self._n_held * gain / self._variance_at(rows @ self._shares)
        log_ratio *= self._n_targets
        if self._criterion.efficiency < 1 and error:
            # A few heavy rows weaken only the evidence that they have a part in.
            log_ratio = max(log_ratio, (gain / error) ** 2 / 2)
        odds = _ODDS_IF_CLEAR * len(paths) if self._is_clear else _ODDS
        return bool(log_ratio > math.log(odds))

    def _gains_on_noise(self, plain: Stretch) -> bool:
        """Say whether some larger model gains more than picking among noise would."""
        criterion, size = self._criterion, self._base_size
        is_larger = plain.sizes[:, 0] > size
        extra = (plain.sizes[is_larger, 0] - size) * criterion.width
        noise = _noise_gain(
            extra, max((criterion.n_groups - size) * criterion.width, 1)
        )
        if criterion.problem.groups is not None:
            own = self._base.n_coefficients
            more = (plain.n_coefficients[is_larger, 0] - own) * criterion.width
            more = np.maximum(more * self._n_targets, extra)
            noise = more + (noise - extra) * np.sqrt(more / extra)
        falls = (self._base.loss - plain.losses[is_larger, 0]) * self._n_targets
        bar = noise + _NOISE_DEVIATIONS * np.sqrt(2 * noise)
        return bool(np.any(2 * self.n_samples * falls > bar * self._variance))

    def prefers(self, paths: list[Stretch], path: int, step: int) -> bool:
        """Say whether a step of a path beats the base, which is on the first path."""
        if self.is_settled:
            return False
        if self.has_folds:
            return self._gains_on_folds(paths, path, step)
        return self._gains_on_noise(paths[0])
