"""Solvers that refit the weights of all active atoms in each iteration."""

from collections.abc import Collection

import numpy as np

from ..._numerics import feasible_step, minimize_quadratic, weight_gap
from .curvature import EstimatedCurvature, KnownCurvature, curvature_for
from .solver import Solver, stepped_weights
from .state import MAX_HALVINGS, Halt, State
from .step_rules import LineSearch

# A safeguard: Newton's method needs a few steps, and BFGS a few for each atom.
_MAX_NEWTON_STEPS = 200
# A refit cuts the gap of the weights by this factor, near the limit of float64. After a
# bad first point that is too little, so its last step must also be a small share of x.
_GAP_REDUCTION = 1e-11
_SMALL_MOVE = 1e-3
# Newton's step is nearly right as it is, so a rough line search will do.
_SEARCH_TOL = 0.01
# A step within this share of its limit is meant to reach it.
_NEAR_LIMIT = 1e-6
# A step that does not narrow the gap is rounding, if it gains less than this share of
# what the objective changes by when the weights change by their own size.
_FALL_ROUNDING = 1e-20
# A gap below this share of the slopes is rounding.
_SLOPE_ROUNDING = 1e-12


class NormCorrective(Solver):
    """Project a gradient step onto the span, cone or hull of the active atoms.

    This is Variant 1 of Algorithms 3 and 4 in the unified paper, and Variant 0 of
    Algorithm 4 in the cone paper. The short step goes to the projection, as there.
    """

    name = "norm_corrective"

    def _update(self, state: State) -> str:
        state.include(state.best()[0])
        gram, scores = state.gram(), state.scores()
        # Until the step rule has an estimate, try a gradient step as long as an atom.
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
        slopes = images @ state.loss_gradient.ravel()
        gap = weight_gap(first, slopes, domain)
        goal = _GAP_REDUCTION * gap
        for _ in range(_MAX_NEWTON_STEPS):
            weights, image, hessian = (
                state.weights,
                state.image,
                curvature.matrix(state),
            )
            fall = 0.0
            if np.isfinite(hessian).all():
                change = minimize_quadratic(hessian, slopes, weights, domain)
                fall = _search(state, change, slopes)
            is_stuck = fall == 0 and weights is first
            if is_stuck and gap > _SLOPE_ROUNDING * np.abs(slopes).max():
                fall = _search(state, _steepest_change(weights, slopes, domain), slopes)
            if fall == 0:
                break
            size = np.abs(weights) @ np.abs(slopes) + weights**2 @ hessian.diagonal()
            old_slopes, slopes = slopes, images @ state.loss_gradient.ravel()
            curvature.learn(state.weights - weights, slopes - old_slopes)
            old_gap, gap = gap, weight_gap(state.weights, slopes, domain)
            if gap >= old_gap and fall <= _FALL_ROUNDING * size:
                break
            if gap <= goal and (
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
    weights: np.ndarray, slopes: np.ndarray, domain: str
) -> np.ndarray:
    """The change of one weight, or over the hull of two, that descends most steeply."""
    change = np.zeros(len(weights))
    can_fall = (weights > 0) | (domain == "span")
    falling, rising = np.where(can_fall, slopes, -np.inf).argmax(), slopes.argmin()
    should_fall = can_fall[falling] and slopes[falling] > -slopes[rising]
    if domain == "hull" or should_fall:
        change[falling] -= 1
    if domain == "hull" or not should_fall:
        change[rising] += 1
    return change


def _search(state: State, change: np.ndarray, slopes: np.ndarray) -> float:
    """Move along a change of the weights. Return the fall to first order, or 0."""
    problem, images, shape = state.problem, state.images(), state.image.shape
    descent = -float(slopes @ change)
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
    # Rounding must not leave a crumb on an atom that the step empties.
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
