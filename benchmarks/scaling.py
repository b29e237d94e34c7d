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
from sklearn.base import is_classifier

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
# The shape of a block on the cluster, and their number.
_BLOCK, _N_BLOCKS = (25_000, 100), 120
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


def _parts_block(index: int) -> np.ndarray:
    X = _parts(_BLOCK, 3, index)
    return np.column_stack([X, X[:, 0] - 2 * X[:, 1] + X[:, 2]])


def _counts_block(index: int) -> np.ndarray:
    """Correlated features, ten of which affect a count."""
    rng = np.random.default_rng(index)
    X = rng.standard_normal(_BLOCK) + 0.5 * rng.standard_normal((_BLOCK[0], 1))
    counts = rng.poisson(np.exp(X[:, :10] @ np.linspace(-0.3, 0.3, 10)))
    return np.column_stack([X, counts])


#: What makes a block, whose last column is the target, and the models to fit on those.
CLUSTER: dict[Callable[[int], np.ndarray], dict[str, Any]] = {
    _parts_block: {
        "dask/omp-3": sk.MatchingPursuitRegressor(3),
        "dask/nmf-3": sk.GreedyNMF(3),
    },
    _counts_block: {
        "dask/classifier-10": sk.MatchingPursuitClassifier(10),
        "dask/poisson-10": sk.MatchingPursuitRegressor(10, loss="poisson"),
    },
}


def _read_block(path: Path, log: Path) -> np.ndarray:
    """Load a block, and add a byte to a file that so counts the reads."""
    with log.open("ab") as file:
        file.write(b".")
    return np.load(path)


def _stored_array(make_block: Callable[..., Any], n_blocks: int, log: Path) -> Any:
    from dask import array, delayed

    blocks = []
    for index in range(n_blocks):
        np.save(path := log.with_name(f"{index}.npy"), block := make_block(index))
        read = delayed(_read_block)(path, log)
        blocks.append(array.from_delayed(read, block.shape, float))
    return array.concatenate(blocks)


def cluster(table: Table, n_blocks: int) -> None:
    distributed = peer_module("distributed", "skpursuit[dask]")
    # Together the workers have half the size of the full data.
    limit = 8 * _BLOCK[0] * _BLOCK[1] * _N_BLOCKS // 4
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
        log = Path(folder, "reads")
        for make_block, models in CLUSTER.items():
            data = _stored_array(make_block, n_blocks, log)
            X, y = data[:, :-1], data[:, -1]
            for name, model in models.items():
                log.write_bytes(b"")
                start = time.perf_counter()
                model.fit(X, y > 0 if is_classifier(model) else y)
                times = time.perf_counter() - start, 0
                sizes = sum(client.run(_peak).values()), X.nbytes
                remark = f"passes: {log.stat().st_size / n_blocks:.3g}"
                if hasattr(model, "support_"):
                    remark += f"; features: {len(model.support_)}"
                table.add([*_row(name, X.shape, times, sizes), remark])


def main() -> None:
    parts = {part.__name__: part for part in (growth, sparse, cluster)}
    parser = argparse.ArgumentParser(
        "python -m benchmarks.scaling", description=__doc__
    )
    parser.add_argument("--only", choices=parts, help="run one part")
    parser.add_argument("--csv", type=Path, help="also write the table to this file")
    parser.add_argument(
        "--blocks", type=int, default=_N_BLOCKS, help="fewer, to try the cluster out"
    )
    args = parser.parse_args()
    parts["cluster"] = partial(cluster, n_blocks=args.blocks)
    table = Table(COLUMNS, args.csv)
    for name in [args.only] if args.only else parts:
        try:
            parts[name](table)
        except UnavailableError as reason:
            print(f"{name:22}skipped: {reason}")


if __name__ == "__main__":
    main()
