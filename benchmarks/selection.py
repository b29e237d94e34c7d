"""Sparse linear models: orthogonal and blended pursuit, best subsets, the garrote."""

from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import lsq_linear
from scipy.special import expit
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.feature_selection import SequentialFeatureSelector
from sklearn.linear_model import (
    LassoCV,
    LinearRegression,
    LogisticRegressionCV,
    MultiTaskLassoCV,
    OrthogonalMatchingPursuit,
    OrthogonalMatchingPursuitCV,
)
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV, ShuffleSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skpursuit import (
    BlendedPursuitRegressor,
    MatchingPursuitClassifier,
    MatchingPursuitRegressor,
    NonNegativeGarroteClassifier,
    PursuitCV,
    PursuitSelector,
)

from .harness import Contest, Data, Workload, peer_module


def _planted(shape: tuple[int, int], size: int, seed: int) -> tuple[np.ndarray, ...]:
    rng = np.random.default_rng(seed)
    X = rng.standard_normal(shape)
    true = rng.standard_normal(shape[1]) * (rng.permutation(shape[1]) < size)
    return X, X @ true + 0.05 * rng.standard_normal(shape[0])


def _rss(X: Any, y: np.ndarray, model: Any) -> float:
    return np.square(X @ model.coef_ + model.intercept_ - y).sum()


def omp(shape: tuple[int, int], cap: int, data: Data, seed: int) -> Contest:
    """The objective is the residual sum of squares."""
    X, y = _planted(shape, cap, seed)
    X -= X.mean(axis=0)
    X /= np.linalg.norm(X, axis=0)
    return Contest(
        peer_name="sklearn OMP",
        ours=lambda: MatchingPursuitRegressor(cap).fit(X, y),
        peer=lambda: OrthogonalMatchingPursuit(n_nonzero_coefs=cap).fit(X, y),
        objective=partial(_rss, X, y),
        inputs=X,
        floor=lambda model: [(y, X), (X[:, model.support_].T.copy(), X)],
    )


def blended(data: Data, seed: int) -> Contest:
    """Nine problems with 500 rows to fit and to validate; the median test error."""
    problems = [_planted((2000, 2000), 100, 9 * seed + i) for i in range(9)]
    split = np.arange(500), np.arange(500, 1000)

    def error(models: list[Any]) -> float:
        pairs = zip(problems, models, strict=True)
        return np.median([_rss(X[1000:], y[1000:], m) / 1000 for (X, y), m in pairs])

    return Contest(
        peer_name="sklearn OMP CV",
        ours=lambda: [
            BlendedPursuitRegressor().fit(
                X[:500], y[:500], X_val=X[500:1000], y_val=y[500:1000]
            )
            for X, y in problems
        ],
        peer=lambda: [
            OrthogonalMatchingPursuitCV(cv=[split]).fit(X[:1000], y[:1000])
            for X, y in problems
        ],
        objective=error,
        inputs=problems[0][0][:1000],
    )


def sizes(on_grid: bool, data: Data, seed: int) -> Contest:
    """The objective is the size chosen among 50."""
    X, y = _planted((1000, 2000), 25, seed)
    model = MatchingPursuitRegressor()
    peer = OrthogonalMatchingPursuitCV(max_iter=50)
    if on_grid:
        peer = GridSearchCV(model, {"n_nonzero_coefs": range(1, 51)})
    return Contest(
        peer_name="GridSearchCV" if on_grid else "sklearn OMP CV",
        ours=lambda: PursuitCV(model, max_nonzero_coefs=50).fit(X, y),
        peer=lambda: peer.fit(X, y),
        objective=lambda found: (
            getattr(found, "best_estimator_", found).n_nonzero_coefs_
        ),
        inputs=X,
    )


