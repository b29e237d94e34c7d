"""Measure growth with the data, memory on a huge sparse matrix, and a Dask cluster."""

import argparse
import multiprocessing
import re
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

import skpursuit as sk

from .harness import (
    Table,
    UnavailableError,
    best_time,
    extra_memory,
    n_bytes,
    peer_module,
)

COLUMNS = {
    "workload": "<22",
    "rows": ">9",
    "columns": ">9",
    "seconds": ">9",
    "growth": ">8",
    "memory MB": ">11",
    "input MB": ">10",
    "remark": ">30",
}
Problem = tuple[Callable[[], Any], Any]


def _regression(model: Any, shape: tuple[int, int]) -> Problem:
    rng = np.random.default_rng(0)
    X = rng.standard_normal(shape)
    y = X[:, :30] @ rng.uniform(0.5, 1.5, 30) + 0.1 * rng.standard_normal(len(X))
    return partial(model.fit, X, y > 0 if hasattr(model, "class_weight") else y), X


def _parts(shape: tuple[int, int], rank: int, seed: int = 0) -> np.ndarray:
    H = np.random.default_rng(0).exponential(size=(rank, shape[1])) ** 2
    rng = np.random.default_rng(seed + 1)
    return rng.exponential(size=(shape[0], rank)) ** 2 @ H + 5 * rng.random(shape)


def _factorization(model: Any, shape: tuple[int, int]) -> Problem:
    X = _parts(shape, 10)
    if isinstance(model, sk.MatrixPursuitImputer):
        X[np.random.default_rng(0).random(shape) < 0.3] = np.nan
    return partial(model.fit, X), X


def _coding(shape: tuple[int, int]) -> Problem:
    rng = np.random.default_rng(0)
    X, atoms = rng.standard_normal(shape), rng.standard_normal((256, shape[1]))
    coder = sk.PursuitCoder(atoms, n_nonzero_coefs=10, sparse_output=True)
    return partial(coder.transform, X), X


GROWTH: dict[str, tuple[Callable[..., Problem], tuple[int, int]]] = {
    "nnls": (
        partial(_regression, sk.NonNegativeMatchingPursuitRegressor()),
        (10000, 200),
    ),
    "omp": (partial(_regression, sk.MatchingPursuitRegressor(30)), (2000, 2000)),
    "blended": (partial(_regression, sk.BlendedPursuitRegressor(30)), (2000, 1000)),
    "frank-wolfe": (partial(_regression, sk.FrankWolfeRegressor(20)), (2000, 1000)),
    "classifier": (
        partial(_regression, sk.MatchingPursuitClassifier(20)),
        (2000, 1000),
    ),
    "coding": (_coding, (20000, 64)),
    "nmf": (partial(_factorization, sk.GreedyNMF(10)), (4000, 400)),
    "sparse-pca": (
        partial(_factorization, sk.GreedySparsePCA(5, n_nonzero_coefs=50)),
        (2000, 400),
    ),
    "imputer": (
        partial(_factorization, sk.MatrixPursuitImputer(10, alpha=0.01)),
        (2000, 100),
    ),
}
SPARSE = {
    "sparse/omp-50": sk.MatchingPursuitRegressor(50),
    "sparse/nmf-5": sk.GreedyNMF(5),
    "sparse/pca-2": sk.GreedySparsePCA(2),
}


def _row(name: str, shape: Any, times: tuple[float, float], sizes: Any) -> list[str]:
    seconds, base = times
    growth = f"{seconds / base:.1f}" if base else ""
    megabytes = (f"{size / 1e6:.0f}" for size in sizes)
    return [name, *map(str, shape), f"{seconds:.3f}", growth, *megabytes]


def growth(table: Table) -> None:
    for name, (make, (n_rows, n_columns)) in GROWTH.items():
        base = 0.0
        for shape in (
            (n_rows, n_columns),
            (10 * n_rows, n_columns),
            (n_rows, 10 * n_columns),
        ):
            call, X = make(shape)
            seconds, result = best_time(call, 1)
            sizes = extra_memory(call), X.nbytes
            remark = ""
            if hasattr(result, "support_"):
                remark = f"{len(result.support_)} features"
            elif hasattr(result, "n_iter_"):
                remark = f"{result.n_iter_} iterations"
            table.add([*_row(name, shape, (seconds, base), sizes), remark])
            base = base or seconds


def _peak() -> int:
    """The most memory that this process has had, in bytes. It needs Linux."""
    # Unlike getrusage, this does not count what the parent had.
    status = Path("/proc/self/status").read_text()
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", status)[0])


def _fit_sparse(name: str) -> list[str]:
    rng, shape, count = np.random.default_rng(0), (200_000, 500_000), 5_000_000
    # As in text, a few columns are frequent and most are rare.
    columns = (shape[1] * rng.random(count) ** 3).astype(np.int32)
    rows = rng.integers(shape[0], size=count, dtype=np.int32)
    X = sp.csr_array((rng.exponential(size=count), (rows, columns)), shape)
    y = X[:, :50] @ np.ones(50) + 0.1 * rng.standard_normal(shape[0])
    del rows, columns
    seconds, _ = best_time(partial(SPARSE[name].fit, X, y), 0)
    return [*_row(name, shape, (seconds, 0), (_peak(), n_bytes(X))), "whole process"]


def sparse(table: Table) -> None:
    for name in SPARSE:
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            table.add(pool.apply(_fit_sparse, [name]))


def cluster(table: Table) -> None:
    distributed = peer_module("distributed", "skpursuit[dask]")
    from dask import array, delayed

    block, n_blocks, limit = (50_000, 100), 60, 600e6
    with (
        tempfile.TemporaryDirectory() as folder,
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit=limit,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
        ) as workers,
        distributed.Client(workers) as client,
    ):
        paths = [f"{folder}/{index}.npy" for index in range(n_blocks)]
        for index, path in enumerate(paths):
            np.save(path, _parts(block, 3, index))
        X = array.concatenate(
            [array.from_delayed(delayed(np.load)(path), block, float) for path in paths]
        )
        fits = {
            "dask/omp-3": sk.MatchingPursuitRegressor(3),
            "dask/nmf-3": sk.GreedyNMF(3),
        }
        for name, model in fits.items():
            start = time.perf_counter()
            model.fit(X, X[:, 0] - 2 * X[:, 1] + X[:, 2])
            times = time.perf_counter() - start, 0
            sizes = sum(client.run(_peak).values()), X.nbytes
            remark = f"{model.n_iter_} iterations; limit {2 * limit / 1e6:.0f} MB"
            table.add([*_row(name, X.shape, times, sizes), remark])


def main() -> None:
    parts = {part.__name__: part for part in (growth, sparse, cluster)}
    parser = argparse.ArgumentParser(
        "python -m benchmarks.scaling", description=__doc__
    )
    parser.add_argument("--only", choices=parts, help="run one part")
    parser.add_argument("--csv", type=Path, help="also write the table to this file")
    args = parser.parse_args()
    table = Table(COLUMNS, args.csv)
    for name in [args.only] if args.only else parts:
        try:
            parts[name](table)
        except UnavailableError as reason:
            print(f"{name:22}skipped: {reason}")


if __name__ == "__main__":
    main()
