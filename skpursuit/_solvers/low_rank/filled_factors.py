"""Non-negative factors of an array with missing values, by expectation-maximization.

The missing values are filled from the model, and an iteration then treats the array as
complete. That majorizes the loss, by the squared changes of the filled values (Srebro
and Jaakkola 2003).
"""

from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._kernels import refill
from ..._matrix import Observed, as_matrix
from ..._utils import parallel_map, split
from .factors import CODES, COMPONENTS, Factors
from .losses import suits_filling

# The most iterations between two checks that filling still suits the factors.
_MAX_RUN = 10
# Below this fraction of the data's size, the short steps of EM end in a poor local
# minimum more often than exact solves of the rows do.
_CLOSE_FIT = 1e-3


class FilledFactors(Factors):
    """Factors of an array whose weights are 0 or 1."""

    @cached_property
    def _missing(self) -> Any:
        return sp.csr_array(self.data[CODES].dense_weights() == 0)

    @cached_property
    def _filled(self) -> list[Observed]:
        data = self.data[CODES]
        filled = Observed(as_matrix(np.array(data.values.values, float, order="C")), 0)
        return [filled.count_as(data.n_nonzero), filled.T]

    def _can_fill(self) -> bool:
        is_rough = self.rank > 0 and self.loss > _CLOSE_FIT * self.total
        return is_rough and all(
            suits_filling(self._subproblem(axis)) for axis in self.axes
        )

    def _refill(self) -> float:
        """Fill from the present model, and return the squared change."""
        X, missing = self._filled[CODES].values.values, self._missing
        W, H = self[CODES], self[COMPONENTS]

        def fill(rows: slice) -> float:
            indptr = missing.indptr[rows.start : rows.stop + 1]
            return refill(X[rows], missing.indices, indptr, W[rows], H)

        row_work = missing.nnz / len(W) * (self.rank + 40)
        return sum(parallel_map(fill, split(len(W), row_work)))

    def completed(self) -> Factors | None:
        if not self._can_fill():
            return None
        self._refill()
        view = copy(self)
        view.data = self._filled
        return view

    def _run(self, relaxations: np.ndarray, min_gain: float, first: int) -> list[float]:
        self._refill()
        observed, self.data = self.data, self._filled
        gains: list[float] = []
        for relaxation in relaxations[:_MAX_RUN]:
            gain, change = super().correct(float(relaxation), first), self._refill()
            self.loss = max(self.loss - change, 0)
            gains.append(gain + change)
            if gains[-1] <= min_gain:
                break
        self.data = observed
        return gains

    def correct(self, relaxation: float = 1.0, first: int = 0) -> float:
        if not self._can_fill():
            return super().correct(relaxation, first)
        return self._run(np.array([relaxation]), 0, first)[0]

    def iterate(self, relaxations: np.ndarray, min_gain: float) -> list[float]:
        if not self._can_fill():
            return super().iterate(relaxations, min_gain)
        return self._run(relaxations, min_gain, 0)
