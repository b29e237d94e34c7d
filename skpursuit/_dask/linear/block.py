"""A block of rows on its worker: its checks, its classes and its folds."""

from typing import Any, NamedTuple

import numpy as np
from sklearn.utils import assert_all_finite, column_or_1d

from ..._solvers.linear import Loss
from ..._utils import as_labels, check_offset, check_values, no_dask_path
from ..blocks import check_weights

#: Held-out losses are summed in so many clusters of rows.
N_CLUSTERS = 256


class Layout(NamedTuple):
    """How to read the rows of every block."""

    #: A regressor's loss, or None if y holds labels.
    loss: type[Loss] | None
    n_folds: int
    #: The sorted labels, or the loss's strata. None until a pass has found them.
    strata: np.ndarray | None = None
    #: For each of those, the factor on its weights, and whether it is never held out.
    factors: np.ndarray | None = None
    is_kept: np.ndarray | None = None


class Block:
    """The inputs of one block, which is not empty, as arrays."""

    def __init__(self, inputs: tuple[Any, ...], number: int, layout: Layout) -> None:
        X, y, weights, offset = inputs
        self._number, self._layout = number, layout
        # The first pass finds any NaN in the moments of the columns.
        self.X = check_values(X, "X", accept_sparse="csr", ensure_all_finite=False)
        self.given = self.weights = check_weights(weights, X.shape[0])
        if layout.loss is None:
            labels = column_or_1d(as_labels(y))
            assert_all_finite(labels, input_name="y")
            self.target_shape: tuple[int, ...] = ()
        else:
            y = check_values(y, "y", ensure_2d=False, dtype=np.float64)
            if y[0].size > 1:
                raise no_dask_path(
                    "Under this loss, a y of several columns", "Fit each"
                )
            self.target_shape, y = y.shape[1:], y.ravel()
            strata = layout.loss.strata(y)
            labels = np.zeros(len(y), np.intp) if strata is None else strata
        #: The distinct labels or strata, and the index of each row's.
        self.strata, self.stratum = np.unique(labels, return_inverse=True)
        if layout.strata is not None:
            self.stratum = layout.strata.searchsorted(self.strata)[self.stratum]
            self.strata = layout.strata
        if layout.factors is not None:
            self.weights = self.given * layout.factors[self.stratum]
        self.y = self.stratum.astype(np.float64) if layout.loss is None else y
        # Whether its columns are those of the outputs is checked once those are known.
        width = offset.shape[1] if np.ndim(offset) == 2 else 1
        self.offset = check_offset(offset, len(self.y), width)

    def deal(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the fold that holds out each row, and the row's cluster.

        Rows are dealt out in the order of their targets, so as to stratify. One that
        is never held out has the fold after the last.
        """
        n_folds, is_kept = self._layout.n_folds, self._layout.is_kept
        folds, clusters = np.full((2, len(self.y)), n_folds)
        if not n_folds:
            return folds, clusters
        rng = np.random.default_rng(self._number)
        order = rng.permutation(np.flatnonzero(self.given))
        turns = np.arange(len(order)) + rng.integers(n_folds * N_CLUSTERS)
        clusters[order] = turns % N_CLUSTERS
        folds[order[np.argsort(self.y[order], kind="stable")]] = turns % n_folds
        if is_kept is not None:
            folds[is_kept[self.stratum]] = n_folds
        return folds, clusters
