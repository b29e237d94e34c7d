"""Non-negative least squares. The objective is the norm of the residual."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.optimize
import scipy.sparse as sp
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LinearRegression

from skpursuit import (
    FrankWolfeRegressor,
    NonNegativeMatchingPursuitRegressor,
    PursuitCoder,
    nnls,
)

from .harness import Contest, Data, Workload, best_time


def _against_scipy(A: np.ndarray, b: np.ndarray) -> Contest:
    def peer() -> np.ndarray:
        if b.ndim == 1:
            return scipy.optimize.nnls(A, b)[0]
        return np.transpose([scipy.optimize.nnls(A, column)[0] for column in b.T])

    def floor(x: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        used = A[:, x.reshape(len(x), -1).any(axis=1)]
        return [(b.T, A), (used.T, used), ((b - A @ x).T, A)]

    return Contest(
        peer_name="scipy nnls",
        ours=lambda: nnls(A, b)[0],
        peer=peer,
        objective=lambda x: np.linalg.norm(A @ x - b),
        inputs=[A, b],
        floor=floor,
    )


def planted(n_rows: int, n_columns: int, data: Data, seed: int) -> Contest:
    rng = np.random.default_rng(seed)
    A = np.abs(rng.standard_normal((n_rows, n_columns)))
    true = rng.choice(n_columns, min(-(-n_columns // 10), n_rows // 5), replace=False)
    b = A[:, true] @ rng.uniform(0.5, 1.5, len(true))
    return _against_scipy(A, b + 0.1 * rng.standard_normal(n_rows))


def usgs(data: Data, seed: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(seed)
    spectra = data.dense("usgs")["X"].astype(float)
    mixtures = np.array(
        [
            rng.dirichlet(np.ones(5)) @ rng.choice(spectra, 5, replace=False)
            for _ in range(2000)
        ]
    )
    return spectra, mixtures + 0.01 * rng.standard_normal(mixtures.shape)


def jasper(data: Data, seed: int) -> tuple[np.ndarray, np.ndarray]:
    scene = data.dense("jasper")
    return scene["endmembers"].astype(float), scene["X"] / scene["scale"]


def unmixing(
    load: Callable[..., tuple[np.ndarray, ...]], data: Data, seed: int
) -> Contest:
    spectra, pixels = load(data, seed)
    return _against_scipy(spectra.T, pixels.T)


def abundances(
    load: Callable[..., tuple[np.ndarray, ...]], data: Data, seed: int
) -> Contest:
    """Weights that sum to 1. SciPy gets the usual heavy row of ones for that."""
    spectra, pixels = load(data, seed)
    padded = (
        np.pad(rows, ((0, 0), (0, 1)), constant_values=1e5)
        for rows in (spectra, pixels)
    )
    peer = _against_scipy(*(rows.T for rows in padded)).peer
    return Contest(
        peer_name="scipy nnls",
        ours=lambda: PursuitCoder(spectra, domain="hull").transform(pixels),
        peer=lambda: peer().T,
        objective=lambda codes: np.linalg.norm(codes @ spectra - pixels),
        inputs=[spectra, pixels],
    )


def banded(data: Data, seed: int) -> Contest:
    """Deconvolution. The remark is how our time grows at ten times the size."""

    def problem(size: int) -> tuple[Any, np.ndarray]:
        rng, offsets = np.random.default_rng(seed), np.arange(-8, 9)
        kernel = np.exp(-np.square(offsets / 2) / 2)
        A = sp.diags_array(kernel, offsets=offsets, shape=(size, size), format="csr")
        spikes = rng.exponential(size=size) * (rng.random(size) < 0.05)
        return A, A @ spikes + 0.05 * rng.standard_normal(size)

    (A, b), large = problem(2000), problem(20000)
    dense = A.toarray()

    def growth(x: np.ndarray) -> str:
        times = [best_time(partial(nnls, *each), 1)[0] for each in ((A, b), large)]
        return f"grows {times[1] / times[0]:.1f} times"

    return Contest(
        peer_name="scipy nnls",
        ours=lambda: nnls(A, b)[0],
        peer=lambda: scipy.optimize.nnls(dense, b)[0],
        objective=lambda x: np.linalg.norm(A @ x - b),
        inputs=[A, b],
        remark=growth,
    )


def simplex(data: Data, seed: int) -> Contest:
    """Synthetic controls for 150 units. SciPy gets the usual heavy row of ones."""
    rng = np.random.default_rng(seed)
    trends = rng.standard_normal((14, 3)).cumsum(axis=0)
    X, Y = np.hsplit(
        10 + trends @ rng.random((3, 195)) + rng.normal(0, 0.3, (14, 195)), [45]
    )
    padded = (np.pad(a, ((0, 1), (0, 0)), constant_values=1e5) for a in (X, Y))
    model = FrankWolfeRegressor(constraint="simplex", fit_intercept=False)
    return Contest(
        peer_name="scipy nnls",
        ours=lambda: model.fit(X, Y).coef_.T,
        peer=_against_scipy(*padded).peer,
        objective=lambda weights: np.linalg.norm(X @ weights - Y),
        inputs=[X, Y],
    )


def diabetes(data: Data, seed: int) -> Contest:
    X, y = load_diabetes(return_X_y=True)
    return Contest(
        peer_name="LinearRegression",
        ours=lambda: NonNegativeMatchingPursuitRegressor().fit(X, y),
        peer=lambda: LinearRegression(positive=True).fit(X, y),
        objective=lambda model: np.linalg.norm(model.predict(X) - y),
        inputs=X,
    )


WORKLOADS: dict[str, Workload] = {
    "nnls/20000x500": partial(planted, 20000, 500),
    "nnls/4000x2000": partial(planted, 4000, 2000),
    "nnls/500x5000": partial(planted, 500, 5000),
    "unmixing/usgs": partial(unmixing, usgs),
    "unmixing/jasper": partial(unmixing, jasper),
    "abundances/usgs": partial(abundances, usgs),
    "abundances/jasper": partial(abundances, jasper),
    "small/diabetes": diabetes,
    **{
        f"nnls-small/{rows}x{columns}": partial(planted, rows, columns)
        for rows, columns in [(12, 3), (200, 4), (96, 30), (300, 60), (5000, 20)]
    },
    "nnls-banded/2000": banded,
    "simplex/14x45": simplex,
}
