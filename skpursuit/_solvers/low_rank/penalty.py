"""The ridge penalty on a factor, which may be centred on the factor's mean row.

Over all ways to factor one model, the least ridge is twice its nuclear norm
(Srebro, Rennie and Jaakkola 2005).
"""

import math

import numpy as np

from .constraint import FactorConstraint

# A centred ridge still counts this fraction of the mean's square. Otherwise an atom
# with constant codes could move its whole weight into them, and have no best scale.
_MEAN_PENALTY = 1e-4


def ridge_centre(factor: np.ndarray, constraint: FactorConstraint) -> np.ndarray | None:
    """Return the row that the ridge shrinks a factor's rows toward; None is zero."""
    if not (constraint.ridge and constraint.centred):
        return None
    return (1 - _MEAN_PENALTY) / len(factor) * (np.ones(len(factor)) @ factor)


def penalized_squares(
    factor: np.ndarray, gram: np.ndarray, constraint: FactorConstraint
) -> np.ndarray:
    """Return what the ridge multiplies, for each column of a factor."""
    squares, centre = gram.diagonal().astype(float), ridge_centre(factor, constraint)
    if centre is not None:
        squares -= len(factor) / (1 - _MEAN_PENALTY) * centre * centre
        np.maximum(squares, 0, out=squares)
    for column in constraint.frozen:
        squares[column : column + 1] = 0
    return squares


def recentring_gain(
    factor: np.ndarray, constraint: FactorConstraint, old_centre: np.ndarray | None
) -> float:
    """Return the decrease in the penalty when its centre follows an updated factor."""
    centre = ridge_centre(factor, constraint)
    if centre is None or old_centre is None:
        return 0.0
    shift = centre - old_centre
    return constraint.ridge * len(factor) / (1 - _MEAN_PENALTY) * float(shift @ shift)


def rotate_to_least_ridge(W: np.ndarray, H: np.ndarray, centred: bool) -> None:
    """Rewrite ``W @ H.T`` in place as singular vectors, scaled evenly."""
    # Less this fraction of their mean, the codes have the penalized squares.
    fraction = 1 - math.sqrt(_MEAN_PENALTY) if centred else 0.0
    (Q, R), (P, S) = np.linalg.qr(W - fraction * W.mean(axis=0)), np.linalg.qr(H)
    left, values, right = np.linalg.svd(R @ S.T)
    W[:], H[:] = Q @ (left * np.sqrt(values)), P @ (right.T * np.sqrt(values))
    W += fraction / (1 - fraction) * W.mean(axis=0)
