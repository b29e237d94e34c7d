"""The model that keeps a convex loss, and linearizes the function inside it."""

from itertools import islice
from typing import Any

import numpy as np

from .._atoms import AtomSet
from .._objectives import Objective, as_objective
from .built_in import BuiltInModel
from .derivatives import Function, check_derivative, check_function, forward_differences
from .descent import descend
from .expansion import Expansion
from .interface import Proposal
from .newton import NewtonModel
from .penalties import is_penalty

# A smooth subproblem is solved to this fraction of its tolerance. Newton's method needs
# far fewer iterations than the limit.
_INNER_TOL = 0.1
_MAX_INNER_POINTS = 50


class _Linearized(Objective):
    """A smooth loss of ``residual + jacobian @ (y - x)``."""

    def __init__(
        self, loss: Objective, x: np.ndarray, residual: np.ndarray, jacobian: np.ndarray
    ) -> None:
        self._loss, self._x = loss, x
        self._residual, self._jacobian = residual, jacobian

    def _image(self, y: np.ndarray) -> np.ndarray:
        change = self._jacobian @ (y - self._x).ravel()
        return self._residual + change.reshape(self._residual.shape)

    def value(self, x: np.ndarray) -> float:
        return self._loss.value(self._image(x))

    def contains(self, x: np.ndarray) -> bool:
        return self._loss.contains(self._image(x))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        loss_gradient = self._loss.gradient(self._image(x)).ravel()
        return (loss_gradient @ self._jacobian).reshape(x.shape)

    def hessian_product(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
        inner = self._loss.hessian_product(self._image(x), rows @ self._jacobian.T)
        return None if inner is None else inner @ self._jacobian


class GaussNewtonModel(BuiltInModel):
    """The Gauss-Newton model, for fitting a nonlinear curve under any convex loss.

    The objective is ``loss(function(x)) + penalty(x)``. The model linearizes the
    function, and keeps the loss and the penalty exact.

    Parameters
    ----------
    function : callable
        Returns a vector, such as the residuals of a curve with parameters x.
    jacobian : callable, default=None
        Returns its derivatives, of shape ``(len(function(x)), x.size)``. None uses
        forward differences.
    loss : L1Norm, GroupNorm, Objective or object, default=None
        A convex function of that vector: a smooth objective as in :func:`minimize`, or
        an object with methods ``value(x)`` and ``prox(x, step)``. None is half the sum
        of squares.
    penalty : L1Norm, GroupNorm, object or list, default=None
        A convex term, as in :class:`HybridModel`.
    """

    def __init__(
        self,
        function: Function,
        *,
        jacobian: Function | None = None,
        loss: Any = None,
        penalty: Any = None,
    ) -> None:
        super().__init__(penalty)
        check_function("function", function)
        check_function("jacobian", jacobian, optional=True)
        if not (loss is None or is_penalty(loss)):
            is_smooth = callable(loss) or hasattr(loss, "gradient")
            if isinstance(loss, type) or not is_smooth:
                raise TypeError(
                    "loss must be None, an object such as L1Norm(), or a smooth "
                    f"objective such as Huber(y); got {loss!r}."
                )
            loss = as_objective(loss)
        self.function, self.jacobian, self.loss = function, jacobian, loss

    def _residual(self, x: np.ndarray) -> np.ndarray:
        residual = np.array(self.function(x), np.float64)
        wanted = getattr(self.loss, "shape", None)
        if residual.ndim != 1 or wanted not in (None, residual.shape):
            vector = f"a vector of shape {wanted}" if wanted else "a vector"
            raise ValueError(
                f"function must return {vector}; got shape {residual.shape}."
            )
        if np.isnan(residual).any():
            raise ValueError(
                f"function returned NaN at the feasible point {x}. Shrink the set to "
                "where it is defined, and check the data for NaN."
            )
        return residual

    def _term(self, x: np.ndarray) -> float:
        residual, loss = self._residual(x), self.loss
        if np.isinf(residual).any():
            return np.inf
        if isinstance(loss, Objective) and not loss.contains(residual):
            return np.inf
        with np.errstate(over="ignore"):
            return residual @ residual / 2 if loss is None else loss.value(residual)

    def _solve(self, x: np.ndarray, atoms: AtomSet, tolerance: float) -> Proposal:
        residual, flat = self._residual(x), x.ravel()
        if self.jacobian is None:
            found = forward_differences(self._residual, x, atoms)
        else:
            found = self.jacobian(x)
        jacobian = check_derivative("The Jacobian", found, (len(residual), x.size))
        if self.loss is None:
            return self._subproblem.squares(flat, residual, jacobian, tolerance)
        if is_penalty(self.loss):
            model = Expansion(flat, 0 * flat, 0, self.loss, residual, jacobian)
            return self._subproblem.composite(model, tolerance)
        # A smooth subproblem is itself a task for this method, with Newton's model.
        linearized = _Linearized(self.loss, x, residual, jacobian)
        inner = NewtonModel(linearized, penalty=self._penalty)
        iterates = descend(inner, atoms, x, _INNER_TOL, scale=lambda _: tolerance)
        points = list(islice(iterates, _MAX_INNER_POINTS))
        last = points[-1]
        return Proposal(last.x, points[0].value - last.value, last.gap)
