"""Bare defaults on real counts, amounts and survival times, beside glmnet and glum."""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import skpursuit as sk

from .corpus import POWERS, Part, indexed, load, score, split
from .glmnet import TimedFit, cv_glmnet
from .harness import Data, Table, UnavailableError, peer_module
from .tables import fit

TASKS = "count", "amount", "survival"
LOSSES = {"count": "poisson", "gamma": "gamma", "tweedie": "tweedie", "survival": "cox"}
COLUMNS = {
    "table": "<18",
    "loss": "<9",
    "peer": "<10",
    "splits": ">7",
    "our score": ">11",
    "peer score": ">11",
    "our features": ">14",
    "peer features": ">14",
    "our ms": ">9",
    "peer ms": ">10",
}
Fitter = Callable[[Part, str], TimedFit]


def _ours(train: Part, task: str) -> TimedFit:
    if task == "survival":
        model: Any = sk.MatchingPursuitCox()
    else:
        model = sk.MatchingPursuitRegressor(loss=LOSSES[task], power=POWERS["tweedie"])
    # As for the peers, a first call brings the code into the caches.
    fit(model, train)
    start = time.perf_counter()
    fit(model, train)
    return TimedFit(model.coef_, model.intercept_, time.perf_counter() - start)


def _glmnet(train: Part, task: str) -> TimedFit:
    return cv_glmnet(*train, LOSSES[task])


def _glum(train: Part, task: str) -> TimedFit:
    """Fit the cross-validated lasso on standardized columns, as glmnet does."""
    glum = peer_module("glum", "glum")
    make = partial(
        glum.GeneralizedLinearRegressorCV,
        family=glum.TweedieDistribution(POWERS[task]),
        link="log",
        l1_ratio=1,
        scale_predictors=True,
    )
    with warnings.catch_warnings(action="ignore"):
        make(n_alphas=2).fit(np.arange(60.0).reshape(20, 3) % 7, np.arange(1.0, 21))
        start = time.perf_counter()
        model = make().fit(train.X, train.y, train.weights)
    return TimedFit(model.coef_, model.intercept_, time.perf_counter() - start)


#: Each peer, and the tasks that it is run on.
PEERS: dict[str, tuple[Fitter, list[str]]] = {
    "cv.glmnet": (_glmnet, list(LOSSES)),
    "glum": (_glum, ["gamma", "tweedie"]),
}


def _task(name: str, y: np.ndarray) -> str:
    if name != "amount":
        return name
    return "gamma" if y.all() else "tweedie"


def compare(
    table: Part, task: str, peer: Fitter, args: argparse.Namespace
) -> list[str]:
    """Return the number of splits, and both sides' mean score, size and time."""
    trials, peer_seconds = [], 0.0
    for seed in range(args.splits * args.seed, args.splits * (args.seed + 1)):
        train, test = split(table, task, seed)
        fits = _ours(train, task), peer(train, task)
        trials.append(
            [score(each.coef, each.intercept, test, task) for each in fits]
            + [np.count_nonzero(each.coef) for each in fits]
            + [1e3 * each.seconds for each in fits]
        )
        peer_seconds += fits[1].seconds
        if peer_seconds > args.peer_seconds:
            break
    means = np.mean(trials, axis=0)
    return [str(len(trials)), *map(format, means, [".4f"] * 2 + [".1f"] * 4)]


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.losses", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TABLE", help="by default, all")
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--peers", nargs="+", choices=PEERS, default=list(PEERS))
    parser.add_argument("--splits", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0, help="other splits")
    parser.add_argument(
        "--peer-seconds",
        type=float,
        default=np.inf,
        help="draw no more splits of a table once a peer has taken this long on it",
    )
    parser.add_argument("--csv", type=Path, help="also write the table to this file")
    args = parser.parse_args(argv)
    data = Data(args.data)
    try:
        entries = {entry.name: entry for entry in indexed(data, TASKS)}
    except UnavailableError as reason:
        parser.error(str(reason))
    if unknown := set(args.names) - set(entries):
        parser.error(f"no such table: {', '.join(sorted(unknown))}")

    results = Table(COLUMNS, args.csv)
    for name in args.names or entries:
        table = load(data, entries[name])
        task = _task(entries[name].task, table.y)
        for peer in args.peers:
            fitter, tasks = PEERS[peer]
            if task not in tasks:
                continue
            try:
                cells = compare(table, task, fitter, args)
            except UnavailableError as reason:
                print(f"{name:18}skipped: {reason}")
            else:
                results.add([name, LOSSES[task], peer, *cells])


if __name__ == "__main__":
    main()
