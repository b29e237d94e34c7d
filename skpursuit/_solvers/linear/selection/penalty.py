"""Choose the garrote's penalty: the criterion's, unless another predicts better."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

import numpy as np

from ..dense_ridge import DenseRidge
from ..problem import ScaledProblem, SizeCurve, SparseModel
from ..subsets import SubsetSearch
from .fold_fits import MAX_COEFFICIENTS
from .fold_grams import FoldGram, grams_pay
from .folds import Evidence
from .judge import Judge
from .penalty_paths import SHARES, Steps, steps_on_grams, steps_on_rows
from .pruning import is_clear_cut
from .stretch import Stretch

# A curve has turned once this many penalties, two decades of them, have not lowered it.
_CRITERION_PATIENCE, _PATIENCE = 12, 8
# Held-out losses are averaged over about this many penalties on either side.
_WINDOW = 2.5
# Separable classes can be fitted ever more closely. Their path ends at this summed log
# loss, at which the whole training set has a probability of about 0.8.
_CERTAIN = 0.25


class _WholePath:
    """The path on all the rows, walked only as far as it is asked for."""

    def __init__(
        self, problem: ScaledProblem, evidence: Evidence, steps: Steps
    ) -> None:
        self._steps = steps
        self._floor = (
            _CERTAIN / evidence.effective_size if problem.known_scale else -np.inf
        )
        self._largest = np.inf if grams_pay(problem) else MAX_COEFFICIENTS
        self.stretches: list[Stretch] = []
        self.models: list[SparseModel] = []
        self.penalties: list[float] = []

    def __iter__(self) -> Iterator[int]:
        """Yield the index of each step."""
        yield from range(len(self.models))
        for stretch, model, penalty in self._steps:
            if self.models and (
                model.loss < self._floor or len(model.columns) > self._largest
            ):
                self._steps = iter(())
                return
            self.stretches.append(stretch)
            self.models.append(model)
            self.penalties.append(penalty)
            yield len(self.models) - 1


def _criterions_step(whole: _WholePath, evidence: Evidence) -> int:
    criterion, scores = evidence.criterion(), [0.0]
    for step in islice(whole, 1, None):
        before, model = whole.models[step - 1 : step + 1]
        if len(model.columns) > criterion.max_size:
            break
        scores.append(scores[-1] + criterion.change(before, model))
        if step >= np.argmin(scores) + _CRITERION_PATIENCE:
            break
    return int(np.argmin(scores))


def choose_penalty(
    problem: ScaledProblem,
    evidence: Evidence,
    factors: np.ndarray,
    ridge: DenseRidge | None,
) -> tuple[float, SparseModel, SizeCurve]:
    """Return a penalty, about its model, and the curve behind the choice.

    The start has seen every row, so each fold gets its own from `ridge`.
    """
    shares, folds = evidence.shares, evidence.folds
    if grams_pay(problem):
        grams = [FoldGram(problem, shares, fold) for fold in [evidence.whole, *folds]]
        steps = steps_on_grams(grams[:1], [factors])
    else:
        weighted = problem.reweighted(shares, shares)
        steps = steps_on_rows(weighted, [evidence.whole], [factors])
    whole = _WholePath(problem, evidence, steps)
    base = _criterions_step(whole, evidence)
    criterion, steadied = (
        evidence.criterion(),
        replace(problem, ridge=evidence.least_ridge),
    )
    search = SubsetSearch(steadied, np.empty(0, np.intp), 0)
    is_clear = is_clear_cut(search, whole.models[base], criterion)
    judge = Judge(evidence, criterion, whole.models[base], is_clear)

    stretches = (whole.stretches[step] for step in whole)
    if folds:
        assert ridge is not None
        if grams_pay(problem):
            starts = [fold.ridge_coefficients(ridge.ridge) for fold in grams[1:]]
            on_folds = steps_on_grams(grams[1:], starts)
        else:
            starts = [ridge.coefficients(fold.weights) for fold in folds]
            on_folds = steps_on_rows(weighted, folds, starts)
        stretches = (
            stretch for _, (stretch, _, _) in zip(whole, on_folds, strict=False)
        )
    walked, curve = [], np.empty(0)
    for stretch in stretches:
        walked.append(stretch)
        curve = np.append(curve, judge.curve(stretch))
        best = int(np.argmax(curve <= curve.min() + judge.slack(curve.min())))
        has_turned = len(curve) > max(best + _PATIENCE, base + 1)
        if has_turned and not judge.expects_better(curve.min()):
            break
    path = Stretch.join(*walked)
    _, step = judge.best([path], np.arange(len(SHARES)) / _WINDOW)
    step = step if judge.prefers([path], 0, step) else base
    sizes = np.array([len(model.columns) for model in whole.models[: len(walked)]])
    return whole.penalties[step], whole.models[step], judge.user_curve(path, sizes)
