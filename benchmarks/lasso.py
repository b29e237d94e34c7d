"""The lasso at one penalty and along a path, beside scikit-learn, celer and skglm."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from sklearn.linear_model import Lasso, lasso_path
from sklearn.preprocessing import scale

from skpursuit import MatchingPursuitRegressor

from .harness import Contest, Data, Workload, peer_module

# The penalties, as fractions of the least at which the model is empty.
_SINGLE, _PATH = np.array([0.02]), np.geomspace(1, 0.02, 20)


def _correlated(shape: tuple[int, int], data: Data, seed: int) -> tuple[Any, Any]:
    """Neighbouring columns have a correlation of 0.6, and 50 make the target."""
    rng = np.random.default_rng(seed)
    X = rng.standard_normal(shape[::-1]).T
    for column in range(1, shape[1]):
        X[:, column] = 0.6 * X[:, column - 1] + 0.8 * X[:, column]
    signal = X[:, rng.choice(shape[1], 50, replace=False)] @ rng.standard_normal(50)
    y = signal + signal.std() / 3 * rng.standard_normal(shape[0])
    return np.asfortranarray(scale(X)), y - y.mean()


def _text(data: Data, seed: int) -> tuple[Any, Any]:
    """Word counts, and whether a story is about acquisitions."""
    meta, X = data.dense("reuters_meta"), data.sparse("reuters").log1p()
    X = sp.csc_matrix(X / np.sqrt(X.power(2).mean(axis=0)).clip(1e-12))
    y = meta["Y"][:, list(meta["topics"]).index("acq")].astype(float)
    return X, y - y.mean()


def _peer_path(peer: str, X: Any, y: np.ndarray, alphas: np.ndarray) -> np.ndarray:
    """Return a row of coefficients for each penalty, by the peer's own path."""
    module = None if peer == "sklearn" else peer_module(peer, peer)
    kind = module.Lasso if module else Lasso
    if len(alphas) == 1:
        return kind(alphas[0], fit_intercept=False).fit(X, y).coef_[None]
    if peer == "skglm":
        return kind(fit_intercept=False).path(X, y, alphas)[1].T
    if module:
        return module.celer_path(X, y, "lasso", alphas=alphas)[1].T
    return lasso_path(X, y, alphas=alphas)[1].T


def lasso(make: Any, fractions: Any, peer: str, data: Data, seed: int) -> Contest:
    """The objective is the lasso's, averaged over the penalties.

    All get standardized columns in Fortran order, which the peers prefer. Our path is
    a loop of warm starts. skglm has compiled its code before it is timed.
    """
    X, y = make(data, seed)
    alphas = fractions * np.abs(X.T @ y).max() / len(y)
    if peer != "sklearn":
        _peer_path(peer, X[:, :100], y, alphas)

    def ours() -> np.ndarray:
        model = MatchingPursuitRegressor(None, fit_intercept=False, warm_start=True)
        return np.array([model.set_params(l1_alpha=a).fit(X, y).coef_ for a in alphas])

    def objective(coefs: np.ndarray) -> float:
        losses = np.square(X @ coefs.T - y[:, None]).mean(axis=0) / 2
        return np.mean(losses + alphas * np.abs(coefs).sum(axis=1))

    return Contest(
        peer_name=f"{peer} Lasso",
        ours=ours,
        peer=partial(_peer_path, peer, X, y, alphas),
        objective=objective,
        inputs=X,
        remark=lambda coefs: f"{np.count_nonzero(coefs[-1])} features",
    )


_PROBLEMS = {
    "wide": partial(_correlated, (500, 5000)),
    "tall": partial(_correlated, (20000, 300)),
    "text": _text,
}
WORKLOADS: dict[str, Workload] = {
    f"{job}-{peer}/{name}": partial(lasso, make, fractions, peer)
    for job, fractions in [("lasso", _SINGLE), ("lasso-path", _PATH)]
    for peer in ["sklearn", "celer", "skglm"]
    for name, make in _PROBLEMS.items()
}
