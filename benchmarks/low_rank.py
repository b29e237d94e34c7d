"""Sparse PCA, matrix completion and tensors."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.datasets import load_breast_cancer
from sklearn.decomposition import SparsePCA
from sklearn.impute import KNNImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpursuit import GreedyNMF, GreedyNTF, GreedySparsePCA, MatrixPursuitImputer

from .harness import Contest, Data, Workload, peer_module


def _rms(errors: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(errors))))


def sparse_pca(
    name: str, n_nonzero: int, alpha: float, data: Data, seed: int
) -> Contest:
    """The objective is the fraction of the variance in the span of five components."""
    X = data.dense(name)["X"].astype(float)
    X = (X - X.mean(axis=0)) / X.std()

    def explained(H: np.ndarray) -> float:
        return np.square(X @ np.linalg.qr(H.T)[0]).sum() / np.square(X).sum()

    peer = SparsePCA(5, alpha=alpha, random_state=0)
    return Contest(
        peer_name="sklearn SparsePCA",
        ours=lambda: GreedySparsePCA(5, n_nonzero_coefs=n_nonzero).fit(X).components_,
        peer=lambda: peer.fit(X).components_,
        objective=explained,
        inputs=X,
        remark=lambda H: f"peer {np.count_nonzero(peer.components_) / 5:.0f} loadings",
    )


def jester(given: bool, data: Data, seed: int) -> Contest:
    """The objective is the root mean squared error on a fifth of the ratings."""
    surprise = peer_module("surprise", "scikit-surprise")
    pandas = peer_module("pandas", "pandas")
    table = data.dense("jester5k")
    rows, columns = table["mask"].nonzero()
    ratings = (table["X"] / table["scale"])[rows, columns].astype(float)
    test = np.random.default_rng(seed).random(len(rows)) < 0.2
    known = rows[~test], columns[~test]
    train = sp.csr_array((ratings[~test], known), table["mask"].shape)
    frame = pandas.DataFrame(dict(enumerate([*known, ratings[~test]])))
    reader = surprise.Reader(rating_scale=(-10, 10))
    trainset = surprise.Dataset.load_from_df(frame, reader).build_full_trainset()
    model = MatrixPursuitImputer()
    if given:
        model.fit(train).set_params(
            n_components=model.n_components_, alpha=model.alpha_
        )

    def error(fitted: Any) -> float:
        if fitted is model:
            return _rms(
                model.predict_entries(rows[test], columns[test]) - ratings[test]
            )
        pairs = zip(rows[test].tolist(), columns[test].tolist(), strict=True)
        return _rms([fitted.predict(*pair).est for pair in pairs] - ratings[test])

    return Contest(
        peer_name="surprise SVD",
        ours=lambda: model.fit(train),
        peer=lambda: surprise.SVD(random_state=0).fit(trainset),
        objective=error,
        inputs=train,
        remark=lambda fitted: f"rank {fitted.n_components_}",
    )


def _against_neighbours(X: np.ndarray, incomplete: np.ndarray, rows: slice) -> Contest:
    """Fill some rows, from the others if any. Errors are in standard deviations."""
    train, missing = incomplete[: rows.start], np.isnan(incomplete[rows])
    model, peer = MatrixPursuitImputer(), make_pipeline(StandardScaler(), KNNImputer())
    return Contest(
        peer_name="sklearn KNNImputer",
        ours=lambda: model.fit(train).transform(incomplete[rows]),
        peer=lambda: peer.fit(train)[0].inverse_transform(
            peer.transform(incomplete[rows])
        ),
        objective=lambda filled: _rms(((filled - X[rows]) / X.std(axis=0))[missing]),
        inputs=X,
        remark=lambda filled: f"rank {model.n_components_}",
    )


def cancer(rows: slice, data: Data, seed: int) -> Contest:
    rng = np.random.default_rng(seed)
    X = rng.permutation(load_breast_cancer().data)
    return _against_neighbours(X, np.where(rng.random(X.shape) < 0.2, np.nan, X), rows)


def planted(data: Data, seed: int) -> Contest:
    rng = np.random.default_rng(seed)
    X = rng.exponential(size=(1000, 8)) @ rng.exponential(size=(8, 100))
    noisy = X + 0.5 * rng.standard_normal(X.shape)
    incomplete = np.where(rng.random(X.shape) < 0.3, np.nan, noisy)
    contest = _against_neighbours(X, incomplete, slice(None))
    remark = contest.remark
    contest.remark = lambda filled: (
        f"{remark(filled)}; NMF {GreedyNMF().fit(incomplete).n_components_}"
    )
    return contest


def amino(data: Data, seed: int) -> Contest:
    """The objective is the relative error."""
    tensorly = peer_module("tensorly.decomposition", "tensorly")
    table = data.dense("amino")
    X, concentrations = table["X"].astype(float), table["y"].astype(float)

    def error(factors: list[np.ndarray]) -> float:
        return _rms(np.einsum("ir,jr,kr->ijk", *factors) - X) / _rms(X)

    def agreement(factors: list[np.ndarray]) -> str:
        table = np.corrcoef(factors[0].T, concentrations.T)[:3, 3:]
        return f"correlation {table.max(axis=0).min():.4f}"

    return Contest(
        peer_name="tensorly HALS",
        ours=lambda: GreedyNTF(3).fit(X).factors_,
        peer=lambda: tensorly.non_negative_parafac_hals(X, 3).factors,
        objective=error,
        inputs=X,
        remark=agreement,
    )


WORKLOADS: dict[str, Workload] = {
    # These penalties give the peer about as many loadings as ours has.
    "sparse-pca/cbcl": partial(sparse_pca, "cbcl", 200, 6.0),
    "sparse-pca/leukemia": partial(sparse_pca, "leukemia_mll", 300, 3.0),
    "ratings/jester-auto-rank": partial(jester, False),
    "ratings/jester-given-rank": partial(jester, True),
    "impute/cancer": partial(cancer, slice(None)),
    "impute/cancer-new-rows": partial(cancer, slice(400, None)),
    "impute/synthetic-rank-8": planted,
    "tensor/amino-acids": amino,
}
