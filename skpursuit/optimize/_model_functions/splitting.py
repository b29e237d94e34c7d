"""ADMM, for the subproblems that have no exact solver."""

from collections.abc import Callable

import numpy as np

from .._atoms import AtomSet
from .expansion import Expansion
from .hulls import extreme_point, opposite_points
from .interface import Proposal
from .penalties import ProximalPenalty
from .projections import project

# Over-relaxation, in the range that usually speeds this method up: 1.5 to 1.8.
_RELAXATION = 1.6
# One update changes the ADMM penalty parameter rho by at most this factor, and rho
# stays within the next two factors of its first value.
_MAX_REBALANCE = 3
_MIN_RHO_RATIO = 1e-6
_MAX_RHO_RATIO = 1e6
# Updates of rho grow rarer by this factor: frequent changes would prevent convergence.
_BALANCE_SPACING = 1.3
# A metric whose eigenvalues exceed this fraction of the largest can be inverted.
_MIN_EIGENVALUE = 1e-12
# The iterations between two checks of the duality gap.
_PERIOD = 5


class _SplitVariable:
    """A copy of ``offset + matrix @ d``, on which one term acts, and its multiplier."""

    def __init__(self, point: np.ndarray, rho: float) -> None:
        self.point, self.dual = point, np.zeros_like(point)
        self.rho = self._first = rho
        self._before = self.point, self.dual

    def set_term(
        self,
        prox: Callable[[np.ndarray, float], np.ndarray],
        offset: np.ndarray,
        matrix: np.ndarray | None = None,
    ) -> None:
        self._prox, self.offset, self._matrix = prox, offset, matrix

    def image(self, change: np.ndarray) -> np.ndarray:
        return self.offset + (change if self._matrix is None else self._matrix @ change)

    def adjoint(self, dual: np.ndarray) -> np.ndarray:
        return dual if self._matrix is None else dual @ self._matrix

    def right_hand_side(self) -> np.ndarray:
        return self.adjoint(self.rho * (self.point - self.offset) - self.dual)

    def update(self, change: np.ndarray) -> None:
        target = self.point + _RELAXATION * (self.image(change) - self.point)
        target += self.dual / self.rho
        self.point = self._prox(target.copy(), 1 / self.rho)
        self.dual = self.rho * (target - self.point)

    def balance(self) -> None:
        """Move rho toward the ratio of the changes in the dual and primal variables."""
        primal = self.rho * np.linalg.norm(self.point - self._before[0])
        dual = np.linalg.norm(self.dual - self._before[1])
        self._before = self.point, self.dual
        if primal or dual:
            bound = _MAX_REBALANCE**2
            ratio = (dual + primal / bound) / (primal + dual / bound)
            rho = self.rho * float(ratio) ** 0.5
            rho = max(rho, _MIN_RHO_RATIO * self._first)
            self.rho = min(rho, _MAX_RHO_RATIO * self._first)


