"""The record of a path on every fold."""

from typing import NamedTuple

import numpy as np


class Stretch(NamedTuple):
    """What the fits on all folds have reached, with a row for each step of a path."""

    #: In each fold: the training loss, the size, the columns in use, and the degrees of
    #: freedom. The middle two differ only if the columns have groups.
    losses: np.ndarray
    sizes: np.ndarray
    n_coefficients: np.ndarray
    freedom: np.ndarray
    #: The loss of each held-out row, one fold after another.
    held_out: np.ndarray

    @classmethod
    def join(cls, *stretches: "Stretch") -> "Stretch":
        """Put stretches one after another."""
        return cls._make(map(np.concatenate, zip(*stretches, strict=True)))

    @classmethod
    def side_by_side(cls, stretches: list["Stretch"]) -> "Stretch":
        """Put the stretches of single folds together."""
        return cls._make(map(np.hstack, zip(*stretches, strict=True)))

    def cut(self, count: int) -> list["Stretch"]:
        """Cut the steps into stretches of equal length."""
        parts = (
            array.reshape(count, len(array) // count, array.shape[1]) for array in self
        )
        return [Stretch(*arrays) for arrays in zip(*parts, strict=True)]
