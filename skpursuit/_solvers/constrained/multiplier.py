"""Turn a bound on the codes of all training rows into a penalty on each row's code."""

import numpy as np

from .objective import Misfit, codes_norm
from .penalized_rows import CodeRule, RowCoder


def fit_rule(
    misfit: Misfit, codes: np.ndarray, components: np.ndarray, ball: str, radius: float
) -> tuple[CodeRule, np.ndarray]:
    """Return the weakest penalty that keeps the codes in their ball, and those codes.

    It is the Lagrange multiplier of the ball. The nuclear norm does not split by rows,
    so it gives way to the quadratic that touches it from above at the present codes.
    """

    def attempt(rule: CodeRule) -> tuple[float, CodeRule, np.ndarray]:
        found = RowCoder(components, rule, misfit.scale).code(misfit.X, misfit.unit).T
        return codes_norm(ball, found) / radius - 1, rule, found

    excess, rule, found = attempt(CodeRule(0.0))
    if excess <= 1e-14:
        return rule, found
    # At a stationary point this is the multiplier.
    pull = (
        -np.vdot(misfit.gradients(codes, components.astype(float))[0], codes) / radius
    )
    guess, basis = max(float(pull), 1e-9 * radius / codes.size), None
    if ball == "nuclear_ball":
        left, values, _ = np.linalg.svd(codes, full_matrices=False)
        largest = values[0] or 1
        basis, guess = (left * np.sqrt(values / largest)).T, guess / largest

    # Regula falsi with the Illinois halving, which always has a feasible end at hand.
    low, low_excess = 0.0, excess
    while (feasible := attempt(CodeRule(guess, basis)))[0] > 0:
        reach = (guess - low) * feasible[0] / max(low_excess - feasible[0], 1e-300)
        low, low_excess = guess, feasible[0]
        guess += min(max(2 * reach, 1e-3 * guess), 100 * guess)
    high_excess, last_side = feasible[0], 0
    for _ in range(40):
        high = feasible[1].multiplier
        if feasible[0] > -1e-9 or high - low <= 1e-7 * high:
            break
        share = low_excess / (low_excess - high_excess)
        trial = attempt(CodeRule(low + share * (high - low), basis))
        side = 1 if trial[0] > 0 else -1
        halving = 0.5 if side == last_side else 1
        if side > 0:
            low, low_excess = trial[1].multiplier, trial[0]
            high_excess *= halving
        else:
            feasible, high_excess, low_excess = trial, trial[0], low_excess * halving
        last_side = side
    return feasible[1:]
