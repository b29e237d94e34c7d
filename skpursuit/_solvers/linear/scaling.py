"""Turn a task, which is in the user's units, into the scaled problem of each target."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ..._matrix import Rotated
from .constraints import Constraint, Penalty, column_settings
from .design import Design
from .groups import ColumnGroups, FeatureGroups
from .losses import Loss
from .problem import ScaledProblem
from .task import Task


def l1_unit(task: Task, loss: Loss) -> float:
    """Return the task's l1 weight that corresponds to a problem's weight of 1."""
    if not np.all(loss.unit):
        return 1.0
    return (
        loss.value_unit if task.garrote else loss.value_unit / float(np.max(loss.unit))
    )


class Scaler:
    """Makes the problems of one task, and shares what does not depend on the target."""

    def __init__(self, task: Task) -> None:
        self._task, samples = task, task.samples
        self._root_weight = math.sqrt(samples.total_weight)
        self._deviations = samples.features.norms / self._root_weight
        self._column_scale = samples.features.scale * self._root_weight
        self._has_units = (
            task.constraint.bounds is not None or task.constraint.domain == "hull"
        )
        if self._has_units:
            # Such a constraint can put weight where the data has no say: on a constant
            # column, or for a constant target. Any unit then keeps that weight.
            self._column_scale[self._deviations == 0] = self._root_weight

    @cached_property
    def _feature_groups(self) -> tuple[FeatureGroups, Design]:
        task, design = self._task, self._task.samples.design
        assert task.groups is not None
        groups = FeatureGroups(task.groups, design.features, task.constraint)
        if groups.rotation is None:
            return groups, design
        return groups, Design(Rotated(design.features, groups.rotation), design.weights)

    def _constraint(self, loss: Loss) -> Constraint:
        constraint, bounds = self._task.constraint, self._task.constraint.bounds
        if not self._has_units:
            return constraint
        if not loss.unit:
            if bounds is None:
                largest = constraint.radius * self._deviations.max()
            else:
                largest = np.abs(np.clip(0, *bounds) / self._column_scale).max()
            loss.unit = float(largest) or 1.0
        units = self._column_scale * loss.unit
        if bounds is not None:
            return replace(constraint, bounds=bounds / units)
        return replace(constraint, directions=1 / units[None])

    def problem(
        self,
        y: np.ndarray,
        n_samples: float,
        threshold: float | None = None,
        target: int = 0,
    ) -> ScaledProblem:
        """Return the problem of one target. The garrote's still lacks its start."""
        task, samples, design = (
            self._task,
            self._task.samples,
            self._task.samples.design,
        )
        loss = samples.make_loss(y, target, threshold)
        constraint, ridge = self._constraint(loss), task.penalty.ridge
        if constraint.domain == "hull":
            ridge /= loss.value_unit or 1
        l1 = task.penalty.l1 and task.penalty.l1 / (l1_unit(task, loss) or 1)
        penalty = Penalty(ridge, l1, task.penalty.factor)
        groups: ColumnGroups | None = None
        if task.groups is not None:
            groups, design = self._feature_groups
        elif loss.ranks_columns or loss.shares_support:
            groups = ColumnGroups(np.arange(design.n_columns), task.constraint)
        return ScaledProblem(
            design,
            loss,
            constraint,
            penalty,
            column_settings(constraint, penalty, design.n_columns),
            n_samples,
            samples.efficiency,
            self._column_scale,
            self._root_weight,
            samples.dtype,
            task.constraint.bounds,
            groups,
        )
