"""The sets in which the rows of the components lie."""

from abc import abstractmethod

import numpy as np
from scipy.linalg import qr

from ...optimize import AtomSet
from ...optimize._model_functions import onto_simplex


class RowSet(AtomSet):
    """Matrices whose rows each lie in a set of their own. An atom is a matrix."""

    def __init__(self, shape: tuple[int, int]) -> None:
        self.shape = shape

    @abstractmethod
    def _project_within(self, x: np.ndarray, support: np.ndarray) -> np.ndarray:
        """Project onto the matrices of the set that are zero outside a support."""

    @abstractmethod
    def spanning(self, basis: np.ndarray) -> np.ndarray:
        """Return feasible rows whose span is close to that of orthonormal ones."""

    def project(self, x: np.ndarray) -> np.ndarray:
        return self._project_within(x, np.ones(x.shape, bool))


class RowsInBall(RowSet):
    """Rows of at most unit length."""

    def _flatten(self, x: np.ndarray, support: np.ndarray) -> np.ndarray:
        """Project onto the subspace that holds the set."""
        return np.where(support, x, 0)

    def best(self, gradient: np.ndarray) -> np.ndarray:
        descent = self._flatten(-gradient, np.ones(gradient.shape, bool))
        norms = np.linalg.norm(descent, axis=1, keepdims=True)
        return self.project(descent / np.where(norms > 0, norms, 1))

    def _project_within(self, x: np.ndarray, support: np.ndarray) -> np.ndarray:
        x = self._flatten(x, support)
        return x / np.maximum(np.linalg.norm(x, axis=1, keepdims=True), 1)

    def spanning(self, basis: np.ndarray) -> np.ndarray:
        return self.project(basis)


class ZeroMeanRowsInBall(RowsInBall):
    """Rows of at most unit length, all but the first with a mean of zero."""

    def _flatten(self, x: np.ndarray, support: np.ndarray) -> np.ndarray:
        means = (x * support).sum(axis=1) / np.maximum(support.sum(axis=1), 1)
        means[0] = 0
        return np.where(support, x - means[:, None], 0)

    def spanning(self, basis: np.ndarray) -> np.ndarray:
        # A rotation gathers the sums of all rows in the first.
        rotation, sums = np.linalg.qr(basis.sum(axis=1, keepdims=True), mode="complete")
        return self.project(np.copysign(1, sums[0, 0]) * rotation.T @ basis)


class RowsOnSimplex(RowSet):
    """Non-negative rows that sum to 1."""

    def best(self, gradient: np.ndarray) -> np.ndarray:
        vertices = np.zeros(gradient.shape)
        vertices[np.arange(len(gradient)), gradient.argmin(axis=1)] = 1
        return vertices

    def _project_within(self, x: np.ndarray, support: np.ndarray) -> np.ndarray:
        allowed = support | ~support.any(axis=1, keepdims=True)
        return onto_simplex(np.where(allowed, x, -np.inf), 1)

    def spanning(self, basis: np.ndarray) -> np.ndarray:
        # Each row gets a feature of its own. If the span has non-negative rows with
        # such features, these are they.
        own = qr(basis, mode="r", pivoting=True)[1][: len(basis)]
        rows = np.maximum(np.linalg.solve(basis[:, own], basis), 0)
        return rows / rows.sum(axis=1, keepdims=True)


ROW_SETS: dict[str, type[RowsInBall | RowsOnSimplex]] = {
    "l2_ball": RowsInBall,
    "zero_mean_ball": ZeroMeanRowsInBall,
    "simplex": RowsOnSimplex,
}
