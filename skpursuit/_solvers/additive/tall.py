"""On a tall table, choose the terms on a sample, and then fit them to all rows."""

from collections.abc import Iterator

import numpy as np

from ..._utils import checkpoint, chunks
from ..linear import Outcome, Samples
from .binning import Bins, Categories, Column, take_rows
from .dictionary import BinnedTable, HingeDictionary

# The terms are chosen on about so many rows.
_MAX_ROWS = 20_000
# A leverage is large from this multiple of the mean on, as is usual in regression.
_HIGH_LEVERAGE = 2
# The sample's Hessian is so near that of all rows that few steps are needed, and for
# least squares one.
_N_STEPS = 2
# The rows are binned in blocks of so many cells, or of the least number of rows.
_BLOCK_CELLS, _MIN_BLOCK_ROWS = 2**19, 4096
# Simulated data often has a small seed, and the sample would then follow its values.
_SEED = 271_828_182


def _leverages(column: Column, weights: np.ndarray) -> np.ndarray:
    """Return each row's leverage in a fit to one column, scaled to a mean of 1."""
    if isinstance(column, Categories):
        totals = np.bincount(column.codes, weights)
        return 1 / np.maximum(totals * np.count_nonzero(totals), 1e-100)[column.codes]
    values = column.astype(float)
    (missing,) = np.nonzero(np.isnan(values))
    values[missing] = values[weights == 0] = 0
    fraction = weights[missing].sum()
    values /= max(values.max(), -values.min()) or 1
    values -= values @ weights / max(1 - fraction, 1e-100)
    values[missing] = 0
    values *= values
    values /= values @ weights or 1
    values[missing] = 1 / max(fraction, 1e-100)
    return values


def sample_rows(
    columns: list[Column], samples: Samples
) -> tuple[np.ndarray, np.ndarray]:
    """Return some rows, and weights with which they stand for all.

    This is importance sampling. A row's chance grows with its weight, and with its
    leverage if that is large: it has an outlying number, or a rare level. Rare classes
    are drawn more often too, so that each has its part of half the sample.
    """
    weights, strata = samples.normalized_weights, samples.loss.strata(samples.y)
    if np.count_nonzero(weights) <= _MAX_ROWS:
        return np.arange(len(weights)), weights
    chances = np.zeros(len(weights))
    for column in columns:
        checkpoint()
        chances += _leverages(column, weights)
    chances = np.maximum(chances / len(columns) / _HIGH_LEVERAGE, 1)
    if strata is not None:
        by_class = _leverages(Categories((), strata), weights)
        chances = np.maximum(chances, by_class / 2)
    # A few heavy rows must not take the places of all others.
    chances = np.maximum(chances * weights, (weights > 0) / np.count_nonzero(weights))
    chances = np.minimum(_MAX_ROWS * chances, 1)
    is_drawn = np.random.default_rng(_SEED).random(len(weights)) < chances
    (rows,) = np.nonzero(is_drawn)
    return rows, weights[rows] / chances[rows] * _MAX_ROWS


def _inverse_hessians(outcome: Outcome, ridge: float) -> list[np.ndarray]:
    """Return that of each output, in the model's terms and the intercept."""
    problem, model = outcome.problem, outcome.model
    design, loss, raw = problem.design, problem.loss, problem.predict(model)
    size, inverses = len(model.columns) + 1, []
    # One row's worth of damping, for terms that the sample cannot tell apart.
    damping = ridge + loss.null_curvature() / raw.shape[1]
    for output, shift in enumerate(np.eye(len(raw))):
        curvature = loss.hessian_product(raw, shift[None, :, None] * np.ones(raw.shape))
        roots, hessian = np.sqrt(curvature[0, output].clip(0)), damping * np.eye(size)
        for rows in chunks(design.n_rows, _MIN_BLOCK_ROWS):
            block = design.features.take(model.columns, rows)
            block *= design.row_factors[rows] * roots[rows]
            block = np.vstack([block, roots[rows]])
            hessian += block @ block.T
        inverses.append(np.linalg.inv(hessian))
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
