"""On a tall table, choose the terms on a sample, and then fit them to all rows."""

from collections.abc import Iterator

import numpy as np

from ..._utils import checkpoint, chunks
from ..linear import Outcome, Samples
from .binning import Bins, Column, take_rows
from .dictionary import BinnedTable, HingeDictionary

# The terms are chosen on about so many rows.
_MAX_ROWS = 20_000
# The sample's Hessian is so near that of all rows that few steps are needed, and for
# least squares one.
_N_STEPS = 2
# The rows are binned in blocks of so many cells, or of the least number of rows.
_BLOCK_CELLS, _MIN_BLOCK_ROWS = 2**19, 4096
# Simulated data often has a small seed, and the sample would then follow its values.
_SEED = 271_828_182


def sample_rows(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Return some rows, and weights with which they stand for all.

    Rare classes are drawn more often, so that each has its part of half the sample.
    """
    weights, strata = samples.normalized_weights, samples.loss.strata(samples.y)
    chances = np.full(len(weights), _MAX_ROWS / np.count_nonzero(weights))
    if chances[0] >= 1:
        return np.arange(len(weights)), weights
    if strata is not None:
        counts = np.maximum(np.bincount(strata, weights > 0), 1)
        chances = np.clip(_MAX_ROWS / 2 / len(counts) / counts[strata], chances, 1)
    is_drawn = np.random.default_rng(_SEED).random(len(weights)) < chances
    (rows,) = np.nonzero(is_drawn & (weights > 0))
    return rows, weights[rows] / chances[rows] * _MAX_ROWS


def _inverse_hessians(outcome: Outcome, ridge: float) -> list[np.ndarray]:
    """Return that of each output, in the model's terms and the intercept."""
    problem, model = outcome.problem, outcome.model
    loss, raw, inverses = problem.loss, problem.predict(model), []
    block = np.vstack([problem.design.block(model.columns), np.ones(raw.shape[1])])
    # One row's worth of damping, for terms that the sample cannot tell apart.
    damping = ridge + loss.null_curvature() / raw.shape[1]
    for output, shift in enumerate(np.eye(len(raw))):
        curvature = loss.hessian_product(raw, shift[None, :, None] * np.ones(raw.shape))
        hessian = block * curvature[0, output] @ block.T
        inverses.append(np.linalg.inv(hessian + damping * np.eye(len(block))))
    return inverses


def polish(
    outcome: Outcome, all_bins: list[Bins], columns: list[Column], samples: Samples
) -> tuple[np.ndarray, np.ndarray]:
    """Take Newton steps on all rows, with the sample's Hessian and no l1 penalty.

    Returns the user's coefficients and intercepts.
    """
    problem, model, n_rows = outcome.problem, outcome.model, len(samples.y)
    dictionary, small = problem.design.features, problem.loss
    assert isinstance(dictionary, HingeDictionary)
    loss = samples.make_loss(samples.y, 0, small.threshold)
    ridge = problem.penalty.ridge * problem.design.n_rows / n_rows
    scale = problem.column_scale[model.columns]

    def tables() -> Iterator[tuple[slice, BinnedTable]]:
        for rows in chunks(n_rows, max(_BLOCK_CELLS // len(columns), _MIN_BLOCK_ROWS)):
            checkpoint()
            yield (
                rows,
                BinnedTable([take_rows(each, rows) for each in columns], all_bins),
            )

    def unscaled(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        coef = np.zeros((len(values), dictionary.shape[1]))
        coef[:, model.columns] = values[:, :-1] * scale
        return coef, values[:, -1] - coef @ dictionary.offset

    def predict(values: np.ndarray) -> np.ndarray:
        coef, intercept = unscaled(values)
        parts = [
            dictionary.combine(t, dictionary.factors(t), coef) for _, t in tables()
        ]
        return np.hstack(parts) + intercept[:, None]

    def correlate(vectors: np.ndarray) -> np.ndarray:
        sums = sum(
            dictionary.project(table, model.columns, vectors[:, rows])
            for rows, table in tables()
        )
        totals = vectors.sum(axis=1, keepdims=True)
        centred = sums - totals * dictionary.offset[model.columns]
        return np.hstack([centred * scale, totals])

    def objective(raw: np.ndarray, values: np.ndarray) -> float:
        return loss.value(raw) + ridge / 2 * np.square(values[:, :-1]).sum()

    # The values are in the units of the loss on all rows.
    unit = loss.unit or 1.0
    intercept = small.baseline + model.intercept * small.unit - loss.baseline
    values = np.column_stack([model.coef * small.unit, intercept]) / unit
    lower, upper = (
        np.append(np.broadcast_to(each, len(scale)), end)
        for each, end in zip(
            problem.constraint.limits(model.columns), [-np.inf, np.inf], strict=True
        )
    )
    raw, inverses = predict(values), _inverse_hessians(outcome, ridge)
    for _ in range(1 if loss.is_quadratic else _N_STEPS):
        gradient = correlate(loss.gradient(raw))
        gradient += ridge * values * (np.arange(len(lower)) < len(scale))
        step = np.array(
            [each @ row for each, row in zip(inverses, gradient, strict=True)]
        )
        step = (values - step).clip(lower, upper) - values
        change = predict(step)
        lengths = 0, 0.125, 0.25, 0.5, 1
        length = min(
            lengths, key=lambda t: objective(raw + t * change, values + t * step)
        )
        values, raw = values + length * step, raw + length * change
    coef, intercept = unscaled(values * unit)
    return coef, loss.baseline + intercept
