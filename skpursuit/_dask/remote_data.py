"""Complete data whose rows stay on Dask workers, for factorizations."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._matrix import Matrix, as_matrix, observe, safe_unit
from .._utils import check_values, no_dask_path
from .blocks import RowBlocks
from .tasks import delayed_call


def _floats(block: Any) -> Any:
    return check_values(block, "X", accept_sparse="csr", ensure_all_finite=False)


def _measure_block(block: Any) -> tuple[float, ...]:
    """Return the rows, non-zeros, norm, absolute sum and its negative part."""
    if not block.shape[0]:
        return 0, 0, 0, 0, 0
    data = observe(_floats(block))
    if not data.is_complete:
        raise no_dask_path("GreedyNMF with missing entries", "Fill in the NaN of X")
    mass = float(np.abs(data.values.values).sum(dtype=float)) * data.unit
    norm = math.sqrt(data.total) * data.unit
    return block.shape[0], data.n_nonzero, norm, mass, mass * data.negative_fraction


def as_block(block: Any, unit: float) -> Matrix:
    """Wrap a block of `RemoteData` data, on its worker."""
    matrix = as_matrix(_floats(block))
    return matrix if unit == 1 else matrix.scaled(1 / unit)


@dataclass(frozen=True)
class RemoteData:
    """What `Observed` tells of its data, for delayed blocks that are not empty."""

    parts: list[Any]
    shape: tuple[int, int]
    total: float
    n_nonzero: int
    negative_fraction: float
    unit: float
    weight_unit = 1.0
    has_missing = False

    @property
    def total_weight(self) -> float:
        return math.prod(self.shape)

    @classmethod
    def survey(cls, X: RowBlocks) -> "RemoteData":
        """Check and measure the data, in one pass."""
        from dask import compute

        X.prepare_for_passes()
        found = np.array(
            compute(*(delayed_call(_measure_block, part) for part in X.parts))
        )
        n_rows, n_nonzero, _, mass, negative = found.sum(axis=0).tolist()
        norm = math.hypot(*found[:, 2])
        unit = safe_unit(norm, np.dtype(np.float64))
        return cls(
            [part for part, rows in zip(X.parts, found[:, 0], strict=True) if rows],
            shape=(int(n_rows), X.example.shape[1]),
            total=(norm / unit) ** 2,
            n_nonzero=int(n_nonzero),
            negative_fraction=negative / (mass or 1),
            unit=unit,
        )
