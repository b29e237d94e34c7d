"""The refit for least squares on a fold, from the Gram matrix of its training rows."""

from collections.abc import Sequence

import numpy as np

from ...._kernels import ColumnPool, GramFit
from ...._utils import chunks, map_items
from ..problem import ScaledProblem
from .base import CompiledRefit

# Up to the first width, a Gram matrix for each fold is cheaper than reading the rows;
# and up to the second if there are two rows for each column.
_NARROW, _MAX_WIDTH = 200, 600
# The elements of X that are copied at a time, and that any table may hold dense.
_BLOCK_SIZE, _MAX_DENSE = 2**18, 2**23


#: Pairs of training weights and held-out rows.
Splits = Sequence[tuple[np.ndarray, np.ndarray]]


def _repeats_rows(weights: np.ndarray, whole: np.ndarray) -> bool:
    ratios = weights[weights > 0] / whole[weights > 0]
    return bool(ratios.max() > 1.5 * ratios.min())


def should_use_grams(problem: ScaledProblem, folds: Splits) -> bool:
    """Say whether to cross-validate on Gram matrices."""
    features, n_held = problem.design.features, sum(len(rows) for _, rows in folds)
    n_rows, n_columns = features.shape
    return (
        problem.loss.is_quadratic
        and problem.groups is None
        and n_columns <= max(min(n_rows // 2, _MAX_WIDTH), _NARROW)
        and n_held * n_columns <= max(features.n_stored, _MAX_DENSE)
        and len(folds) * n_columns**2 <= max(features.n_stored, _MAX_DENSE)
        and not any(
            _repeats_rows(weights, problem.loss.weights) for weights, _ in folds
        )
    )


class FoldGram:
    """The Gram matrix of the columns, the ones and the target on some training rows.

    It is that of all rows, less that of the others. `total` and `extra` come from
    `of_folds`.
    """

    def __init__(
        self,
        problem: ScaledProblem,
        total: np.ndarray,
        extra: np.ndarray,
        weights: np.ndarray,
        held_rows: np.ndarray,
    ) -> None:
        design, columns = problem.design, np.arange(problem.design.n_columns)
        (others,) = np.nonzero((weights == 0) & (design.weights > 0))
        self.gram = total.copy()
        for part in chunks(len(others), _BLOCK_SIZE // len(total) + len(total)):
            rows = others[part]
            block = np.vstack([design.features.take(slice(None), rows), extra[:, rows]])
            self.gram -= block @ block.T
        self.gram /= design.weights @ (weights > 0)
        factors = design.row_factors[held_rows]
        block = design.features.take(slice(None), held_rows)
        self.pool = ColumnPool(len(held_rows), len(columns))
        self.pool.add(columns, np.multiply(block, factors, order="C"))
        self.y = extra[1, held_rows] * factors

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the means and the mean squares of the columns."""
        return self.gram[-2, :-2], self.gram.diagonal()[:-2]

    @classmethod
    def of_folds(cls, problem: ScaledProblem, folds: Splits) -> list["FoldGram"]:
        """Return one for each pair of training weights and held-out rows."""
        design, roots = problem.design, np.sqrt(problem.design.weights)
        # At zero, the gradient of the squared error is the weighted target.
        target = -problem.loss.gradient(np.zeros((1, design.n_rows)))[0]
        extra = np.array([roots, target * design.row_factors])
        cross = design.features.correlate(extra)
        gram = design.features.gram(slice(None))
        total = np.block([[gram, cross.T], [cross, extra @ extra.T]])
        # BLAS does about ten multiply-adds in the time of a kernel's one.
        work = design.n_rows * len(total) * (len(total) / 10 + 4)
        return map_items(
            lambda fold: cls(problem, total, extra, *fold), folds, work / len(folds)
        )


class GramRefit(CompiledRefit):
    """A step costs a row of the Gram matrix for each column in use."""

    kernel: GramFit

    def __init__(self, problem: ScaledProblem, fold: FoldGram) -> None:
        self._fold = fold
        self._begin(
            problem, GramFit(fold.gram, problem.settings, problem.loss.intercept)
        )

    def gradient(self) -> np.ndarray:
        return self.kernel.column_gradient()

    def held_out(self, out: np.ndarray) -> None:
        self.kernel.row_losses(self._fold.pool, self._fold.y, out)

    @property
    def cost(self) -> float:
        size = self.kernel.n_variables
        return size * size * (len(self._fold.gram) + size) / 4
