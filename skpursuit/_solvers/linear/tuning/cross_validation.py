"""Choose a size and penalties by cross-validation.

The candidates are the lasso path, and the greedy path under a few ridges. The choice is
the sparsest one within a quarter of a paired standard error of the best.
"""

from collections.abc import Sequence

import numpy as np

from ...._utils import report, set_loss_unit
from ..algorithms import best_columns, forward_path
from ..problem import ScaledProblem
from ..refit import CompiledRefit, FoldRefits, Refit, RowRefit
from ..result import SizeCurve
from ..task import Task
from .candidates import Candidate, CandidatePath, GreedyPath, LassoPath
from .folds import Folds

# The ridges beside the least, in units of the null model's curvature. The slightest is
# only tried where the lasso is not. Without the largest, the corpus loses 0.005.
_RIDGES = 0.03, 0.3, 3.0
# In paired standard errors: how much worse than the best a sparser model may be, and by
# how much the best must beat the smallest model. On the corpus, doubling the first
# costs 0.003 of R2 or log loss and saves a tenth of the features. Raising the second to
# 2 costs 0.008; lowering it to 1 gains nothing, and noise gets features more often.
_TOLERANCE, _EVIDENCE = 0.25, 1.25
# A difference of the log-likelihood of all rows that is too small to count.
_NEGLIGIBLE = 0.5
# A greedy model takes a refit for each feature. Larger ones are left to the lasso.
_MAX_COEFFICIENTS = 1000
# A fold's refit may leave this fraction of its gain undone.
_RTOL = 1e-2
# Up to this width all columns are candidates, and no pass over X makes a shortlist; for
# least squares up to the second.
_NARROW = 32, 200


def _shortlist(refit: Refit, gradient: np.ndarray) -> np.ndarray | None:
    """Return the columns among which a fold picks those of its next step."""
    if not (isinstance(refit, CompiledRefit) and refit.selects):
        assert isinstance(refit, RowRefit)
        floor = refit.problem.min_violation(0, refit.row_gradient())
        return best_columns(refit, gradient, floor)
    size, room = refit.size, refit.kernel.max_size - refit.size
    count = 16 + size // 2 if room == np.inf else max(3 * int(room) - 2, 1)
    return refit.kernel.worst_violators(gradient, count, -np.inf)


def _walk(paths: Sequence[CandidatePath], finished: Sequence[CandidatePath]) -> None:
    """Run some paths side by side, so that they share their passes over X."""
    running, refits = paths, [refit for path in paths for refit in path.refits]
    for _ in forward_path(refits, _shortlist, _RTOL) if paths else ():
        for path in running:
            path.record()
        leader = min((path.best for path in [*finished, *paths]), key=lambda c: c.mean)
        report(leader.mean, round(leader.size))
        running = [path for path in running if path.advance(leader)]
        refits[:] = [refit for path in running for refit in path.refits]
        if not refits:
            break


def select(
    candidates: list[Candidate], cluster_weights: np.ndarray, negligible: float
) -> Candidate:
    """Apply the rule. The first candidate is the smallest model."""
    best, first = min(candidates, key=lambda each: each.mean), candidates[0]
    finite = [each for each in candidates if each.mean < np.inf]
    if not finite:
        return first
    differences = np.array([each.parts for each in finite]) - best.parts
    unit = np.abs(finite[0].parts).max() or 1
    differences /= unit
    excess, count = differences.sum(axis=1), len(cluster_weights)
    deviations = differences - excess[:, None] * cluster_weights
    with np.errstate(over="ignore"):
        errors = np.sqrt(np.square(deviations).sum(axis=1) * count / max(count - 1, 1))
    # Between exact fits, the losses differ only by rounding.
    excess -= 1e-20 + negligible / unit
    # One huge loss makes the error as large as any gain, so halving the mean counts.
    is_clear = excess[0] > _EVIDENCE * errors[0] or 2 * best.mean < first.mean
    if finite[0] is first and not is_clear:
        return first
    (good,) = np.nonzero(excess <= _TOLERANCE * errors)
    return min(
        (finite[i] for i in good), key=lambda each: (each.size, each.ridge, each.mean)
    )


def cross_validate(
    task: Task, problems: list[ScaledProblem], folds: Folds, source: FoldRefits
) -> tuple[Candidate, SizeCurve]:
    """Return the choice, and the curve of its path. Each fold has its own problem."""
    validation, whole, loss = task.validation, problems[0], problems[0].loss
    assert validation is not None
    floor = whole.min_violation(0, loss.gradient(loss.null.raw))
    among_all = whole.design.n_columns <= _NARROW[loss.is_quadratic]

    def refits(ridge: float, forced: np.ndarray) -> list[Refit]:
        found = []
        for fold, problem in enumerate(problems):
            refit = source.refit(problem.penalized(ridge, problem.penalty.l1), fold)
            if len(forced):
                refit.add(forced, is_forced=True)
            if isinstance(refit, CompiledRefit) and problem.groups is None:
                refit.select_columns(among_all)
                refit.kernel.max_size, refit.kernel.min_violation = 0, floor
            found.append(refit)
        return found

    least, extra = whole.penalty.ridge, _RIDGES[validation.tunes_l1 :]
    if validation.tunes_ridge and loss.fixed_dispersion:
        # A standard normal prior keeps a few separable samples from claiming certainty.
        least = max(least, 1 / whole.n_samples)
    unit = loss.null_curvature() / whole.penalty.typical_factor
    ridges = [least] * validation.tunes_size
    if validation.tunes_ridge and validation.tries_large_ridges:
        ridges += [unit * each for each in extra]
    set_loss_unit(loss.value_unit)
    lasso = []
    if validation.tunes_l1:
        unpenalized = np.flatnonzero(np.equal(whole.penalty.factors(slice(None)), 0))
        lasso = [
            LassoPath(
                refits(whole.penalty.ridge, np.union1d(task.forced, unpenalized)), folds
            )
        ]
        lasso[0].max_size = validation.max_lasso_size
    greedy = [GreedyPath(refits(ridge, task.forced), folds) for ridge in ridges]
    # A relation among all columns shows in no smaller model, and costs little to try.
    is_tall = whole.design.n_columns < whole.n_samples
    [*greedy, *lasso][0].tries_all = among_all and is_tall and loss.is_quadratic
    _walk(lasso, [])
    for path in greedy if lasso else []:
        path.max_size = _MAX_COEFFICIENTS // loss.n_outputs
        if path is not greedy[0]:
            # A shrunken model that is denser than the best lasso has no point.
            path.max_size = min(path.max_size, lasso[0].best.size + 5)
    _walk(greedy, lasso)

    paths = [path.candidates for path in [*greedy, *lasso]]
    # Separable classes have losses near zero, whose differences are no evidence.
    negligible = loss.fixed_dispersion * _NEGLIGIBLE / whole.n_samples
    choice = select(
        [each for path in paths for each in path], folds.cluster_weights, negligible
    )
    own = next(path for path in paths if any(each is choice for each in path))
    curve = {round(each.size): each.mean for each in sorted(own, key=lambda c: -c.mean)}
    sizes, losses = map(np.array, zip(*sorted(curve.items()), strict=True))
    chosen = loss.user_value(choice.mean), choice.parts * loss.value_unit
    return choice, SizeCurve(sizes, loss.user_value(losses), *chosen)