def planted(data: Data, seed: int) -> Contest:
    """The objective is how often, in ten, exactly the six true features are found."""
    problems = []
    for rng in map(np.random.default_rng, range(10 * seed, 10 * seed + 10)):
        X = rng.standard_normal((150, 600))
        true = rng.uniform(1, 2, 6) * rng.choice([-1, 1], 6)
        problems.append((X, X[:, :6] @ true + 0.1 * rng.standard_normal(150)))
    return Contest(
        peer_name="LassoCV",
        ours=lambda: [MatchingPursuitRegressor().fit(*each) for each in problems],
        peer=lambda: [LassoCV().fit(*each) for each in problems],
        objective=lambda models: sum(
            np.flatnonzero(model.coef_).tolist() == [*range(6)] for model in models
        ),
        inputs=problems[0][0],
    )


def shared(sizes: tuple[int, ...], data: Data, seed: int) -> Contest:
    """The objective is how often, in five, the largest rows are the true features."""
    n_rows, n_columns, n_targets, size = sizes
    problems = []
    for rng in map(np.random.default_rng, range(5 * seed, 5 * seed + 5)):
        X = rng.standard_normal((n_rows, n_columns))
        Y = X[:, :size] @ rng.standard_normal((size, n_targets))
        problems.append((X, Y + rng.standard_normal(Y.shape)))

    def has_found(model: Any) -> bool:
        norms = np.linalg.norm(model.coef_, axis=0)
        return norms[:size].min() > norms[size:].max()

    ours = partial(MatchingPursuitRegressor, shared_support=True)
    return Contest(
        peer_name="MultiTaskLassoCV",
        ours=lambda: [ours().fit(*each) for each in problems],
        peer=lambda: [MultiTaskLassoCV().fit(*each) for each in problems],
        objective=lambda models: sum(map(has_found, models)),
        inputs=problems[0],
        remark=lambda models: f"{sum(len(m.support_) == size for m in models)} exact",
    )


def bounded(shape: tuple[int, int], data: Data, seed: int) -> Contest:
    """The objective is the residual sum of squares."""
    X, y = _planted(shape, min(shape), seed)
    # Tight enough that even the wide problem keeps a residual.
    bounds = -0.2 * min(shape) / shape[1], 0.5 * min(shape) / shape[1]
    model = MatchingPursuitRegressor(None, bounds=bounds, fit_intercept=False)
    return Contest(
        peer_name="lsq_linear",
        ours=lambda: model.fit(X, y).coef_,
        peer=lambda: lsq_linear(X, y, bounds).x,
        objective=lambda coef: np.square(X @ coef - y).sum(),
        inputs=X,
    )


def selector(is_told: bool, data: Data, seed: int) -> Contest:
    """The objective is the mean R2, on other rows, of least squares on those chosen."""
    problems = []
    for rng in map(np.random.default_rng, range(5 * seed, 5 * seed + 5)):
        X = rng.standard_normal((2000, 20)) + rng.standard_normal((2000, 1)) / 2
        y = X[:, :6] @ rng.standard_normal(6) + 2 * rng.standard_normal(len(X))
        problems.append((X, y))

    def select(choosers: list[Any]) -> list[np.ndarray]:
        pairs = zip(choosers, problems, strict=True)
        return [each.fit(X[:200], y[:200]).get_support() for each, (X, y) in pairs]

    def score(mask: np.ndarray, problem: tuple[np.ndarray, ...]) -> float:
        X, y = problem[0][:, mask], problem[1]
        return LinearRegression().fit(X[:200], y[:200]).score(X[200:], y[200:])

    ours = [PursuitSelector() for _ in problems]
    counts = [int(mask.sum()) for mask in select(ours)]
    peers = [
        SequentialFeatureSelector(LinearRegression(), n_features_to_select=count)
        for count in counts
    ]
    if is_told:
        ours = [PursuitSelector(MatchingPursuitRegressor(count)) for count in counts]
    return Contest(
        peer_name="sequential selector",
        ours=partial(select, ours),
        peer=partial(select, peers),
        objective=lambda masks: np.mean(list(map(score, masks, problems))),
        inputs=problems[0][0][:200],
    )


