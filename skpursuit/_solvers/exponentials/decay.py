"""A sum of exponentials as a function of its rates, and its Gauss-Newton model.

Time runs from 0 to 1, and the target has a largest absolute value of 1. A rate is held
as its inverse hyperbolic sine, called its position: that is a logarithm for fast rates,
and passes smoothly through zero.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..._numerics import AbsoluteRegression, PenalizedBox, squared_regression
from ...optimize import AtomSet, Model
from ...optimize._model_functions import Proposal

# Terms that cancel each other grow without limit, and the method needs a bounded set.
_MAX_AMPLITUDE = 1e4
#: Optimality is the model improvement within a trust region of this radius.
OPTIMALITY_RADIUS = 0.01
# Denormal numbers are slow, and no term below the exponential of this can matter.
_MIN_EXPONENT = -200
# A trust radius is doubled after a step longer than this fraction of it.
_NEAR_EDGE = 0.6


@dataclass
class Decay:
    """The data and the objective, in scaled units."""

    time: np.ndarray
    target: np.ndarray
    #: Positive, with a sum of 1.
    weights: np.ndarray
    squared: bool
    alpha: float
    positive: bool
    has_offset: bool
    #: The least and the greatest position.
    bounds: tuple[float, float]
    #: The size of the target before its centre was removed, which sets its rounding.
    magnitude: float

    def __post_init__(self) -> None:
        #: Multiplies the rows, so that the loss is a plain sum.
        self.factors = np.sqrt(self.weights) if self.squared else self.weights
        #: The weighted residual of a curve of zeros.
        self.null_residual = -self.target * self.factors

    def loss(self, residual: np.ndarray) -> float:
        return float(
            residual @ residual / 2 if self.squared else np.abs(residual).sum()
        )

    def scale(self, value: float) -> float:
        """The objective, plus a floor that keeps a tolerance above its rounding."""
        floor = 1e-7 * self.magnitude
        if self.squared:
            floor *= (2 * value) ** 0.5 + 1e-14 * self.magnitude
        return value + floor

    def columns(self, positions: np.ndarray) -> np.ndarray:
        """A weighted column for each term, then one for any offset."""
        rates = np.zeros((len(positions) + self.has_offset, 1))
        rates[: len(positions), 0] = np.sinh(positions)
        exponents = np.maximum(-rates * self.time, _MIN_EXPONENT)
        return (np.exp(exponents) * self.factors).T

    def box(self, n_terms: int) -> PenalizedBox:
        """The bounds and the penalty of the amplitudes, then of any offset."""
        limit = _MAX_AMPLITUDE
        term = 0.0 if self.positive else -limit, limit, self.alpha
        offset = -limit * (n_terms + 1), limit * (n_terms + 1), 0.0
        rows = np.array([term] * n_terms + [offset] * self.has_offset)
        return PenalizedBox(*rows.reshape(-1, 3).T)


class Terms(NamedTuple):
    """Some rates, with the amplitudes that are best for them."""

    positions: np.ndarray
    #: The amplitudes, then any offset.
    coef: np.ndarray
    value: float
    #: Multiplied by the rows' factors, as are the columns.
    residual: np.ndarray
    columns: np.ndarray
    #: A subgradient of the loss at the residual.
    subgradient: np.ndarray

    @property
    def amplitudes(self) -> np.ndarray:
        return self.coef[: len(self.positions)]


class _Regression:
    """The exact solver for the loss, with its warm start."""

    def __init__(self, decay: Decay) -> None:
        self._decay, self._simplex = decay, AbsoluteRegression()

    def solve(
        self, matrix: np.ndarray, residual: np.ndarray, x: np.ndarray, box: PenalizedBox
    ) -> tuple[np.ndarray, float, np.ndarray, np.ndarray]:
        """Return the minimizer, and its objective, residual and subgradient."""
        squared = self._decay.squared
        if not len(x):
            y, subgradient = x, np.sign(residual)
        elif squared:
            y = squared_regression(matrix, residual, x, box)
        else:
            y = self._simplex.solve(matrix, residual, x, box)
            subgradient = self._simplex.subgradient
        residual = residual + matrix @ (y - x)
        value = self._decay.loss(residual) + float(box.penalty @ np.abs(y))
        return y, value, residual, residual if squared else subgradient


class DecayModel(Model):
    """The objective at the best amplitudes for a number of rates.

    This is variable projection (Golub and Pereyra, 1973). The Gauss-Newton model in
    rates and amplitudes is minimized within a trust region. The amplitudes are solved
    for at every trial of the line search, which follows curved valleys where straight
    steps would be short.
    """

    def __init__(self, decay: Decay, n_terms: int, tol: float) -> None:
        self._decay, self._box, self._tol = decay, decay.box(n_terms), tol
        self._linear, self._joint = _Regression(decay), _Regression(decay)
        self._zeros = np.zeros(len(self._box.lower))
        # The model's unknowns are the positions, with no penalty, then the amplitudes.
        limits = np.repeat([*decay.bounds, 0.0], n_terms).reshape(3, n_terms)
        self._joint_box = np.concatenate([limits, self._box], axis=1)
        self._last: Terms | None = None
        self._radii = np.ones(n_terms)
        self._step: tuple[np.ndarray, np.ndarray] | None = None
        self._last_move = np.zeros(n_terms)

    def terms(self, positions: np.ndarray) -> Terms:
        """Solve for the amplitudes."""
        if self._last is None or self._last.positions.tolist() != positions.tolist():
            columns = self._decay.columns(positions)
            coef, value, residual, subgradient = self._linear.solve(
                columns, self._decay.null_residual, self._zeros, self._box
            )
            self._last = Terms(positions, coef, value, residual, columns, subgradient)
        return self._last

    def value(self, x: np.ndarray) -> float:
        return self.terms(x).value

    def minimize_within(self, terms: Terms, radii: np.ndarray | float) -> Proposal:
        """Minimize the model over the positions that are within some radii."""
        x, count = terms.positions, len(terms.positions)
        if not count:
            return Proposal(x, 0.0)
        box = PenalizedBox(*self._joint_box.copy())
        low, high = self._decay.bounds
        box.lower[:count] = np.maximum(x - radii, low)
        box.upper[:count] = np.minimum(x + radii, high)
        tangents = terms.columns[:, :count] * self._decay.time[:, None]
        tangents *= -terms.amplitudes * np.cosh(x)
        jacobian = np.concatenate([tangents, terms.columns], axis=1)
        y, value, _, _ = self._joint.solve(
            jacobian, terms.residual, np.concatenate([x, terms.coef]), box
        )
        return Proposal(y[:count], max(terms.value - value, 0))

    def _adapt_radii(self, x: np.ndarray) -> None:
        """Update the trust radii; shrink them after a damped step or a reversal."""
        if self._step is None:
            return
        before, proposed = self._step
        move, radii = x - before, self._radii
        if x.tolist() == proposed.tolist():
            radii = np.where(np.abs(move) > _NEAR_EDGE * radii, 2 * radii, radii)
        else:
            radii = np.minimum(radii / 2, 2 * np.abs(move).max())
        turned_back = move * self._last_move < 0
        radii = np.where(turned_back, np.minimum(radii, self._radii / 2), radii)
        # A radius far below the others would pin a position that has to follow them.
        self._radii, self._last_move = (
            radii.clip(max(radii.max() / 100, 1e-12), 1),
            move,
        )

    def _corrected(self, terms: Terms, proposal: Proposal) -> Proposal:
        """Correct a step that left a curved valley, by up to three shorter steps.

        The result replaces the minimizer only if it achieves a third of the model
        improvement, so the guarantee of the line search is kept.
        """
        point, radius = proposal.point, np.abs(proposal.point - terms.positions).max()
        enough = terms.value - proposal.improvement / 3
        for _ in range(3):
            if self.value(point) <= enough:
                break
            radius /= 4
            start = point
            point, gain, _ = self.minimize_within(self.terms(start), radius)
            if self.value(start) - gain > enough:
                return proposal
        return (
            proposal._replace(point=point) if self.value(point) <= enough else proposal
        )

    def solve(self, x: np.ndarray, atoms: AtomSet, tolerance: float) -> Proposal:
        terms = self.terms(x)
        self._adapt_radii(x)
        proposal = self.minimize_within(terms, self._radii)
        goal = self._tol * self._decay.scale(terms.value)
        if proposal.improvement <= goal and self._radii.min() < OPTIMALITY_RADIUS:
            # A small trust region must not be mistaken for convergence.
            self._radii = np.full(len(x), OPTIMALITY_RADIUS)
            proposal = self.minimize_within(terms, self._radii)
        if proposal.improvement > goal:
            proposal = self._corrected(terms, proposal)
        self._step = x, proposal.point
        return proposal
