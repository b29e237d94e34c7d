"""Make all choices that come from the data, and build each target's final problem."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..algorithms import SizeRule, first_refit, outside_violations
from ..problem import ScaledProblem, SparseModel
from ..refit import FoldRefits
from ..result import SizeCurve
from ..scaling import Scaler
from ..task import Task
from .cross_validation import cross_validate
from .folds import Folds
from .garrote_start import GarroteStart
from .huber_scale import huber_threshold


class Prepared(NamedTuple):
    """One target, with a task in which nothing is left to cross-validate."""

    task: Task
    problem: ScaledProblem
    rule: SizeRule | None
    curve: SizeCurve | None
    #: If the lasso was chosen, one fold's model, which is near the final one.
    fold_model: SparseModel | None


def _emptying_l1(problem: ScaledProblem, forced: np.ndarray) -> float:
    """Return twice the l1 penalty at which the first feature would enter."""
    refit = first_refit(problem, forced, None)
    refit.solve()
    return 2 * float(outside_violations(refit, refit.gradient()).max(initial=0))


def _prepare_target(task: Task, scaler: Scaler, target: int, y: np.ndarray) -> Prepared:
    samples, loss, weights = (
        task.samples,
        task.samples.loss,
        task.samples.normalized_weights,
    )
    loss.check_targets(y, weights)
    folds = remote = task.validation and samples.own_folds(task.validation)
    if task.validation and not remote:
        folds = Folds(samples, task.validation, loss.summary(y, weights))
    n_samples, curve = folds.n_samples if folds else samples.size, None
    threshold, fold_model = task.threshold, None
    if loss.needs_scale and threshold is None:
        threshold = huber_threshold(task, y, n_samples)
    problem = plain = scaler.problem(y, n_samples, threshold, target)
    start = GarroteStart(plain, task.garrote, target) if task.garrote else None
    problem = start.on_all_rows() if start else plain
    if folds:
        # Where nothing can be held out, nothing speaks for any feature.
        size, ridge, l1 = problem.size(task.forced), problem.penalty.ridge, None
        curve = SizeCurve(np.array([size]), np.full(1, np.nan))
        if folds.splits:
            source = remote or FoldRefits(plain, folds.splits)
            problems = [plain] * len(folds.splits)
            if start:
                problems = [start.on_fold(source, i) for i in range(len(problems))]
            choice, curve = cross_validate(task, problems, folds, source)
            plain.design.release()
            size, ridge, l1 = int(choice.size), choice.ridge, choice.l1
            fold_model = choice.model
        if l1 is None and start:
            l1 = _emptying_l1(problem, task.forced)
        elif l1 is None:
            task, l1 = replace(task, max_features=size), problem.penalty.l1
        problem = problem.penalized(ridge, l1)
        # The routes only ask which penalties there are, so their units do not matter.
        task = replace(task, validation=None, penalty=problem.penalty)
    rule = task.size_rule(problem, target) if task.size_rule else None
    return Prepared(task, problem, rule, curve, fold_model)


def prepare(task: Task) -> Iterator[Prepared]:
    """Yield each target's problem, and all that its final fit needs."""
    scaler = Scaler(task)
    for target, y in enumerate(task.samples.targets()):
        yield _prepare_target(task, scaler, target, y)
