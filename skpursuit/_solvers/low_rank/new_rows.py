"""The codes of new rows, over components that stay as they are."""

import numpy as np

from ..._matrix import Observed
from ..._utils import require_memory
from .side import EntryLoss, FactorProblem, Side


def find_codes(
    data: Observed, components: np.ndarray, side: Side, objective: EntryLoss
) -> np.ndarray:
    """Return each row's codes in the user's units, in the precision of the data."""
    shape = data.shape[0], len(components)
    require_memory(shape, "The codes", "Transform fewer rows at a time.")
    H = np.ascontiguousarray(components.T, dtype=np.float64)
    codes = np.zeros(shape, data.dtype)
    objective.solve(FactorProblem(data, codes, H, H.T @ H, side))
    codes *= data.unit
    return codes
