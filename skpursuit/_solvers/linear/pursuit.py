"""Choose the engine for a task, and run it."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import chain, islice
from typing import Any

import numpy as np

from ..._utils import report, set_loss_unit
from ...optimize import Blended
from ..least_squares import Limits, Targets, solve_with_working_set
from .blended import BlendedPursuit
from .general import GeneralPursuit, Variables
from .path import Path, SizeRule
from .subsets import SubsetSearch
from .task import SparseModel, Task

# The limit for `max_iter=None`, which only a first-order solver is likely to meet.
_MAX_ITER = 10_000


@dataclass(frozen=True)
class Plan:
    """How to pursue, whatever the data."""

    variables: Variables
    solver: Any = "fully_corrective"
    selection: str = "gradient"
    forced: np.ndarray = field(default_factory=lambda: np.empty(0, np.intp))
    cap: int | None = None
    residual_tol: float | None = None
    tol: float = 1e-6
    max_iter: int | None = None

    @property
    def searches_subsets(self) -> bool:
        """Whether each iterate is the best over the span or cone of its columns."""
        return self.solver == "fully_corrective" and self.variables.factors is None

    @property
    def is_plain_greedy(self) -> bool:
        """Whether, for least squares, the compiled pursuit does just this."""
        return (
            self.searches_subsets
            and self.selection == "gradient"
            and not len(self.forced)
        )

    def limits(self, shape: tuple[int, int]) -> Limits:
        return Limits.for_shape(
            shape,
            max_atoms=self.cap,
            residual_tol=self.residual_tol,
            max_iter=self.max_iter,
            span=self.variables.domain == "span",
        )


@dataclass(frozen=True)
class Outcome:
    """A model, and the objective along the way to it."""

    model: SparseModel
    curve: list[float]
    #: Whether the pursuit should have met `tol`.
    accountable: bool


class Pursuit:
    """One run on one task, from which the model for any smaller cap can be read."""

    def __init__(
        self,
        task: Task,
        plan: Plan,
        rule: SizeRule | None,
        start: SparseModel | None = None,
    ) -> None:
        self.task, self.plan = task, plan
        set_loss_unit(task.loss_unit)
        # Only a least-squares fit on its columns cannot use more of them than rows.
        independent = task.target is not None and plan.searches_subsets
        most = min(task.features.shape) if independent else task.features.shape[1]
        cap = plan.cap if plan.cap and plan.cap < most else np.inf
        self.path = Path(task, cap, plan.residual_tol, rule, plan.forced)
        self._max_iter = plan.max_iter or _MAX_ITER
        self._compiled = plan.is_plain_greedy and task.target is not None
        self._search = SubsetSearch(
            task, plan.variables.domain == "cone", plan.forced, plan.tol
        )
        if start is not None and len(np.union1d(start.columns, plan.forced)) > cap:
            start = None
        if self._compiled:
            self._trace_compiled()
        elif plan.searches_subsets:
            self._trace_subsets(start)
        elif isinstance(plan.solver, Blended):
            self._trace_blended(start)
        else:
            start = self._search.begin(start).model if len(plan.forced) else start
            general = GeneralPursuit(task, plan.variables)
            self._optimality = general.trace(
                self.path, plan.solver, plan.tol, self._max_iter, start
            )

    def _least_squares(
        self, start: np.ndarray, limits: Limits, watch: Any = None
    ) -> Any:
        assert self.task.target is not None
        target = Targets(self.task.target, start, np.zeros(1), np.ones(1))
        return solve_with_working_set(self.task.features, target, limits, watch)

    @staticmethod
    def _sparse(weights: np.ndarray, rss: float) -> SparseModel:
        columns = np.flatnonzero(weights)
        return SparseModel(
            columns, weights[None, columns], np.zeros(1), rss / 2, rss / 2
        )

    def _trace_compiled(self) -> None:
        previous = None

        def watch(weights: np.ndarray, rss: float) -> bool:
            nonlocal previous
            model = self._sparse(weights, rss)
            # Each round begins by refining the iterate that the last one ended on.
            if previous is not None and np.array_equal(previous, model.columns):
                return False
            previous = model.columns
            return self.path.offer(model.columns, model.objective, lambda: model, True)

        shape = self.task.features.shape
        limits = replace(self.plan.limits(shape), greedy=True)
        self._least_squares(np.zeros((1, shape[1])), limits, watch)
        self.path.finish()

    def _trace_subsets(self, start: SparseModel | None) -> None:
        selection = "gradient" if self.plan.selection == "gradient" else "forward"
        fit = self._search.begin(start)
        for remaining in range(self._max_iter, -1, -1):
            model = fit.model
            if self.path.offer(
                model.columns, model.objective, partial(replace, model), True
            ):
                break
            better = self._search.improve(fit, selection) if remaining else None
            if better is None:
                break
            fit = better
        self.path.finish()

    def _trace_blended(self, start: SparseModel | None) -> None:
        pursuit = BlendedPursuit(
            self.task, self._search.begin(start).model, self.plan.forced
        )
        steps = islice(pursuit.steps(self.plan.solver, self.plan.tol), self._max_iter)
        for _ in chain([None], steps):
            if self.path.offer(
                pursuit.columns, pursuit.value, pursuit.snapshot(), False
            ):
                break
        self.path.finish()
        self._optimality = pursuit.optimality()

    def outcome(self, entry: int, measure: bool = True) -> Outcome:
        """Finish an entry of the path. Without `measure` its optimality may be NaN."""
        plan, path = self.plan, self.path
        model, curve = path.models[entry], path.curve[: path.lengths[entry]]
        cut = path.cut or model is not path.models[-1]
        ran_out = len(path.curve) > self._max_iter and not path.cut
        if not plan.searches_subsets:
            if not cut or (ran_out and measure and entry == path.best()):
                return Outcome(replace(model, optimality=self._optimality), curve, True)
            return Outcome(model, curve, False)
        if plan.selection == "swap":
            for fit in islice(self._search.exchange(model), self._max_iter):
                model = fit.model
                curve.append(model.objective)
                report(model.objective, len(model.columns))
        if measure:
            fit = self._search.fit(model.columns, model)
            model = replace(
                fit.model, optimality=self._search.optimality(fit, cut and not ran_out)
            )
        return Outcome(model, curve, True)

    def outcomes(self) -> Iterator[Outcome]:
        """Yield the outcome for each cap from 0 on."""
        for entry in range(len(self.path.models)):
            yield self.outcome(entry, measure=False)
