"""Select the largest entries of vectors."""

import numpy as np


def keep_largest(sizes: np.ndarray, count: int) -> np.ndarray:
    """Mark the `count` largest entries along the last axis."""
    kept = np.zeros(sizes.shape, bool)
    order = np.argpartition(-sizes, min(count, sizes.shape[-1]) - 1)
    np.put_along_axis(kept, order[..., :count], True, axis=-1)
    return kept
