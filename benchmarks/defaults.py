"""What the factorizations' defaults choose, judged by the worst of ten seeds.

Each side of a contest returns a figure for each seed; the objective is the largest.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.special import kl_div
from sklearn import datasets
from sklearn.decomposition import NMF
from sklearn.experimental import enable_iterative_imputer  # noqa: F401
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.impute import IterativeImputer, KNNImputer
from sklearn.metrics import average_precision_score
from sklearn.preprocessing import normalize

from skpursuit import GreedyNMF, MatrixPursuitImputer

from .harness import Contest, Data, Workload, peer_module
from .nmf import TABLES, factor, relative_error

N_SEEDS = 10
KL = "kullback-leibler"
#: The noise as a fraction of the signal, or None for Poisson counts with a mean of 100.
NOISES = {"1%": 0.01, "20%": 0.2, "poisson": None}
_CORPORA = ["bbc", "classic", "news5", "r8", "re0", "tr41"]
_CELLS = ["cell_lines3", "pbmc3k"]


def _seeds(seed: int) -> range:
    return range(N_SEEDS * seed, N_SEEDS * (seed + 1))


def _over_seeds(
    peer_name: str,
    ours: Callable[[int], float],
    peer: Callable[[int], float],
    seed: int,
    remark: Callable[[list[float]], str] = lambda figures: (
        f"mean {np.mean(figures):.4g}"
    ),
) -> Contest:
    return Contest(
        peer_name=peer_name,
        ours=lambda: [ours(each) for each in _seeds(seed)],
        peer=lambda: [peer(each) for each in _seeds(seed)],
        objective=max,
        inputs=[],
        remark=remark,
    )


def _hide(X: np.ndarray, fraction: float, seed: int) -> np.ndarray:
    return np.where(
        np.random.default_rng([seed, 1]).random(X.shape) < fraction, np.nan, X
    )


def _count_exact(misses: list[float]) -> str:
    return f"{misses.count(0)} of {len(misses)} exact"


def planted_rank(rank: int, noise: float | None, data: Data, seed: int) -> Contest:
    """The figure is the distance from the true rank.

    Every other seed has unlike units, and every other pair of seeds 20% missing values.
    """
    shape = (200, 40) if rank <= 5 else (20 * rank + 100, 5 * rank)

    def miss(size: int | str, each: int) -> float:
        rng = np.random.default_rng(each)
        W = rng.gamma(0.5, size=(shape[0], rank))
        X = W @ rng.gamma(0.5, size=(rank, shape[1]))
        if noise is None:
            X = rng.poisson(100 * X / X.mean())
        else:
            X *= 1 + noise * rng.standard_normal(shape)
        X = _hide(
            X * np.logspace(0, 3 * (each % 2), shape[1]), 0.2 * (each % 4 > 1), each
        )
        loss = KL if noise is None else "frobenius"
        model = GreedyNMF(size, beta_loss=loss, random_state=each).fit(X)
        return abs(model.n_components_ - rank)

    ours, given = partial(miss, "auto"), partial(miss, rank)
    return _over_seeds("rank given", ours, given, seed, _count_exact)


def signatures(data: Data, seed: int) -> Contest:
    """The figure is one less the cosine of the signature that is matched worst."""
    table = data.dense("signatures_sp10")
    X, truth = table["X"].astype(float), table["H"]
    truth = truth / np.linalg.norm(truth, axis=1, keepdims=True)

    def miss(make: Any, each: int) -> float:
        H = make(10, beta_loss=KL, random_state=each).fit(X).components_
        cosines = H @ truth.T / np.linalg.norm(H, axis=1, keepdims=True)
        return 1 - cosines.max(axis=0).min()

    peer = partial(miss, partial(NMF, solver="mu"))
    return _over_seeds("sklearn NMF mu", partial(miss, GreedyNMF), peer, seed)


def signature_rank(data: Data, seed: int) -> Contest:
    """The figure is the distance from the true rank."""
    X = data.dense("signatures_sp10")["X"].astype(float)

    def miss(size: int | str, each: int) -> float:
        model = GreedyNMF(size, beta_loss=KL, random_state=each).fit(X)
        return abs(model.n_components_ - 10)

    ours, given = partial(miss, "auto"), partial(miss, 10)
    return _over_seeds("rank given", ours, given, seed, _count_exact)


def _labelled(data: Data, name: str) -> tuple[Any, np.ndarray]:
    """Return the tf-idf of a corpus or log-normalized counts of cells, and labels."""
    table = data.dense(f"matrices/{name}")
    if "X" in table:
        X = sp.csr_array(table["X"], dtype=float)
    else:
        parts = table["data"].astype(float), table["indices"], table["indptr"]
        X = sp.csr_array(parts, tuple(table["shape"]))
    if name not in _CELLS:
        return TfidfTransformer().fit_transform(X), table["labels"]
    return (1e4 * normalize(X, "l1")).log1p(), table["labels"]


def classes(name: str, data: Data, seed: int) -> Contest:
    """The figure is one less the mean over classes of the best code's precision."""
    X, labels = _labelled(data, name)
    known, ranks = labels >= 0, set()
    members = [labels[known] == label for label in np.unique(labels[known])]

    def miss(size: int | str, each: int) -> float:
        codes = GreedyNMF(size, random_state=each).fit_transform(X)[known].T
        if size == "auto":
            ranks.add(len(codes))
        best = [
            max(average_precision_score(y, code) for code in codes) for y in members
        ]
        return 1 - float(np.mean(best))

    def spread(figures: list[float]) -> str:
        return f"rank {min(ranks)} to {max(ranks)} for {len(members)} classes"

    ours, given = partial(miss, "auto"), partial(miss, len(members))
    return _over_seeds("rank given", ours, given, seed, spread)


