"""Probes of the residual of a model, which is too large to form."""

import numpy as np

from ..._matrix import Observed
from ..._utils import chunks
from .constraint import Projection
from .factors import CODES, Factors
from .losses import column_norms

# Trying every column takes the residual's Gram matrix. Beyond this width, or this many
# multiply-adds, that would cost more than the runs of the power method do.
_MAX_COLUMNS, _MAX_WORK = 1000, 2 * 10**8
# The elements of the residual that are formed at a time.
_BLOCK_SIZE = 2**17
# A block power method of this width and depth finds a direction that stands clear of
# the noise. The width is one vector of the products, and so costs no more than one.
_PROBE_WIDTH, _PROBE_ROUNDS = 8, 2
# Starts for new atoms take this many spare vectors, and more rounds, since the spectrum
# of text is flat.
_OVERSAMPLING, _START_ROUNDS = 4, 3


def draw_residual_rows(
    factors: Factors, count: int, random_state: np.random.RandomState
) -> np.ndarray:
    """Return rows of the weighted residual, each drawn in proportion to its loss.

    As in k-means++: a random start may help no row, but one of these helps its own.
    """
    data, W = factors.data[CODES], factors[CODES].astype(np.float64, copy=False)
    H = factors.fixed_factor(CODES).astype(np.float64, copy=False)
    losses = factors.entry_loss.row_values(data, W, H)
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


def _subspace_iteration(
    factors: Factors, width: int, n_rounds: int, random_state: np.random.RandomState
) -> tuple[np.ndarray, np.ndarray]:
    """Return U, near the leading left singular space of the residual R, and R.T @ U.

    This is the range finder of Halko, Martinsson and Tropp (2011), for plain factors.
    """
    data, W, H = factors.data[CODES], factors[CODES], factors.fixed_factor(CODES)
    vectors = random_state.standard_normal((len(H), width)).astype(H.dtype)
    for X, left, right in [(data, W, H), (data.T, H, W)] * n_rounds:
        basis = _orthonormal(vectors)
        vectors = np.concatenate(X.map_product(basis, lambda rows, part: part))
        vectors -= left @ (right.T @ basis)
    return basis, vectors


def largest_new_gain(factors: Factors, random_state: np.random.RandomState) -> float:
    """Estimate the most that one more atom could take off the loss of plain factors.

    That is the squared spectral norm of the residual.
    """
    if not factors.is_local:
        # This bound takes no pass over the data.
        return factors.loss
    _, images = _subspace_iteration(factors, _PROBE_WIDTH, _PROBE_ROUNDS, random_state)
    return float(np.linalg.eigvalsh(images.T @ images)[-1])


def singular_rows(
    factors: Factors, count: int, random_state: np.random.RandomState
) -> np.ndarray:
    """Return the residual's leading right singular vectors, as rows.

    As in NNDSVD (Boutsidis and Gallopoulos 2008), each pair has the sign that gives it
    the larger non-negative part.
    """
    width = max(count + _OVERSAMPLING, _PROBE_WIDTH)
    U, V = _subspace_iteration(factors, width, _START_ROUNDS, random_state)
    rotation = np.linalg.eigh(V.T @ V)[1][:, : -count - 1 : -1]
    U, V = U @ rotation, V @ rotation
    plus, minus = (
        column_norms((sign * U).clip(0)) * column_norms((sign * V).clip(0))
        for sign in (1, -1)
    )
    return (V * np.where(plus >= minus, 1, -1)).T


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
