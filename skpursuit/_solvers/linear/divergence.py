"""Counts whose mean is the non-negative combination itself."""

import math
from dataclasses import dataclass

import numpy as np

from ..._kernels import count_merits
from ..._matrix import Standardized, as_matrix, standardized
from ..._utils import chunks, warn
from ..counts import COUNT_FLOOR
from .groups import ColumnGroups, Standpoint
from .losses import FlooredDivergence
from .problem import ScaledProblem, inverse_roots
from .samples import Samples
from .task import Family, Task

# A count below this share of the mean is none: its inverse square would overflow.
_NEGLIGIBLE = 1e-100
# The elements of the columns that are held at a time.
_BLOCK_SIZE = 2**18


class CountColumns(ColumnGroups):
    """Single columns, in the order in which `solve_counts` takes them.

    The slope alone would favour a column with one spike where the model is too low.
    """

    ranks_by_slope = False

    def _first_merits(self, problem: ScaledProblem, point: Standpoint) -> np.ndarray:
        """The likelihood of the counts under each column alone."""
        assert isinstance(problem.loss, FlooredDivergence)
        counts = point.weights * problem.loss.y[0]
        counts, merits = counts / counts.sum(), []
        for part in chunks(len(self), _BLOCK_SIZE // len(counts)):
            block = problem.block(np.arange(part.start, part.stop)) * point.weights
            block /= np.maximum(block.sum(axis=1, keepdims=True), 1e-300)
            merits.append(np.log(block + (COUNT_FLOOR * counts + 1e-300)) @ counts)
        return np.concatenate(merits)

    def merits(self, problem: ScaledProblem, point: Standpoint) -> np.ndarray:
        if not point.predictions.any():
            return self._first_merits(problem, point)
        assert isinstance(problem.loss, FlooredDivergence)
        y, weights = problem.loss.y[0], point.weights
        masses = np.maximum(problem.backward(weights[None])[0], 1e-150)
        means = np.maximum(point.predictions[0], 0) + (COUNT_FLOOR * y + 1e-150)
        bends = weights * y / means**2 * np.square(problem.row_factors)
        curvatures = problem.features.squares(bends) / masses**2 * (weights @ y)
        return count_merits(1 - point.slopes[0] / masses, curvatures)


@dataclass
class CountProblem(ScaledProblem):
    """The columns have unit mean square, and the counts have the mean 1."""

    def slope_norm(self, predictions: np.ndarray) -> float:
        # A slope is a pure number. Where no column covers a count it is huge.
        return 1.0

    def mean_curvature(self, predictions: np.ndarray) -> float:
        # That of the best constant, even if the model may not have one.
        return 1.0


def count_features(samples: Samples) -> Standardized:
    """Check the samples, and return their columns without centring."""
    features, y = standardized(samples.X, samples.weights), samples.targets()
    for name, values in ("X", as_matrix(samples.X).values), ("y", y):
        if values.min(initial=0) < 0:
            raise ValueError(
                "Negative values in data: loss='kullback-leibler' needs a non-negative "
                f"{name}. For counts over features of either sign, use loss='poisson'."
            )
    if not samples.center:
        sums, _ = features.residuals(y[:1] * 0, np.ones((1, features.shape[1])))
        is_lost = (sums[0] == 0) & y.any(axis=0) & (samples.shares > 0)
        if is_lost.any():
            warn(
                f"{is_lost.sum()} rows have counts, but only zeros in X, so no model "
                "explains them. Drop them, or set fit_intercept=True."
            )
    return features


class DivergenceFamily(Family):
    """The Kullback-Leibler divergence. The intercept is a non-negative background."""

    is_divergence = True

    def _problem(
        self, samples: Samples, features: Standardized, y: np.ndarray
    ) -> ScaledProblem:
        shares, root = samples.shares, math.sqrt(samples.total)
        mean = float(shares @ y)
        unit = mean or 1.0
        y = np.where(y > _NEGLIGIBLE * unit, y / unit, 0)
        return CountProblem(
            features,
            FlooredDivergence(y[None], weights=shares[None]),
            intercept=np.array([mean / unit]) if samples.center else None,
            row_factors=inverse_roots(shares),
            coef_unit=root * unit,
            intercept_unit=unit,
            loss_unit=unit,
            groups=CountColumns(np.arange(features.shape[1]), samples.size),
            residual_norm=lambda z: root * unit * math.sqrt(shares @ (z[0] - y) ** 2),
        )

    def problems(self, task: Task) -> list[ScaledProblem]:
        samples = task.samples
        features = count_features(samples)
        return [self._problem(samples, features, y) for y in samples.targets()]
