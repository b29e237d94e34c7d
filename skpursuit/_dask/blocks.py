"""Dask arrays and frames, seen as blocks of whole rows. Dask is imported on use."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._utils import as_numbers, chunks, is_dask, is_instance, threads

# The most results that one task merges, and so holds at a time.
FAN_IN = 4


def _on_one_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    # The scheduler has a task for each core already.
    with threads(1):
        return function(*arguments)


def delayed_call(function: Callable[..., Any], *arguments: Any) -> Any:
    """Return a delayed call."""
    from dask import delayed

    name = f"skpursuit-{function.__name__.strip('_')}"
    return delayed(_on_one_thread, name=name, pure=False)(function, *arguments)


def shared(value: Any) -> Any:
    """Put a value in the graph once, however many tasks take it."""
    from dask import delayed

    return delayed(value, traverse=False, pure=False)


def merge_in_tree(merge: Callable[..., Any], parts: Sequence[Any]) -> Any:
    """Merge delayed results in a tree, in an order that no scheduler changes."""
    while len(parts) > 1:
        parts = [
            delayed_call(merge, *parts[group]) for group in chunks(len(parts), FAN_IN)
        ]
    return parts[0]


def _is_frame(X: Any) -> bool:
    return is_instance(X, "dask.dataframe", "DataFrame", "Series")


def _n_rows(block: Any) -> int:
    return block.shape[0]


class RowBlocks:
    """A Dask collection as delayed blocks. Nothing is computed or persisted here."""

    def __init__(self, X: Any, name: str = "X") -> None:
        #: The rows in each block, or NaN where Dask does not know.
        self.lengths: tuple[Any, ...]
        if _is_frame(X):
            self.parts, self.lengths = X.to_delayed(), (math.nan,) * X.npartitions
        elif is_instance(X, "dask.array", "Array") and X.ndim:
            if any(math.isnan(length) for length in X.shape[1:]):
                raise ValueError(
                    f"{name} has unknown width; call {name}.compute_chunk_sizes()."
                )
            X = X.rechunk(dict.fromkeys(range(1, X.ndim), -1))
            self.parts, self.lengths = list(X.to_delayed().ravel()), X.chunks[0]
        else:
            raise TypeError(f"As a Dask collection, {name} must be an array or frame.")
        self._source = X

    @property
    def example(self) -> Any:
        """A row of ones with the columns and precision of the data, for checks."""
        X = self._source
        if not _is_frame(X):
            return np.ones((1, *X.shape[1:]), X.dtype if X.dtype.kind != "O" else float)
        if X.ndim == 1:
            return np.ones(1)
        from pandas import DataFrame

        same = all(dtype == np.float32 for dtype in X.dtypes)
        ones = np.ones((1, len(X.columns)), np.float32 if same else np.float64)
        return DataFrame(ones, columns=X.columns)

    def _counted(self) -> tuple[int, ...]:
        from dask import compute

        if math.isnan(sum(self.lengths)):
            self.lengths = compute(
                *(delayed_call(_n_rows, part) for part in self.parts)
            )
        return self.lengths

    def aligned(self, values: Any, name: str) -> list[Any]:
        """Cut values with an entry for each row, local or not, into the same blocks."""
        from dask import array

        if values is None or np.isscalar(values):
            return [values] * len(self.parts)
        if is_dask(values):
            other = RowBlocks(values, name)
            unknown = math.isnan(sum(self.lengths) + sum(other.lengths))
            if len(other.parts) == len(self.parts) and (
                unknown or other.lengths == self.lengths
            ):
                return other.parts
            if _is_frame(values):
                values = values.astype(float).to_dask_array(lengths=other._counted())
            elif math.isnan(sum(other.lengths)):
                values = values.copy().compute_chunk_sizes()
        else:
            values = array.from_array(np.asarray(as_numbers(values, name), float))
        lengths = self._counted()
        if values.shape[:1] != (sum(lengths),):
            raise ValueError(
                f"{name} has shape {values.shape}; give one entry for each of the "
                f"{sum(lengths)} rows of X."
            )
        return RowBlocks(values.rechunk({0: lengths}), name).parts
