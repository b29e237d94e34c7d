"""Find the model inside a pipeline or a search, and what reaches it."""

from typing import Any, NamedTuple

from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._utils import column_names, names_or_numbers
from ..linear_model import PursuitCV, PursuitSelector


class LastStep(NamedTuple):
    """A model, the samples as it gets them, and their column names if they have any."""

    estimator: Any
    X: Any
    feature_names: Any


def _names_out(head: Pipeline, names: Any) -> Any:
    """Follow names through the steps. After one without any, a later may give some."""
    for _, step in head.steps:
        if step is None or isinstance(step, str):
            continue
        try:
            names = step.get_feature_names_out(names)
        except (AttributeError, ValueError):
            names = None
    is_numbered = names is None or list(names) == names_or_numbers(None, len(names))
    return None if is_numbered else names


def last_step(estimator: Any, X: Any = None, y: Any = None) -> LastStep:
    """Go through any pipelines, searches and a `PursuitSelector`, but no `PursuitCV`.

    If X is given, a pipeline that is not fitted has a copy of its first steps fitted.
    """
    names = None
    while True:
        if isinstance(estimator, Pipeline):
            if len(estimator) > 1:
                head = estimator[:-1]
                try:
                    check_is_fitted(estimator)
                except NotFittedError:
                    if X is None:
                        raise
                    X = (head := clone(head)).fit_transform(X, y)
                else:
                    X = None if X is None else head.transform(X)
                names = _names_out(head, names)
            estimator = estimator[-1]
        elif isinstance(estimator, PursuitSelector):
            check_is_fitted(estimator)
            estimator = estimator.estimator_
        elif hasattr(estimator, "refit") and hasattr(estimator, "estimator"):
            check_is_fitted(estimator)
            if not estimator.refit:
                raise ValueError("estimator is a search with no model; set refit=True.")
            estimator = estimator.best_estimator_
        else:
            break
    for own in column_names(X), getattr(estimator, "feature_names_in_", None), names:
        if own is not None:
            return LastStep(estimator, X, own)
    return LastStep(estimator, X, None)


def linear_step(estimator: Any, X: Any, y: Any) -> LastStep:
    """As `last_step`, but a `PursuitCV` gives way to the model that it chose."""
    step = last_step(estimator, X, y)
    if not isinstance(step.estimator, PursuitCV):
        return step
    check_is_fitted(step.estimator)
    return step._replace(estimator=step.estimator.best_estimator_)
