"""Non-negative CP factorization of a tensor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._matrix import Observed
from ..factors import CODES, Factors
from ..pursuit import FitReport, Schedule, factorize
from ..side import Side
from ..squared import SquaredEntryLoss
from .non_negative import over_cone


class TensorFit(NamedTuple):
    #: One for each axis. The first holds the codes, and carries the units.
    factors: list[np.ndarray]
    #: The outer products over all axes but the first.
    components: np.ndarray
    report: FitReport


@dataclass(frozen=True)
class TensorModel:
    """A sum of outer products of non-negative vectors, for samples of some shape."""

    sample_shape: tuple[int, ...]

    def fit(
        self, unfoldings: Sequence[Observed], rank: int, schedule: Schedule
    ) -> TensorFit:
        """Fit a tensor that is given by its unfolding along each axis."""
        sides = [Side()] * len(unfoldings)
        factors = Factors(unfoldings, sides, SquaredEntryLoss(), rank)
        report = factorize(factors, rank, over_cone(schedule, "fully_corrective"))
        components = factors.partner(CODES).T.reshape(rank, *self.sample_shape)
        factors[CODES][:] *= unfoldings[CODES].unit
        return TensorFit([factors[axis] for axis in factors.axes], components, report)
