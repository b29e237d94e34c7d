"""Non-negative matrix factorization. The objective is the relative Frobenius error."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.datasets import load_digits
from sklearn.decomposition import NMF

from skpursuit import GreedyNMF

from .harness import Contest, Data, Workload

TABLES: dict[str, Callable[[Data], Any]] = {
    "digits": lambda data: load_digits().data,
    "cbcl": lambda data: data.dense("cbcl")["X"] / 255,
    # In these units scikit-learn's stopping rule ends the fit after a few iterations.
    "cbcl255": lambda data: data.dense("cbcl")["X"].astype(float),
    "jasper": lambda data: data.dense("jasper")["X"] / data.dense("jasper")["scale"],
    "reuters": lambda data: data.sparse("reuters"),
}


def factor(model: Any, X: Any) -> tuple[np.ndarray, np.ndarray]:
    return model.fit_transform(X), model.components_


def relative_error(X: Any, factors: tuple[np.ndarray, np.ndarray]) -> float:
    W, H = factors
    total = np.square(X.data if sp.issparse(X) else X).sum()
    model = np.vdot(W.T @ W, H @ H.T)
    return np.sqrt((total - 2 * np.vdot(X @ H.T, W) + model) / total)


def frobenius(table: str, rank: int, data: Data, seed: int) -> Contest:
    X = TABLES[table](data)
    if seed:
        kept = np.random.default_rng(seed).random(X.shape[0]) < 0.8
        X = X[np.flatnonzero(kept)]
    return Contest(
        peer_name="sklearn NMF",
        ours=lambda: factor(GreedyNMF(rank), X),
        peer=lambda: factor(NMF(rank, random_state=0), X),
        objective=partial(relative_error, X),
        inputs=X,
    )


WORKLOADS: dict[str, Workload] = {
    f"{group}/{table}-{rank}": partial(frobenius, table, rank)
    for group, table, rank in [
        ("nmf", "digits", 16),
        ("nmf", "cbcl", 10),
        ("nmf", "cbcl", 50),
        ("nmf", "jasper", 4),
        ("nmf", "reuters", 10),
        ("nmf", "reuters", 50),
        ("nmf-units", "cbcl255", 10),
        ("nmf-units", "cbcl255", 50),
    ]
}
