"""How much the objective rises when features are removed, and the others refitted.

The refit is one Newton step, as in the optimal brain surgeon of Hassibi and Stork
(1993), so it is exact for least squares. It takes no account of constraints.
Coefficients are those of the standardized columns. A block lists the places of the
columns that are removed together; None stands for each column alone.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from ..._utils import chunks
from .design import Design
from .losses import Loss

Blocks = Sequence[np.ndarray] | None

#: The cost grows as the square of the columns, and for more would show beside a fit's.
MAX_MEASURED_COLUMNS = 300
#: A taller table is measured on about so many rows.
MAX_MEASURED_ROWS = 4000
# This fraction of the largest curvature makes dependent columns solvable.
_DAMPING = 1e-10
# The elements of the linear predictors that are held at a time.
_BLOCK_SIZE = 2**17
# Simulated data often has a small seed, and the sample would then follow its values.
_SEED = 314_159_265


def _draw_rows(
    weights: np.ndarray, strata: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """Return rows, and weights with which they stand for all.

    Rows are drawn by weight, and each stratum gets an equal part of the sample.
    """
    chances = weights
    if strata is not None:
        totals = np.bincount(strata, weights)
        chances = (
            weights / np.maximum(totals, 1e-300)[strata] / np.count_nonzero(totals)
        )
    draws = np.random.default_rng(_SEED).random(MAX_MEASURED_ROWS)
    ends = chances.cumsum()
    places = (np.arange(len(draws)) + draws) * (ends[-1] / len(draws))
    rows, counts = np.unique(np.searchsorted(ends, places), return_counts=True)
    own = counts * weights[rows] / chances[rows]
    if strata is not None:
        # The last class tells a loss how many there are, even if it has no weight.
        rows, own = np.append(rows, strata.argmax()), np.append(own, 0)
    return rows, own / own.sum()


def sampled_gram(design: Design, columns: np.ndarray) -> np.ndarray:
    """Estimate the Gram matrix of some columns from a sample of the rows."""
    rows, weights = _draw_rows(design.weights, None)
    block = design.features.take(columns, rows) * design.row_factors[rows]
    if design.features.is_centred:
        block -= (block @ weights)[:, None]
    block *= np.sqrt(weights)
    gram = block @ block.T
    # The diagonal is known, also for a rare category that the sample has missed.
    norms = np.sqrt(np.where(gram.diagonal() > 1e-20, gram.diagonal(), np.inf))
    gram /= norms * norms[:, None]
    np.fill_diagonal(gram, design.features.norms[columns] > 0)
    return gram


def _inverse(hessian: np.ndarray, ridge: np.ndarray) -> np.ndarray:
    damping = _DAMPING * hessian.diagonal().max() or 1.0
    *_, inverse, _ = lapack.dgesv(
        hessian + np.diag(ridge + damping), np.eye(len(ridge))
    )
    return inverse


def _steps(inverse: np.ndarray, coef: np.ndarray, blocks: Blocks) -> np.ndarray:
    """Return the change of the rows of coefficients that removes each block."""
    if blocks is None:
        count = coef.shape[1]
        return (-coef / inverse.diagonal()[:count]).T[:, :, None] * inverse[
            :count, None
        ]
    return np.array(
        [
            -np.linalg.solve(inverse[each][:, each], coef[:, each].T).T @ inverse[each]
            for each in blocks
        ]
    )


def removal_steps(
    hessian: np.ndarray, coef: np.ndarray, ridge: np.ndarray, blocks: Blocks
) -> np.ndarray:
    """Return the Newton step that removes each block. Any intercept comes last."""
    return _steps(_inverse(hessian, ridge), coef, blocks)


def net_increases(
    steps: np.ndarray,
    ridge: np.ndarray,
    gradient: np.ndarray,
    changes: np.ndarray,
    largest: float,
) -> np.ndarray:
    """Add the penalties' part to the `changes` of the loss that the steps make."""
    # At the optimum, the penalties make up for the loss's own gradient.
    increases = changes + (steps * (steps * ridge / 2 - gradient)).sum(axis=(1, 2))
    # A step can overshoot, and no refit is worse than the model with no features.
    return np.maximum(np.fmin(increases, max(largest, 0)), 0)


def quadratic_increases(
    gram: np.ndarray, coef: np.ndarray, ridge: np.ndarray, blocks: Blocks
) -> np.ndarray:
    """Return the increase of half the mean squared error of one target, by block."""
    steps = _steps(_inverse(gram, ridge), coef[None], blocks)[:, 0]
    increases = np.einsum("ij,ij->i", steps @ gram + steps * ridge, steps) / 2
    return np.maximum(increases, 0)


def _hessian(loss: Loss, raw: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """Return that of one output. For several, their mean serves for each."""
    if len(raw) == 1:
        return loss.hessian_product(raw, columns) @ columns.T
    shifts = np.eye(len(raw))[:, :, None] * np.ones(raw.shape[1])
    curvature = loss.hessian_product(raw, shifts).trace() / loss.n_parameters
    return columns * curvature @ columns.T


@np.errstate(all="ignore")
def loss_increases(
    design: Design,
    loss: Loss,
    columns: np.ndarray,
    coef: np.ndarray,
    intercept: np.ndarray,
    ridge: np.ndarray,
    blocks: Blocks,
) -> np.ndarray:
    """Return the increase of any loss, by block. `coef` has a row for each output.

    The loss itself is evaluated after the step: where classes are nearly separable its
    quadratic model would rank the strongest feature last.
    """
    rows, offset = slice(None), 0.0
    has_intercept = loss.intercept is not None
    if design.n_rows > MAX_MEASURED_ROWS:
        strata = loss.strata(loss.summary(loss.y, loss.weights))
        drawn, weights = _draw_rows(loss.weights, strata)
        offset = loss.offset[:, drawn] if np.ndim(loss.offset) else 0.0
        rows, loss = drawn, loss.on_other_rows(loss.y[drawn]).reweighted(weights)  # type: ignore[assignment]
    values = design.features.take(columns, rows) * design.row_factors[rows]
    raw = coef @ values + (intercept - loss.baseline)[:, None] + offset
    if has_intercept:
        values, ridge = np.vstack([values, np.ones(raw.shape[1])]), np.append(ridge, 0)
    steps = removal_steps(_hessian(loss, raw, values), coef, ridge, blocks)
    value, gradient = loss.evaluate(raw)
    changes = np.empty(len(steps))
    for part in chunks(len(steps), _BLOCK_SIZE // raw.size):
        changed = steps[part].reshape(-1, len(values)) @ values
        changed = changed.reshape(-1, *raw.shape) + raw
        changes[part] = [loss.value(each) - value for each in changed]
    largest = loss.null.value - value
    return net_increases(steps, ridge, gradient @ values.T, changes, largest)
