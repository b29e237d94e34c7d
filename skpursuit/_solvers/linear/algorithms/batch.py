"""Compiled shortcuts. Each finds what the loop would, or declines by returning None."""

import math
from dataclasses import replace

import numpy as np

from ...._kernels import solve_hull
from ...._matrix import Ridged, Standardized, standardized
from ...._utils import parallel_map, set_loss_unit, split
from ...counts import solve_counts
from ...least_squares import ROUNDING, Limits, solve_least_squares, trace_least_squares
from ..problem import SparseModel
from ..result import LinearFit
from ..task import Samples, Task
from .general import gap_unit
from .path import Path


def _target_view(samples: Samples) -> Standardized:
    Y = samples.y.reshape(len(samples.y), -1)
    return standardized(Y, samples.weights, samples.fit_intercept, name="y")


def _forced_start(
    features: Standardized, targets: Standardized, forced: np.ndarray
) -> np.ndarray | None:
    """Return the user's coefficients on the forced columns, if each has its own."""
    block = features.take(forced)
    weights, _, rank, _ = np.linalg.lstsq(block.T, targets.take(slice(None)).T, 1e-6)
    if rank < len(forced) or np.abs(weights).min() < 1e-8:
        return None
    start = np.zeros((targets.shape[1], features.shape[1]))
    start[:, forced] = weights.T * features.scale[forced] * targets.norms[:, None]
    return start


def least_squares(task: Task, start: np.ndarray | None) -> LinearFit | None:
    """Fit all targets over the span or the cone."""
    samples, ridge = task.samples, task.penalty.ridge
    features, targets = samples.features, _target_view(samples)
    if ridge:
        targets = Ridged(targets, 0, features.shape[1])
        features = Ridged(features, ridge, features.shape[1])
    limits = task.limits(features.shape)
    # Forced columns play no part in the optimum. Over the span, none ever leaves.
    if len(task.forced) and (limits.greedy or limits.span):
        if start is not None or not limits.span:
            return None
        if (start := _forced_start(features, targets, task.forced)) is None:
            return None
    largest = float(targets.norms.max())
    set_loss_unit(largest * largest / samples.total_weight)
    solution = solve_least_squares(features, targets, limits, start)
    root_weight = math.sqrt(samples.total_weight)
    if not solution.survives_rounding(
        features, targets, samples.dtype, root_weight
    ).all():
        return None
    # The intercept makes up for the rounding of float32 coefficients.
    coef = solution.coef.astype(samples.dtype, copy=False)
    return LinearFit(
        coef,
        targets.offset - coef @ features.offset,
        float(solution.optimality.max()),
        solution.rss_curve / (2 * samples.total_weight * targets.shape[1]),
        exhausted=limits.max_iter if solution.exhausted else None,
    )


def least_squares_path(path: Path, start: SparseModel | None) -> Path | None:
    """Trace greedy least squares. It declines as soon as a bound would bind."""
    problem, ridge = path.problem, path.problem.penalty.ridge
    design, loss = problem.design, problem.whitened(path.task.samples.weights).loss
    features, shrinkage = design.features, 1.0
    # At zero, the gradient of the squared error is minus the target.
    target = -loss.gradient(np.zeros((1, design.n_rows)))
    if ridge:
        features = Ridged(features, ridge, design.n_columns)
        target = np.hstack([target, np.zeros((1, design.n_columns))])
        shrinkage = features.shrinkage
    limits = replace(path.task.limits(features.shape), greedy=True)
    if (bounds := problem.constraint.bounds) is not None:
        limits = replace(limits, span=bool(bounds[0].any()))
    previous, is_feasible = None, True

    def watch(weights: np.ndarray, rss: float) -> bool:
        nonlocal previous, is_feasible
        columns, objective = weights.nonzero()[0], rss / 2
        # Each round begins by refining the iterate that the last one ended on.
        if columns.tolist() == previous:
            return False
        previous, coef = columns.tolist(), weights[None, columns] * shrinkage
        if bounds is not None:
            is_feasible = (coef == coef.clip(*bounds[:, columns])).all()
        value = objective - ridge / 2 * float(np.vdot(coef, coef))
        model = SparseModel(columns, coef, np.zeros(1), value, objective)
        return not is_feasible or path.offer_refit(model)

    trace_least_squares(features, target, limits, watch)
    return path.finish() if is_feasible else None


