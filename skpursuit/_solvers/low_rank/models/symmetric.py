"""Factors of a symmetric matrix: atoms ``sign * outer(v, v)``."""

import math
from functools import partial

import numpy as np

from ...._matrix import Observed
from ...._numerics import Map, symmetric_power
from ..constraint import FactorConstraint
from ..factors import CODES, COMPONENTS, Factors
from ..losses import SquaredEntryLoss
from ..oracle import AtomStart, PowerOracle

# The step sizes that are tried in turn. A full step overshoots, since the
# vector is both factors of its atom.
_STEP_SIZES = 0.8, 0.4, 0.1, 0.02
# A new atom may be rough, since it is corrected afterwards.
_POWER_TOL = 0.02


class SymmetricFactors(Factors):
    """The codes are the components, each with the sign of its weight.

    `best` is the oracle of the vector atoms. Weights are non-negative if those are.
    """

    def __init__(
        self, data: Observed, constraint: FactorConstraint, best: Map, max_rank: int
    ) -> None:
        super().__init__(
            [data, data], [constraint, constraint], SquaredEntryLoss(), max_rank
        )
        self.dtype, self._best = np.dtype(np.float64), best
        self._storage = [part.astype(self.dtype) for part in self._storage]

    def _images(self, atom: int, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the other atoms' residual times v, and the weights times v squared."""
        data, terms = self.data[CODES], self[COMPONENTS] * v[:, None]
        terms[:, atom] = v * v
        terms = data.weight_product(terms)
        curvature, terms[:, atom] = terms[:, atom].copy(), 0
        model = np.einsum("ij,ij->i", self[CODES], terms)
        return data.product(v[:, None])[:, 0] - model, curvature

    def _set(self, atom: int, v: np.ndarray, weight: float) -> None:
        self[COMPONENTS][:, atom] = math.sqrt(abs(weight)) * v
        self[CODES][:, atom] = math.copysign(1, weight) * self[COMPONENTS][:, atom]

    def _fit_weight(self, atom: int, v: np.ndarray) -> tuple[float, float]:
        """Return the best weight for a vector, and what it takes off the loss."""
        image, curvature = self._images(atom, v)
        overlap, energy = float(v @ image), float(v * v @ curvature)
        if energy <= 0 or (overlap < 0 and self.constraints[CODES].positive):
            return 0.0, 0.0
        shrunk = max(abs(overlap) - self.constraints[CODES].ridge * float(v @ v), 0)
        overlap = math.copysign(shrunk, overlap)
        return overlap / energy, overlap * overlap / energy

    def _correct_atom(self, atom: int) -> float:
        """Equation 5, by a power iteration that is shifted until it descends."""
        v, project = self[COMPONENTS][:, atom].copy(), self.constraints[CODES].project
        sign = np.sign(v @ self[CODES][:, atom])
        image, curvature = self._images(atom, v)
        if not curvature.max() > 0:
            return 0.0
        image -= sign * self.constraints[CODES].ridge * v
        gain = 2 * sign * (v @ image) - v * v @ curvature
        curvature = np.maximum(curvature, 1e-12 * curvature.max())
        for step_size in _STEP_SIZES:
            new = v + step_size * (sign * image / curvature - v)
            new = new if project is None else project(new, curvature, v)
            weight, new_gain = self._fit_weight(atom, new)
            if new_gain > gain:
                self._set(atom, new, weight)
                return float(new_gain - gain)
        return 0.0

    def correct(self, relaxation: float = 1.0, first: int = 0) -> float:
        gain = sum(self._correct_atom(atom) for atom in range(first, self.rank))
        self.loss = max(self.loss - gain, 0)
        self.refresh_grams()
        return gain

    def add_atom(self, random_state: np.random.RandomState) -> None:
        """Add an atom by the symmetric power method, with the better sign."""

        def apply(sign: float, v: np.ndarray) -> np.ndarray:
            return sign * self._images(self.rank - 1, v)[0]

        self.pad(self.rank + 1)
        start = random_state.standard_normal(len(self[CODES]))
        signs = [1] if self.constraints[CODES].positive else [1, -1]
        runs = [
            symmetric_power(partial(apply, sign), self._best, start, _POWER_TOL)
            for sign in signs
        ]
        _, v = max(runs, key=lambda run: run[0])
        weight, gain = self._fit_weight(self.rank - 1, v)
        self._set(self.rank - 1, v, weight)
        self.loss = max(self.loss - gain, 0)

    def _scale(self, ratios: np.ndarray) -> None:
        self[CODES][:] *= np.sign(ratios) * np.sqrt(np.abs(ratios))
        self[COMPONENTS][:] *= np.sqrt(np.abs(ratios))

    def coordinate_gain(self) -> float:
        snapshot = self.snapshot()
        gain = self.correct()
        self.restore(snapshot)
        return gain

    @property
    def is_plain(self) -> bool:
        return False


class SymmetricOracle(PowerOracle):
    """Adds atoms to `SymmetricFactors`, one at a time."""

    def add_atoms(
        self,
        factors: Factors,
        count: int,
        random_state: np.random.RandomState,
        warm_up: int = 1,
        start: AtomStart = "random",
    ) -> None:
        assert isinstance(factors, SymmetricFactors)
        for _ in range(count):
            factors.add_atom(random_state)
