"""Non-negative CP factorization of a tensor."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...._matrix import Observed
from ..constraint import FactorConstraint
from ..factors import CODES, Factors
from ..init import StartTask, start_factors
from ..loop import FitReport, PursuitOptions, factorize
from ..losses import SquaredEntryLoss
from ..transform import Shrinkage, lift_ridge
from .nmf import over_cone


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
    #: None is chosen on held-out entries, if there are missing values.
    alpha: float | None

    def fit(
        self, unfoldings: Sequence[Observed], rank: int, options: PursuitOptions
    ) -> TensorFit:
        """Fit a tensor that is given by its unfolding along each axis."""

        def build(parts: Sequence[Observed], alpha: float) -> Factors:
            constraints = [FactorConstraint(centred=alpha > 0)] + [
                FactorConstraint()
            ] * (len(parts) - 1)
            factors = Factors(parts, constraints, SquaredEntryLoss(), rank)
            factors.set_alpha(alpha)
            return factors

        options = over_cone(options, "fully_corrective")
        task = StartTask(unfoldings, build, rank, self.alpha, options)
        factors, options = start_factors(task)
        report = factorize(factors, rank, options)
        shrinkage = lift_ridge(factors, exact_codes=True)
        components = factors.fixed_factor(CODES).T.reshape(rank, *self.sample_shape)
        factors[CODES][:] *= unfoldings[CODES].unit
        vectors = [factors[axis] for axis in factors.axes]
        return TensorFit(vectors, components, report, shrinkage)