def _pursue_hull(
    atoms: np.ndarray, signals: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights, and what each iteration took off the squared distances."""
    limits = Limits.for_shape((atoms.shape[1] + 1, len(atoms)))
    # One atom enters at a time, as in the general solver: optima need not be unique.
    limits, weights = replace(limits, greedy=True), np.empty((len(signals), len(atoms)))

    def solve(rows: slice) -> tuple[int, np.ndarray]:
        gains = np.zeros(limits.max_iter)
        count = solve_hull(
            atoms, signals[rows], weights[rows], limits, starts[rows], gains
        )
        return count, gains

    results = parallel_map(solve, split(len(signals), 50 * atoms.size))
    counts, gains = zip(*results, strict=True)
    return weights, np.sum(gains, axis=0)[: max(counts)]


@np.errstate(all="ignore")
def simplex(task: Task, start: np.ndarray | None) -> LinearFit | None:
    """Fit all targets on a simplex, unless a limit would have ended a pursuit."""
    samples, features, radius = (
        task.samples,
        task.samples.features,
        task.constraint.radius,
    )
    targets = _target_view(samples)
    unit = max(radius * features.norms.max(), targets.norms.max()) or 1.0
    atoms = features.take(slice(None)) * (features.norms * radius / unit)[:, None]
    signals = targets.take(slice(None)) * (targets.norms / unit)[:, None]
    if task.penalty.ridge:
        ridge = math.sqrt(task.penalty.ridge * samples.total_weight) * radius / unit
        atoms = np.hstack([atoms, ridge * np.eye(len(atoms))])
        signals = np.pad(signals, ((0, 0), (0, len(atoms))))
    atoms, signals = np.ascontiguousarray(atoms), np.ascontiguousarray(signals)
    starts = (signals @ atoms.T).argmax(axis=1)
    weights, gains = _pursue_hull(atoms, signals, starts)

    errors = weights @ atoms - signals
    gradients = errors @ atoms.T
    gaps = np.einsum("ij,ij->i", gradients, weights) - gradients.min(axis=1)
    gaps = np.maximum(gaps, 0)
    firsts = np.square([signals, signals - atoms[starts]]).sum(axis=2) / 2
    optimality = float((gaps / gap_unit(*firsts)).max())
    # No iterate has more columns than one for each iteration, and the first.
    size = min(len(gains) + 1, len(atoms) - 1)
    is_cut = len(gains) > task.iteration_limit or size >= (task.max_features or np.inf)
    # Columns in very unlike units can be too much for the kernel.
    if is_cut or not optimality <= max(task.tol, ROUNDING):
        return None
    curve = np.append(gains, np.square(errors).sum())[::-1].cumsum()[::-1]
    coef, loss_unit = weights * radius, unit * unit / samples.total_weight
    return LinearFit(
        coef,
        targets.offset - coef @ features.offset,
        optimality,
        curve * loss_unit / (2 * len(signals)),
        gaps=gaps * loss_unit,
    )


def counts(task: Task, start: np.ndarray | None) -> LinearFit | None:
    """Fit all targets under the KL divergence."""
    if start is not None:
        return None
    # Weights only scale the rows of both sides.
    samples, features = task.samples, task.samples.features
    weights, has_background = samples.normalized_weights, samples.fit_intercept
    atoms = features.take(slice(None)) * np.sqrt(weights)
    if has_background:
        atoms = np.vstack([weights, atoms])
    signals = np.array(samples.targets()) * weights
    found = solve_counts(
        atoms, signals, task.max_features, task.max_iter, has_background
    )
    coef = found.weights[:, int(has_background) :]
    return LinearFit(
        coef * features.scale * math.sqrt(samples.total_weight),
        found.weights[:, 0] * has_background,
        float(found.optimality.max()),
        found.loss_curve / len(signals),
        exhausted=len(found.loss_curve) - 1 if found.exhausted else None,
    )
