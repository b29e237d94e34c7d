"""The iterate, with its decomposition into atoms."""

import math
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from ..._numerics import Line
from .._objectives import BuiltInLoss
from .bounding_box import BoundingBox
from .problem import Problem
from .tables import PairTable, RowTable

# The duality gap is a difference of two inner products. Below this, relative to one of
# them, it is rounding error.
_GAP_ROUNDING = 1e-14
#: If a step is outside the domain after this many halvings, x is on the boundary.
MAX_HALVINGS = 60


class Halt(Exception):
    """The run cannot go on. The argument is its status."""


class State:
    """``x = sum(weights * atoms)``, with its value, gradient and oracle call cached.

    No array is ever changed in place, so a reference to one is a snapshot.
    """

    def __init__(
        self, problem: Problem, atoms: Sequence[Any], weights: np.ndarray
    ) -> None:
        self.problem, self.atom_set = problem, problem.atom_set
        self.max_atoms = np.inf
        self.n_iter = self.n_oracle_calls = 0
        self._images = RowTable(lambda i: self.atom_image(self.atoms[i]))
        self._gram = PairTable()
        self._last_vector: tuple[Any, np.ndarray] | None = None
        self._last_image: tuple[np.ndarray, np.ndarray] | None = None
        self._x_box = BoundingBox(problem.domain)
        self._image_box = BoundingBox(problem.domain) if problem.map else self._x_box
        self.keys: tuple[Hashable, ...] = ()
        self.reset(atoms, weights)

    def _enclose(self, atom: Any) -> None:
        """Widen the bounds on x, and on its image, to hold an atom."""
        problem = self.problem
        if problem.domain == "span" or not self.atom_set._has_entry_bounds:
            return
        self._x_box.widen(self.atom_vector(atom))
        # The built-in losses allow for rounding themselves.
        if problem.map and not isinstance(problem.loss, BuiltInLoss):
            self._image_box.widen(self.atom_image(atom))

    def reset(self, atoms: Sequence[Any], weights: np.ndarray) -> None:
        """Move to a combination of atoms, and compute x afresh from it."""
        merged: dict[Hashable, tuple[Any, float]] = {}
        enclosed = set(self.keys)
        for atom, weight in zip(atoms, weights, strict=True):
            key = self.atom_set._key(atom)
            earlier = merged[key][1] if key in merged else 0.0
            merged[key] = atom, weight + earlier
            if key not in enclosed:
                self._enclose(atom)
        self.keys = tuple(merged)
        self.atoms = tuple(atom for atom, _ in merged.values())
        self.set_weights(np.array([weight for _, weight in merged.values()], float))

    def locate(
        self,
        weights: np.ndarray,
        x: np.ndarray | None = None,
        image: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return x and its image for some weights, within the bounds of the atoms.

        Give either if it is known up to rounding.
        """
        if x is None:
            kept = np.flatnonzero(weights)
            x = self.problem.point([self.atoms[i] for i in kept], weights[kept])
        x = self._x_box.clip(x)
        if not self.problem.map:
            return x, x
        image = self.problem.image(x) if image is None else image
        return x, self._image_box.clip(image)

    def can_move_to(self, weights: np.ndarray, image: np.ndarray) -> bool:
        """Say whether new weights, with their image, are in the domain."""
        if not self.problem.admits(image):
            return False
        # The line search saw a tiny weight where a dropped atom now has exactly zero,
        # and the objective may be singular there.
        some_leave = not weights.all() and self.weights[weights == 0].any()
        return not some_leave or self.problem.is_finite_at(image)

    def drop_empty_atoms(self) -> None:
        """Remove the atoms whose weight is zero."""
        if not self.weights.all():
            kept = np.flatnonzero(self.weights)
            self.keys = tuple(self.keys[i] for i in kept)
            self.atoms = tuple(self.atoms[i] for i in kept)
            self.weights: np.ndarray = self.weights[kept]

    def set_weights(
        self,
        weights: np.ndarray,
        place: tuple[np.ndarray, np.ndarray] | None = None,
        keep_empty: bool = False,
    ) -> None:
        """Move to new weights. Give what `locate` returns for them, if it is known."""
        self.x, self.image = place or self.locate(weights)
        self.weights = weights
        if not keep_empty:
            self.drop_empty_atoms()
        self.value, self.loss_gradient = self.problem.evaluate(self.image)
        # The inner product of the gradient with x.
        self.level = float(np.vdot(self.loss_gradient, self.image))
        if not math.isfinite(self.value + self.level):
            raise ValueError(
                f"The objective or its gradient is not finite after {self.n_iter} "
                "iterations. Give a start inside its domain, use step='line_search', "
                "or define its method contains."
            )
        self._gradient: np.ndarray | None = None
        self._best: tuple[Any, float] | None = None

    def include(self, atom: Any) -> int:
        """Return the position of an atom from `best`, added with no weight if new."""
        key = self.atom_set._key(atom)
        if key in self.keys:
            return self.keys.index(key)
        if len(self.keys) >= self.max_atoms:
            raise Halt("max_atoms")
        self.keys, self.atoms = (*self.keys, key), (*self.atoms, atom)
        self.weights = np.concatenate([self.weights, [0.0]])
        return len(self.keys) - 1

    def atom_vector(self, atom: Any) -> np.ndarray:
        """An atom as an array. The last is kept, since a step needs it many times."""
        if self._last_vector is None or self._last_vector[0] is not atom:
            self._last_vector = atom, self.atom_set.vector(atom)
        return self._last_vector[1]

    def atom_image(self, atom: Any) -> np.ndarray:
        vector = self.atom_vector(atom)
        if self._last_image is None or self._last_image[0] is not vector:
            self._last_image = vector, self.problem.image(vector)
        return self._last_image[1]

    def line(
        self,
        direction: np.ndarray,
        descent: float,
        limit: float,
        square: float = np.nan,
    ) -> Line:
        """The loss along a direction of the image, kept to the set and the domain."""
        return Line(
            self.problem.loss,
            self.image,
            direction,
            descent,
            limit,
            self.value,
            square,
            self.n_iter,
            clip=self._image_box.clip,
            is_guarded=self.problem.is_guarded,
            quadratic_form=self.problem.quadratic_form,
        )

    def gradient_change(self, direction: np.ndarray, step: float) -> np.ndarray:
        """The finite-difference product of the loss's Hessian with a direction.

        The step is shortened to stay in the domain. If none does, the result is zero.
        """
        loss = self.problem.loss
        step = min(step, loss.max_step(self.image, direction) / 2)
        for _ in range(MAX_HALVINGS if step > 0 else 0):
            # Twice as far must be inside too, for the gradient explodes at an edge.
            if self.problem.admits(self.image + 2 * step * direction):
                point = self._image_box.clip(self.image + step * direction)
                change = loss.gradient(point) - self.loss_gradient
                if np.isfinite(change).all():
                    return change / step
            step /= 2
        return np.zeros(direction.shape)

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
        atoms = self.atoms
        return self._gram.get(
            self.keys, lambda i: self.atom_set.inner(atoms, self.atom_vector(atoms[i]))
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
            vector = self.atom_vector(atom)
            score = np.nan
            if vector.shape == gradient.shape:
                score = np.vdot(vector, gradient)
            if not math.isfinite(score):
                raise ValueError(
                    f"The oracle must return a finite atom of shape {gradient.shape}."
                )
            self._enclose(atom)
            self._best = atom, float(score)
            self.n_oracle_calls += 1
        return self._best

    @property
    def oracle_is_current(self) -> bool:
        return self._best is not None

    def gap(self) -> float:
        """The steepest feasible descent: zero at a minimum, and only there."""
        (atom, score), delta = self.best(), self.atom_set.delta
        if self.problem.domain == "span":
            return abs(score) / delta
        if self.problem.domain == "hull":
            if len(self.atoms) == 1 and np.array_equal(self.atom_vector(atom), self.x):
                # x is the oracle's atom. The two scores differ only by rounding,
                # which is large beside a score that is a sum of cancelling terms.
                return 0.0
            gap = self.level - score
            return gap / delta if gap > _GAP_ROUNDING * abs(score) else 0.0
        # Cone paper, Lemma 1: at a minimum neither an atom nor -x is a descent
        # direction.
        toward_origin = self.level / (self.weights.sum() or 1)
        return max(-score / delta, toward_origin, 0)
