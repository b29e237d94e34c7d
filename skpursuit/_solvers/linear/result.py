"""What a linear fit returns."""

from dataclasses import dataclass, field

import numpy as np

from .problem import ScaledProblem, SizeCurve, SparseModel


@dataclass(frozen=True)
class Outcome:
    """The model of one target, and the objective along the way to it."""

    problem: ScaledProblem
    model: SparseModel
    curve: list[float]
    #: Whether the pursuit should have met `tol`.
    accountable: bool
    #: The limit on the iterations, if the pursuit has met it.
    exhausted: int | None = None
    validation: SizeCurve | None = None

    @property
    def user_loss(self) -> float:
        """The last objective, in the user's units."""
        return (self.curve[-1] + self.problem.loss_offset) * self.problem.loss_unit


@dataclass(frozen=True)
class LinearFit:
    """The models of all targets, in the user's units, with a row for each output."""

    coef: np.ndarray
    intercept: np.ndarray
    optimality: float
    #: The mean objective over the targets, at the start and after each iteration.
    loss_curve: np.ndarray
    #: Whether `optimality` should have met `tol`.
    accountable: bool = True
    #: The limit on the iterations, if a pursuit has met it.
    exhausted: int | None = None
    #: Empty where the targets were solved as one batch.
    outcomes: list[Outcome] = field(default_factory=list)
    #: Over a hull, the duality gap of each target.
    gaps: np.ndarray | None = None

    @classmethod
    def of(cls, outcomes: list[Outcome]) -> "LinearFit":
        """Join the outcomes of the targets."""
        models = [each.problem.user_model(each.model) for each in outcomes]
        coef, intercept = map(np.concatenate, zip(*models, strict=True))
        loss_curve = np.zeros(max(len(each.curve) for each in outcomes))
        for each in outcomes:
            # A target that has finished keeps its last loss.
            held = each.curve[-1:] * (len(loss_curve) - len(each.curve))
            unit = each.problem.loss_unit / len(outcomes)
            loss_curve += np.add(each.curve + held, each.problem.loss_offset) * unit
        optimality = float(max(each.model.optimality for each in outcomes))
        accountable = all(each.accountable for each in outcomes)
        exhausted = max(each.exhausted or 0 for each in outcomes) or None
        gaps = np.array([each.model.gap * each.problem.loss_unit for each in outcomes])
        return cls(
            coef,
            intercept,
            optimality,
            loss_curve,
            accountable,
            exhausted,
            outcomes,
            gaps,
        )


def stacked_path(
    entries: list[list[Outcome]],
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the columns that a path uses, and its coefficients on them and intercepts.

    `entries` has the outcomes of all targets for each cap. The last two results are in
    the user's units, and have an axis for the caps and one for the outputs.
    """
    used = [outcome.model.columns for outcomes in entries for outcome in outcomes]
    columns, width = np.unique(np.concatenate(used)), entries[0][0].problem.n_outputs
    shape = len(entries), len(entries[0]) * width
    coef, intercept = np.zeros((*shape, len(columns))), np.empty(shape)
    for cap, outcomes in enumerate(entries):
        for target, each in enumerate(outcomes):
            rows = slice(target * width, (target + 1) * width)
            places = np.searchsorted(columns, each.model.columns)
            own, intercept[cap, rows] = each.problem.sparse_user_model(each.model)
            coef[cap, rows][:, places] = own
    return columns, coef, intercept
