"""Scale a constrained factorization, run it, and convert the result back."""

import math
from typing import NamedTuple

import numpy as np

from ..._utils import set_loss_unit
from ...optimize import GroupNorm, L1Norm
from ...optimize._model_functions import ProximalPenalty, project
from .descent import descend_in_stages
from .objective import DataTerm, FactorModel, codes_ball, codes_norm
from .penalized_rows import CodeRule, PenalizedCoder
from .row_sets import ROW_SETS
from .settings import PROXIMAL_FACTORS, ConstrainedSettings
from .start import error_scale, leading_rows, robust_rows

# The default radius is this times the norm of the first codes, and is seldom active.
_RADIUS_FACTOR = 2


class ConstrainedFit(NamedTuple):
    """The result, in the units and the precision of the data."""

    codes: np.ndarray
    components: np.ndarray
    radius: float
    scale: float | None
    rule: CodeRule
    #: The Frobenius norm of the residual.
    error: float
    optimality: float
    loss_curve: np.ndarray


def _penalty(
    data_term: DataTerm, settings: ConstrainedSettings
) -> ProximalPenalty | None:
    """The penalty, beside a sum of losses of ``X / unit``."""
    weight = settings.alpha / data_term.unit / data_term.unit * data_term.X.size
    if not weight or settings.has_constant_penalty:
        return None
    if settings.penalty == "l1":
        return L1Norm(weight)
    return GroupNorm(range(data_term.X.shape[1]), weight=weight)


def _data_term_and_basis(
    X: np.ndarray, settings: ConstrainedSettings
) -> tuple[DataTerm, np.ndarray]:
    """Return the loss, and orthonormal rows that fit the data well under it."""
    rank, random_state = settings.rank, settings.random_state
    unit = float(max(X.max(), -X.min())) or 1.0
    if not settings.robust:
        # Copy X only if its fourth powers could overflow or underflow.
        is_safe = abs(math.log(unit)) < math.log(np.finfo(X.dtype).max) / 4
        basis = leading_rows(X if is_safe else X / unit, rank, random_state)
        return DataTerm(X, unit), basis
    basis, scale = robust_rows(np.divide(X, unit, dtype=np.float64), rank, random_state)
    if settings.scale is not None:
        scale = settings.scale / unit
    return DataTerm(X, unit, scale), basis


def _set_up(
    X: np.ndarray, settings: ConstrainedSettings
) -> tuple[FactorModel, np.ndarray, float]:
    """Return the model, the first point and the radius, in scaled units."""
    data_term, basis = _data_term_and_basis(X, settings)
    shape = settings.rank, X.shape[1]
    rows = ROW_SETS[settings.components_set](shape)
    # Components beyond the number of features begin at zero, or as near as allowed.
    components = np.zeros(shape)
    components[: len(basis)] = rows.spanning(basis)
    components = rows.project(components)
    coder = PenalizedCoder(components, CodeRule(0.0), data_term.scale)
    free_codes = coder.code(X, data_term.unit).T

    penalty = _penalty(data_term, settings)
    if settings.radius is None:
        radius = codes_norm(settings.codes_set, free_codes) or 1.0
        # With a larger radius, scaling the codes up would shrink the penalty for free.
        if penalty is None:
            radius *= _RADIUS_FACTOR
    else:
        radius = settings.radius / data_term.unit
    ball = codes_ball(settings.codes_set, free_codes.shape, radius)
    codes = project(ball, free_codes.reshape(ball.shape or -1))
    if data_term.scale and settings.scale is None:
        # What the radius leaves unexplained must not count as outlying.
        lost = (free_codes - codes.reshape(free_codes.shape)).T @ components
        data_term.scale = math.hypot(data_term.scale, error_scale(lost))

    proximal = False, False
    if settings.proximal is not None:
        proximal = PROXIMAL_FACTORS[settings.proximal]
    model = FactorModel(data_term, (ball, rows), penalty, proximal)
    return model, model.join(codes, components), radius


def fit_constrained(X: np.ndarray, settings: ConstrainedSettings) -> ConstrainedFit:
    """Factorize a dense matrix."""
    model, x, radius = _set_up(X, settings)
    unit, scale = model.data_term.unit, model.data_term.scale
    set_loss_unit(unit * unit / X.size)
    x, rule, optimality, curve = descend_in_stages(model, x, radius, settings)

    codes, components = model.split(x)
    if rule.basis is None:
        # A quadratic penalty scales with the loss, but one on the l1 norm has units.
        rule = CodeRule(rule.multiplier * unit)
    with np.errstate(over="ignore"):
        loss_curve = np.array(curve) / X.size * unit * unit
    if settings.has_constant_penalty:
        loss_curve += settings.alpha * settings.rank
    squares = 2 * DataTerm(X, unit).value(codes, components)
    return ConstrainedFit(
        codes=np.multiply(codes.T, unit, order="C").astype(X.dtype, copy=False),
        components=components.astype(X.dtype),
        radius=radius * unit if settings.radius is None else settings.radius,
        scale=None if scale is None else scale * unit,
        rule=rule,
        error=math.sqrt(squares) * unit,
        optimality=optimality,
        loss_curve=loss_curve,
    )
