"""Where a constrained factorization begins."""

import numpy as np
from sklearn.utils.extmath import randomized_svd

# The scale of the Student-t loss, in median absolute errors, at which it is 95% as
# efficient as least squares on Gaussian noise.
_EFFICIENT_SCALE = 2.385 / 0.6745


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
    return (basis * np.sign(basis[np.abs(basis).argmax(axis=0), range(rank)])).T


def robust_rows(
    X: np.ndarray, rank: int, random_state: np.random.RandomState
) -> tuple[np.ndarray, float]:
    """Return such rows for X without its outliers, and a scale for the other errors.

    Entries far from a low-rank fit are pulled toward it, and the fit is repeated.
    """
    fit, basis, previous = np.median(X, axis=0), None, np.inf
    for _ in range(50):
        errors = X - fit
        scale = error_scale(errors)
        if basis is None:
            floor = max(1e-3 * scale, 1e-7 * error_scale(X))
        elif not floor < scale < 0.99 * previous:
            break
        cleaned, previous = fit + errors.clip(-scale, scale), scale
        if basis is None:
            basis = leading_rows(cleaned, rank, random_state)
        basis = np.linalg.qr(cleaned.T @ np.linalg.qr(cleaned @ basis.T)[0])[0].T
        fit = cleaned @ basis.T @ basis
    return leading_rows(fit, rank, random_state), max(scale, floor) or 1.0
