"""Non-negative matrix factorization. The objective is the relative error or loss."""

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


def divergence(X: Any, factors: tuple[np.ndarray, np.ndarray]) -> float:
    (W, H), X = factors, sp.coo_array(X)
    model = np.einsum("ij,ij->i", W[X.row], H.T[X.col])
    # scikit-learn's own floor for the model.
    logs = np.log(X.data / np.maximum(model, np.finfo(np.float32).eps))
    return X.data @ (logs - 1) + W.sum(axis=0) @ H.sum(axis=1)


def _floor(model: GreedyNMF, X: Any, factors: tuple[np.ndarray, ...]) -> list[Any]:
    W, H = factors
    return [(X, H.T.copy()), (W.T.copy(), X)] * model.n_iter_


def _load(table: str, data: Data, seed: int) -> Any:
    X = TABLES[table](data)
    kept = np.random.default_rng(seed).random(X.shape[0]) < 0.8
    return X[np.flatnonzero(kept)] if seed else X


def counts(table: str, rank: int, data: Data, seed: int) -> Contest:
    X, loss = _load(table, data, seed), {"beta_loss": "kullback-leibler"}
    model = GreedyNMF(rank, **loss)
    return Contest(
        peer_name="sklearn NMF mu",
        ours=lambda: factor(model, X),
        peer=lambda: factor(NMF(rank, solver="mu", random_state=0, **loss), X),
        objective=partial(divergence, X),
        inputs=X,
        floor=partial(_floor, model, X),
    )


def frobenius(table: str, rank: int, data: Data, seed: int) -> Contest:
    X, model = _load(table, data, seed), GreedyNMF(rank)
    return Contest(
        peer_name="sklearn NMF",
        ours=lambda: factor(model, X),
        peer=lambda: factor(NMF(rank, random_state=0), X),
        objective=partial(relative_error, X),
        inputs=X,
        floor=partial(_floor, model, X),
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
} | {
    "nmf-kl/digits-16": partial(counts, "digits", 16),
    "nmf-kl/reuters-10": partial(counts, "reuters", 10),
}
