"""The Hessian over the weights of the active atoms: known, or estimated."""

import numpy as np

from ..._numerics import is_semidefinite, made_semidefinite
from .state import State
from .tables import PairTable

# The finite-difference step, relative to x.
_DIFFERENCE_STEP = 1e-6
# Lower bound on norm(x) / norm(direction), which keeps that step above rounding error.
_MIN_SIZE = 1e-4
# The finite-difference Hessian is reused for at least this many steps.
_MIN_REFRESH_PERIOD = 5


class KnownCurvature:
    """The exact Hessian, from the objective's Hessian-vector products."""

    def __init__(self) -> None:
        self._table = PairTable()

    def matrix(self, state: State) -> np.ndarray:
        loss, images = state.problem.loss, state.images()

        def products(rows: np.ndarray) -> np.ndarray:
            return np.asarray(loss.hessian_product(state.image, rows)) @ images.T

        if not loss.is_quadratic:
            return products(images)
        return self._table.get(state.keys, lambda i: products(images[i : i + 1])[0])

    def update(self, change: np.ndarray, gradient_change: np.ndarray) -> None:
        """Record a step of the weights, and the resulting change of their gradient."""


class EstimatedCurvature:
    """A finite-difference Hessian with BFGS updates.

    A new atom costs one gradient for its row. The whole matrix, at one gradient for
    each atom, is recomputed only if that row makes it indefinite, or after as many
    steps as it has rows. It is therefore always positive semidefinite.
    """

    def __init__(self) -> None:
        self._table, self._age = PairTable(), 0

    def _row(self, state: State, position: int) -> np.ndarray:
        images = state.images()
        direction = images[position].reshape(state.image.shape)
        is_hull = state.problem.domain == "hull"
        if is_hull:
            direction = direction - state.image
        size, length = np.linalg.norm(state.image), np.linalg.norm(direction)
        if length == 0:
            return np.zeros(len(images))
        relative_size = max(float(size / length), _MIN_SIZE) if size else 1.0
        if is_hull:
            relative_size = min(relative_size, 1)
        change = state.gradient_change(direction, _DIFFERENCE_STEP * relative_size)
        row = images @ change.ravel()
        return row - state.weights @ row if is_hull else row

    def matrix(self, state: State) -> np.ndarray:
        if self._age >= max(len(state.keys), _MIN_REFRESH_PERIOD):
            self._table = PairTable()
        old = self._table.keys
        if state.keys is old:
            return self._table.matrix
        if old and state.problem.domain == "hull":
            # Over the hull the directions lead from x to the atoms, and x has moved.
            held = dict(zip(state.keys, state.weights, strict=True))
            weights = np.array([held.get(key, 0.0) for key in old])
            means = self._table.matrix @ weights
            self._table.matrix += weights @ means - means - means[:, None]
        matrix = self._table.get(state.keys, lambda i: self._row(state, i))
        if not old:
            self._table.matrix, self._age = made_semidefinite(matrix), 0
        elif not is_semidefinite(matrix):
            self._table = PairTable()
            return self.matrix(state)
        return self._table.matrix

    def update(self, change: np.ndarray, gradient_change: np.ndarray) -> None:
        """Record a step of the weights, and the resulting change of their gradient."""
        self._age += 1
        matrix = self._table.matrix
        expected = matrix @ change
        if change @ gradient_change > 0:
            matrix += np.outer(
                gradient_change, gradient_change / (change @ gradient_change)
            )
            if change @ expected > 0:
                matrix -= np.outer(expected, expected / (change @ expected))


def curvature_for(state: State) -> KnownCurvature | EstimatedCurvature:
    """Return the source of curvature that the objective allows."""
    product = state.problem.loss.hessian_product(state.image, state.images()[:1])
    return EstimatedCurvature() if product is None else KnownCurvature()
