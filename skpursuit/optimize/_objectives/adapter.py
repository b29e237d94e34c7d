"""Turn a user's function or object into an objective."""

from typing import Any

import numpy as np

from .interface import Objective


class UserObjective(Objective):
    """A user's function, or an object that has only a part of the interface."""

    def __init__(self, source: Any) -> None:
        self._source = source
        self._has_methods = hasattr(source, "value") and hasattr(source, "gradient")
        if not (self._has_methods or callable(source)):
            raise TypeError(
                "objective must be a function that returns (value, gradient), or have "
                f"the methods value and gradient; got {type(source).__name__}."
            )
        self._x: np.ndarray | None = None
        for name in (
            "shape",
            "is_quadratic",
            "hessian_product",
            "contains",
            "max_step",
        ):
            if hasattr(source, name):
                setattr(self, name, getattr(source, name))

    @property
    def smoothness(self) -> float | None:
        return getattr(self._source, "smoothness", None)

    def _both(self, x: np.ndarray) -> tuple[Any, Any]:
        # The solvers never change an array in place, so identity is a safe key.
        if x is not self._x:
            pair = self._source(x)
            if not isinstance(pair, tuple | list) or len(pair) != 2:
                raise TypeError("The objective must return a pair (value, gradient).")
            self._x, self._pair = x, (pair[0], pair[1])
        return self._pair

    def value(self, x: np.ndarray) -> float:
        return float(self._source.value(x) if self._has_methods else self._both(x)[0])

    def gradient(self, x: np.ndarray) -> np.ndarray:
        found = self._source.gradient(x) if self._has_methods else self._both(x)[1]
        gradient = np.array(found, dtype=np.float64)
        if gradient.shape != x.shape:
            raise ValueError(
                f"The objective's gradient has shape {gradient.shape}; it must have "
                f"the shape of x, {x.shape}."
            )
        return gradient


def as_objective(objective: Any) -> Objective:
    """Give a user's objective the whole interface."""
    return objective if isinstance(objective, Objective) else UserObjective(objective)
