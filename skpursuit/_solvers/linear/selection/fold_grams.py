"""Least squares on each fold, from one Gram matrix less the rows held out."""

import numpy as np

from ...._numerics import solve_definite
from ..problem import ScaledProblem, inverse_roots
from .folds import Fold
from .stretch import Stretch

# Up to this width a Gram matrix for each fold is cheaper than reading the rows; and up
# to the second if the rows outnumber the columns.
_NARROW, _MAX_WIDTH = 500, 2000


def grams_pay(problem: ScaledProblem) -> bool:
    """Say whether to validate a problem on Gram matrices."""
    n_rows, n_columns = problem.features.shape
    widest = max(min(n_rows, _MAX_WIDTH), _NARROW)
    is_plain = problem.target is not None and problem.variables.bounds is None
    return is_plain and problem.groups is None and n_columns <= widest


class FoldGram:
    """A fold's training loss: ``(w @ gram @ w - 2 * w @ slopes + rss) / 2``.

    The intercept is minimized out.
    """

    def __init__(self, problem: ScaledProblem, shares: np.ndarray, fold: Fold) -> None:
        assert problem.target is not None
        held = np.vstack(
            [
                problem.features.take(slice(None), fold.rows),
                problem.target[:, fold.rows],
            ]
        )
        left = 1 - shares[fold.rows].sum()
        # Centred columns sum to zero, so what is held out tells the others' means.
        means = -(held @ np.sqrt(shares[fold.rows])) / left
        if not problem.features.is_centred:
            means[:] = 0
        terms = np.column_stack([held, np.sqrt(left) * means])
        table = terms @ terms.T
        np.subtract(problem.gram, table, out=table)
        self.gram = table[:-1, :-1] / left
        self.slopes, self.rss = table[-1, :-1] / left, table[-1, -1] / left
        self._held = held * inverse_roots(shares[fold.rows]) - means[:, None]

    def ridge_coefficients(self, ridge: float) -> np.ndarray:
        """Return the ridge fit on all columns, as a row."""
        matrix = self.gram + ridge * np.eye(len(self.gram))
        return solve_definite(matrix, self.slopes)[None]

    def measure(
        self, coef: np.ndarray, pull: np.ndarray, ridge: np.ndarray | float
    ) -> Stretch:
        """Describe rows of coefficients, each the minimum on its columns.

        `pull` is the inner product of each row with the penalty's gradient there.
        """
        used = np.flatnonzero(coef.any(axis=0))
        coef = coef[:, used]
        losses = np.maximum(self.rss - coef @ self.slopes[used] - pull, 0) / 2
        sizes = np.count_nonzero(coef, axis=1)
        freedom = sizes / (1 + ridge)
        held_out = np.square(coef @ self._held[used] - self._held[-1]) / 2
        return Stretch(
            losses[:, None], sizes[:, None], sizes[:, None], freedom[:, None], held_out
        )


def dense_fit_loss(problem: ScaledProblem, n_samples: float) -> float:
    """The loss on new rows of least squares on all columns; infinity if unknown.

    No selection is involved, so generalized cross-validation tells.
    """
    n_columns = problem.features.shape[1]
    if not grams_pay(problem) or n_columns > min(_NARROW, n_samples / 2):
        return np.inf
    gram, slopes = problem.gram[:-1, :-1], problem.gram[-1, :-1]
    rss = problem.gram[-1, -1] - slopes @ solve_definite(gram, slopes)
    return max(rss, 0) / 2 / (1 - n_columns / n_samples) ** 2
