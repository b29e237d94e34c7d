"""Minimize a convex model over a set, by the best method that its parts allow."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from ..._numerics import AbsoluteRegression, PenalizedBox, squared_regression
from .._atoms import AtomSet, FiniteSet, L1Ball, LpBall, Simplex, shape_of
from .._objectives import Objective
from .expansion import Expansion
from .hulls import as_box, extreme_point, is_euclidean_ball
from .interface import Proposal
from .penalties import GroupNorm, L1Norm, ProximalPenalty
from .projections import has_projection, minimize_on_hull, project
from .splitting import Splitting

# The tightest feasibility tolerance that HiGHS accepts.
_HIGHS_TOL = 1e-10
# With a unit diagonal, a metric whose eigenvalues exceed this can be inverted.
_MIN_EIGENVALUE = 1e-12


class _Quadratic(Objective):
    is_quadratic = True

    def __init__(self, model: Expansion) -> None:
        self._model = model

    def value(self, x: np.ndarray) -> float:
        return self._model.smooth_part(self._change(x))

    def gradient(self, x: np.ndarray) -> np.ndarray:
        gradient = self._model.gradient + self._model.hessian_product(self._change(x))
        return gradient.reshape(x.shape)

    def hessian_product(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.dot(rows, self._model.metric)

    def _change(self, x: np.ndarray) -> np.ndarray:
        return x.reshape(self._model.x.shape) - self._model.x


class _Reshaped:
    """A penalty on points of the set's shape, applied to flat ones as well."""

    def __init__(self, penalty: ProximalPenalty, shape: tuple[int, ...]) -> None:
        self._penalty, self._shape = penalty, shape

    def value(self, x: np.ndarray) -> float:
        return float(self._penalty.value(x.reshape(self._shape)))

    def prox(self, x: np.ndarray, step: float) -> np.ndarray:
        return np.reshape(self._penalty.prox(x.reshape(self._shape), step), x.shape)


def _best_mixture(
    costs: np.ndarray, images: np.ndarray
) -> tuple[np.ndarray, float] | None:
    """Minimize ``costs @ w + sum(abs(w @ images))`` on the simplex, with HiGHS.

    Returns w and its duality gap, or None if the solver fails.
    """
    count, size = images.shape
    unit = np.abs(images).max() or 1
    # The dual has one row for each vertex, and w holds their multipliers.
    result = linprog(
        np.append(np.zeros(size), -1),
        A_ub=np.column_stack([images / -unit, np.ones(count)]),
        b_ub=costs / unit,
        bounds=[(-1, 1)] * size + [(None, None)],
        options={
            "primal_feasibility_tolerance": _HIGHS_TOL,
            "dual_feasibility_tolerance": _HIGHS_TOL,
        },
    )
    if not result.success:
        return None
    weights = np.maximum(-result.ineqlin.marginals, 0)
    weights /= weights.sum()
    bound = (costs + images @ result.x[:-1].clip(-1, 1)).min()
    return weights, max(costs @ weights + np.abs(weights @ images).sum() - bound, 0)


