"""The initial components of a constrained factorization."""

import numpy as np
from sklearn.utils.extmath import randomized_svd

# The scale of the Student-t loss, in median absolute errors, at which it is 95% as
# efficient as least squares on Gaussian noise.
_EFFICIENT_SCALE = 2.385 / 0.6745
# The clipping threshold shrinks by at most this factor in a round. It also bounds the
# step, so a faster decrease would strand rows and columns that are still far off.
_LIMIT_SHRINKAGE = 0.6
# This is only a start, so a few power steps to a round and a limit on the rounds will
# do.
_POWER_STEPS, _MAX_ROUNDS = 3, 100


def error_scale(errors: np.ndarray) -> float:
    """Return the scale of the Student-t loss that suits some errors."""
    sizes = np.abs(errors)
    median, high = np.quantile(sizes, [0.5, 0.8])
    # Where most entries are fitted exactly, as zeros are, the median says nothing.
    return _EFFICIENT_SCALE * float(max(median, high / 10) or sizes.mean())


def leading_rows(
    X: np.ndarray, rank: int, random_state: np.random.RandomState
) -> np.ndarray:
    """Return orthonormal rows, as many as fit, near the leading singular vectors."""
    rank = min(rank, X.shape[1])
    found = randomized_svd(
        X,
        min(rank, len(X)),
        power_iteration_normalizer="QR",
        flip_sign=False,
        random_state=random_state,
    )[2]
    others = random_state.standard_normal((rank - len(found), X.shape[1]))
    basis = np.linalg.qr(np.vstack([found, others]).T)[0]
    largest = basis[np.abs(basis).argmax(axis=0), range(rank)]
    return (basis * np.sign(largest)).T


def robust_rows(
    X: np.ndarray, rank: int, random_state: np.random.RandomState
) -> tuple[np.ndarray, float]:
    """Return such rows for X without its outliers, and a scale for the other errors.

    The residuals of a low-rank fit are winsorized, and the fit is repeated. The rank
    grows in stages: a weak component shows only once the outliers are clipped to the
    size of the stronger components' residuals.
    """
    fit = np.median(X, axis=0)
    limit = scale = error_scale(X - fit)
    floor = max(1e-3 * limit, 1e-7 * error_scale(X))
    basis, full = np.empty((0, X.shape[1])), min(rank, *X.shape)
    for _ in range(_MAX_ROUNDS):
        is_full = len(basis) == full
        if not is_full:
            cleaned = fit + (X - fit).clip(-limit, limit)
            count = min(max(len(basis) // 2, 1), full - len(basis))
            rest = cleaned - cleaned @ basis.T @ basis
            basis = np.vstack([basis, leading_rows(rest, count, random_state)])
        for _ in range(_POWER_STEPS):
            cleaned = fit + (X - fit).clip(-limit, limit)
            basis = np.linalg.qr(cleaned.T @ np.linalg.qr(cleaned @ basis.T)[0])[0].T
            fit = cleaned @ basis.T @ basis
        previous, scale = scale, max(error_scale(X - fit), floor)
        has_settled = limit <= 1.05 * scale and scale >= 0.99 * previous
        if is_full and has_settled:
            break
        limit = max(scale, _LIMIT_SHRINKAGE * limit)
    return leading_rows(fit, rank, random_state), scale or 1.0
