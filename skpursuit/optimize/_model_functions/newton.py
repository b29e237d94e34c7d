"""The model from the gradient and the Hessian."""

from typing import Any

import numpy as np

from .._atoms import AtomSet
from .built_in import SmoothModel
from .derivatives import Function, check_derivative, check_function, forward_differences
from .expansion import Expansion
from .interface import Proposal

# Eigenvalues within this fraction of the largest are zero up to rounding.
_EIGENVALUE_ROUNDING = 1e-14


class NewtonModel(SmoothModel):
    """The second-order expansion of a smooth function, plus an exact convex penalty.

    Negative eigenvalues of the Hessian are set to zero, which makes the model convex.

    Parameters
    ----------
    objective : Objective, object or callable
        A twice differentiable function, as in :func:`minimize`. It need not be convex.
    hessian : callable, default=None
        Returns the Hessian at x, of shape ``(x.size, x.size)``. None uses the
        objective's ``hessian_product``, or else differences of its gradient.
    penalty : L1Norm, GroupNorm, object or list, default=None
        A convex term, as in :class:`HybridModel`.
    """

    def __init__(
        self, objective: Any, *, hessian: Function | None = None, penalty: Any = None
    ) -> None:
        super().__init__(objective, penalty)
        check_function("hessian", hessian, optional=True)
        self.hessian = hessian

    def _convex_hessian(self, x: np.ndarray, atoms: AtomSet) -> np.ndarray:
        if self.hessian is not None:
            found = self.hessian(x)
        else:
            found = self.objective.hessian_product(x, np.eye(x.size))
            if found is None:
                found = forward_differences(self.objective.gradient, x, atoms)
        hessian = check_derivative("The Hessian", found, (x.size, x.size))
        hessian = (hessian + hessian.T) / 2
        values, vectors = np.linalg.eigh(hessian)
        # Only a clearly negative part is removed, so that small entries keep digits.
        values[values > -_EIGENVALUE_ROUNDING * values[-1]] = 0
        return hessian - vectors * values @ vectors.T

    def _solve(self, x: np.ndarray, atoms: AtomSet, tolerance: float) -> Proposal:
        gradient, hessian = self._gradient(x).ravel(), self._convex_hessian(x, atoms)
        model = Expansion(x.ravel(), gradient, hessian)
        return self._subproblem.quadratic(model, tolerance)
