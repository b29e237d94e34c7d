"""The real tables on which the linear defaults are judged, and their splits."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import log_softmax
from sklearn.compose import make_column_selector, make_column_transformer
from sklearn.impute import SimpleImputer
from sklearn.metrics import d2_tweedie_score, r2_score
from sklearn.model_selection import GroupShuffleSplit, train_test_split
from sklearn.preprocessing import OneHotEncoder

from .harness import Data, peer_module

TASKS = "regression", "binary", "multiclass", "count"
#: The power of each deviance. Amounts are "tweedie" if some are zero, or else "gamma".
POWERS = {"count": 1, "tweedie": 1.5, "gamma": 2}
# The files of the folder "tables", which has no index.
_OTHER_TABLES = {
    "regression": ["ames", "claims", "crime", "eye", "gasoline", "riboflavin"],
    "binary": ["adult", "colon", "credit", "golub", "spambase"],
}
# A longer table is sampled, so that the peer finishes within minutes.
_MAX_ROWS = 20_000


class Entry(NamedTuple):
    """A table, and the roles of its columns."""

    name: str
    task: str
    folder: str = "tables"
    target: str = "target"
    exposure: str = ""
    groups: str = ""
    event: str = ""


class Part(NamedTuple):
    """Some rows, ready to fit. A target with an exposure is a rate with weights."""

    X: Any
    y: np.ndarray
    weights: np.ndarray | None
    groups: np.ndarray | None


def indexed(data: Data, tasks: tuple[str, ...]) -> list[Entry]:
    """List the tables of the folder "corpus" that have one of some tasks."""
    index = peer_module("pandas", "pandas").read_csv(data.path("corpus/index.csv"))
    roles = ["target", "exposure", "groups", "event"]
    return [
        Entry(row["name"], row.task, "corpus", *row[roles])
        for _, row in index.fillna("").iterrows()
        if row.task in tasks
    ]


def halves(data: Data) -> dict[str, list[Entry]]:
    """Deal the tables of each task, in the order of their names, into two halves."""
    entries = indexed(data, TASKS)
    entries += [Entry(n, task) for task, names in _OTHER_TABLES.items() for n in names]
    entries.sort(key=lambda entry: (TASKS.index(entry.task), entry.name))
    return {"development": entries[::2], "test": entries[1::2]}


def load(data: Data, entry: Entry) -> Part:
    """Return a whole table, whose X may be a raw frame."""
    weights = groups = None
    stem = f"{entry.folder}/{entry.name}"
    if data.path(entry.folder).joinpath(f"{entry.name}.npz").exists():
        file = data.dense(stem)
        if "X" in file:
            X = file["X"].astype(float)
        else:
            parts = file["data"].astype(float), file["indices"], file["indptr"]
            X = sp.csr_array(parts, shape=tuple(file["shape"]))
        y = np.column_stack([file["y"], file["event"]]) if entry.event else file["y"]
    else:
        X = peer_module("pandas", "pandas").read_csv(data.path(f"{stem}.csv.gz"))
        X = X.sample(_MAX_ROWS, random_state=0) if len(X) > _MAX_ROWS else X
        y = X.pop(entry.target).to_numpy()
        if entry.event:
            y = np.column_stack([y, X.pop(entry.event)])
        if entry.exposure:
            weights = X.pop(entry.exposure).to_numpy(float)
            y = y / weights
        if entry.groups:
            groups = np.unique(X.pop(entry.groups), return_inverse=True)[1]
    if entry.task not in ("binary", "multiclass"):
        return Part(X, y.astype(float), weights, groups)
    _, y, counts = np.unique(y, return_inverse=True, return_counts=True)
    # glmnet refuses a fold in which a class has fewer than two rows.
    table = _take(Part(X, y, weights, groups), np.flatnonzero(counts[y] >= 8))
    return table._replace(y=np.unique(table.y, return_inverse=True)[1])


def _take(table: Part, rows: np.ndarray) -> Part:
    return Part._make(
        None if each is None else getattr(each, "iloc", each)[rows] for each in table
    )


def raw_split(table: Part, task: str, seed: int) -> tuple[Part, Part]:
    """Split 70 to 30."""
    rows = np.arange(len(table.y))
    if table.groups is None:
        strata = table.y if task in ("binary", "multiclass") else None
        parts = train_test_split(
            rows, test_size=0.3, random_state=seed, stratify=strata
        )
    else:
        splitter = GroupShuffleSplit(1, test_size=0.3, random_state=seed)
        parts = next(splitter.split(rows, groups=table.groups))
    return _take(table, parts[0]), _take(table, parts[1])


def split(table: Part, task: str, seed: int) -> tuple[Part, Part]:
    """Split, then impute and encode a frame by its training rows."""
    train, test = raw_split(table, task, seed)
    if not hasattr(table.X, "iloc"):
        return train, test
    prepare = make_column_transformer(
        (
            SimpleImputer(strategy="median"),
            make_column_selector(dtype_include="number"),
        ),
        (
            OneHotEncoder(handle_unknown="ignore", sparse_output=False),
            make_column_selector(dtype_exclude="number"),
        ),
    ).fit(train.X)
    train, test = (part._replace(X=prepare.transform(part.X)) for part in (train, test))
    return train, test


def score(coef: np.ndarray, intercept: Any, test: Part, task: str) -> float:
    """Score a linear model."""
    return score_raw(test.X @ np.atleast_2d(coef).T + intercept, test, task)


def _concordance(risks: np.ndarray, times: np.ndarray, events: np.ndarray) -> float:
    """Return Harrell's C. A time that is censored at an event counts as later."""
    is_event = events == 1
    own = times[is_event, None]
    is_earlier = (own < times) | ((own == times) & ~is_event)
    return (np.sign(risks[is_event, None] - risks)[is_earlier].mean() + 1) / 2


def score_raw(raw: np.ndarray, test: Part, task: str) -> float:
    """Return R2, the deviance explained, the concordance, or minus the log loss."""
    raw = raw.reshape(len(raw), -1)
    if task == "regression":
        return r2_score(test.y, raw[:, 0])
    if task in POWERS:
        means, power = np.exp(raw[:, 0]), POWERS[task]
        return d2_tweedie_score(test.y, means, sample_weight=test.weights, power=power)
    if task == "survival":
        return _concordance(raw[:, 0], *test.y.T)
    if task == "binary":
        raw = np.column_stack([np.zeros(len(raw)), raw])
    return log_softmax(raw, axis=1)[np.arange(len(raw)), test.y].mean()
