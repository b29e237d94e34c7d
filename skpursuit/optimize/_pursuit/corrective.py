"""Solvers that refit the weights of all active atoms in each iteration."""

from collections.abc import Collection

import numpy as np

from ..._numerics import feasible_step, kkt_violation, minimize_quadratic
from .curvature import EstimatedCurvature, KnownCurvature, curvature_for
from .solver import Solver, stepped_weights
from .state import MAX_HALVINGS, Halt, State
from .step_rules import LineSearch

# A safeguard: Newton's method needs a few steps, and BFGS a few for each atom.
_MAX_NEWTON_STEPS = 200
# A refit reduces the KKT violation of the weights by this factor, which is near the
# limit of float64. From a poor start that is not enough, so the last step must also be
# small relative to x.
_KKT_REDUCTION = 1e-11
_SMALL_MOVE = 1e-3
# The unit Newton step is usually close to optimal, so the line search can be inexact.
_SEARCH_TOL = 0.01
# A step within this relative distance of the maximum step is rounded up to it.
_NEAR_LIMIT = 1e-6
# Stop if a step does not reduce the KKT violation and its decrease is below this,
# relative to the change of the objective when the weights change by 100%.
_DECREASE_RTOL = 1e-20
# A KKT violation below this, relative to the gradient, is rounding error.
_GRADIENT_RTOL = 1e-12


class NormCorrective(Solver):
    """Project a gradient step onto the span, cone or hull of the active atoms.

    This is Variant 1 of Algorithms 3 and 4 in the unified paper, and Variant 0 of
    Algorithm 4 in the cone paper. The short step goes to the projection, as there.
    """

    name = "norm_corrective"

    def _update(self, state: State) -> str:
        state.include(state.best()[0])
        gram, scores = state.gram(), state.scores()
        # Without a smoothness estimate, try a gradient step of one atom's length.
        smoothness = self._step.smoothness or np.abs(scores).max() / gram.max()
        change = minimize_quadratic(
            smoothness * gram, scores, state.weights, state.problem.domain
        )
        free = isinstance(self._step, LineSearch) or self._step.smoothness is None
        self._reweight(state, change, limit=np.inf if free else 1)
        return "corrective"


class FullyCorrective(Solver):
    """Minimize the objective itself over the span, cone or hull of the active atoms.

    Newton's method does this on the weights, with a line search. Where its direction
    fails, a step along the steepest atom or pair takes its place.
    """

    name = "fully_corrective"

    def __init__(self) -> None:
        self._curvature: KnownCurvature | EstimatedCurvature | None = None

    def _steps(self, domain: str) -> Collection[str]:
        return ("line_search",)

    def _update(self, state: State) -> str:
        state.include(state.best()[0])
        curvature = self._curvature = self._curvature or curvature_for(state)
        domain, images, first = state.problem.domain, state.images(), state.weights
        gradient = images @ state.loss_gradient.ravel()
        violation = kkt_violation(first, gradient, domain)
        goal = _KKT_REDUCTION * violation
        for _ in range(_MAX_NEWTON_STEPS):
            weights, image, hessian = (
                state.weights,
                state.image,
                curvature.matrix(state),
            )
            decrease = 0.0
            if np.isfinite(hessian).all():
                change = minimize_quadratic(hessian, gradient, weights, domain)
                decrease = _line_search(state, change, gradient)
            is_stuck = decrease == 0 and weights is first
            if is_stuck and violation > _GRADIENT_RTOL * np.abs(gradient).max():
                decrease = _line_search(
                    state, _steepest_change(weights, gradient, domain), gradient
                )
            if decrease == 0:
                break
            size = np.abs(weights) @ np.abs(gradient) + weights**2 @ hessian.diagonal()
            old_gradient, gradient = gradient, images @ state.loss_gradient.ravel()
            curvature.update(state.weights - weights, gradient - old_gradient)
            old_violation, violation = (
                violation,
                kkt_violation(state.weights, gradient, domain),
            )
            if violation >= old_violation and decrease <= _DECREASE_RTOL * size:
                break
            if violation <= goal and (
                state.problem.loss.is_quadratic or _is_near(image, state.image)
            ):
                break
        if np.array_equal(state.weights, first):
            raise Halt("stalled")
        state.drop_empty_atoms()
        return "corrective"


def _is_near(old: np.ndarray, new: np.ndarray) -> bool:
    return bool(np.linalg.norm(new - old) <= _SMALL_MOVE * np.linalg.norm(new))


def _steepest_change(
    weights: np.ndarray, gradient: np.ndarray, domain: str
) -> np.ndarray:
    """The change of one weight, or over the hull of two, that descends most steeply."""
    change = np.zeros(len(weights))
    can_decrease = (weights > 0) | (domain == "span")
    falling, rising = (
        np.where(can_decrease, gradient, -np.inf).argmax(),
        gradient.argmin(),
    )
    should_decrease = can_decrease[falling] and gradient[falling] > -gradient[rising]
    if domain == "hull" or should_decrease:
        change[falling] -= 1
    if domain == "hull" or not should_decrease:
        change[rising] += 1
    return change


def _line_search(state: State, change: np.ndarray, gradient: np.ndarray) -> float:
    """Step along a change of the weights; return the first-order decrease, or 0."""
    problem, images, shape = state.problem, state.images(), state.image.shape
    descent = -float(gradient @ change)
    if not 0 < descent < np.inf:
        return 0.0
    direction = (change @ images).reshape(shape)
    limit = problem.loss.max_step(state.image, direction)
    if problem.domain != "span":
        limit = min(limit, feasible_step(state.weights, change))
    if not (limit > 0 and direction.any()):
        return 0.0
    line = state.line(direction, descent, limit)
    step = line.minimize(guess=1, tol=_SEARCH_TOL)
    # A step that drops an atom must make its weight exactly zero.
    is_at_limit = limit <= 1 and limit * (1 - _NEAR_LIMIT) < step < limit
    if is_at_limit and np.isfinite(line.slope(limit)):
        step = limit
    for _ in range(MAX_HALVINGS):
        weights = stepped_weights(state, change, step)
        if np.array_equal(weights, state.weights):
            break
        image = (weights @ images).reshape(shape)
        place = state.locate(weights, None if problem.map else image, image)
        if state.can_move_to(weights, place[1]):
            state.set_weights(weights, place, keep_empty=True)
            return step * descent
        step /= 2
    return 0.0
