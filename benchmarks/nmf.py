"""Non-negative matrix factorization. The objective is the relative error or loss."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.ndimage import gaussian_filter1d
from sklearn.datasets import load_breast_cancer, load_digits, load_iris
from sklearn.decomposition import NMF
from sklearn.feature_extraction.text import TfidfTransformer

from skpursuit import GreedyNMF

from .harness import Contest, Data, Workload
from .rcppml import rcppml_nmf
from .rscript import require_r

TABLES: dict[str, Callable[[Data], Any]] = {
    "iris": lambda data: load_iris().data,
    "cancer": lambda data: load_breast_cancer().data,
    "digits": lambda data: load_digits().data,
    "cbcl": lambda data: data.dense("cbcl")["X"] / 255,
    "jasper": lambda data: data.dense("jasper")["X"] / data.dense("jasper")["scale"],
    "reuters": lambda data: data.sparse("reuters"),
}


def cells(rng: np.random.Generator) -> Any:
    """Logarithms of counts, as of genes in cells that mix 15 programs."""
    programs = rng.gamma(0.3, size=(15, 4000)) * rng.lognormal(size=4000)
    programs /= programs.sum(axis=1, keepdims=True)
    blocks = []
    for _ in range(10):
        usage = rng.dirichlet(np.full(15, 0.2), 1000)
        depth = 520 * rng.lognormal(sigma=0.4, size=(1000, 1))
        blocks.append(sp.csr_array(np.log1p(rng.poisson(depth * usage @ programs))))
    return sp.vstack(blocks, format="csr")


def text(rng: np.random.Generator) -> Any:
    """Tf-idf of 7000 short documents on 30 topics, whose words follow Zipf's law."""
    n_documents, n_words, n_topics = 7000, 42000, 30
    common = 1 / (np.arange(n_words) + 10)
    mixtures = rng.dirichlet(np.linspace(0.02, 0.1, n_topics), n_documents)
    lengths = 3 + rng.poisson(24 * rng.lognormal(sigma=0.7, size=n_documents))
    rows, words = [], []
    for topic_counts in rng.multinomial(lengths, mixtures).T:
        chances = common * (0.3 + rng.gamma(0.05, 14, n_words))
        rows.append(np.repeat(np.arange(n_documents), topic_counts))
        words.append(rng.choice(n_words, topic_counts.sum(), p=chances / chances.sum()))
    positions = np.concatenate(rows, dtype="i"), np.concatenate(words, dtype="i")
    X = sp.csr_array((np.ones(lengths.sum()), positions), (n_documents, n_words))
    return TfidfTransformer().fit_transform(X)


def scene(rng: np.random.Generator) -> np.ndarray:
    """The pixels of a hyperspectral image: noisy mixtures of 6 smooth spectra."""
    spectra = gaussian_filter1d(rng.standard_normal((6, 200)), 10)
    spectra = 0.3 * np.exp(0.5 * spectra / spectra.std())
    abundances = rng.dirichlet(np.full(6, 0.3), 21000)
    light = rng.uniform(0.7, 1.3, (21000, 1))
    return np.abs(light * abundances @ spectra + rng.normal(0, 0.01, (21000, 200)))


def tall(rng: np.random.Generator) -> np.ndarray:
    """300000 samples of 25 measurements, which mix 5 sources with 20% of noise."""
    X = rng.gamma(0.7, size=(300_000, 5)) @ rng.gamma(0.7, size=(5, 25))
    return X * rng.lognormal(sigma=0.2, size=X.shape)


GENERATORS = {"cells": cells, "text": text, "scene": scene, "tall": tall}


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
    if table in GENERATORS:
        return GENERATORS[table](np.random.default_rng(seed))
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


def against_rcppml(table: str, rank: int, data: Data, seed: int) -> Contest:
    require_r("RcppML")
    contest = frobenius(table, rank, data, seed)
    peer = partial(rcppml_nmf, contest.inputs, rank)
    return replace(contest, peer_name="RcppML nmf", peer=peer, floor=None)


def missing_values(data: Data, seed: int) -> Contest:
    """The cost of missing values. Both errors are on all entries, even those."""
    X = _load("digits", data, seed)
    incomplete = np.where(np.random.default_rng(seed).random(X.shape) < 0.2, np.nan, X)
    alpha = GreedyNMF(16).fit(incomplete).alpha_
    return Contest(
        peer_name="ours with no NaN",
        ours=lambda: factor(GreedyNMF(16, alpha=alpha), incomplete),
        peer=lambda: factor(GreedyNMF(16), X),
        objective=partial(relative_error, X),
        inputs=X,
    )


_PROBLEMS = [
    ("iris", 3),
    ("digits", 16),
    ("cbcl", 10),
    ("cbcl", 50),
    ("jasper", 4),
    ("reuters", 10),
    ("reuters", 50),
    ("cells", 15),
    ("text", 20),
    ("scene", 6),
    ("tall", 5),
]
WORKLOADS: dict[str, Workload] = {
    f"{group}/{table}-rank-{rank}": partial(contest, table, rank)
    for group, contest, problems in [
        ("nmf", frobenius, _PROBLEMS),
        # On this unscaled table scikit-learn stops at nine times the error: no race.
        ("nmf-rcppml", against_rcppml, [("cancer", 5), *_PROBLEMS]),
        ("nmf-kl", counts, [("digits", 16), ("reuters", 10)]),
    ]
    for table, rank in problems
} | {"nmf-missing/digits-rank-16": missing_values}
