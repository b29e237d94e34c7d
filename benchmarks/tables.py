"""Bare linear defaults on real tables, beside R's cv.glmnet."""

import argparse
import statistics
import time
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

import skpursuit as sk

from .corpus import Entry, Part, halves, load, score, split
from .glmnet import cv_glmnet
from .harness import Data, Table, UnavailableError, extra_memory, n_bytes

FAMILIES = {
    "regression": "gaussian",
    "binary": "binomial",
    "multiclass": "multinomial",
    "count": "poisson",
}
COLUMNS = {
    "table": "<18",
    "task": "<12",
    "estimator": "<10",
    "splits": ">7",
    "our score": ">11",
    "peer score": ">11",
    "our features": ">14",
    "peer features": ">14",
    "our ms": ">9",
    "peer ms": ">9",
    "our MB": ">8",
    "input MB": ">10",
}


def estimators(task: str) -> dict[str, Any]:
    if task in ("binary", "multiclass"):
        matching, garrote = (
            sk.MatchingPursuitClassifier,
            sk.NonNegativeGarroteClassifier,
        )
    else:
        loss = "poisson" if task == "count" else "squared_error"
        matching = partial(sk.MatchingPursuitRegressor, loss=loss)
        garrote = partial(sk.NonNegativeGarroteRegressor, loss=loss)
    return {"matching": matching(), "ebic": matching("ebic"), "garrote": garrote()}


def fit(model: Any, train: Part) -> Any:
    with warnings.catch_warnings(action="ignore"):
        return model.fit(train.X, train.y, train.weights, groups=train.groups)


def compare(data: Data, entry: Entry, args: argparse.Namespace) -> list[list[Any]]:
    """Return a line of means over the splits for each estimator."""
    table, models, trials = load(data, entry), estimators(entry.task), defaultdict(list)
    models = {name: models[name] for name in args.estimators}
    for seed in range(args.splits * args.seed, args.splits * (args.seed + 1)):
        train, test = split(table, entry.task, seed)
        fits = {"peer": cv_glmnet(*train, FAMILIES[entry.task])}
        for name, model in models.items():
            # As for the peer, a first small call brings the code into the caches.
            rows = np.unique(train.y, return_index=True)[1][[0, -1] * 10]
            fit(
                model,
                Part(
                    np.arange(60.0).reshape(20, 3) ** 2 % 7, train.y[rows], None, None
                ),
            )
            start = time.perf_counter()
            fit(model, train)
            fits[name] = model.coef_, model.intercept_, time.perf_counter() - start
        for name, (coef, intercept, seconds) in fits.items():
            size = np.count_nonzero(np.atleast_2d(coef).any(axis=0))
            trials[name].append(
                (score(coef, intercept, test, entry.task), size, seconds)
            )
        if sum(seconds for *_, seconds in trials["peer"]) > args.peer_seconds:
            break
    peer, lines = np.mean(trials["peer"], axis=0), []
    for name, model in models.items():
        ours = np.mean(trials[name], axis=0)
        memory = extra_memory(partial(fit, model, train)) if ours[2] < 1 else np.nan
        figures = np.ravel([ours, peer], order="F") * [1, 1, 1, 1, 1e3, 1e3]
        sizes = memory / 1e6, n_bytes(train.X) / 1e6
        lines.append([name, len(trials[name]), *figures, *sizes])
    return lines


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.tables", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="TABLE", help="by default, all")
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--half", choices=["development", "test"], default="test")
    parser.add_argument("--estimators", nargs="+", default=[*estimators("regression")])
    parser.add_argument("--splits", type=int, default=10)
    parser.add_argument("--seed", type=int, default=0, help="other splits")
    parser.add_argument(
        "--peer-seconds",
        type=float,
        default=np.inf,
        help="draw no more splits of a table once the peer has taken this long on it",
    )
    parser.add_argument("--csv", type=Path, help="also write the table to this file")
    args = parser.parse_args(argv)
    data = Data(args.data)
    try:
        entries = halves(data)[args.half]
    except UnavailableError as reason:
        parser.error(str(reason))
    if unknown := set(args.names) - {entry.name for entry in entries}:
        parser.error(f"the {args.half} half has no {', '.join(sorted(unknown))}")

    table, summary = Table(COLUMNS, args.csv), defaultdict(list)
    for entry in [each for each in entries if each.name in (args.names or [each.name])]:
        try:
            lines = compare(data, entry, args)
        except UnavailableError as reason:
            print(f"{entry.name:18}skipped: {reason}")
            continue
        for name, count, ours, peer, *others in lines:
            cells = [f"{ours:.4f}", f"{peer:.4f}", *(f"{each:.1f}" for each in others)]
            table.add([entry.name, entry.task, name, str(count), *cells])
            fraction = max(others[0], 1) / max(others[1], 1)
            summary[name].append((ours - peer, fraction, others[3] / others[2]))
    for name, rows in summary.items():
        differences, fractions, ratios = zip(*rows, strict=True)
        print(
            f"{name}: score {statistics.mean(differences):+.4f} on average, from "
            f"{min(differences):+.3f} to {max(differences):+.3f}; "
            f"{statistics.geometric_mean(fractions):.2f} of the features; "
            f"{statistics.geometric_mean(ratios):.1f} times as fast, "
            f"at least {min(ratios):.1f}"
        )


if __name__ == "__main__":
    main()
