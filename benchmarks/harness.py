"""Run two calls on one input, and measure time, objective and memory."""

import importlib
import time
import tracemalloc
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp


class UnavailableError(Exception):
    """A workload lacks a file or a peer."""


class Data:
    """The folder of public data sets."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder

    def path(self, file: str) -> Path:
        if self.folder is None:
            raise UnavailableError(f"needs {file}; give its folder with --data")
        path = self.folder / file
        if not path.exists():
            raise UnavailableError(f"{path} is absent")
        return path

    def dense(self, name: str) -> Any:
        return np.load(self.path(f"{name}.npz"))

    def sparse(self, name: str) -> Any:
        return sp.csr_array(sp.load_npz(self.path(f"{name}.npz")), dtype=np.float64)


class Table:
    """Prints rows in the columns' formats, and keeps a CSV file up to date."""

    def __init__(self, columns: dict[str, str], path: Path | None) -> None:
        self.columns, self.path, self.text = columns, path, ""
        self.add(list(columns))

    def add(self, row: list[str]) -> None:
        print("".join(map(format, row, self.columns.values())), flush=True)
        self.text += ",".join(row) + "\n"
        if self.path:
            self.path.write_text(self.text)


def peer_module(name: str, package: str) -> Any:
    """Import a peer that need not be installed."""
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise UnavailableError(f"the peer is absent: pip install {package}") from error


class SelfTimed(NamedTuple):
    """What a call returns if it has timed its own work, as in another process."""

    result: Any
    seconds: float


@dataclass
class Contest:
    """Two whole calls with default settings, whose results `objective` can score."""

    peer_name: str
    ours: Callable[[], Any]
    peer: Callable[[], Any]
    objective: Callable[[Any], float]
    #: The large inputs, for comparison with the memory used.
    inputs: Any
    #: Describes our result, where the objective is not the whole story.
    remark: Callable[[Any], str] = lambda result: ""
    #: Given our result, lists the matrix products that it could not do without.
    floor: Callable[[Any], list[tuple[Any, Any]]] | None = None


#: Builds a contest from the data folder and a seed.
Workload = Callable[[Data, int], Contest]


def n_bytes(value: Any) -> int:
    """The size of the arrays in a value, an estimator or a sequence of those."""
    if isinstance(value, np.ndarray):
        return value.nbytes
    if isinstance(value, tuple | list):
        return sum(map(n_bytes, value))
    return n_bytes(list(vars(value).values())) if hasattr(value, "__dict__") else 0


def best_time(call: Callable[[], Any], seconds: float) -> tuple[float, Any]:
    """Repeat a call for about `seconds`; return its shortest time and its result."""
    # BLAS threads spin for a while after a call, and would slow the next contestant.
    time.sleep(0.3)
    times: list[float] = []
    deadline = time.perf_counter() + seconds
    while not times or time.perf_counter() < deadline:
        start = time.perf_counter()
        result = call()
        elapsed = time.perf_counter() - start
        if isinstance(result, SelfTimed):
            result, elapsed = result
        times.append(elapsed)
    return min(times), result


def extra_memory(call: Callable[[], Any]) -> int:
    """The peak of a call's Python and NumPy allocations, less its result."""
    tracemalloc.start()
    try:
        result = call()
        return max(tracemalloc.get_traced_memory()[1] - n_bytes(result), 0)
    finally:
        tracemalloc.stop()


@dataclass
class Measurement:
    time: float
    peer_time: float
    objective: float
    peer_objective: float
    memory: float
    floor_time: float
    remark: str


def _multiply(products: list[tuple[Any, Any]]) -> None:
    for left, right in products:
        left @ right


def measure(contest: Contest, seconds: float) -> Measurement:
    with warnings.catch_warnings(record=True, action="always") as caught:
        our_time, result = best_time(contest.ours, seconds)
    with warnings.catch_warnings(action="ignore"):
        # Tracing is slow, and a call this long is many small fits.
        memory = extra_memory(contest.ours) if our_time < 10 else np.nan
        peer_time, peer_result = best_time(contest.peer, seconds)
    remark = contest.remark(result) + " (warned)" * bool(caught)
    floor_time = np.nan
    if contest.floor is not None:
        products = contest.floor(result)
        floor_time, _ = best_time(lambda: _multiply(products), seconds / 3)
    return Measurement(
        our_time,
        peer_time,
        contest.objective(result),
        contest.objective(peer_result),
        memory,
        floor_time,
        remark,
    )