class Subproblem:
    """A set and a penalty, over which one model after another is minimized."""

    def __init__(
        self, atoms: AtomSet, penalty: ProximalPenalty | None, max_iter: int = 1000
    ) -> None:
        self._atoms, self._shape = atoms, shape_of(atoms)
        if isinstance(penalty, L1Norm) and not penalty.weights.any():
            penalty = None
        self._given = penalty
        self._penalty = None if penalty is None else _Reshaped(penalty, self._shape)
        self._box = None
        box = as_box(atoms)
        if box is not None and (penalty is None or isinstance(penalty, L1Norm)):
            weights = (penalty or L1Norm(0))._spread(self._shape)
            self._box = PenalizedBox(*map(np.ravel, (box.lower, box.upper, weights)))
        self._splitting = Splitting(atoms, self._penalty, max_iter)
        self._simplex = AbsoluteRegression()

    def _propose(self, model: Expansion, y: np.ndarray, error: float = 0) -> Proposal:
        y = y.reshape(model.x.shape)
        return Proposal(y, model.improvement(y, self._penalty), error)

    def linear(self, x: np.ndarray, gradient: np.ndarray, tolerance: float) -> Proposal:
        """Minimize ``gradient @ y`` and the penalty."""
        model, atoms, penalty = Expansion(x, gradient), self._atoms, self._given
        if penalty is None:
            y = extreme_point(atoms, gradient)
        elif self._box:
            lower, upper, weights = self._box
            flat, nearest = gradient.ravel(), np.clip(0, lower, upper)
            y = np.select([flat > weights, flat < -weights], [lower, upper], nearest)
        elif isinstance(penalty, L1Norm) and isinstance(atoms, Simplex):
            y = extreme_point(atoms, gradient + penalty.weights)
        elif (isinstance(penalty, L1Norm) and isinstance(atoms, L1Ball | LpBall)) or (
            isinstance(penalty, GroupNorm) and is_euclidean_ball(atoms)
        ):
            shrunk = penalty.prox(gradient, 1)
            y = np.where(shrunk == 0, 0, extreme_point(atoms, shrunk))
        else:
            return self._piecewise_linear(model, tolerance)
        found = self._propose(model, y)
        # An approximate oracle finds at least the fraction delta of the improvement.
        missed = max(found.improvement, 0) * (1 / atoms.delta - 1)
        return found._replace(error=missed)

    def proximal(
        self, x: np.ndarray, gradient: np.ndarray, step: float, tolerance: float
    ) -> Proposal:
        """Minimize ``gradient @ y + sum((y - x)**2) / (2 * step)`` and the penalty."""
        model = Expansion(x, gradient, 1 / step)
        atoms, penalty = self._atoms, self._given
        target = x - step * gradient
        if isinstance(penalty, L1Norm) and isinstance(atoms, Simplex):
            target -= step * penalty.weights
        elif penalty is not None:
            # In these pairs, the projection keeps the subgradient of the penalty.
            is_norm = isinstance(penalty, L1Norm | GroupNorm)
            if not (
                self._box
                or (is_norm and is_euclidean_ball(atoms))
                or (isinstance(penalty, L1Norm) and isinstance(atoms, L1Ball))
            ):
                return self._splitting.solve(model, tolerance)
            target = penalty.prox(target, step)
        return self._propose(model, project(atoms, target))

    def quadratic(self, model: Expansion, tolerance: float) -> Proposal:
        """Minimize a model with a positive semi-definite metric, and the penalty."""
        if self._penalty is None and not has_projection(self._atoms):
            y, gap = minimize_on_hull(_Quadratic(model), self._atoms)
            return self._propose(model, y, gap)
        if self._box or self._penalty is None:
            metric = np.asarray(model.metric)
            sizes = np.sqrt(np.where(metric.diagonal() > 0, metric.diagonal(), 1))
            values, vectors = np.linalg.eigh(metric / sizes / sizes[:, None])
            if self._box:
                root = np.sqrt(np.maximum(values, 0))[:, None] * vectors.T * sizes
                y = squared_regression(
                    root, np.zeros(len(root)), model.x, self._box, model.gradient
                )
                return self._propose(model, y)
            if values[0] > _MIN_EIGENVALUE:
                y = model.x - np.linalg.solve(metric, model.gradient)
                y = y.reshape(self._shape)
                if np.array_equal(project(self._atoms, y), y):
                    return self._propose(model, y)
        return self._splitting.solve(model, tolerance)

    def squares(
        self,
        x: np.ndarray,
        residual: np.ndarray,
        jacobian: np.ndarray,
        tolerance: float,
    ) -> Proposal:
        """Minimize half the squares of a linearized residual, and the penalty."""
        model = Expansion(x, residual @ jacobian)
        if not self._box:
            return self.quadratic(
                replace(model, metric=jacobian.T @ jacobian), tolerance
            )
        y = squared_regression(jacobian, residual, x, self._box)
        curvature = float(np.square(jacobian @ (y - x)).sum())
        return Proposal(y, model.improvement(y, self._penalty) - curvature / 2)

    def composite(self, model: Expansion, tolerance: float) -> Proposal:
        """Minimize a non-smooth loss of a linearized residual, and the penalty."""
        residual, jacobian = np.asarray(model.residual), np.asarray(model.jacobian)
        if self._box and isinstance(model.loss, L1Norm):
            weights = model.loss._spread(residual.shape)
            y = self._simplex.solve(
                jacobian * weights[:, None], residual * weights, model.x, self._box
            )
            if self._simplex.is_exact:
                return self._propose(model, y)
        return self._piecewise_linear(model, tolerance)

    def _piecewise_linear(self, model: Expansion, tolerance: float) -> Proposal:
        """Minimize a model without curvature: as a linear program, if it is one."""
        atoms, loss, penalty = self._atoms, model.loss, self._given
        only_l1 = all(isinstance(term, L1Norm | None) for term in (loss, penalty))
        if only_l1 and isinstance(atoms, FiniteSet) and len(self._shape) == 1:
            vertices = np.array([atoms.vector(i) for i in range(len(atoms))])
            images = []
            if isinstance(penalty, L1Norm):
                images.append(vertices * penalty.weights)
            if isinstance(loss, L1Norm) and model.jacobian is not None:
                moves = (vertices - model.x) @ model.jacobian.T
                images.append((model.residual + moves) * loss.weights)
            found = _best_mixture(vertices @ model.gradient, np.hstack(images))
            if found is not None:
                weights, gap = found
                return self._propose(model, weights @ vertices, gap)
        return self._splitting.solve(model, tolerance)
