"""Dask arrays and frames, seen as blocks of whole rows."""

import math
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np

from .._utils import as_numbers, check_values, is_instance
from .tasks import delayed_call, shuffles_in, with_data_sent


def is_dask_frame(X: Any) -> bool:
    """Test for a Dask frame or series."""
    return is_instance(X, "dask.dataframe", "DataFrame", "Series")


def check_weights(weights: Any, n_rows: int) -> np.ndarray:
    """Return the weights of a block. Unlike those of all rows, they may all be zero."""
    if weights is None or isinstance(weights, Real):
        weights = np.full(n_rows, 1.0 if weights is None else weights)
    weights = check_values(weights, "sample_weight", dtype=np.float64, ensure_2d=False)
    if weights.ndim > 1 or weights.min() < 0:
        raise ValueError("sample_weight must be one weight of 0 or more for each row.")
    return weights


def offset_keyword(offset: Any) -> dict[str, Any]:
    """Return the keywords for a method that need not take an offset."""
    return {} if offset is None else {"offset": offset}


def _count_rows(block: Any) -> int:
    return block.shape[0]


class RowBlocks:
    """A Dask collection as delayed blocks. Making it computes nothing.

    Without `fuses`, the tasks of an array stay apart, so other arrays can share them.
    """

    def __init__(self, X: Any, name: str = "X", fuses: bool = True) -> None:
        if is_instance(X, "dask.array", "Array") and X.ndim:
            if any(math.isnan(length) for length in X.shape[1:]):
                raise ValueError(
                    f"{name} has unknown width; call {name}.compute_chunk_sizes()."
                )
            X = X.rechunk(dict.fromkeys(range(1, X.ndim), -1))
        elif not is_dask_frame(X):
            raise TypeError(
                f"As a Dask collection, {name} must be an array or frame. Of an xarray "
                f"DataArray, pass {name}.data."
            )
        self.source, self.fuses = X, fuses

    def _delayed(self, optimize: bool) -> list[Any]:
        if is_dask_frame(self.source):
            return self.source.to_delayed()
        return list(self.source.to_delayed(optimize_graph=optimize).ravel())

    @cached_property
    def parts(self) -> list[Any]:
        """The blocks. Dask fuses files, so a frame may have more partitions."""
        # Two arrays that share a shuffle would each fuse its last step into their own.
        return self._delayed(
            is_dask_frame(self.source) or (self.fuses and not self.shuffles)
        )

    @cached_property
    def lengths(self) -> tuple[Any, ...]:
        """The rows in each block, or NaN where Dask does not know."""
        if is_dask_frame(self.source):
            return (math.nan,) * len(self.parts)
        return self.source.chunks[0]

    @cached_property
    def shuffles(self) -> frozenset[str]:
        """The steps that leave the rows of a block in another order in each run."""
        is_frame = is_dask_frame(self.source)
        return shuffles_in(self.parts[0].dask if is_frame else self.source.dask)

    @property
    def example(self) -> Any:
        """A row of ones with the columns and precision of the data, for checks."""
        X = self.source
        if not is_dask_frame(X):
            return np.ones((1, *X.shape[1:]), X.dtype if X.dtype.kind != "O" else float)
        if X.ndim == 1:
            return np.ones(1)
        from pandas import DataFrame

        # Dask's empty frame of the same types shows the precision, and refuses dates.
        ones = np.ones((1, len(X.columns)), as_numbers(X._meta).dtype)
        return DataFrame(ones, columns=X.columns)

    def count_rows(self) -> tuple[int, ...]:
        """Return the rows in each block, which takes a pass if they are not known."""
        from dask import compute

        if math.isnan(sum(self.lengths)):
            self.lengths = compute(
                *(delayed_call(_count_rows, part) for part in self.parts)
            )
        return self.lengths

    def prepare_for_passes(self) -> None:
        """Make the blocks cheap to ask for again, with their rows in the same order."""
        from dask import persist

        if self.shuffles:
            self.parts, self.shuffles = list(persist(*self.parts)), frozenset()
            return
        # Optimizing an array would fuse its data with the tasks that use it.
        is_frame = is_dask_frame(self.source)
        parts = self.parts if is_frame else self._delayed(optimize=False)
        self.parts = with_data_sent(parts) or self.parts
