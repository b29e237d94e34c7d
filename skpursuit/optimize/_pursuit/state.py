"""The iterate, with its decomposition into atoms."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from .problem import Problem
from .tables import PairTable, RowTable

# The duality gap is a difference of two inner products; this share of one is rounding.
_GAP_ROUNDING = 1e-14


class Halt(Exception):
    """The run cannot go on. The argument is its status."""


class State:
    """``x = sum(weights * atoms)``, and what is known at x, each found at most once.

    No array is ever changed in place, so a reference to one is a snapshot.
    """

    def __init__(
        self, problem: Problem, atoms: Sequence[Any], weights: np.ndarray
    ) -> None:
        self.problem, self.atom_set = problem, problem.atom_set
        self.max_atoms = np.inf
        self.n_iter = self.n_oracle_calls = 0
        self._images = RowTable(lambda i: problem.image(self.vector(i)))
        self._gram = PairTable()
        self.reset(atoms, weights)

    def reset(self, atoms: Sequence[Any], weights: np.ndarray) -> None:
        """Move to a combination of atoms, and compute x afresh from it."""
        merged: dict[Hashable, tuple[Any, float]] = {}
        for atom, weight in zip(atoms, weights, strict=True):
            key = self.atom_set._key(atom)
            earlier = merged[key][1] if key in merged else 0.0
            merged[key] = atom, weight + earlier
        self.keys = tuple(merged)
        self.atoms = tuple(atom for atom, _ in merged.values())
        self.set_weights(np.array([weight for _, weight in merged.values()], float))

    def set_weights(
        self,
        weights: np.ndarray,
        x: np.ndarray | None = None,
        image: np.ndarray | None = None,
    ) -> None:
        """Move to new weights; give x and its image if known. Zeros leave the set."""
        if not weights.all():
            kept = np.flatnonzero(weights)
            self.keys = tuple(self.keys[i] for i in kept)
            self.atoms, weights = tuple(self.atoms[i] for i in kept), weights[kept]
        self.weights = weights
        self.x = self.problem.point(self.atoms, weights) if x is None else x
        self.image = self.problem.image(self.x) if image is None else image
        self.value = self.problem.loss.value(self.image)
        self.loss_gradient = self.problem.loss.gradient(self.image)
        # The inner product of the gradient with x.
        self.level = float(np.vdot(self.loss_gradient, self.image))
        if not math.isfinite(self.value + self.level):
            raise ValueError(
                f"The objective or its gradient is not finite after {self.n_iter} "
                "iterations. Give a start inside its domain, use step='line_search', "
                "or define its methods contains and max_step."
            )
        self._gradient: np.ndarray | None = None
        self._best: tuple[Any, float] | None = None

    def include(self, atom: Any) -> int:
        """Return an atom's position, adding it with no weight if it is new."""
        key = self.atom_set._key(atom)
        if key in self.keys:
            return self.keys.index(key)
        if len(self.keys) >= self.max_atoms:
            raise Halt("max_atoms")
        self.keys, self.atoms = (*self.keys, key), (*self.atoms, atom)
        self.weights = np.concatenate([self.weights, [0.0]])
        return len(self.keys) - 1

    def vector(self, position: int) -> np.ndarray:
        return self.atom_set.vector(self.atoms[position])

    @property
    def gradient(self) -> np.ndarray:
        if self._gradient is None:
            self._gradient = self.problem.pull_back(self.loss_gradient)
        return self._gradient

    def images(self) -> np.ndarray:
        """The flattened images of the active atoms, as rows."""
        return self._images.get(self.keys)

    def gram(self) -> np.ndarray:
        """The inner products of the active atoms with each other."""
        return self._gram.get(
            self.keys, lambda i: self.atom_set.inner(self.atoms, self.vector(i))
        )

    def scores(self) -> np.ndarray:
        """The inner products of the active atoms with the gradient."""
        if not self.atoms:
            return np.empty(0)
        if self._gradient is None and self.problem.map:
            return self.images() @ self.loss_gradient
        return self.atom_set.inner(self.atoms, self.gradient)

    def best(self) -> tuple[Any, float]:
        """The oracle's atom, and its inner product with the gradient."""
        if self._best is None:
            domain, gradient = self.problem.domain, self.gradient
            if domain == "span":
                atom = self.atom_set._best_up_to_sign(gradient)
            else:
                level = self.level if domain == "hull" else 0.0
                atom = self.atom_set._best_below(gradient, level)
            vector = self.atom_set.vector(atom)
            score = np.nan
            if vector.shape == gradient.shape:
                score = np.vdot(vector, gradient)
            if not math.isfinite(score):
                raise ValueError(
                    f"The oracle must return a finite atom of shape {gradient.shape}."
                )
            self._best = atom, float(score)
            self.n_oracle_calls += 1
        return self._best

    @property
    def oracle_is_current(self) -> bool:
        return self._best is not None

    def gap(self) -> float:
        """The steepest feasible descent: zero at a minimum, and only there."""
        score, delta = self.best()[1], self.atom_set.delta
        if self.problem.domain == "span":
            return abs(score) / delta
        if self.problem.domain == "hull":
            gap = self.level - score
            return gap / delta if gap > _GAP_ROUNDING * abs(score) else 0.0
        # Cone paper, Lemma 1: no atom descends, and nor does the way to the origin.
        toward_origin = self.level / (self.weights.sum() or 1)
        return max(-score / delta, toward_origin, 0)
