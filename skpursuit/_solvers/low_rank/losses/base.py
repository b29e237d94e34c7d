"""All that differs between the losses of a factorization."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from ...._matrix import Observed
from ..constraint import FactorProblem

#: Returns a value and a gradient.
Function = Callable[[np.ndarray], tuple[float, np.ndarray]]


class EntryLoss(ABC):
    """A weighted sum, over the entries, of a beta-divergence from ``W @ H.T``."""

    #: Beta: multiplying data and model by c multiplies the loss by ``c**degree``.
    degree: ClassVar[int]
    #: The time that an update spends on an entry, relative to the squared error.
    entry_cost: ClassVar[int]
    #: The iterations that a fit may spend on exchanging atoms.
    exchange_iterations: ClassVar[int]
    #: The rows for each atom that the summary of a stream keeps.
    summary_rows: ClassVar[int]

    @property
    def is_quadratic(self) -> bool:
        """Whether subproblems are least squares, which projections solve exactly."""
        return self.degree == 2

    def reported_unit(self, data_unit: float) -> float:
        """Return what converts `value` to the beta-divergence in the user's units."""
        return math.prod([data_unit] * self.degree) / self.degree

    def reconstruction_error(self, loss: float, data_unit: float) -> float:
        """Return the root of twice that divergence, as scikit-learn reports it."""
        return math.sqrt(2 * loss / self.degree) * data_unit ** (self.degree / 2)

    @abstractmethod
    def observe(self, X: Any, weights: Any) -> Observed:
        """Return a user's matrix in the form that the other methods need."""

    def for_validation(self) -> "EntryLoss":
        """Return the variant that scores held-out entries."""
        return self

    def with_rough_solve(self) -> "EntryLoss":
        """Return a variant whose `solve`, if iterative, stops at a few digits."""
        return self

    @abstractmethod
    def scale(self, data: Observed) -> float:
        """Return the weighted sum of ``x**degree``, beside which a loss is small."""

    @abstractmethod
    def row_scales(self, data: Observed) -> np.ndarray:
        """Return that sum for each row."""

    @abstractmethod
    def column_sizes(self, factor: np.ndarray) -> np.ndarray:
        """Return the norm of order `degree` of each column of a non-negative array."""

    @abstractmethod
    def value(self, data: Observed, W: np.ndarray, H: np.ndarray) -> float:
        """Return the loss of ``W @ H.T``."""

    @abstractmethod
    def row_values(self, data: Observed, W: np.ndarray, H: np.ndarray) -> np.ndarray:
        """Return that loss for each row."""

    def refined_value(
        self, data: Observed, W: np.ndarray, H: np.ndarray, value: float
    ) -> float:
        """Return `value`, recomputed if cancellation has left it few digits."""
        return value

    def metric_grams(
        self, factors: list[np.ndarray], grams: list[np.ndarray]
    ) -> list[np.ndarray]:
        """Return the factors' Gram matrices under about the curvature of the loss."""
        return grams

    def count_uncovered(self, data: Observed, W: np.ndarray, H: np.ndarray) -> int:
        """Return the number of entries at which the exact loss is infinite."""
        return 0

    @abstractmethod
    def initial_codes(self, data: Observed, H: np.ndarray) -> np.ndarray:
        """Return codes from which `improve` can start."""

    @abstractmethod
    def improve(
        self, problem: FactorProblem, first: int, relaxation: float
    ) -> tuple[float, np.ndarray]:
        """Update the columns from `first` on, over-relaxed by a factor.

        Returns the decrease in the loss, and the new Gram matrix of the factor.
        """

    @abstractmethod
    def solve(self, problem: FactorProblem) -> None:
        """Find each row of a factor from its own data alone, with no start."""

    @abstractmethod
    def of_weights(self, data: Observed, W: np.ndarray, H: np.ndarray) -> Function:
        """Return the loss of ``W * weights @ H.T`` as a function of the weights."""
