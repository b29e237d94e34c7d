"""Where the coefficients may go, and what they are penalized by."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._kernels import ColumnSettings


@dataclass(frozen=True)
class Constraint:
    """The feasible set: in the user's units in a task, and scaled in a problem."""

    domain: str = "span"
    #: If given, a row of lower and one of upper bounds, which replace the cone's.
    bounds: np.ndarray | None = None
    #: Over the hull: the radius, and whether it is that of an l1 ball or a simplex.
    radius: float = 1.0
    signed: bool = False
    #: If given, a column has one variable, which multiplies its column of this array.
    #: Bounds and penalties then hold for that variable.
    directions: np.ndarray | None = None

    @property
    def is_bounded(self) -> bool:
        return self.domain == "cone" or self.bounds is not None

    def limits(self, columns: Any) -> tuple[Any, Any]:
        """Return the lower and the upper bounds of some columns' variables."""
        if self.bounds is not None:
            return self.bounds[0, columns], self.bounds[1, columns]
        return 0.0 if self.domain == "cone" else -np.inf, np.inf

    def project_gradient(
        self, gradient: np.ndarray, columns: Any = slice(None), at: Any = 0.0
    ) -> np.ndarray:
        """Zero the gradient where a bound stops the variables from descending."""
        if not self.is_bounded:
            return gradient
        lower, upper = self.limits(columns)
        return gradient * np.where(gradient > 0, at > lower, at < upper)


@dataclass(frozen=True)
class Penalty:
    """``sum(factor * (ridge / 2 * v**2 + l1 * abs(v)))`` over the variables v."""

    ridge: float = 0.0
    l1: float = 0.0
    #: One for each column; None is all ones.
    factor: np.ndarray | None = None

    def factors(self, columns: Any) -> Any:
        return 1.0 if self.factor is None else self.factor[columns]

    def value(self, values: np.ndarray, columns: Any) -> float:
        """Return the penalty of some columns' variables."""
        if not (self.ridge or self.l1):
            return 0.0
        sizes = np.abs(values)
        terms = sizes * (self.ridge / 2 * sizes + self.l1)
        return float((terms * self.factors(columns)).sum())

    def subgradient(
        self, gradient: np.ndarray, values: Any, columns: Any = slice(None)
    ) -> np.ndarray:
        """Add to the loss's gradient the penalty's subgradient that leaves least."""
        if self.ridge:
            gradient = gradient + self.ridge * self.factors(columns) * values
        if not self.l1:
            return gradient
        l1 = self.l1 * self.factors(columns)
        return gradient + np.where(
            values == 0, np.clip(-gradient, -l1, l1), l1 * np.sign(values)
        )


def column_settings(
    constraint: Constraint, penalty: Penalty, n_columns: int, scale: Any = 1.0
) -> ColumnSettings:
    """Return the settings of the kernels, which work on the columns times `scale`."""
    table = np.empty((4, n_columns))
    table[0], table[1] = constraint.limits(slice(None))
    table[2], table[3] = penalty.factors(slice(None)), scale
    table[:2] /= table[3]
    return ColumnSettings(table[0], table[1], table[2], table[3], constraint.directions)
