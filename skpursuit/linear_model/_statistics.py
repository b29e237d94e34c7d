"""What `summary` needs of the training data. It is gathered in `fit`, and is small."""

from typing import Any, NamedTuple

import numpy as np

from .._dask import RemoteSamples, remote_increases
from .._solvers.linear import (
    MAX_MEASURED_COLUMNS,
    MAX_MEASURED_ROWS,
    LinearFit,
    Task,
    loss_increases,
    sampled_gram,
)


class FitStatistics(NamedTuple):
    """Arrays have an entry for each column of `support_`. None is not measured."""

    n_samples: int | None = None
    #: The standard deviations; without an intercept, the root mean squares.
    deviations: np.ndarray | None = None
    #: The group of each column, numbered from zero, and the label of each group.
    groups: np.ndarray | None = None
    group_labels: list[Any] | None = None
    #: For each output and group, the standard deviation of its part of the predictor.
    group_deviations: np.ndarray | None = None
    #: For least squares, all that the increases take, so that a fit need not find them:
    #: the Gram matrix, and each target's ridge on each column.
    gram: np.ndarray | None = None
    ridges: Any = None
    #: For other losses, the increase of each target on removing each column or group.
    increases: np.ndarray | None = None
    is_sampled: bool = False
    is_constrained: bool = False
    is_cross_validated: bool = False


def blocks_of(groups: np.ndarray | None) -> list[np.ndarray] | None:
    """List the places of each group's columns."""
    if groups is None:
        return None
    return [np.flatnonzero(groups == group) for group in np.unique(groups)]


def _ridges(
    task: Task, fit: LinearFit, support: np.ndarray, deviations: np.ndarray
) -> np.ndarray:
    """Return weights that broadcast to a row for each target."""
    factors = task.penalty.factors(support)
    if task.constraint.domain == "hull" and task.penalty.ridge:
        return task.penalty.ridge / np.where(deviations > 0, deviations, 1)[None] ** 2
    ridges = [[each.problem.penalty.ridge] for each in fit.outcomes]
    return np.array(ridges or [[task.penalty.ridge]]) * factors


def _increases(
    task: Task, fit: LinearFit, support: np.ndarray, known: FitStatistics
) -> np.ndarray:
    design, count = task.samples.design, len(fit.outcomes)
    coef = fit.coef[:, support]
    intercepts = fit.intercept + coef @ design.features.offset[support]
    coefs = (coef * known.deviations).reshape(count, -1, len(support))
    ridges = known.ridges * np.ones((count, len(support)))
    groups = np.arange(len(support)) if known.groups is None else known.groups
    result = np.zeros((count, groups.max() + 1))
    for row, outcome, own, intercept, ridge in zip(
        result, fit.outcomes, coefs, intercepts.reshape(count, -1), ridges, strict=True
    ):
        used = own.any(axis=0)
        if used.any() and isinstance(task.samples, RemoteSamples):
            row[used] = remote_increases(outcome, support[used], ridge[used])
        elif used.any():
            blocks = None if known.groups is None else blocks_of(groups[used])
            model = support[used], own[:, used], intercept, ridge[used]
            row[used if blocks is None else np.unique(groups[used])] = loss_increases(
                design, outcome.problem.loss, *model, blocks
            )
    return result


def gather_statistics(
    task: Task, fit: LinearFit, support: np.ndarray, labels: list[Any] | None
) -> FitStatistics:
    """`labels` has the user's label for the group of each column."""
    samples, features = task.samples, task.samples.features
    deviations = features.norms[support] / samples.total_weight**0.5
    groups = group_labels = group_deviations = gram = None
    if task.groups is not None and labels is not None and len(support):
        groups = np.unique(task.groups[support], return_inverse=True)[1]
        coef, group_labels, parts = fit.coef[:, support] * deviations, [], []
        for block in blocks_of(groups) or []:
            unit = np.abs(coef[:, block]).max() or 1
            own = coef[:, block] / unit
            variances = (own @ features.gram(support[block]) * own).sum(axis=1)
            parts.append(unit * np.sqrt(variances.clip(0)))
            group_labels.append(str(labels[support[block[0]]]))
        group_deviations = np.transpose(parts)
    is_measured = 0 < len(support) <= MAX_MEASURED_COLUMNS
    is_sampled = len(samples.y) > MAX_MEASURED_ROWS and not samples.n_condensed
    if is_measured and samples.loss.is_quadratic:
        if (gram := features.recall_gram(support)) is not None:
            is_sampled = False
        elif is_sampled:
            gram = sampled_gram(samples.design, support)
        else:
            gram = features.gram(support)
    known = FitStatistics(
        samples.n_condensed or len(samples.y),
        deviations,
        groups,
        group_labels,
        group_deviations,
        gram,
        _ridges(task, fit, support, deviations),
        None,
        is_sampled,
        task.constraint.is_bounded or task.constraint.domain == "hull",
        task.validation is not None,
    )
    # A Newton step would leave the domain of the KL divergence.
    if not is_measured or gram is not None or samples.loss.positive_features:
        return known
    return known._replace(increases=_increases(task, fit, support, known))
