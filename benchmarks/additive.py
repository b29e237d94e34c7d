"""The additive models on real tables, beside boosting, R's earth and the EBM."""

import argparse
import csv
import statistics
import time
import warnings
from collections import defaultdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
)

import skpursuit as sk

from .corpus import Entry, Part, halves, load, raw_split, score, score_raw, split
from .harness import Data, Table, UnavailableError, extra_memory, peer_module
from .rscript import matrix_files, run_r
from .tables import estimators, fit

_MAX_COLUMNS = 300
_TALL = 1_000_000, 20
PEERS = "boosting", "earth", "linear", "ebm"
COLUMNS = {"table": "<18", "rows": ">7", "ours": ">9"}
COLUMNS |= dict.fromkeys(PEERS, ">10") | {"our ms": ">9", "boosting ms": ">13"}
# Pairwise products, as ours may have. Its other settings are the defaults.
_EARTH = """
X <- read_matrix()
family <- arguments[3]
fit <- earth(
    X, read("y"), degree = 2, glm = if (family != "gaussian") list(family = family)
)
writeBin(as.vector(predict(fit, matrix(read("test"), ncol = ncol(X)))), "result")
"""


def _raw(model: Any, X: Any, task: str) -> np.ndarray:
    if task in ("binary", "multiclass"):
        return model.decision_function(X)
    return np.log(model.predict(X)) if task == "count" else model.predict(X)


def _models(task: str) -> dict[str, Any]:
    if task in ("binary", "multiclass"):
        return {
            "ours": sk.AdditivePursuitClassifier(),
            "boosting": HistGradientBoostingClassifier(random_state=0),
        }
    loss = "poisson" if task == "count" else "squared_error"
    return {
        "ours": sk.AdditivePursuitRegressor(loss=loss),
        "boosting": HistGradientBoostingRegressor(loss=loss, random_state=0),
    }


def _ebm(task: str) -> Any:
    glassbox = peer_module("interpret.glassbox", "interpret-core")
    kind = "Classifier" if task == "binary" else "Regressor"
    return getattr(glassbox, f"ExplainableBoosting{kind}")(
        outer_bags=2, interactions=10
    )


def _earth(train: Part, test: Part, task: str) -> float:
    files = matrix_files(train.X) | {"y": train.y, "test": test.X.T}
    family = "binomial" if task == "binary" else "gaussian"
    return score_raw(
        run_r("earth", _EARTH, files, [*train.X.shape, family]), test, task
    )


def compare(table: Part, entry: Entry, args: argparse.Namespace) -> dict[str, float]:
    """Return the mean test scores and seconds. Only some peers take every task."""
    task, trials, models = entry.task, defaultdict(list), _models(entry.task)
    runs_slow_peers = task in ("regression", "binary") and not args.recorded
    if entry.name in args.ebm and runs_slow_peers:
        models["ebm"] = _ebm(task)
    frame = peer_module("pandas", "pandas").DataFrame(table.X)
    texts = frame.select_dtypes(exclude=["number", "bool"]).columns
    raw_table = table._replace(X=frame.astype(dict.fromkeys(texts, "category")))
    for seed in range(args.splits if len(table.y) < 2000 else 1):
        train, test = raw_split(raw_table, task, seed)
        for name, model in models.items():
            options = {"groups": train.groups} if name == "ours" else {}
            start = time.perf_counter()
            model.fit(train.X, train.y, sample_weight=train.weights, **options)
            trials[f"{name} ms"].append(1e3 * (time.perf_counter() - start))
            trials[name].append(score_raw(_raw(model, test.X, task), test, task))
        train, test = split(table, task, seed)
        linear = fit(estimators(task)["matching"], train)
        trials["linear"].append(score(linear.coef_, linear.intercept_, test, task))
        if runs_slow_peers:
            trials["earth"].append(_earth(train, test, task))
    return {name: statistics.mean(values) for name, values in trials.items()}


