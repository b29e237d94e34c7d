"""Solvers that refit the weights of all active atoms in each iteration."""

from collections.abc import Collection

import numpy as np

from ..._numerics import Line, feasible_step, minimize_quadratic, stepped, weight_gap
from .solver import Solver
from .state import Halt, State
from .step_rules import LineSearch
from .tables import PairTable

# A safeguard: Newton's method needs a few steps, and BFGS a few for each atom.
_MAX_NEWTON_STEPS = 200
# A refit cuts the gap of the weights by this factor, near the limit of float64.
_GAP_REDUCTION = 1e-11
# Newton's step is nearly right as it is, so a rough line search will do.
_SEARCH_TOL = 0.01
# The relative step of a difference of gradients, which only starts the BFGS matrix.
_DIFFERENCE_STEP = 1e-5
# A step within this share of its limit is meant to reach it.
_NEAR_LIMIT = 1e-6
# A fall below this share of the value is lost in its rounding.
_VALUE_ROUNDING = 1e-15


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

    Newton's method does this on the weights. Where the objective has no Hessian, BFGS
    updates build one, which is carried from each iteration to the next.
    """

    name = "fully_corrective"

    def __init__(self) -> None:
        self._hessian = PairTable()

    def _steps(self, domain: str) -> Collection[str]:
        return ("line_search",)

    def _hessian_row(self, state: State, position: int) -> np.ndarray:
        loss, images = state.problem.loss, state.images()
        product = loss.hessian_product(state.image, images[position : position + 1])
        if product is None:
            # A difference of gradients toward the atom, which stays feasible.
            atom = images[position].reshape(state.image.shape)
            image_norm, atom_norm = np.linalg.norm(state.image), np.linalg.norm(atom)
            step = _DIFFERENCE_STEP
            if image_norm != 0 and atom_norm != 0:
                step *= float(image_norm / atom_norm)
            step = min(step, loss.max_step(state.image, atom) / 2)
            if step <= 0:
                return images @ images[position]
            product = loss.gradient(state.image + step * atom) - state.loss_gradient
            product = np.where(np.isfinite(product), product / step, atom)
        return images @ product.ravel()

    def _update(self, state: State) -> str:
        state.include(state.best()[0])
        loss, domain, images = state.problem.loss, state.problem.domain, state.images()
        hessian = self._hessian.get(state.keys, lambda i: self._hessian_row(state, i))
        weights, image = state.weights, state.image
        slopes = images @ state.loss_gradient.ravel()
        goal = _GAP_REDUCTION * weight_gap(weights, slopes, domain)
        gap = np.inf
        for _ in range(_MAX_NEWTON_STEPS):
            exact = None if loss.is_quadratic else loss.hessian_product(image, images)
            if exact is not None:
                hessian = exact @ images.T
            change = minimize_quadratic(hessian, slopes, weights, domain)
            direction = (change @ images).reshape(image.shape)
            limit = np.inf if domain == "span" else feasible_step(weights, change)
            limit = min(limit, loss.max_step(image, direction))
            descent = -float(slopes @ change)
            if not (descent > 0 and limit > 0):
                break
            line = Line(loss, image, direction, descent, limit, state.value)
            step = line.minimize(guess=1, tol=_SEARCH_TOL)
            if limit <= 1 and step > limit * (1 - _NEAR_LIMIT):
                # Rounding must not leave a crumb on an atom that the step empties.
                step = limit
            if domain == "span":
                weights = weights + step * change
            else:
                weights = stepped(weights, change, step)
            image = image + step * direction
            previous, slopes = slopes, images @ loss.gradient(image).ravel()
            if exact is None and not loss.is_quadratic:
                _update_bfgs(hessian, step * change, slopes - previous)
            before, gap = gap, weight_gap(weights, slopes, domain)
            fall_is_rounding = step * descent <= _VALUE_ROUNDING * abs(state.value)
            if gap <= goal or (gap >= before and fall_is_rounding):
                break
        if np.array_equal(weights, state.weights):
            raise Halt("stalled")
        state.set_weights(weights, image=(weights @ images).reshape(image.shape))
        return "corrective"


def _update_bfgs(hessian: np.ndarray, step: np.ndarray, difference: np.ndarray) -> None:
    product = hessian @ step
    if step @ difference > 0:
        hessian += np.outer(difference, difference / (step @ difference))
        if step @ product > 0:
            hessian -= np.outer(product, product / (step @ product))
