"""Bring each block of X together with its own rows of y and of the weights.

Pieces of one frame are computed as one expression. Anything else is cut like X, and
matched by index where both sides have one, or else by position.
"""

import math
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from .._utils import as_numbers, is_dask, is_instance
from .blocks import RowBlocks, is_dask_frame
from .tasks import delayed_call, shared, shuffles_in


class _Piece:
    """Stands for an input that arrives in the same task result as the block of X."""

    def __init__(self, place: int) -> None:
        self.place = place


def _index_of(values: Any) -> Any:
    has_index = is_instance(values, "pandas", "DataFrame", "Series")
    return values.index if has_index else None


def _only_counts_rows(index: Any) -> bool:
    """Test for pandas' default index, which starts anew in each file or partition."""
    if index.name is not None or index.dtype.kind not in "iu" or index.hasnans:
        return False
    labels = np.asarray(index, np.int64)
    return bool(np.all((np.diff(labels, prepend=-1) == 1) | (labels == 0)))


def _in_order_of(index: Any, values: Any, name: str, same_order: bool) -> Any:
    """Return the rows of `values` in the order of the rows of X, which have `index`.

    `same_order` says that no shuffle has moved the rows of one side alone.
    """
    own = _index_of(values)
    if index is None or own is None:
        by_position = True
    elif index.equals(own):
        by_position = _only_counts_rows(index) or not index.is_unique
    else:
        by_position = _only_counts_rows(index) and _only_counts_rows(own)
    if by_position:
        if not same_order:
            raise ValueError(
                f"The rows of {name} cannot be matched with those of X: a merge, sort "
                "or shuffle leaves them in another order in each run, and no index "
                f"tells them apart. Pass X and {name} as columns of one Dask frame, or "
                "call persist() on that frame before you take them from it."
            )
        return values
    if index.is_unique and own.is_unique:
        positions = own.get_indexer(index)
        if (positions >= 0).all():
            return values.iloc[positions]
    raise ValueError(
        f"The index of {name} does not match that of X, so rows cannot be paired. "
        f"Make {name} a column of the Dask frame that X is taken from. If the rows are "
        f"known to be in the same order, pass {name} as an array."
    )


def _call_on_rows(
    function: Callable[..., Any],
    joined: Any,
    same_order: dict[str, bool],
    blocks: list[Any],
    *constants: Any,
) -> Any:
    """Call `function` on a block of X and its rows of the other inputs."""
    X, *pieces = joined if type(joined) is tuple else (joined,)
    matched = []
    for (name, is_same), values in zip(same_order.items(), blocks, strict=True):
        if isinstance(values, _Piece):
            values = pieces[values.place]
        if values is not None and not np.isscalar(values):
            if values.shape[0] != X.shape[0]:
                raise ValueError(
                    f"A block of X has {X.shape[0]} rows, but that of {name} has "
                    f"{values.shape[0]}. Partition them alike, best by taking both "
                    "from one Dask frame after any filter."
                )
            if X.shape[0]:
                values = _in_order_of(_index_of(X), values, name, is_same)
        matched.append(values)
    return function(X, *matched, *constants)


def _are_pieces_of_one_frame(X: Any, values: Any) -> bool:
    if not (is_dask_frame(X) and is_dask_frame(values)):
        return False
    # Dask's own test of whether it may combine two frames partition by partition.
    from dask.dataframe.dask_expr._expr import are_co_aligned

    return are_co_aligned(X.expr, values.expr) and X.npartitions == values.npartitions


def _share_tasks(X: Any, values: Any) -> bool:
    if not all(is_instance(each, "dask.array", "Array") for each in (X, values)):
        return False
    return not X.dask.layers.keys().isdisjoint(values.dask.layers)


def _as_tuple(*partitions: Any) -> tuple[Any, ...]:
    return partitions


def _join(X: Any, pieces: list[Any]) -> list[Any]:
    """Return delayed tuples of the partitions of X and of the other pieces.

    Optimized one by one, each would read its own columns, and so get its own shuffle
    and its own grouping of files.
    """
    joined = X.map_partitions(
        _as_tuple, *pieces, meta=(None, object), enforce_metadata=False
    )
    return joined.to_delayed()


