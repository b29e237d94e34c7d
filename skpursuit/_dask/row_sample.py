"""Bring a random sample of remote rows into memory, to choose a rank on."""

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from .._matrix import Observed, SparseMatrix, observe
from .blocks import delayed_call
from .remote_data import RemoteData, as_block

# A sample with at least this fraction of non-zeros is held as a dense array.
_MIN_DENSITY = 0.25


def _sample_block(block: Any, unit: float, fraction: float, seed: int) -> Any:
    X = as_block(block, unit)
    order = np.random.RandomState(seed).permutation(X.shape[0])
    rows = np.sort(order[: math.ceil(fraction * len(order))])
    return sp.csr_array(X.csr[rows] if isinstance(X, SparseMatrix) else X.rows(rows))


def gather_rows(
    data: RemoteData, count: int, random_state: np.random.RandomState
) -> Observed:
    """Return about `count` rows, the same fraction of each block, in one pass."""
    from dask import compute

    fraction = count / data.shape[0]
    seeds = random_state.randint(2**31, size=len(data.parts)).tolist()
    tasks = [
        delayed_call(_sample_block, part, data.unit, fraction, seed)
        for part, seed in zip(data.parts, seeds, strict=True)
    ]
    X = sp.vstack(compute(*tasks), format="csr", dtype=np.float64)
    return observe(X.toarray() if X.nnz >= _MIN_DENSITY * math.prod(X.shape) else X)
