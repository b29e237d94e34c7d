"""One pass of `partial_fit`. The objective is the error over that of a whole fit."""

import math
from functools import partial
from typing import Any

import numpy as np
from sklearn.decomposition import MiniBatchNMF

from skpursuit import GreedyNMF

from .harness import Contest, Data, Workload
from .nmf import TABLES, divergence, relative_error

BLOCK_ROWS = 200
KL = "kullback-leibler"


def _one_pass(kind: Any, blocks: list[Any], **settings: Any) -> np.ndarray:
    model = kind(**settings)
    for block in blocks:
        model.partial_fit(block)
    return model.components_


def _error(X: Any, loss: str, components: np.ndarray) -> float:
    """Give any components their best codes, so that only they are judged."""
    used = components[components.any(axis=1)]
    coder = GreedyNMF(len(used), beta_loss=loss, fixed_components=used).fit(X[:1])
    factors = coder.transform(X), used
    if loss == KL:
        return math.sqrt(divergence(X, factors))
    return relative_error(X, factors)


def one_pass(
    table: str, rank: int, loss: str, shuffle: bool, data: Data, seed: int
) -> Contest:
    X = TABLES[table](data)
    if shuffle:
        X = X[np.random.default_rng(seed).permutation(X.shape[0])]
    blocks = [X[at : at + BLOCK_ROWS] for at in range(0, X.shape[0], BLOCK_ROWS)]
    settings = {"n_components": rank, "beta_loss": loss, "random_state": seed}
    whole = _error(X, loss, GreedyNMF(rank, beta_loss=loss).fit(X).components_)
    return Contest(
        peer_name="sklearn MiniBatchNMF",
        ours=lambda: _one_pass(GreedyNMF, blocks, **settings),
        peer=lambda: _one_pass(MiniBatchNMF, blocks, **settings),
        objective=lambda components: _error(X, loss, components) / whole,
        inputs=X,
    )


WORKLOADS: dict[str, Workload] = {
    f"{group}/{table}-rank-{rank}": partial(one_pass, table, rank, loss, shuffle)
    for group, loss, table, rank, shuffle in [
        ("partial-fit", "frobenius", "digits", 16, True),
        ("partial-fit", "frobenius", "cbcl", 10, True),
        ("partial-fit", "frobenius", "cbcl", 50, True),
        # In the order of the image, the first blocks lack some of the materials.
        ("partial-fit", "frobenius", "jasper", 4, False),
        ("partial-fit", "frobenius", "reuters", 10, True),
        ("partial-fit-kl", KL, "digits", 16, True),
        ("partial-fit-kl", KL, "reuters", 10, True),
    ]
}