def _check_length(name: str, found: int, wanted: int) -> None:
    if found != wanted:
        raise ValueError(
            f"{name} has {found} rows; give one for each of the {wanted} rows of X."
        )


def _as_array(values: Any, name: str = "X") -> Any:
    """`as_numbers`, but text stays as it is, since it may be a classifier's labels."""
    array = np.asarray(values)
    if array.ndim == 1 and array.dtype.kind in "OUS" and not np.ma.is_masked(values):
        return array
    return as_numbers(values, name)


def _take_rows(rows: slice, *blocks: Any) -> Any:
    """Return some rows of consecutive blocks, with their index if they have one."""
    if _index_of(blocks[0]) is None:
        return np.concatenate([_as_array(block) for block in blocks])[rows]
    from pandas import concat

    return concat(blocks).iloc[rows]


def _cut_remote(X: RowBlocks, other: RowBlocks, name: str) -> list[Any]:
    unknown = math.isnan(sum(X.lengths) + sum(other.lengths))
    if len(other.parts) == len(X.parts) and (unknown or other.lengths == X.lengths):
        return other.parts
    wanted, found = (np.cumsum([0, *each.count_rows()]) for each in (X, other))
    _check_length(name, found[-1], wanted[-1])
    parts = []
    for start, stop in pairwise(wanted):
        first = min(found.searchsorted(start, "right"), len(other.parts)) - 1
        last = max(found.searchsorted(stop), first + 1)
        rows = slice(int(start - found[first]), int(stop - found[first]))
        parts.append(delayed_call(_take_rows, rows, *other.parts[first:last]))
    return parts


def _cut_local(X: RowBlocks, values: Any, name: str) -> list[Any]:
    from dask import compute

    by_index = is_dask_frame(X.source) and _index_of(values) is not None
    if by_index:
        # The index of X is no larger than the values, which are in memory.
        indices = compute(*(delayed_call(_index_of, part) for part in X.parts))
        X.lengths = tuple(map(len, indices))
        _check_length(name, len(values), sum(X.lengths))
        index = indices[0].append(list(indices[1:]))
        rows = _in_order_of(index, values, name, not X.shuffles).set_axis(index).iloc
    else:
        rows = np.atleast_1d(_as_array(values, name))
        _check_length(name, len(rows), sum(X.count_rows()))
    edges = np.cumsum([0, *X.lengths])
    return [shared(rows[a:b]) for a, b in pairwise(edges)]


def map_paired(
    function: Callable[..., Any],
    X: RowBlocks,
    *constants: Any,
    label: str | None = None,
    **inputs: Any,
) -> list[Any]:
    """Return a delayed ``function(block, *inputs, *constants)`` for each block of X.

    Each input is None, a number, or has an entry for each row, local or not. The
    dashboard lists the calls by `label`, or by their function.
    """
    if X.fuses and any(_share_tasks(X.source, each) for each in inputs.values()):
        # Fused, each array would read the common source for itself.
        X = RowBlocks(X.source, fuses=False)
    pieces = {
        name: values
        for name, values in inputs.items()
        if _are_pieces_of_one_frame(X.source, values)
    }
    if pieces:
        joined = _join(X.source, list(pieces.values()))
        # Other inputs must be cut like the blocks that the joined expression has.
        X = RowBlocks(X.source, fuses=X.fuses)
        X.parts = [part[0] for part in joined]
        X.shuffles = shuffles_in(joined[0].dask)
    else:
        joined = X.parts

    columns: list[list[Any]] = []
    same_order: dict[str, bool] = {}
    for name, values in inputs.items():
        same_order[name] = True
        if name in pieces:
            columns.append([_Piece(list(pieces).index(name))] * len(joined))
        elif values is None or np.isscalar(values):
            columns.append([values] * len(joined))
        elif is_dask(values):
            other = RowBlocks(values, name, X.fuses)
            columns.append(_cut_remote(X, other, name))
            same_order[name] = X.shuffles == other.shuffles
        else:
            columns.append(_cut_local(X, values, name))
            same_order[name] = not X.shuffles
    return [
        delayed_call(
            _call_on_rows,
            function,
            block,
            same_order,
            rest,
            *constants,
            name=label or function.__name__,
        )
        for block, *rest in zip(joined, *columns, strict=True)
    ]
