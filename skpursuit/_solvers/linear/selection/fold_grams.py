"""Least squares on each fold, from one Gram matrix less the rows held out."""

import numpy as np

from ..problem import ScaledProblem, inverse_roots
from .folds import Fold

# Up to this width a Gram matrix for each fold is cheaper than reading the rows; and up
# to the second if the rows outnumber the columns.
_NARROW, _MAX_WIDTH = 500, 2000


def grams_pay(problem: ScaledProblem) -> bool:
    """Say whether to validate a problem on Gram matrices."""
    n_rows, n_columns = problem.features.shape
    widest = max(min(n_rows, _MAX_WIDTH), _NARROW)
    return problem.target is not None and n_columns <= widest


class FoldGram:
    """The loss on a fold's training rows: ``(w @ gram @ w - 2 * w @ slopes + rss) / 2``.

    The intercept is minimized out.
    """

    def __init__(
        self, problem: ScaledProblem, whole: np.ndarray, shares: np.ndarray, fold: Fold
    ) -> None:
        """`whole` is the Gram matrix of all rows, with the target as its last column."""
        assert problem.target is not None
        held = np.vstack(
            [problem.features.take(slice(None), fold.rows), problem.target[:, fold.rows]]
        )
        left = 1 - shares[fold.rows].sum()
        # Centred columns sum to zero, so what is held out tells the others' means.
        means = -(held @ np.sqrt(shares[fold.rows])) / left
        if not problem.features.is_centred:
            means[:] = 0
        terms = np.column_stack([held, np.sqrt(left) * means])
        table = terms @ terms.T
        np.subtract(whole, table, out=table)
        self.gram = table[:-1, :-1] / left
        self.slopes, self.rss = table[-1, :-1] / left, table[-1, -1] / left
        self._held = held * inverse_roots(shares[fold.rows]) - means[:, None]

    def held_out_losses(self, coef: np.ndarray) -> np.ndarray:
        """Return the loss of each held-out row, for each row of coefficients."""
        used = np.flatnonzero(coef.any(axis=0))
        return np.square(coef[:, used] @ self._held[used] - self._held[-1]) / 2


def fold_grams(
    problem: ScaledProblem, shares: np.ndarray, folds: list[Fold]
) -> list[FoldGram]:
    """Return the quadratic of each fold."""
    assert problem.target is not None
    features, target = problem.features, problem.target
    slopes = features.correlate(target)
    whole = np.block([[features.gram(slice(None)), slopes.T], [slopes, target @ target.T]])
    return [FoldGram(problem, whole, shares, fold) for fold in folds]
