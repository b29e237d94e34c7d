"""The columns and the loss as the solvers see them, when the rows are elsewhere.

A vector with an entry for each row never leaves the workers. A linear predictor is
represented by its `Evaluation`, and a gradient in it by an array that has, for each
output, its inner products with the columns and last the norm of the whole.
"""

import math
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._kernels import TaylorFit
from ..._solvers.linear import (
    Constraint,
    Design,
    InterceptFit,
    Loss,
    Penalty,
    column_settings,
)
from .iterate import Coefficients
from .newton import RemoteNewton
from .passes import Evaluation, Passes
from .sums import Query


class RemoteFeatures(NamedTuple):
    """What a `Standardized` matrix tells of its columns."""

    shape: tuple[int, int]
    is_centred: bool
    offset: np.ndarray
    norms: np.ndarray

    @property
    def scale(self) -> np.ndarray:
        return np.where(self.norms > 0, 1 / np.maximum(self.norms, 1e-307), 0)


def row_gradient(found: Evaluation) -> np.ndarray:
    """Return what represents the gradient in a linear predictor."""
    gradient = found.means.gradient.copy()
    gradient[:, -1] = math.sqrt(found.means.variance)
    return gradient


class RemoteDesign(Design):
    """Columns of unit variance, which only a pass over the workers can read."""

    def __init__(self, features: Any, passes: Passes) -> None:
        self.features, self.passes = features, passes
        self.n_rows, self.n_columns = features.shape
        #: The fit on all rows that was begun last. It has often been where is asked.
        self.latest: RemoteNewton | None = None

    def fetch(self, columns: np.ndarray) -> None:
        """Do nothing, for the columns stay where they are."""

    def linear_predictor(self, coef: np.ndarray, intercept: np.ndarray) -> Any:
        if self.latest is not None:
            here = self.latest.here
            if Coefficients.of(here.query, self.n_columns).equals(
                Coefficients(coef, intercept)
            ):
                return here
        columns = np.flatnonzero(coef.any(axis=0))
        query = Query(columns, np.column_stack([coef[:, columns], intercept]))
        return self.passes.evaluate([query])[0]

    def correlate(self, vectors: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(vectors[:, :-1])

    def dual_norm(self, vectors: np.ndarray) -> float:
        return float(vectors[0, -1])


class RemoteLoss(Loss):
    """What replaces the methods of a loss that read its rows; see `remote_loss`."""

    design: RemoteDesign

    @cached_property
    def null(self) -> InterceptFit:
        zeros = np.zeros((self.n_outputs, self.design.n_columns))
        return self.fit_intercept_beside(self.design, zeros)

    def fit_intercept_beside(self, design: Any, coef: np.ndarray) -> InterceptFit:
        # Equal bounds fix the coefficients. The outputs share a column's bounds.
        fixed = Constraint(bounds=coef[[0, 0]])
        settings = column_settings(fixed, Penalty(), design.n_columns)
        kernel = TaylorFit(settings, self.n_outputs, self.intercept)
        kernel.add(np.flatnonzero(coef[0]), True)
        newton = RemoteNewton(design.passes, kernel, design.n_columns, design.n_rows)
        newton.solve()
        here: Any = newton.here
        return InterceptFit(here.query.point[:, -1], here, float(here.means.loss))

    def gradient(self, raw: Any) -> np.ndarray:
        return row_gradient(raw)

    def _intercept_hessian(self, raw: Evaluation) -> np.ndarray:
        return raw.means.hessian.reshape(raw.query.point.shape * 2)[:, -1, :, -1]

    def total_curvature(self, raw: Any) -> float:
        return float(self._intercept_hessian(raw).trace())

    def increase_under_noise(self, raw: Any, sizes: np.ndarray) -> float:
        noise = sizes * (-1.0) ** np.arange(len(sizes))
        return float(noise @ self._intercept_hessian(raw) @ noise) / 2

    def _gradient_variance(self, raw: Any) -> float:
        return float(raw.means.variance)


@cache
def remote_loss(loss: type[Loss]) -> Any:
    """Return the class of a loss whose rows are on the workers."""
    return type(f"Remote{loss.__name__}", (RemoteLoss, loss), {})
