"""The engine for least squares on a simplex, on the compiled pursuit where it can."""

import math
from dataclasses import replace

import numpy as np

from ...._kernels import solve_hull
from ...._matrix import standardized
from ...._utils import parallel_map, split
from ...least_squares import ROUNDING, Limits
from ..hull import Hull
from ..result import LinearFit
from ..task import Task
from .general import GeneralEngine, gap_unit

# The compiled pursuit copies the columns, so it takes no more elements than this.
_MAX_SIZE = 2**19


def _pursue(
    atoms: np.ndarray, signals: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights, and what each iteration took off the squared distances."""
    limits = Limits.for_shape((atoms.shape[1] + 1, len(atoms)))
    # One atom enters at a time, as in the base class: the optimum need not be unique.
    limits, weights = replace(limits, greedy=True), np.empty((len(signals), len(atoms)))

    def solve(rows: slice) -> tuple[int, np.ndarray]:
        gains = np.zeros(limits.max_iter)
        return solve_hull(
            atoms, signals[rows], weights[rows], limits, starts[rows], gains
        ), gains

    counts, gains = zip(
        *parallel_map(solve, split(len(signals), 50 * atoms.size)), strict=True
    )
    return weights, np.sum(gains, axis=0)[: max(counts)]


class SimplexEngine(GeneralEngine):
    """The same optimum as its base class finds, for all targets at once."""

    def _fit_at_once(self, task: Task, hull: Hull) -> LinearFit:
        samples, features = task.samples, task.samples.features
        Y = samples.y.reshape(len(samples.y), -1)
        targets = standardized(Y, samples.weights, samples.center, name="y")
        unit = max(hull.radius * features.norms.max(), targets.norms.max()) or 1.0
        atoms = (
            features.take(slice(None)) * (features.norms * hull.radius / unit)[:, None]
        )
        signals = targets.take(slice(None)) * (targets.norms / unit)[:, None]
        if hull.alpha:
            ridge = math.sqrt(hull.alpha * samples.total) * hull.radius / unit
            atoms = np.hstack([atoms, ridge * np.eye(len(atoms))])
            signals = np.pad(signals, ((0, 0), (0, len(atoms))))
        atoms, signals = np.ascontiguousarray(atoms), np.ascontiguousarray(signals)
        starts = (signals @ atoms.T).argmax(axis=1)
        weights, gains = _pursue(atoms, signals, starts)

        errors = weights @ atoms - signals
        slopes = errors @ atoms.T
        gaps = np.maximum(
            np.einsum("ij,ij->i", slopes, weights) - slopes.min(axis=1), 0
        )
        firsts = np.square([signals, signals - atoms[starts]]).sum(axis=2) / 2
        scales = gap_unit(*firsts)
        curve = np.append(gains, np.square(errors).sum())[::-1].cumsum()[::-1]
        coef, loss_unit = weights * hull.radius, unit * unit / samples.total
        return LinearFit(
            coef,
            targets.offset - coef @ features.offset,
            float((gaps / scales).max()),
            curve * loss_unit / (2 * len(signals)),
            gaps=gaps * loss_unit,
        )

    def fit(self, task: Task, start: np.ndarray | None = None) -> LinearFit:
        plan, hull, (n_rows, n_columns) = (
            self.plan,
            task.constraint,
            task.samples.X.shape,
        )
        assert isinstance(hull, Hull)
        limits = task.size_rule, plan.cap, plan.residual_tol, plan.max_iter
        size = n_columns * (n_rows + n_columns * bool(hull.alpha))
        if all(limit is None for limit in limits) and size <= _MAX_SIZE:
            with np.errstate(all="ignore"):
                fit = self._fit_at_once(task, hull)
            # Columns in very unlike units can be too much for it.
            if fit.optimality <= max(plan.tol, ROUNDING):
                return fit
        return super().fit(task, start)