def _recorded(path: Path | None) -> dict[str, dict[str, float]]:
    """Return the scores that an earlier table has for earth and the EBM."""
    rows = csv.DictReader(path.read_text().splitlines() if path else [])
    return {
        row["table"]: {peer: float(row[peer]) for peer in ("earth", "ebm") if row[peer]}
        for row in rows
    }


def _friedman(n_rows: int, n_columns: int) -> tuple[np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.random((n_rows, n_columns))
    y = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2
    return X, y + 10 * X[:, 3] + 5 * X[:, 4] + rng.standard_normal(n_rows)


def tall(n_rows: int, n_columns: int) -> None:
    """Print the time, memory and R2 on Friedman's first function."""
    X, y = _friedman(n_rows + 10_000, n_columns)
    train = X[:n_rows], y[:n_rows]
    for name, model in _models("regression").items():
        start = time.perf_counter()
        model.fit(*train)
        seconds, r2 = time.perf_counter() - start, model.score(X[n_rows:], y[n_rows:])
        line = f"{n_rows} x {n_columns}, {name}: {seconds:.1f} s, R2 {r2:.3f}"
        if name == "ours":
            memory = extra_memory(partial(model.fit, *train)) / train[0].nbytes
            line += f", {memory:.1f} times X"
        print(line, flush=True)


def _print_overall(results: dict[str, dict[str, float]]) -> None:
    for peer in PEERS:
        if leads := {t: r["ours"] - r[peer] for t, r in results.items() if peer in r}:
            median, worst = statistics.median(leads.values()), min(leads, key=leads.get)
            print(f"Lead on {peer}: median {median:+.3f}, {worst} {leads[worst]:+.3f}")
    if speeds := [each["boosting ms"] / each["ours ms"] for each in results.values()]:
        print(f"Times faster than boosting: {statistics.geometric_mean(speeds):.2f}")


def tables(args: argparse.Namespace) -> None:
    """Print a row for each table, and then the leads and the speed over all."""
    # The recorded file may be the one that is about to be written.
    recorded, results, data = _recorded(args.recorded), {}, Data(args.data)
    entries, output = halves(data)[args.half], Table(COLUMNS, args.csv)
    for entry in entries:
        if entry.name not in (args.names or [entry.name]):
            continue
        if (table := load(data, entry)).X.shape[1] <= _MAX_COLUMNS:
            with warnings.catch_warnings(action="ignore"):
                means = compare(table, entry, args) | recorded.get(entry.name, {})
            scores = [f"{means[n]:.4f}" if n in means else "" for n in ["ours", *PEERS]]
            times = [f"{means[name]:.0f}" for name in ["ours ms", "boosting ms"]]
            output.add([entry.name, str(len(table.y)), *scores, *times])
            results[entry.name] = means
    _print_overall(results)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(
        "python -m benchmarks.additive", description=__doc__
    )
    parser.add_argument(
        "names", nargs="*", metavar="TABLE", help="by default, all and a million rows"
    )
    parser.add_argument("--data", type=Path, help="the folder of public data sets")
    parser.add_argument("--half", choices=["development", "test"], default="test")
    parser.add_argument("--splits", type=int, default=5, help="of a small table")
    parser.add_argument("--ebm", nargs="*", default=[], help="the tables for the EBM")
    parser.add_argument(
        "--recorded",
        type=Path,
        metavar="CSV",
        help="copy the scores of earth and the EBM from this run on the same splits",
    )
    parser.add_argument(
        "--tall",
        nargs=2,
        type=int,
        action="append",
        metavar=("ROWS", "COLUMNS"),
        help="only generated data of this shape; may be repeated",
    )
    parser.add_argument("--csv", type=Path, help="also write the table to this file")
    args = parser.parse_args(argv)
    try:
        # A first fit imports modules and starts threads.
        X, y = _friedman(500, 5)
        for model in _models("regression").values():
            model.fit(peer_module("pandas", "pandas").DataFrame(X), y)
        if not args.tall:
            tables(args)
    except UnavailableError as reason:
        parser.error(str(reason))
    for shape in args.tall or ([] if args.names else [_TALL]):
        tall(*shape)


if __name__ == "__main__":
    main()
