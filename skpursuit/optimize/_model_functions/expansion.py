"""A model around one point, as the solvers of subproblems take it."""

from dataclasses import dataclass

import numpy as np

from .penalties import ProximalPenalty


@dataclass
class Expansion:
    """A convex function of the change d from x, without the penalty.

    It is ``gradient @ d`` plus either ``d @ metric @ d / 2`` or ``loss(residual +
    jacobian @ d)``. A matrix acts on the first axis of d.
    """

    x: np.ndarray
    gradient: np.ndarray
    metric: np.ndarray | float = 0.0
    loss: ProximalPenalty | None = None
    residual: np.ndarray | None = None
    jacobian: np.ndarray | None = None

    def hessian_product(self, change: np.ndarray) -> np.ndarray:
        return np.dot(self.metric, change)

    def smooth_part(self, change: np.ndarray) -> float:
        return float(np.vdot(self.gradient + self.hessian_product(change) / 2, change))

    def improvement(self, y: np.ndarray, penalty: ProximalPenalty | None) -> float:
        change = y - self.x
        total = -self.smooth_part(change)
        if penalty is not None:
            total += penalty.value(self.x) - penalty.value(y)
        if self.loss and self.residual is not None and self.jacobian is not None:
            after = self.loss.value(self.residual + self.jacobian @ change)
            total += self.loss.value(self.residual) - after
        return total
