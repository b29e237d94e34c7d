"""Turn a bound on the codes of all training rows into a penalty on each row's code."""

from typing import NamedTuple

import numpy as np

from .objective import DataTerm, codes_norm
from .penalized_rows import CodeRule, PenalizedCoder

# Codes whose norm exceeds the radius by this fraction or less are feasible up to
# rounding.
_ROUNDING = 1e-14
# The search ends when the codes are this near the bound, or the multipliers that near
# each other. It converges faster than linearly, so it seldom needs all its steps.
_EXCESS_TOL, _MULTIPLIER_TOL, _MAX_STEPS = 1e-9, 1e-7, 40


class _Attempt(NamedTuple):
    #: The fraction of the radius by which the norm of the codes is over it.
    excess: float
    rule: CodeRule
    codes: np.ndarray


def fit_rule(
    data_term: DataTerm,
    codes: np.ndarray,
    components: np.ndarray,
    ball: str,
    radius: float,
) -> tuple[CodeRule, np.ndarray]:
    """Return the weakest penalty that keeps the codes in their ball, and those codes.

    It is the Lagrange multiplier of the ball. The nuclear norm does not split by rows,
    so it is replaced by its quadratic majorizer at the current codes.
    """

    def attempt(rule: CodeRule) -> _Attempt:
        found = (
            PenalizedCoder(components, rule, data_term.scale)
            .code(data_term.X, data_term.unit)
            .T
        )
        return _Attempt(codes_norm(ball, found) / radius - 1, rule, found)

    excess, rule, found = attempt(CodeRule(0.0))
    if excess <= _ROUNDING:
        return rule, found
    # At a stationary point this is the multiplier.
    estimate = (
        -np.vdot(data_term.gradients(codes, components.astype(float))[0], codes)
        / radius
    )
    guess, basis = max(float(estimate), 1e-9 * radius / codes.size), None
    if ball == "nuclear_ball":
        left, values, _ = np.linalg.svd(codes, full_matrices=False)
        largest = values[0] or 1
        basis, guess = (left * np.sqrt(values / largest)).T, guess / largest

    # The Illinois variant of regula falsi. One end of its bracket is always feasible.
    low, low_excess = 0.0, excess
    feasible = attempt(CodeRule(guess, basis))
    while feasible.excess > 0:
        # Aim twice as far as the secant does, so as to land beyond the root.
        decrease = max(low_excess - feasible.excess, 1e-300)
        secant_step = (guess - low) * feasible.excess / decrease
        low, low_excess = guess, feasible.excess
        guess += min(max(2 * secant_step, 1e-3 * guess), 100 * guess)
        feasible = attempt(CodeRule(guess, basis))
    high_excess, was_outside = feasible.excess, None
    for _ in range(_MAX_STEPS):
        high = feasible.rule.multiplier
        if feasible.excess > -_EXCESS_TOL or high - low <= _MULTIPLIER_TOL * high:
            break
        fraction = low_excess / (low_excess - high_excess)
        trial = attempt(CodeRule(low + fraction * (high - low), basis))
        is_outside = trial.excess > 0
        halving = 0.5 if is_outside == was_outside else 1
        if is_outside:
            low, low_excess = trial.rule.multiplier, trial.excess
            high_excess *= halving
        else:
            feasible, high_excess = trial, trial.excess
            low_excess *= halving
        was_outside = is_outside
    return feasible.rule, feasible.codes