def reuters(logistic: bool, data: Data, seed: int) -> Contest:
    """The objective is the mean log loss, or the residual sum of squares."""
    abess, meta = peer_module("abess", "abess"), data.dense("reuters_meta")
    X = sp.csr_matrix(TfidfTransformer().fit_transform(data.sparse("reuters")))
    y = meta["Y"][:, list(meta["topics"]).index("acq")].astype(float)
    ours = MatchingPursuitClassifier if logistic else MatchingPursuitRegressor
    peer = abess.LogisticRegression if logistic else abess.LinearRegression

    def mean_log_loss(model: Any) -> float:
        return log_loss(y, expit(X @ model.coef_.ravel() + model.intercept_))

    return Contest(
        peer_name="abess",
        ours=lambda: ours(50, selection="forward").fit(X, y),
        peer=lambda: peer(support_size=[50]).fit(X, y),
        objective=mean_log_loss if logistic else partial(_rss, X, y),
        inputs=X,
    )


def tecator(cap: int, data: Data, seed: int) -> Contest:
    """The objective is the residual sum of squares."""
    abess, table = peer_module("abess", "abess"), data.dense("tecator")
    X, y = table["X"].astype(float), table["y"][:, 1].astype(float)
    return Contest(
        peer_name="abess",
        ours=lambda: MatchingPursuitRegressor(cap, selection="swap").fit(X, y),
        peer=lambda: abess.LinearRegression(support_size=[cap]).fit(X, y),
        objective=partial(_rss, X, y),
        inputs=X,
    )


def sonar(solver: str, data: Data, seed: int) -> Contest:
    """The objective is the median accuracy over 100 splits with 62 test rows."""
    X, y = data.dense("sonar")["X"].astype(float), data.dense("sonar")["y"]
    splits = [*ShuffleSplit(100, test_size=62, random_state=seed).split(X)]

    def fit_all(make: Any) -> list[Any]:
        return [make().fit(X[train], y[train]) for train, _ in splits]

    def accuracy(models: list[Any]) -> float:
        pairs = zip(models, splits, strict=True)
        return np.median([model.score(X[test], y[test]) for model, (_, test) in pairs])

    return Contest(
        peer_name="dense logistic CV",
        ours=partial(fit_all, partial(NonNegativeGarroteClassifier, solver=solver)),
        peer=partial(
            fit_all, lambda: make_pipeline(StandardScaler(), LogisticRegressionCV())
        ),
        objective=accuracy,
        inputs=X,
        remark=lambda models: (
            f"{np.median([len(m.support_) for m in models]):g} features"
        ),
    )


WORKLOADS: dict[str, Workload] = {
    "omp/500x2000": partial(omp, (500, 2000), 100),
    "omp/2000x20000": partial(omp, (2000, 20000), 100),
    "omp/50000x500": partial(omp, (50000, 500), 50),
    "blended/500x2000": blended,
    "cv/grid": partial(sizes, True),
    "cv/omp": partial(sizes, False),
    "planted/150x600": planted,
    "shared/100x500": partial(shared, (100, 500, 10, 8)),
    "shared/200x1000": partial(shared, (200, 1000, 5, 10)),
    "bounds/2000x500": partial(bounded, (2000, 500)),
    "bounds/500x2000": partial(bounded, (500, 2000)),
    "selector/auto": partial(selector, False),
    "selector/given": partial(selector, True),
    "subset/reuters-logistic": partial(reuters, True),
    "subset/reuters-squared": partial(reuters, False),
    **{f"swap/tecator-{cap}": partial(tecator, cap) for cap in [3, 5, 10]},
    **{
        f"garrote/{solver}": partial(sonar, solver)
        for solver in ["fully_corrective", "pairwise", "plain"]
    },
}
