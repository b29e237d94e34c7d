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


class Part(NamedTuple):
    """Some rows, ready to fit. Counts with an exposure are rates with weights."""

    X: Any
    y: np.ndarray
    weights: np.ndarray | None
    groups: np.ndarray | None


def halves(data: Data) -> dict[str, list[Entry]]:
    """Deal the tables of each task, in the order of their names, into two halves."""
    index = peer_module("pandas", "pandas").read_csv(data.path("corpus/index.csv"))
    entries = [
        Entry(row["name"], row.task, "corpus", row.target, row.exposure, row.groups)
        for _, row in index.fillna("").iterrows()
        if row.task in TASKS
    ]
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
        y = file["y"]
    else:
        X = peer_module("pandas", "pandas").read_csv(data.path(f"{stem}.csv.gz"))
        X = X.sample(_MAX_ROWS, random_state=0) if len(X) > _MAX_ROWS else X
        y = X.pop(entry.target).to_numpy()
        if entry.exposure:
            weights = X.pop(entry.exposure).to_numpy(float)
            y = y / weights
        if entry.groups:
            groups = np.unique(X.pop(entry.groups), return_inverse=True)[1]
    if entry.task in ("regression", "count"):
        return Part(X, y.astype(float), weights, groups)
    _, y, counts = np.unique(y, return_inverse=True, return_counts=True)
    # glmnet refuses a fold in which a class has fewer than two rows.
    table = _take(Part(X, y, weights, groups), np.flatnonzero(counts[y] >= 8))
    return table._replace(y=np.unique(table.y, return_inverse=True)[1])


def _take(table: Part, rows: np.ndarray) -> Part:
    return Part._make(
        None if each is None else getattr(each, "iloc", each)[rows] for each in table
    )


def split(table: Part, task: str, seed: int) -> tuple[Part, Part]:
    """Split 70 to 30, then impute and encode a frame by its training rows."""
    rows = np.arange(len(table.y))
    if table.groups is None:
        strata = table.y if task in ("binary", "multiclass") else None
        parts = train_test_split(
            rows, test_size=0.3, random_state=seed, stratify=strata
        )
    else:
        splitter = GroupShuffleSplit(1, test_size=0.3, random_state=seed)
        parts = next(splitter.split(rows, groups=table.groups))
    train, test = (_take(table, part) for part in parts)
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
    """Return R2, the Poisson deviance explained, or minus the log loss."""
    raw = test.X @ np.atleast_2d(coef).T + intercept
    if task == "regression":
        return r2_score(test.y, raw[:, 0])
    if task == "count":
        means = np.exp(raw[:, 0])
        return d2_tweedie_score(test.y, means, sample_weight=test.weights, power=1)
    if task == "binary":
        raw = np.column_stack([np.zeros(len(raw)), raw])
    return log_softmax(raw, axis=1)[np.arange(len(raw)), test.y].mean()
