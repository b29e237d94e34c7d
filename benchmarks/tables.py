"""Bare linear defaults on real tables, beside the cross-validated lasso."""

import argparse
import statistics
import time
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.base import is_classifier
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LassoCV, LogisticRegressionCV
from sklearn.metrics import log_loss
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import skpursuit as sk

from .harness import Data, Table, UnavailableError, peer_module

#: These ship with scikit-learn, so they need no folder.
BUNDLED = {"diabetes": load_diabetes, "cancer": load_breast_cancer}
REGRESSIONS = [
    "diabetes",
    "ames",
    "crime",
    "claims",
    "gasoline",
    "riboflavin",
    "eye",
    "tecator",
]
CLASSIFICATIONS = ["cancer", "adult", "spambase", "credit", "colon", "golub", "sonar"]
REGRESSORS = {
    "matching": sk.MatchingPursuitRegressor,
    "ebic": partial(sk.MatchingPursuitRegressor, "ebic"),
    "blended": sk.BlendedPursuitRegressor,
    "garrote": sk.NonNegativeGarroteRegressor,
}
CLASSIFIERS = {
    "matching": sk.MatchingPursuitClassifier,
    "ebic": partial(sk.MatchingPursuitClassifier, "ebic"),
    "garrote": sk.NonNegativeGarroteClassifier,
}
COLUMNS = {
    "table": "<12",
    "estimator": "<10",
    "splits": ">7",
    "our score": ">11",
    "peer score": ">11",
    "our features": ">14",
    "peer features": ">14",
    "our ms": ">9",
    "peer ms": ">9",
    "ratio": ">8",
}


def load(data: Data, name: str) -> tuple[Any, np.ndarray]:
    """Return a raw frame and its target."""
    pandas = peer_module("pandas", "pandas")
    if name in BUNDLED:
        X, y = BUNDLED[name](return_X_y=True, as_frame=True)
        return X, y.to_numpy()
    if name in ("tecator", "sonar"):
        table = data.dense(name)
        y = table["y"][:, 1].astype(float) if name == "tecator" else table["y"]
        return pandas.DataFrame(table["X"].astype(float)).add_prefix("x"), y
    frame = pandas.read_csv(data.path(f"tables/{name}.csv.gz"))
    return frame.drop(columns="target"), frame["target"].to_numpy()


def split(X: Any, y: np.ndarray, classifies: bool, seed: int) -> list[np.ndarray]:
    """Split 70 to 30, then fill the gaps, encode and scale by the training rows."""
    train, test, *targets = train_test_split(
        X, y, test_size=0.3, random_state=seed, stratify=y if classifies else None
    )
    columns = make_column_transformer(
        (
            SimpleImputer(strategy="median"),
            make_column_selector(dtype_include="number"),
        ),
        (
            OneHotEncoder(handle_unknown="ignore", sparse_output=False),
            make_column_selector(dtype_exclude="number"),
        ),
    )
    prepare = make_pipeline(columns, StandardScaler()).fit(train)
    return [prepare.transform(train), prepare.transform(test), *targets]


def make_peer(classifies: bool, n_rows: int) -> Any:
    if not classifies:
        return LassoCV()
    # At the weakest penalties, liblinear takes minutes on a tall table.
    solver = "saga" if n_rows > 1000 else "liblinear"
    return LogisticRegressionCV(
        l1_ratios=[1], solver=solver, scoring="neg_log_loss", random_state=0
    )


def trial(model: Any, parts: list[np.ndarray]) -> tuple[float, int, float]:
    """Return the test R2 or log loss, the features in use, and the seconds to fit."""
    X_train, X_test, y_train, y_test = parts
    start = time.perf_counter()
    model.fit(X_train, y_train)
    seconds = time.perf_counter() - start
    if is_classifier(model):
        score = log_loss(y_test, model.predict_proba(X_test))
    else:
        score = model.score(X_test, y_test)
    return score, np.count_nonzero(model.coef_), seconds


def compare(data: Data, name: str, args: argparse.Namespace) -> dict[str, np.ndarray]:
    """Return the trials of the peer and of each estimator, a row for each split."""
    (X, y), classifies = load(data, name), name in CLASSIFICATIONS
    trials = defaultdict(list)
    for seed in range(10 * args.seed, 10 * args.seed + 10):
        parts = split(X, y, classifies, seed)
        for label, make in (CLASSIFIERS if classifies else REGRESSORS).items():
            trials[label].append(trial(make(), parts))
        with warnings.catch_warnings(action="ignore"):
            trials["peer"].append(trial(make_peer(classifies, len(parts[0])), parts))
        if sum(seconds for *_, seconds in trials["peer"]) > args.peer_seconds:
            break
        # BLAS threads spin for a while after a call, and would slow the next one.
        time.sleep(0.1)
    return {label: np.array(rows) for label, rows in trials.items()}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.tables", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TABLE", help="by default, all")
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--seed", type=int, default=0, help="another ten splits")
    parser.add_argument(
        "--peer-seconds",
        type=float,
        default=np.inf,
        help="draw no more splits of a table once the peer has taken this long on it",
    )
    parser.add_argument("--csv", type=Path, help="also write the table to this file")
    args = parser.parse_args(argv)
    if unknown := set(args.names) - {*REGRESSIONS, *CLASSIFICATIONS}:
        parser.error(f"no table is named {', '.join(sorted(unknown))}")

    table, summary = Table(COLUMNS, args.csv), defaultdict(list)
    for name in args.names or REGRESSIONS + CLASSIFICATIONS:
        try:
            trials = compare(Data(args.data), name, args)
        except UnavailableError as reason:
            print(f"{name:12}skipped: {reason}")
            continue
        peer_score, peer_size, peer_time = trials.pop("peer").mean(axis=0)
        for label, rows in trials.items():
            score, size, seconds = rows.mean(axis=0)
            ratio = peer_time / seconds
            table.add(
                [
                    name,
                    label,
                    str(len(rows)),
                    *(f"{each:.3f}" for each in (score, peer_score)),
                    *(f"{each:.1f}" for each in (size, peer_size)),
                    *(f"{1e3 * each:.0f}" for each in (seconds, peer_time)),
                    f"{ratio:.1f}",
                ]
            )
            measure = "R2" if name in REGRESSIONS else "log loss"
            share = max(size, 1) / max(peer_size, 1)
            summary[label, measure].append((score - peer_score, share, ratio))
    for (label, measure), rows in summary.items():
        differences, shares, ratios = zip(*rows, strict=True)
        print(
            f"{label}: {measure} {statistics.mean(differences):+.3f} on average, from "
            f"{min(differences):+.3f} to {max(differences):+.3f}; "
            f"{statistics.geometric_mean(shares):.2f} of the features; "
            f"{statistics.geometric_mean(ratios):.1f} times as fast, "
            f"at least {min(ratios):.1f}"
        )


if __name__ == "__main__":
    main()
