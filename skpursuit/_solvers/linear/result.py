"""What a linear fit returns."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .problem import ScaledProblem, SparseModel

# A loss is small at this fraction of the null model's.
_SMALL_LOSS = 0.01


class SizeCurve(NamedTuple):
    """What a number of features was chosen on, in the user's units."""

    sizes: np.ndarray
    losses: np.ndarray
    #: The loss of the chosen settings, if the folds' sizes may differ from the model's.
    chosen: float | None = None
    #: The part of that loss that each cluster of held-out rows has.
    parts: np.ndarray | None = None

    def with_choice_at(self, size: int) -> "SizeCurve":
        """Return the curve with the chosen settings at the size of their model."""
        if self.chosen is None:
            return self
        points = dict(zip(self.sizes, self.losses, strict=True)) | {size: self.chosen}
        sizes, losses = map(np.array, zip(*sorted(points.items()), strict=True))
        return self._replace(sizes=sizes, losses=losses)


@dataclass(frozen=True)
class Outcome:
    """The model of one target, and the objective along the way to it."""

    problem: ScaledProblem
    model: SparseModel
    curve: list[float]
    #: Whether the pursuit should have met `tol`.
    check_convergence: bool = True
    #: The limit on the iterations, if the pursuit has met it.
    exhausted: int | None = None
    validation: SizeCurve | None = None
    route: str = ""
    #: How the default folds may have misled the choice of this model, if they may have.
    fold_warning: str | None = None

    @property
    def is_lost_in_rounding(self) -> bool:
        """Whether the user's precision may double the loss, and that loss is large."""
        rise = self.problem.rounding_loss(self.model)
        return rise > 0 and rise > max(
            self.model.objective, _SMALL_LOSS * self.problem.loss.null.value
        )

    @property
    def user_loss(self) -> float:
        """The last objective, in the user's units."""
        return self.problem.loss.user_value(self.curve[-1])


@dataclass(frozen=True)
class LinearFit:
    """The models of all targets, in the user's units, with a row for each output."""

    coef: np.ndarray
    intercept: np.ndarray
    optimality: float
    #: The mean objective over the targets, at the start and after each iteration.
    loss_curve: np.ndarray
    #: Whether `optimality` should have met `tol`.
    check_convergence: bool = True
    #: The limit on the iterations, if a pursuit has met it.
    exhausted: int | None = None
    #: Empty where the targets were solved as one batch.
    outcomes: list[Outcome] = field(default_factory=list)
    #: Over a hull, the duality gap of each target.
    gaps: np.ndarray | None = None
    #: The name of the route that was taken; of each, if the targets differ.
    route: str = ""

    @classmethod
    def of(cls, outcomes: list[Outcome]) -> "LinearFit":
        """Join the outcomes of the targets."""
        models = [each.problem.user_model(each.model) for each in outcomes]
        coef, intercept = map(np.concatenate, zip(*models, strict=True))
        loss_curve = np.zeros(max(len(each.curve) for each in outcomes))
        for each in outcomes:
            # A target that has finished keeps its last loss.
            held = each.curve[-1:] * (len(loss_curve) - len(each.curve))
            curve = each.problem.loss.user_value(np.array(each.curve + held))
            loss_curve += curve / len(outcomes)
        gaps = [each.model.gap * each.problem.loss.value_unit for each in outcomes]
        return cls(
            coef,
            intercept,
            float(max(each.model.optimality for each in outcomes)),
            loss_curve,
            all(each.check_convergence for each in outcomes),
            max(each.exhausted or 0 for each in outcomes) or None,
            outcomes,
            np.array(gaps),
            ", ".join(dict.fromkeys(each.route for each in outcomes)),
        )


def stacked_path(
    entries: list[list[Outcome]],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the columns that a path uses, and its coefficients on them and intercepts.

    `entries` has the outcomes of all targets for each size. The last two results are in
    the user's units, and have an axis for the sizes and one for the outputs.
    """
    used = [outcome.model.columns for outcomes in entries for outcome in outcomes]
    columns = np.unique(np.concatenate(used))
    width = entries[0][0].problem.loss.n_outputs
    shape = len(entries), len(entries[0]) * width
    coef, intercept = np.zeros((*shape, len(columns))), np.empty(shape)
    for size, outcomes in enumerate(entries):
        for target, each in enumerate(outcomes):
            rows = slice(target * width, (target + 1) * width)
            places = np.searchsorted(columns, each.model.columns)
            own, intercept[size, rows] = each.problem.sparse_user_model(each.model)
            coef[size, rows][:, places] = own
    return columns, coef, intercept
