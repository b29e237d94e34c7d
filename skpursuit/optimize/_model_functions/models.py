"""The built-in model functions: Examples 5 and 9 to 12 of Malitsky and Ochs."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from itertools import islice
from typing import Any

import numpy as np
import scipy.sparse as sp

from ..._utils import check_above, check_flag
from .._atoms import AtomSet, Product
from .._objectives import Objective, as_objective
from .descent import Model, descend
from .hulls import as_box, opposite_points
from .penalties import check_penalty, is_penalty, penalty_of_blocks, whole_penalty
from .splitting import Expansion, Proposal
from .subproblem import Subproblem

Function = Callable[[np.ndarray], Any]


def _finite(name: str, value: Any, shape: tuple[int, ...]) -> np.ndarray:
    array = np.asarray(value.toarray() if sp.issparse(value) else value, np.float64)
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}; it must have shape {shape}.")
    if not np.isfinite(array).all():
        raise ValueError(
            f"{name} contains NaN or infinity at a feasible point. Shrink the set to "
            "where it is defined."
        )
    return array


def _differences(function: Function, x: np.ndarray, atoms: AtomSet) -> np.ndarray:
    """The Jacobian by forward differences, which stay inside a box."""
    low, high = map(np.ravel, opposite_points(atoms))
    flat = x.ravel()
    if as_box(atoms):
        steps = 1e-7 * np.maximum(np.abs(flat), 1e-3 * (high - low))
        ends = np.where(high - flat >= flat - low, flat + steps, flat - steps)
        ends = np.clip(ends, low, high)
    else:
        size = np.abs([flat, low, high]).max() or 1
        ends = flat + 1e-7 * np.maximum(np.abs(flat), 1e-2 * size)
    base = np.array(function(x), np.float64).ravel()
    jacobian = np.zeros((len(base), len(flat)))
    for i in np.flatnonzero(ends != flat):
        moved = x.copy()
        moved.flat[i] = ends[i]
        jacobian[:, i] = (np.ravel(function(moved)) - base) / (ends[i] - flat[i])
    return jacobian


def _check_function(name: str, function: Any, *, optional: bool = False) -> None:
    if not (callable(function) or (optional and function is None)):
        raise TypeError(f"{name} must be a function of x; got {function!r}.")


class BuiltInModel(Model):
    """A term that is approximated, plus a convex penalty that is kept as it is."""

    def __init__(self, penalty: Any) -> None:
        check_penalty(penalty)
        self.penalty = penalty
        self._atoms: AtomSet | None = None
        self._penalty = penalty

    def _prepare(self, atoms: AtomSet) -> None:
        """Forget any earlier run, and get ready for one over a set."""
        self._atoms, self._penalty = atoms, whole_penalty(self.penalty, atoms)
        self._subproblem = Subproblem(atoms, self._penalty)

    @abstractmethod
    def _term(self, x: np.ndarray) -> float: ...

    @abstractmethod
    def _solve(self, x: np.ndarray, atoms: AtomSet, tolerance: float) -> Proposal: ...

    def value(self, x: np.ndarray) -> float:
        """Return the objective at x, with its penalty."""
        if isinstance(self._penalty, list | tuple):
            raise ValueError("With a penalty for each block, call solve before value.")
        return self._term(x) + (self._penalty.value(x) if self._penalty else 0.0)

    def solve(self, x: np.ndarray, atoms: AtomSet, tolerance: float) -> Proposal:
        """Return the minimizer of the model around x, its improvement and its error."""
        if atoms is not self._atoms:
            self._prepare(atoms)
        proposal = self._solve(x, atoms, tolerance)
        return proposal._replace(point=proposal.point.reshape(x.shape))


class _SmoothModel(BuiltInModel):
    def __init__(self, objective: Any, penalty: Any) -> None:
        super().__init__(penalty)
        self.objective = as_objective(objective)

    def _prepare(self, atoms: AtomSet) -> None:
        super()._prepare(atoms)
        shape, given = self._subproblem._shape, self.objective.shape
        if given is not None and tuple(given) not in (shape, (np.prod(shape),)):
            raise ValueError(
                f"The atoms have shape {shape}, but the objective takes shape {given}."
            )

    def _term(self, x: np.ndarray) -> float:
        return self.objective.value(x) if self.objective.contains(x) else np.inf

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        return _finite("The objective's gradient", self.objective.gradient(x), x.shape)


class HybridModel(_SmoothModel):
    """Proximal gradient steps on some blocks, conditional gradient steps on the rest.

    The model is that of :class:`LinearModel`, plus ``sum((y - x)**2) / (2 *
    step_size)`` over the proximal blocks. Those are projected onto their sets; the
    others need only the oracle.

    Parameters
    ----------
    objective : Objective, object or callable
        A smooth function, as in :func:`minimize`. It need not be convex.
    penalty : L1Norm, GroupNorm, object or list, default=None
        A convex term with methods ``value(x)`` and ``prox(x, step)``. Over a
        :class:`Product` it may be a list, with a penalty or None for each block.
    proximal : bool or sequence of bool, default=True
        Whether to take proximal steps: one choice, or one for each block of a
        :class:`Product`.
    step_size : float, default=None
        The length of a gradient step. None estimates one for each block, from the
        change of the gradient in the last iteration.
    """

    def __init__(
        self,
        objective: Any,
        *,
        penalty: Any = None,
        proximal: bool | Sequence[bool] = True,
        step_size: float | None = None,
    ) -> None:
        super().__init__(objective, penalty)
        for flag in proximal if isinstance(proximal, Sequence) else [proximal]:
            check_flag("proximal", flag)
        check_above("step_size", step_size, 0, optional=True)
        self.proximal, self.step_size = proximal, step_size

    def _prepare(self, atoms: AtomSet) -> None:
        super()._prepare(atoms)
        parts = penalty_of_blocks(self.penalty, atoms)
        self._product = atoms if parts and isinstance(atoms, Product) else None
        blocks = [self._subproblem]
        if self._product and parts:
            blocks = list(map(Subproblem, self._product.sets, parts))
        flags = self.proximal
        if not isinstance(flags, Sequence):
            flags = [flags] * len(blocks)
        if len(flags) != len(blocks):
            raise ValueError(
                f"proximal has {len(flags)} entries, so atoms must be a Product of as "
                "many sets, and any penalty an L1Norm or a list with one for each."
            )
        self._blocks = [
            _ProximalBlock(block, self.step_size).solve if flag else block.linear
            for block, flag in zip(blocks, flags, strict=True)
        ]

    def _solve(self, x: np.ndarray, atoms: AtomSet, tolerance: float) -> Proposal:
        gradient, product = self._gradient(x), self._product
        if product is None:
            return self._blocks[0](x, gradient, tolerance)
        parts = zip(
            self._blocks, product.split(x), product.split(gradient), strict=True
        )
        share = tolerance / len(self._blocks)
        points, gains, errors = zip(*(f(y, g, share) for f, y, g in parts), strict=True)
        return Proposal(product.join(points), sum(gains), sum(errors))


class _ProximalBlock:
    """Proximal steps of a fixed length, or of Barzilai and Borwein's."""

    def __init__(self, subproblem: Subproblem, step: float | None) -> None:
        self._subproblem, self._step, self._adapts = subproblem, step, step is None
        self._last: tuple[np.ndarray, np.ndarray] | None = None

    def solve(self, x: np.ndarray, gradient: np.ndarray, tolerance: float) -> Proposal:
        if self._step is None:
            if not gradient.any():
                return self._subproblem.linear(x, gradient, tolerance)
            # The first step is long enough to cross the set.
            points = [x, *opposite_points(self._subproblem._atoms)]
            length = max(map(np.linalg.norm, points)) or 1
            self._step = self._first = float(2 * length / np.linalg.norm(gradient))
        elif self._adapts and self._last and (move := x - self._last[0]).any():
            bend = np.vdot(move, gradient - self._last[1])
            step = float(np.vdot(move, move) / bend) if bend > 0 else 4 * self._step
            # A step that collapsed would make any point look stationary.
            self._step = min(max(step, self._step / 10), 1e8 * self._first)
        self._last = x, gradient.copy()
        return self._subproblem.proximal(x, gradient, self._step, tolerance)