def _topics(data: Data, seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    topics = rng.dirichlet(np.full(300, 0.05), 5)
    return rng.poisson(100 * rng.dirichlet(np.full(5, 0.3), 300) @ topics)


def _swimmer(data: Data, seed: int) -> np.ndarray:
    return data.dense("swimmer")["X"]


def counts(
    load: Callable[[Data, int], Any], rank: int, data: Data, seed: int
) -> Contest:
    """The figure is the divergence; the remark has our largest ratio to the peer's."""
    tables = {each: load(data, each).astype(float) for each in _seeds(seed)}

    def divergence(make: Any, each: int) -> float:
        W, H = factor(make(rank, beta_loss=KL, random_state=each), tables[each])
        return kl_div(tables[each], W @ H + np.finfo(np.float32).eps).sum()

    peer = partial(divergence, partial(NMF, solver="mu"))

    def worst_ratio(figures: list[float]) -> str:
        theirs = [peer(each) for each in _seeds(seed)]
        return f"{max(np.divide(figures, theirs)):.4f} of the peer's"

    ours = partial(divergence, GreedyNMF)
    return _over_seeds("sklearn NMF mu", ours, peer, seed, worst_ratio)


def _error_on_hidden(
    X: np.ndarray, fraction: float, fill: Callable[[np.ndarray, int], Any], seed: int
) -> float:
    """Return the error on hidden entries, over that of the column means."""
    incomplete = _hide(X, fraction, seed)
    hidden = np.isnan(incomplete) & ~np.isnan(X)
    errors = fill(incomplete, seed) - X, np.nanmean(incomplete, axis=0) - X
    return float(np.linalg.norm(errors[0][hidden]) / np.linalg.norm(errors[1][hidden]))


def _ratings(data: Data) -> np.ndarray:
    table = data.dense("jester5k")
    return np.where(table["mask"], table["X"] / table["scale"] + 10, np.nan)


def missing(name: str, fraction: float, data: Data, seed: int) -> Contest:
    """Rank 10 on 1000 rows, with the ridge that is chosen and with none."""
    X = (_ratings(data) if name == "jester" else TABLES[name](data))[:1000]

    def fill(alpha: float | str, incomplete: np.ndarray, each: int) -> np.ndarray:
        return np.matmul(
            *factor(GreedyNMF(10, alpha=alpha, random_state=each), incomplete)
        )

    ours, peer = (
        partial(_error_on_hidden, X, fraction, partial(fill, alpha))
        for alpha in ("auto", 0)
    )
    return _over_seeds("alpha=0", ours, peer, seed)


def _numeric_columns(data: Data, name: str) -> np.ndarray:
    path = data.path(f"tables/{name}.csv.gz")
    table = peer_module("pandas", "pandas").read_csv(path).drop(columns="target")
    return table.select_dtypes("number").to_numpy(float)


def impute(name: str, fraction: float, data: Data, seed: int) -> Contest:
    """All get standardized columns. The remark has our mean figure, and KNN's."""
    bundled = getattr(datasets, f"load_{name}", None)
    X = bundled().data if bundled else _numeric_columns(data, name)
    X = X[:, np.nanstd(X, axis=0) > 0]
    error = partial(_error_on_hidden, X / np.nanstd(X, axis=0), fraction)

    def filler(make: Any) -> Callable[[np.ndarray, int], Any]:
        return lambda incomplete, each: make(random_state=each).fit_transform(
            incomplete
        )

    def means(figures: list[float]) -> str:
        neighbours = filler(lambda random_state: KNNImputer())
        theirs = [error(neighbours, each) for each in _seeds(seed)]
        return f"{np.mean(figures):.3f}; KNN {np.mean(theirs):.3f}"

    ours, peer = (
        partial(error, filler(make))
        for make in (MatrixPursuitImputer, IterativeImputer)
    )
    return _over_seeds("IterativeImputer", ours, peer, seed, means)


def search_cost(shape: tuple[int, int] | None, data: Data, seed: int) -> Contest:
    """One fit with "auto", and one with its rank given. The figure is the error."""
    if shape is None:
        X = TABLES["cbcl"](data)
    else:
        rng = np.random.default_rng(seed)
        X = rng.exponential(size=(shape[0], 12)) @ rng.exponential(size=(12, shape[1]))
        X += rng.standard_normal(shape)
    model = GreedyNMF(random_state=seed)
    return Contest(
        peer_name="rank given",
        ours=lambda: factor(model, X),
        peer=lambda: factor(GreedyNMF(model.n_components_, random_state=seed), X),
        objective=partial(relative_error, X),
        inputs=X,
        remark=lambda factors: f"rank {model.n_components_}",
    )


_TABLES = "iris wine diabetes breast_cancer digits adult credit ames spambase crime"
WORKLOADS: dict[str, Workload] = {
    **{
        f"rank/planted-{rank}-{name}": partial(planted_rank, rank, noise)
        for rank in (2, 5, 10, 20)
        for name, noise in NOISES.items()
    },
    **{f"rank/{name}": partial(classes, name) for name in _CORPORA + _CELLS},
    "rank/signatures": signature_rank,
    "rank-cost/tall": partial(search_cost, (20000, 500)),
    "rank-cost/square": partial(search_cost, (2500, 2500)),
    "rank-cost/wide": partial(search_cost, (400, 15000)),
    "rank-cost/cbcl": partial(search_cost, None),
    "counts/signatures": signatures,
    "counts/topics": partial(counts, _topics, 5),
    "counts/swimmer": partial(counts, _swimmer, 17),
    **{
        f"missing/{name}-{fraction:.0%}": partial(missing, name, fraction)
        for name in ("digits", "cbcl", "jester")
        for fraction in (0.2, 0.9)
    },
    **{
        f"tables/{name}-{fraction:.0%}": partial(impute, name, fraction)
        for name in _TABLES.split()
        for fraction in (0.1, 0.4)
    },
}
