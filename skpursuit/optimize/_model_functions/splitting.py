"""A primal-dual solver for the subproblems that have no exact one."""

from collections.abc import Callable

import numpy as np

from .._atoms import AtomSet
from .expansion import Expansion
from .hulls import extreme_point, opposite_points
from .interface import Proposal
from .penalties import Penalty
from .projections import project

# Over-relaxation, in the range that usually speeds this method up: 1.5 to 1.8.
_RELAXATION = 1.6
# One balancing changes a stiffness by at most this factor, and all of them together
# keep it within these factors of its first value.
_MAX_REBALANCE = 3
_MIN_STIFFNESS = 1e-6
_MAX_STIFFNESS = 1e6
# Balancings grow rarer by this factor: frequent changes would prevent convergence.
_BALANCE_SPACING = 1.3
# A metric whose eigenvalues exceed this share of the largest can be inverted.
_MIN_EIGENVALUE = 1e-12
# The iterations between two looks at the duality gap.
_PERIOD = 5


class _Copy:
    """A copy of ``offset + matrix @ d``, on which one term acts, and its multiplier."""

    def __init__(self, point: np.ndarray, stiffness: float) -> None:
        self.point, self.dual = point, np.zeros_like(point)
        self.stiffness = self._first = stiffness
        self._before = self.point, self.dual

    def pose(
        self,
        prox: Callable[[np.ndarray, float], np.ndarray],
        offset: np.ndarray,
        matrix: np.ndarray | None = None,
    ) -> None:
        self._prox, self.offset, self._matrix = prox, offset, matrix

    def image(self, change: np.ndarray) -> np.ndarray:
        return self.offset + (change if self._matrix is None else self._matrix @ change)

    def pull_back(self, dual: np.ndarray) -> np.ndarray:
        return dual if self._matrix is None else dual @ self._matrix

    def force(self) -> np.ndarray:
        return self.pull_back(self.stiffness * (self.point - self.offset) - self.dual)

    def update(self, change: np.ndarray) -> None:
        target = self.point + _RELAXATION * (self.image(change) - self.point)
        target += self.dual / self.stiffness
        self.point = self._prox(target.copy(), 1 / self.stiffness)
        self.dual = self.stiffness * (target - self.point)

    def balance(self) -> None:
        """Move the stiffness toward the ratio of the dual and primal movements."""
        primal = self.stiffness * np.linalg.norm(self.point - self._before[0])
        dual = np.linalg.norm(self.dual - self._before[1])
        self._before = self.point, self.dual
        if primal or dual:
            bound = _MAX_REBALANCE**2
            ratio = (dual + primal / bound) / (primal + dual / bound)
            stiffness = self.stiffness * float(ratio) ** 0.5
            stiffness = max(stiffness, _MIN_STIFFNESS * self._first)
            self.stiffness = min(stiffness, _MAX_STIFFNESS * self._first)


class Splitting:
    """The alternating direction method of multipliers, started from its last state.

    The set, the penalty and the loss each act on a copy of the point. Their multipliers
    are subgradients, from which the oracle of the set gives a bound on the minimum.
    """

    def __init__(self, atoms: AtomSet, penalty: Penalty | None, max_iter: int) -> None:
        self._atoms, self._penalty, self._max_iter = atoms, penalty, max_iter
        self._copies: list[_Copy] = []

    def _project(self, x: np.ndarray, step: float = 0) -> np.ndarray:
        return project(self._atoms, x.reshape(self._atoms.shape or -1)).reshape(x.shape)

    def _extreme(self, slope: np.ndarray) -> np.ndarray:
        point = extreme_point(self._atoms, slope.reshape(self._atoms.shape or -1))
        return point.reshape(slope.shape)

    def _begin(self, model: Expansion, spectrum: np.ndarray) -> None:
        """Make the copies, with stiffnesses in the units of the problem."""
        stiffness = mean = float(spectrum.mean())
        if model.loss and model.residual is not None:
            squares = np.vdot(model.residual, model.residual) or 1
            of_loss = abs(model.loss.value(model.residual)) / squares or 1
            stiffness = of_loss * mean
        if not stiffness:
            length = max(map(np.linalg.norm, [model.x, *opposite_points(self._atoms)]))
            stiffness = float(np.linalg.norm(model.gradient) / (length or 1)) or 1
        count = 1 if self._penalty is None else 2
        self._copies = [_Copy(model.x, stiffness) for _ in range(count)]
        if model.loss and model.residual is not None:
            self._copies.append(_Copy(model.residual, of_loss))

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

    def _minorant(self, model: Expansion) -> tuple[float, np.ndarray]:
        """The improvement at the feasible copy, and the slope, of a model below it."""
        change = self._copies[0].point - model.x
        improvement = -model.smooth_part(change)
        slope = model.gradient + model.curve(change)
        terms = [term for term in (self._penalty, model.loss) if term is not None]
        for term, copy in zip(terms, self._copies[1:], strict=True):
            improvement += term.value(copy.offset) - term.value(copy.point)
            improvement -= np.vdot(copy.dual, copy.image(change) - copy.point)
            slope = slope + copy.pull_back(copy.dual)
        return improvement, slope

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
        copies[0].pose(self._project, model.x)
        if self._penalty is not None:
            copies[1].pose(self._penalty.prox, model.x)
        if model.loss and model.residual is not None:
            copies[-1].pose(model.loss.prox, model.residual, jacobian)

        best, most, next_balance = Proposal(model.x, 0.0), np.inf, 0.0
        for sweep in range(self._max_iter // _PERIOD):
            diagonal = spectrum * (1 if jacobian is None else copies[-1].stiffness)
            diagonal = diagonal + sum(copy.stiffness for copy in plain)
            for _ in range(_PERIOD):
                force = sum(copy.force() for copy in copies) - model.gradient
                change = np.dot(basis, np.dot(basis.T, force) / diagonal)
                for copy in copies:
                    copy.update(change)
            point = self._candidate()
            improvement = model.improvement(point, self._penalty)
            if not np.isfinite(improvement):
                raise ValueError("The penalty or the loss returned NaN or infinity.")
            if improvement >= best.improvement:
                best = Proposal(point, improvement)
            level, slope = self._minorant(model)
            reach = np.vdot(slope, copies[0].point - self._extreme(slope))
            if is_definite:
                rest = np.dot(basis.T, slope + copies[0].dual)
                reach = min(reach, np.vdot(rest, rest / spectrum) / 2)
            most = min(most, level + reach / self._atoms.delta)
            if most - best.improvement <= tolerance:
                break
            if sweep >= next_balance:
                next_balance = _BALANCE_SPACING * sweep + 2
                for copy in copies:
                    copy.balance()
        return best._replace(error=max(float(most - best.improvement), 0.0))
