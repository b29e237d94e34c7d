"""All that an estimator asks of a linear fit: data, loss, constraint and plan."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..._matrix import Rotated
from ..least_squares import Limits
from .groups import FeatureGroups
from .path import SizeRule
from .problem import ScaledProblem, Variables
from .samples import Samples

# The limit for `max_iter=None`, which only a first-order solver is likely to meet.
_MAX_ITER = 10_000


@dataclass(frozen=True)
class Plan:
    """How to pursue, whatever the data."""

    solver: Any = "fully_corrective"
    selection: str = "gradient"
    forced: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    cap: int | None = None
    residual_tol: float | None = None
    tol: float = 1e-6
    max_iter: int | None = None
    #: Above zero, a refit along the way may leave this share of its gain undone.
    refit_share: float = 0.0

    @property
    def iteration_limit(self) -> int:
        return self.max_iter or _MAX_ITER

    def limits(self, shape: tuple[int, int], domain: str) -> Limits:
        """Return the plan in the terms of the compiled least-squares solver."""
        return Limits.for_shape(
            shape,
            max_atoms=self.cap,
            residual_tol=self.residual_tol,
            max_iter=self.max_iter,
            span=domain == "span",
        )


class Family(ABC):
    """A kind of loss."""

    is_least_squares = False
    is_divergence = False
    #: Whether one problem holds all targets.
    is_joint = False

    @abstractmethod
    def problems(self, task: "Task") -> list[ScaledProblem]:
        """Return a problem for each target, with no penalty or constraint yet."""


class Constraint:
    """Where the coefficients may go. This base allows the whole span or cone."""

    #: Whether the solver's variables are multiples of the coefficients, not those.
    scales_columns = False
    #: Whether the coefficients have bounds other than the domain's.
    has_bounds = False

    def __init__(self, domain: str) -> None:
        self.domain = domain

    def impose(self, problem: ScaledProblem, samples: Samples, target: int) -> None:
        """Set the variables of the problem of one target."""
        problem.variables = Variables(self.domain)


@dataclass(frozen=True)
class Task:
    """A linear fit of any number of targets."""

    samples: Samples
    family: Family
    constraint: Constraint
    plan: Plan
    #: The weight of half the sum of squares of the standardized coefficients.
    ridge: float = 0.0
    #: Makes the rule that picks a size, from a problem and the index of its target.
    size_rule: Callable[[ScaledProblem, int], SizeRule] | None = None
    #: Whether held-out rows may overrule that rule, and also raise the ridge.
    validates: bool = False
    tunes_ridge: bool = False
    #: If given, the group of each column, numbered from zero.
    groups: np.ndarray | None = None

    def problems(self) -> list[ScaledProblem]:
        """Return the problem of each target."""
        problems = self.family.problems(self)
        for target, problem in enumerate(problems):
            problem.ridge = self.ridge
            self.constraint.impose(problem, self.samples, target)
        if self.groups is not None:
            self._form_groups(problems, self.groups)
        return problems

    def _form_groups(self, problems: list[ScaledProblem], labels: np.ndarray) -> None:
        features, size = problems[0].features, self.samples.effective_size
        groups = FeatureGroups(labels, size, features, problems[0].variables)
        for problem in problems:
            problem.groups = groups
            if groups.rotation is not None:
                if problem.column_scale is None:
                    problem.column_scale = features.scale
                problem.features = Rotated(features, groups.rotation)

    def rule(self, problem: ScaledProblem, target: int) -> SizeRule | None:
        return self.size_rule(problem, target) if self.size_rule else None

    @property
    def searches_subsets(self) -> bool:
        """Whether each iterate is the best over the span or cone of its columns."""
        corrective = self.plan.solver == "fully_corrective"
        return corrective and not self.constraint.scales_columns
