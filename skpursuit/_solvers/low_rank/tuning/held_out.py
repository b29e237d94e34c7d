"""Judge a model by the entries that its fit did not see."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...._matrix import N_FOLDS, Observed, folds, in_units
from ..constraint import EntryLoss, FactorConstraint
from ..factors import CODES, COMPONENTS, Factors
from ..loop import LowRankPursuit, PursuitOptions, comparison_tol
from ..losses.kullback_leibler import KLEntryLoss
from ..transform import CodePrior, coding_problem

#: Takes the data's unfoldings and alpha. Returns factors with what atoms are given.
Build = Callable[[Sequence[Observed], float], Factors]

# A small table is split again until about this many entries have been held out.
_ENOUGH_HELD_OUT = 10_000
# Each fit starts from the last, so it needs few iterations.
_MAX_ITERATIONS = 40


def _for_validation(entry_loss: EntryLoss) -> EntryLoss:
    # One held-out count that no atom covers must not outweigh all the others.
    return (
        KLEntryLoss(floor=1e-2) if isinstance(entry_loss, KLEntryLoss) else entry_loss
    )


def rough(options: PursuitOptions) -> PursuitOptions:
    """Return the options of a fit that is only a step on a path."""
    reweigh = options.reweigh if options.correct_atoms else None
    return replace(
        options, max_iter=_MAX_ITERATIONS, correct_atoms=True, reweigh=reweigh
    )


class HeldOutFits:
    """Fits of one model, each blind to another tenth of the entries, moved together.

    Parameters
    ----------
    unfoldings : sequence of Observed
    build : Build
    alpha : float
        The penalty to begin with.
    options : PursuitOptions
    max_folds : int
    symmetric : bool
        Whether an entry must be held out together with its mirror image.
    """

    def __init__(
        self,
        unfoldings: Sequence[Observed],
        build: Build,
        alpha: float,
        options: PursuitOptions,
        max_folds: int,
        symmetric: bool = False,
    ) -> None:
        per_fold = max(unfoldings[CODES].n_observed / N_FOLDS, 1)
        count = min(math.ceil(_ENOUGH_HELD_OUT / per_fold), max_folds)
        seed = options.random_state.randint(2**31)
        self._build, self._held, self._pursuits = build, [], []
        for fold in folds(unfoldings, count, seed, symmetric):
            self._held.append(fold.held)
            factors = build(fold.train, alpha)
            self._pursuits.append(LowRankPursuit(factors, rough(options)))
        #: The fit that a model of all the data can continue from.
        self.factors = self._pursuits[0].factors
        self._judge = _for_validation(self.factors.entry_loss)
        #: The weight of the held entries, and a size to compare their loss with.
        self.weight = sum(held.total_weight for held in self._held) or 1.0
        self.total = self._scale()

    def _scale(self) -> float:
        return sum(map(self._judge.scale, self._held)) or 1.0

    def divide_columns(self, units: np.ndarray) -> None:
        """Change the units of a matrix's columns, in the data and in the fits."""
        self._held = [in_units(held, units) for held in self._held]
        for place, pursuit in enumerate(self._pursuits):
            old = pursuit.factors
            train = in_units(old.data[CODES], units)
            new = self._build([train, train.T], old.alpha)
            new.assign([old[CODES], old[COMPONENTS] / units[:, None]])
            self._pursuits[place] = LowRankPursuit(new, pursuit.options)
        self.factors, self.total = self._pursuits[0].factors, self._scale()

    def set_alpha(self, alpha: float) -> None:
        for pursuit in self._pursuits:
            pursuit.factors.set_alpha(alpha)

    def fit(self, rank: int, explore: bool = False) -> None:
        """Move the fits to a rank. To `explore` is to exchange atoms as well."""
        for pursuit in self._pursuits:
            pursuit.resize(rank)
            pursuit.settle(comparison_tol(rank), explore)

    def row_losses(self) -> np.ndarray:
        """Return the loss on the held entries of each row."""
        losses = np.zeros(self._held[0].shape[0])
        for held, pursuit in zip(self._held, self._pursuits, strict=True):
            factors = pursuit.factors
            losses += self._judge.row_values(
                held, factors[CODES], factors.fixed_factor(CODES)
            )
        return losses

    def column_losses(self) -> np.ndarray:
        """Return the same for each column of a matrix."""
        losses = np.zeros(self._held[0].shape[1])
        for held, pursuit in zip(self._held, self._pursuits, strict=True):
            factors = pursuit.factors
            losses += self._judge.row_values(
                held.T, factors[COMPONENTS], factors[CODES]
            )
        return losses

    def snapshot(self) -> Any:
        return self.factors.alpha, [p.factors.snapshot() for p in self._pursuits]

    def restore(self, snapshot: Any) -> None:
        alpha, copies = snapshot
        for pursuit, copy in zip(self._pursuits, copies, strict=True):
            pursuit.factors.set_alpha(alpha)
            pursuit.factors.restore(copy)


def held_out_loss(
    data: Observed,
    components: np.ndarray,
    constraint: FactorConstraint,
    entry_loss: EntryLoss,
    prior: CodePrior | None,
) -> float:
    """Predict each fold of the columns from codes that are fitted to the others."""
    n_columns, judge = components.shape[1], _for_validation(entry_loss)
    n_folds = min(N_FOLDS, n_columns)
    # Not in stripes, which could fall in step with the width of an image.
    labels = np.random.RandomState(0).permutation(n_columns) % n_folds
    problem, _ = coding_problem(data, components, constraint, entry_loss, prior)
    W, H = problem.factor, problem.fixed_factor
    # Against a model of zeros, each fold changes the loss on its own columns alone.
    loss = empty = judge.value(data, W[:, :0], H[:, :0])
    for fold in range(n_folds):
        held = np.where((labels == fold)[:, None], H, 0)
        kept = H - held
        entry_loss.solve(problem._replace(fixed_factor=kept, gram=kept.T @ kept))
        loss += judge.value(data, W, held) - empty
    return max(loss, 0) / (data.total_weight or 1)
