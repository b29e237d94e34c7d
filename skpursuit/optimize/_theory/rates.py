"""The papers' guarantees, as functions. The error is the objective less its minimum.

"Unified" is Locatello, Khanna, Tschannen and Jaggi (2017), and "cone" is Locatello,
Tschannen, Rätsch and Jaggi (2017).
"""

from typing import Any

import numpy as np

from ..._utils import check_fraction


def frank_wolfe_bound(
    t: Any, *, curvature: float, initial_error: float, delta: float = 1.0
) -> np.ndarray:
    """Bound the error over the hull after t iterations (unified, Theorems 1 and 11).

    Parameters
    ----------
    t : int or array-like
        The number of iterations.
    curvature : float
        The curvature constant, or its bound ``smoothness * diameter**2``.
    initial_error : float
        The error at the start.
    delta : float, default=1.0
        The quality of the oracle.
    """
    check_fraction("delta", delta)
    return 2 * (curvature / delta + initial_error) / (delta * np.asarray(t) + 2)


def matching_pursuit_bound(
    t: Any, *, curvature: float, initial_error: float, delta: float = 1.0
) -> np.ndarray:
    """Bound the error over the span or cone (unified, Theorems 2, 12; cone, Theorem 2).

    Parameters
    ----------
    t : int or array-like
        The number of iterations.
    curvature : float
        The matching-pursuit curvature, or its bound ``smoothness * (rho * radius)**2``,
        where rho bounds the atomic norms of the iterates and the solution.
    initial_error : float
        The error at the start.
    delta : float, default=1.0
        The quality of the oracle.
    """
    check_fraction("delta", delta)
    return 4 * (2 * curvature / delta + initial_error) / (delta * np.asarray(t) + 4)


def matching_pursuit_rate(
    condition_number: float, *, width: float, radius: float, delta: float = 1.0
) -> float:
    """Return the factor that the error shrinks by, at least, in a step over the span.

    This is Theorem 7 of the unified paper. For its affine-invariant form, Theorem 13,
    give the ratio of the two affine-invariant constants, and a width and radius of 1.

    Parameters
    ----------
    condition_number : float
        The smoothness constant over the strong-convexity constant.
    width : float
        The minimal directional width of the atoms and their negatives.
    radius : float
        The radius of the atoms.
    delta : float, default=1.0
        The quality of the oracle.
    """
    check_fraction("delta", delta)
    return 1 - (delta * width / radius) ** 2 / condition_number


def matching_pursuit_best_rate(
    condition_number: float, *, width: float, atom_norm: float
) -> float:
    """Return the factor that a plain step cannot beat (unified, Theorem 8).

    Parameters
    ----------
    condition_number : float
        The smoothness constant over the strong-convexity constant.
    width : float
        The directional width along the negative gradient at this step.
    atom_norm : float
        The norm of the atom that the exact oracle returns.
    """
    return max(1 - (width / atom_norm) ** 2 * (2 * condition_number - 1), 0.0)


def cone_pursuit_rate(
    condition_number: float,
    *,
    width: float,
    diameter: float,
    delta: float = 1.0,
    away: bool = False,
) -> float:
    """Return the factor that the error shrinks by, at least, in a step over the cone.

    This is Theorem 3 of the cone paper. It holds for the away, pairwise and corrective
    solvers, in each step that empties no atom.

    Parameters
    ----------
    condition_number : float
        The smoothness constant over the strong-convexity constant.
    width : float
        The :func:`cone_width` of the atoms.
    diameter : float
        The diameter of the atoms and the origin.
    delta : float, default=1.0
        The quality of the oracle.
    away : bool, default=False
        Whether the solver is "away", whose guaranteed progress is half as large.
    """
    rate = matching_pursuit_rate(
        condition_number, width=width, radius=diameter, delta=delta
    )
    return (1 + rate) / 2 if away else rate
