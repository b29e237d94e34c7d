"""What a run minimizes: an objective, atoms and a domain."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._atoms import AtomSet
from .._objectives import BuiltInLoss, Composed, Objective, SquaredError


class Problem:
    """``loss(image(x))`` over the span, cone or hull of an atom set.

    For an objective behind a linear map, the image is the mapped point; otherwise it is
    the point itself.
    """

    def __init__(self, objective: Objective, atom_set: AtomSet, domain: str) -> None:
        self.objective, self.atom_set, self.domain = objective, atom_set, domain
        self.map = objective if isinstance(objective, Composed) else None
        self.loss = self.map.objective if self.map else objective
        contains = getattr(self.loss.contains, "__func__", None)
        #: Whether each point must pass `contains` before it is evaluated. The built-in
        #: losses keep to their domains by `max_step` alone.
        self.is_guarded = not (
            contains is Objective.contains or isinstance(self.loss, BuiltInLoss)
        )
        # The squared error has shortcuts, which need not hold for a subclass.
        squares = self._squares = self.loss if type(self.loss) is SquaredError else None
        self.quadratic_form = squares._weighted_squares if squares else None
        shape = atom_set.shape or objective.shape
        if shape is None:
            raise ValueError(
                "The shape of x is unknown; give the atoms or the objective an "
                "attribute shape."
            )
        self.shape = tuple(np.atleast_1d(shape).tolist())
        flat = (np.prod(self.shape),) if self.map else self.shape
        if objective.shape is not None and tuple(objective.shape) != flat:
            raise ValueError(
                f"The atoms have shape {self.shape}, but the objective takes shape "
                f"{objective.shape}. In a matrix of atoms, each row is one atom."
            )

    def image(self, x: np.ndarray) -> np.ndarray:
        return self.map._forward(x) if self.map else x

    def pull_back(self, gradient: np.ndarray) -> np.ndarray:
        return self.map._backward(gradient, self.shape) if self.map else gradient

    def evaluate(self, image: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient of the loss."""
        if self._squares:
            return self._squares._value_and_gradient(image)
        return self.loss.value(image), self.loss.gradient(image)

    def admits(self, image: np.ndarray) -> bool:
        """Say whether an image that `max_step` allows may be evaluated."""
        return not self.is_guarded or self.loss.contains(image)

    def is_finite_at(self, image: np.ndarray) -> bool:
        """Say whether a point avoids any singularity that a user has not declared."""
        if isinstance(self.loss, BuiltInLoss):
            return True
        with np.errstate(all="ignore"):
            value, gradient = self.evaluate(image)
        return bool(np.isfinite(value) and np.isfinite(gradient).all())

    def null_loss(self) -> float:
        """The value of a built-in loss at the origin, or 0 if there is none."""
        if not isinstance(self.loss, BuiltInLoss):
            return 0.0
        origin = self.image(np.zeros(self.shape))
        return self.loss.value(origin) if self.loss.contains(origin) else 0.0

    def point(self, atoms: Sequence[Any], weights: np.ndarray) -> np.ndarray:
        if not len(atoms):
            return np.zeros(self.shape)
        return self.atom_set.combine(atoms, weights)
