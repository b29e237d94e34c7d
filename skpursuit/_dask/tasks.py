"""Delayed calls, and what can be read from their graph. Dask is imported on use."""

import uuid
from collections.abc import Callable, Sequence
from typing import Any

from .._utils import chunks, threads

# The most results that one task merges, and so holds at a time.
FAN_IN = 4
# A task that only reads or makes its block takes a few kB. A larger one holds data.
_MAX_TASK_BYTES = 10_000
# How the keys start that a shuffle on disk, and one between workers, has one of.
_SHUFFLE_KEYS = "zpartd-", "shuffle-barrier-"


def _on_one_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    # The scheduler has a task for each core already.
    with threads(1):
        return function(*arguments)


def delayed_call(
    function: Callable[..., Any], *arguments: Any, name: str | None = None
) -> Any:
    """Return a delayed call, which the dashboard lists by `name` or by its function."""
    from dask import delayed

    # The dashboard keeps the leading words of a key, if they have only letters.
    words = (name or function.__name__).strip("_").replace("_", "-")
    key = f"skpursuit-{words}-{uuid.uuid4().hex}"
    return delayed(_on_one_thread, pure=False)(function, *arguments, dask_key_name=key)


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


def shuffles_in(graph: Any) -> frozenset[str]:
    """Identify the shuffles of a graph, such as a merge or a sort has.

    A shuffle leaves the rows of a block in the order of their arrival, which differs
    from run to run.
    """
    # Arrays add layers that are slow to list, and that hold no shuffle.
    layers = [layer for layer in graph.layers.values() if layer.is_materialized()]
    names = {
        key[0] if isinstance(key, tuple) else key for each in layers for key in each
    }
    return frozenset(name for name in names if str(name).startswith(_SHUFFLE_KEYS))


def _graph_of(parts: Sequence[Any]) -> Any:
    from dask.highlevelgraph import HighLevelGraph

    return HighLevelGraph.merge(*(part.dask for part in parts))


def with_data_sent(parts: Sequence[Any]) -> list[Any] | None:
    """Persist the data that the graph of some parts embeds; None if there is none.

    The parts returned refer to it, and still compute whatever follows from it.
    """
    from dask import persist
    from dask.core import get_dependencies
    from dask.delayed import Delayed
    from dask.highlevelgraph import HighLevelGraph
    from dask.sizeof import sizeof

    tasks = dict(_graph_of(parts))
    embedded = [
        Delayed(key, {key: task})
        for key, task in tasks.items()
        if sizeof(task) > _MAX_TASK_BYTES and not get_dependencies(tasks, key)
    ]
    if not embedded:
        return None
    # Unlike scattered data, this is still there after the death of a worker.
    for sent in persist(*embedded):
        tasks.update(sent.dask)
    layer = f"skpursuit-blocks-{uuid.uuid4().hex}"
    graph = HighLevelGraph.from_collections(layer, tasks)
    return [Delayed(part.key, graph, layer=layer) for part in parts]


def for_passes(parts: Sequence[Any]) -> list[Any]:
    """Make parts cheap to ask for again, with their rows in the same order."""
    from dask import persist

    if shuffles_in(_graph_of(parts)):
        return list(persist(*parts))
    return with_data_sent(parts) or list(parts)
