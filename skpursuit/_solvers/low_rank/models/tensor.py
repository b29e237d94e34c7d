"""Non-negative CP factorization of a tensor."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...._matrix import Observed
from ..factors import CODES, Factors
from ..penalties import Shrinkage, lift_ridge, penalized_start
from ..pursuit import FitReport, Schedule, factorize
from ..side import Side
from ..squared import SquaredEntryLoss
from .non_negative import over_cone
from .plain_start import plain_start


class TensorFit(NamedTuple):
    #: One for each axis. The first holds the codes, and carries the units.
    factors: list[np.ndarray]
    #: The outer products over all axes but the first.
    components: np.ndarray
    report: FitReport
    shrinkage: Shrinkage


@dataclass(frozen=True)
class TensorModel:
    """A sum of outer products of non-negative vectors, for samples of some shape."""

    sample_shape: tuple[int, ...]
    #: None is chosen on held-out entries, if there are gaps.
    alpha: float | None

    def fit(
        self, unfoldings: Sequence[Observed], rank: int, schedule: Schedule
    ) -> TensorFit:
        """Fit a tensor that is given by its unfolding along each axis."""

        def build(parts: Sequence[Observed], alpha: float) -> Factors:
            sides = [Side(centred=alpha > 0)] + [Side()] * (len(parts) - 1)
            factors = Factors(parts, sides, SquaredEntryLoss(), rank)
            factors.set_alpha(alpha)
            return factors

        schedule = over_cone(schedule, "fully_corrective")
        factors = penalized_start(unfoldings, build, rank, self.alpha, schedule)
        if len(unfoldings) == 2 and factors.is_plain and schedule.reweigh is None:
            schedule = plain_start(factors, rank, replace(schedule, ramp=True))
        report = factorize(factors, rank, schedule)
        shrinkage = lift_ridge(factors, exact_codes=True)
        components = factors.partner(CODES).T.reshape(rank, *self.sample_shape)
        factors[CODES][:] *= unfoldings[CODES].unit
        vectors = [factors[axis] for axis in factors.axes]
        return TensorFit(vectors, components, report, shrinkage)
