"""What the estimators with components share."""

from typing import Any

import numpy as np

from .._utils import check_values, require_memory


def rebuild(codes: Any, components: np.ndarray) -> np.ndarray:
    """Return ``codes @ components``, for ``inverse_transform``."""
    codes = check_values(codes, "X", accept_sparse="csr")
    if codes.shape[1] != len(components):
        raise ValueError(
            f"X has {codes.shape[1]} columns, but inverse_transform takes codes, with "
            f"one column for each of the {len(components)} components."
        )
    shape = codes.shape[0], components.shape[1]
    require_memory(shape, "The rebuilt samples", "Pass fewer rows at a time.")
    return codes @ components
