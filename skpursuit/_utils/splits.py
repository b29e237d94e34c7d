"""The user's `cv` and `groups`."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any

import numpy as np
from sklearn.model_selection import check_cv

from .input import as_labels


def check_splitter(cv: Any) -> None:
    """Require None, a number of folds, a splitter or some splits."""
    is_count = isinstance(cv, Integral) and int(cv) >= 2
    is_splits = hasattr(cv, "split") or isinstance(cv, Iterable)
    if not (cv is None or is_count or is_splits) or isinstance(cv, str):
        raise ValueError(
            "cv must be None, a number of folds of at least 2, a splitter or a list of "
            f"splits; got {cv!r}."
        )


def check_row_groups(groups: Any, n_samples: int) -> np.ndarray | None:
    """Number the groups of rows from zero."""
    if groups is None:
        return None
    labels = np.asarray(as_labels(groups))
    if labels.shape != (n_samples,):
        raise ValueError(
            f"groups must have one label for each of the {n_samples} samples; got "
            f"shape {labels.shape}. For groups of columns, use feature_groups."
        )
    try:
        if not (labels == labels).all():
            raise TypeError
        numbers = np.unique(labels, return_inverse=True)[1]
    except TypeError:
        raise ValueError(
            "groups has missing labels, or labels of mixed types; give each sample a "
            "number or a string."
        ) from None
    if numbers.max() == 0:
        raise ValueError("groups has a single label, so no group can be held out.")
    return numbers


def _row_indices(part: Any, n_samples: int) -> np.ndarray:
    try:
        rows = np.arange(n_samples)[np.asarray(part) if len(part) else slice(0)]
        return rows.reshape(len(rows))
    except (IndexError, TypeError, ValueError):
        raise ValueError(
            f"cv must give pairs of training and test indices below {n_samples}."
        ) from None


def make_splits(
    cv: Any, X: Any, y: np.ndarray, groups: np.ndarray | None, classifier: bool
) -> Any:
    """Return pairs of indices; None; or a number of folds to deal groups into."""
    if cv is None or (isinstance(cv, Integral) and groups is not None):
        return cv
    options = {} if groups is None else {"groups": groups}
    return [
        tuple(_row_indices(part, len(y)) for part in (train, test))
        for train, test in check_cv(cv, y, classifier=classifier).split(X, y, **options)
    ]
