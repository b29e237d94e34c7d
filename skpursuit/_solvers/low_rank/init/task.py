"""What a start is chosen by, and what it returns."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ..factors import Factors
from ..loop import PursuitOptions
from ..tuning import Build

#: Factors of any rank up to the one wanted, and how the loop should go on from them.
Started = tuple[Factors, PursuitOptions]


@dataclass(frozen=True)
class StartTask:
    """A fit that is about to begin."""

    #: `Observed` data along each axis, or along the first for data on Dask.
    unfoldings: Sequence[Any]
    build: Build
    rank: int
    #: None is 0 for complete data, and is otherwise chosen on held-out entries.
    alpha: float | None
    options: PursuitOptions
    symmetric: bool = False
    #: The factors of a fit on held-out entries, if there has been one.
    validated: Sequence[np.ndarray] | None = None

    @property
    def has_missing(self) -> bool:
        return self.unfoldings[0].has_missing

    @cached_property
    def factors(self) -> Factors:
        """The factors with only what atoms the user has given."""
        return self.build(self.unfoldings, self.alpha or 0.0)

    @property
    def is_cold(self) -> bool:
        """Whether nothing is learnt yet, and atoms come in blocks without a ridge."""
        is_empty = self.factors.rank == self.factors.n_given
        return is_empty and not self.alpha and self.options.reweigh is None

    @property
    def is_plain_matrix(self) -> bool:
        """Whether this is a cold, plain factorization of a matrix in memory."""
        factors = self.factors
        is_matrix = factors.is_local and len(factors.axes) == 2
        return is_matrix and factors.is_plain and self.is_cold and not factors.rank