class LinearModel(HybridModel):
    """The tangent plane of a smooth function, plus a penalty as it is.

    Without a penalty this gives the Frank-Wolfe method; with one, it is the additive
    composite model.

    Parameters
    ----------
    objective : Objective, object or callable
        A smooth function, as in :func:`minimize`. It need not be convex.
    penalty : L1Norm, GroupNorm, object or list, default=None
        A convex term, as in :class:`HybridModel`.
    """

    def __init__(self, objective: Any, *, penalty: Any = None) -> None:
        super().__init__(objective, penalty=penalty, proximal=False)


class NewtonModel(_SmoothModel):
    """The second-order expansion of a smooth function, plus a penalty as it is.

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
        _check_function("hessian", hessian, optional=True)
        self.hessian = hessian

    def _convex_hessian(self, x: np.ndarray, atoms: AtomSet) -> np.ndarray:
        if self.hessian is not None:
            found = self.hessian(x)
        elif (found := self.objective.hessian_product(x, np.eye(x.size))) is None:
            found = _differences(self.objective.gradient, x, atoms)
        hessian = _finite("The Hessian", found, (x.size, x.size))
        hessian = (hessian + hessian.T) / 2
        values, vectors = np.linalg.eigh(hessian)
        # Only a clearly negative part is removed, so that small entries keep digits.
        values[values > -1e-14 * values[-1]] = 0
        return hessian - vectors * values @ vectors.T

    def _solve(self, x: np.ndarray, atoms: AtomSet, tolerance: float) -> Proposal:
        gradient, hessian = self._gradient(x).ravel(), self._convex_hessian(x, atoms)
        model = Expansion(x.ravel(), gradient, hessian)
        return self._subproblem.quadratic(model, tolerance)


class _Linearized(Objective):
    """A smooth loss of ``residual + jacobian @ (y - x)``."""

    def __init__(
        self, loss: Objective, x: np.ndarray, residual: np.ndarray, jacobian: np.ndarray
    ) -> None:
        self._loss, self._x, self._residual, self._jacobian = (
            loss,
            x,
            residual,
            jacobian,
        )

    def _image(self, y: np.ndarray) -> np.ndarray:
        change = self._jacobian @ (y - self._x).ravel()
        return self._residual + change.reshape(self._residual.shape)

    def value(self, x: np.ndarray) -> float:
        return self._loss.value(self._image(x))

    def contains(self, x: np.ndarray) -> bool:
        return self._loss.contains(self._image(x))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        slopes = self._loss.gradient(self._image(x)).ravel()
        return (slopes @ self._jacobian).reshape(x.shape)

    def hessian_product(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray | None:
        inner = self._loss.hessian_product(self._image(x), rows @ self._jacobian.T)
        return None if inner is None else inner @ self._jacobian


class GaussNewtonModel(BuiltInModel):
    """A convex loss of a smooth function's tangent, plus a penalty as it is.

    The objective is ``loss(function(x)) + penalty(x)``.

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
        _check_function("function", function)
        _check_function("jacobian", jacobian, optional=True)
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
            raise ValueError(
                f"function must return a vector{f' of shape {wanted}' * bool(wanted)}; "
                f"got shape {residual.shape}."
            )
        if np.isnan(residual).any():
            raise ValueError(
                f"function returned NaN at the feasible point {x}. Shrink the set to "
                "where it is defined, and check the data for NaN."
            )
        return residual

    def _term(self, x: np.ndarray) -> float:
        residual, loss = self._residual(x), self.loss
        if np.isinf(residual).any() or (
            isinstance(loss, Objective) and not loss.contains(residual)
        ):
            return np.inf
        with np.errstate(over="ignore"):
            return residual @ residual / 2 if loss is None else loss.value(residual)

    def _solve(self, x: np.ndarray, atoms: AtomSet, tolerance: float) -> Proposal:
        residual, flat = self._residual(x), x.ravel()
        if self.jacobian is None:
            found = _differences(self._residual, x, atoms)
        else:
            found = self.jacobian(x)
        jacobian = _finite("The Jacobian", found, (len(residual), x.size))
        if self.loss is None:
            return self._subproblem.squares(flat, residual, jacobian, tolerance)
        if is_penalty(self.loss):
            model = Expansion(flat, 0 * flat, 0, self.loss, residual, jacobian)
            return self._subproblem.composite(model, tolerance)
        # A smooth subproblem is itself a task for this method, with Newton's model.
        linearized = _Linearized(self.loss, x, residual, jacobian)
        inner = NewtonModel(linearized, penalty=self._penalty)
        points = list(islice(descend(inner, atoms, x, 0.1, lambda _: tolerance), 50))
        last = points[-1]
        return Proposal(last.x, points[0].value - last.value, last.gap)