class Splitting:
    """The alternating direction method of multipliers (ADMM), with warm starts.

    The set, the penalty and the loss each act on a copy of the point. Their multipliers
    are subgradients, from which the oracle of the set gives a bound on the minimum.
    """

    def __init__(
        self, atoms: AtomSet, penalty: ProximalPenalty | None, max_iter: int
    ) -> None:
        self._atoms, self._penalty, self._max_iter = atoms, penalty, max_iter
        self._copies: list[_SplitVariable] = []

    def _project(self, x: np.ndarray, step: float = 0) -> np.ndarray:
        return project(self._atoms, x.reshape(self._atoms.shape or -1)).reshape(x.shape)

    def _extreme(self, gradient: np.ndarray) -> np.ndarray:
        point = extreme_point(self._atoms, gradient.reshape(self._atoms.shape or -1))
        return point.reshape(gradient.shape)

    def _begin(self, model: Expansion, spectrum: np.ndarray) -> None:
        """Make the copies, with each rho in the units of the problem."""
        rho = mean = float(spectrum.mean())
        if model.loss and model.residual is not None:
            squares = np.vdot(model.residual, model.residual) or 1
            of_loss = abs(model.loss.value(model.residual)) / squares or 1
            rho = of_loss * mean
        if not rho:
            length = max(map(np.linalg.norm, [model.x, *opposite_points(self._atoms)]))
            rho = float(np.linalg.norm(model.gradient) / (length or 1)) or 1
        count = 1 if self._penalty is None else 2
        self._copies = [_SplitVariable(model.x, rho) for _ in range(count)]
        if model.loss and model.residual is not None:
            self._copies.append(_SplitVariable(model.residual, of_loss))

    def _candidate(self) -> np.ndarray:
        """The feasible copy, with the zeros that the penalty has found."""
        point = self._copies[0].point
        if self._penalty is None:
            return point
        support = self._copies[1].point != 0
        if support.all():
            return point
        if hasattr(self._atoms, "_project_within"):
            return self._atoms._project_within(point, support)
        return self._project(np.where(support, point, 0))

    def _lower_model(self, model: Expansion) -> tuple[float, np.ndarray]:
        """The improvement and gradient of a lower bound, at the feasible copy."""
        change = self._copies[0].point - model.x
        improvement = -model.smooth_part(change)
        gradient = model.gradient + model.hessian_product(change)
        terms = [term for term in (self._penalty, model.loss) if term is not None]
        for term, copy in zip(terms, self._copies[1:], strict=True):
            improvement += term.value(copy.offset) - term.value(copy.point)
            improvement -= np.vdot(copy.dual, copy.image(change) - copy.point)
            gradient = gradient + copy.adjoint(copy.dual)
        return improvement, gradient

    def solve(self, model: Expansion, tolerance: float) -> Proposal:
        """Minimize the model and the penalty over the set, to within a tolerance."""
        jacobian = model.jacobian
        matrix = model.metric if jacobian is None else jacobian.T @ jacobian
        spectrum, basis = np.array(matrix), np.array(1.0)
        if np.ndim(matrix):
            spectrum, basis = np.linalg.eigh(matrix)
            spectrum = np.maximum(spectrum, 0).reshape(-1, *[1] * (model.x.ndim - 1))
        floor = _MIN_EIGENVALUE * spectrum.max()
        is_definite = jacobian is None and spectrum.min() > floor
        if not self._copies:
            self._begin(model, spectrum)
        copies = self._copies
        plain = copies if jacobian is None else copies[:-1]
        copies[0].set_term(self._project, model.x)
        if self._penalty is not None:
            copies[1].set_term(self._penalty.prox, model.x)
        if model.loss and model.residual is not None:
            copies[-1].set_term(model.loss.prox, model.residual, jacobian)

        best, upper_bound, next_balance = Proposal(model.x, 0.0), np.inf, 0.0
        for period in range(self._max_iter // _PERIOD):
            diagonal = spectrum * (1 if jacobian is None else copies[-1].rho)
            diagonal = diagonal + sum(copy.rho for copy in plain)
            for _ in range(_PERIOD):
                right_hand_side = (
                    sum(copy.right_hand_side() for copy in copies) - model.gradient
                )
                change = np.dot(basis, np.dot(basis.T, right_hand_side) / diagonal)
                for copy in copies:
                    copy.update(change)
            point = self._candidate()
            improvement = model.improvement(point, self._penalty)
            if not np.isfinite(improvement):
                raise ValueError("The penalty or the loss returned NaN or infinity.")
            if improvement >= best.improvement:
                best = Proposal(point, improvement)
            level, gradient = self._lower_model(model)
            gap = np.vdot(gradient, copies[0].point - self._extreme(gradient))
            if is_definite:
                rest = np.dot(basis.T, gradient + copies[0].dual)
                gap = min(gap, np.vdot(rest, rest / spectrum) / 2)
            upper_bound = min(upper_bound, level + gap / self._atoms.delta)
            if upper_bound - best.improvement <= tolerance:
                break
            if period >= next_balance:
                next_balance = _BALANCE_SPACING * period + 2
                for copy in copies:
                    copy.balance()
        return best._replace(error=max(float(upper_bound - best.improvement), 0.0))
