"""What the estimators with components share."""

from typing import Any

import numpy as np
from sklearn.utils import check_array

from .._validation import FLOAT_DTYPES


def rebuild(codes: Any, components: np.ndarray) -> np.ndarray:
    """Return ``codes @ components``, for ``inverse_transform``."""
    codes = check_array(codes, accept_sparse=True, dtype=FLOAT_DTYPES, input_name="X")
    if codes.shape[1] != len(components):
        raise ValueError(
            f"X has {codes.shape[1]} columns, but inverse_transform takes codes, with "
            f"one column for each of the {len(components)} components."
        )
    return codes @ components
