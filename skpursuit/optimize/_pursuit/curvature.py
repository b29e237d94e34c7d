"""The Hessian over the weights of the active atoms: known, or estimated."""

import numpy as np

from ..._numerics import is_semidefinite, made_semidefinite
from .state import State
from .tables import PairTable

# The step of a difference of gradients, relative to x.
_DIFFERENCE_STEP = 1e-6
# An x near the origin counts as this share of the direction, to keep above rounding.
_MIN_SIZE = 1e-4
# However few the atoms, a measured table serves for this many steps.
_MIN_LIFE = 5


class KnownCurvature:
    """From the objective's own products with its Hessian."""

    def __init__(self) -> None:
        self._table = PairTable()

    def matrix(self, state: State) -> np.ndarray:
        loss, images = state.problem.loss, state.images()

        def products(rows: np.ndarray) -> np.ndarray:
            return np.asarray(loss.hessian_product(state.image, rows)) @ images.T

        if not loss.is_quadratic:
            return products(images)
        return self._table.get(state.keys, lambda i: products(images[i : i + 1])[0])

    def learn(self, change: np.ndarray, slope_change: np.ndarray) -> None:
        """Take note of a step of the weights, and of its effect on their slopes."""


class EstimatedCurvature:
    """From differences of gradients, kept up to date by BFGS.

    A new atom costs one gradient for its row. The whole table, at one gradient for each
    atom, is measured again only if that row makes it indefinite, or once it has served
    for as many steps as it has rows. So it is always positive semidefinite.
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
        reach = max(float(size / length), _MIN_SIZE) if size else 1.0
        if is_hull:
            reach = min(reach, 1)
        change = state.gradient_change(direction, _DIFFERENCE_STEP * reach)
        row = images @ change.ravel()
        return row - state.weights @ row if is_hull else row

    def matrix(self, state: State) -> np.ndarray:
        if self._age >= max(len(state.keys), _MIN_LIFE):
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

    def learn(self, change: np.ndarray, slope_change: np.ndarray) -> None:
        """Take note of a step of the weights, and of its effect on their slopes."""
        self._age += 1
        matrix = self._table.matrix
        expected = matrix @ change
        if change @ slope_change > 0:
            matrix += np.outer(slope_change, slope_change / (change @ slope_change))
            if change @ expected > 0:
                matrix -= np.outer(expected, expected / (change @ expected))


def curvature_for(state: State) -> KnownCurvature | EstimatedCurvature:
    """Return the source of curvature that the objective allows."""
    product = state.problem.loss.hessian_product(state.image, state.images()[:1])
    return EstimatedCurvature() if product is None else KnownCurvature()
