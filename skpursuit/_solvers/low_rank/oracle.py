"""Starts for the power method that come from the residual, and not from chance."""

import numpy as np

from ..._matrix import Observed
from ..._utils import chunks
from .constraint import EntryLoss, Projection

# Trying every column takes the residual's Gram matrix. Beyond this width, or this many
# multiply-adds, that would cost more than the runs of the power method do.
_MAX_COLUMNS, _MAX_WORK = 1000, 2 * 10**8
# The elements of the residual that are formed at a time.
_BLOCK_SIZE = 2**17
# A block power method of this width and depth finds a direction that stands clear of
# the noise. The width is one vector of the products, and so costs no more than one.
_PROBE_WIDTH, _PROBE_ROUNDS = 8, 2


def residual_rows(
    data: Observed,
    entry_loss: EntryLoss,
    W: np.ndarray,
    H: np.ndarray,
    count: int,
    random_state: np.random.RandomState,
) -> np.ndarray:
    """Return some rows of the weighted residual, each drawn in proportion to its loss.

    A random start can be of no use to any row. One of these helps its own at least.
    """
    W, H = W.astype(np.float64, copy=False), H.astype(np.float64, copy=False)
    losses = entry_loss.row_values(data, W, H)
    chances = losses / losses.sum() if losses.any() else None
    drawn = random_state.choice(len(W), count, p=chances)
    picks = np.zeros((len(W), count))
    picks[drawn, np.arange(count)] = 1
    model = data.T.weight_product(picks) * (H @ W[drawn].T)
    return (data.T.product(picks) - model).T


def _orthonormal(vectors: np.ndarray) -> np.ndarray:
    """Return a basis of the leading directions of some columns, padded with zeros."""
    values, rotation = np.linalg.eigh((vectors.T @ vectors).astype(np.float64))
    values[values <= 100 * np.finfo(vectors.dtype).eps * values[-1]] = np.inf
    return vectors @ (rotation / np.sqrt(values)).astype(vectors.dtype)


def largest_residual_square(
    data: Observed, W: np.ndarray, H: np.ndarray, random_state: np.random.RandomState
) -> float:
    """Estimate from below the squared spectral norm of ``data - W @ H.T``."""
    vectors = random_state.standard_normal((len(H), _PROBE_WIDTH)).astype(H.dtype)
    for X, left, right in [(data, W, H), (data.T, H, W)] * _PROBE_ROUNDS:
        basis = _orthonormal(vectors)
        vectors = np.concatenate(X.map_product(basis, lambda rows, part: part))
        vectors -= left @ (right.T @ basis)
    return float(np.linalg.eigvalsh(vectors.T @ vectors)[-1])


def fibres(tensor: np.ndarray) -> list[np.ndarray]:
    """Return the line along each axis that passes through the largest entry."""
    peak = np.unravel_index(np.abs(tensor).argmax(), tensor.shape)
    return [
        tensor[(*peak[:axis], slice(None), *peak[axis + 1 :])]
        for axis in range(tensor.ndim)
    ]


def can_try_columns(data: Observed) -> bool:
    """Say whether `best_from_columns` applies, and is cheap."""
    width = data.shape[1]
    is_cheap = width <= _MAX_COLUMNS and width * data.n_nonzero <= _MAX_WORK
    return data.is_complete and is_cheap


def best_from_columns(
    data: Observed, W: np.ndarray, H: np.ndarray, project: Projection
) -> np.ndarray:
    """Take a step of the power method from each column, and return the best vector.

    From a start that is spread out, the method follows a broad, weak pattern, and never
    meets a few columns that agree closely.
    """
    n_rows, width = data.shape
    gram, picks = np.empty((width, width)), np.eye(width)
    for part in chunks(width, _BLOCK_SIZE // n_rows):
        residual = data.product(picks[:, part]) - W @ H[part].T
        gram[part] = (data.T.product(residual) - H @ (W.T @ residual)).T
    vectors = np.array([project(row, np.ones(1), row) for row in gram])
    vectors /= np.maximum(np.linalg.norm(vectors, axis=1, keepdims=True), 1e-300)
    return vectors[np.einsum("ij,ij->i", vectors @ gram, vectors).argmax()]
