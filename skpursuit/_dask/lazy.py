"""Methods of fitted estimators on Dask collections."""

import copy
import functools
import inspect
from typing import Any, cast

import numpy as np
import scipy.sparse as sp
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from .._utils import Method, as_numbers, is_dask, no_dask_path
from .blocks import RowBlocks, is_dask_frame, offset_keyword
from .condensing import condense
from .pairing import map_paired
from .tasks import shared


def _apply(block: Any, offset: Any, estimator: Any, name: str, empty: Any) -> Any:
    if not block.shape[0]:
        return empty
    result = getattr(estimator, name)(block, **offset_keyword(offset))
    return result.astype(empty.dtype, copy=False)


def _map_rows(estimator: Any, name: str, X: Any, offset: Any) -> Any:
    from dask import array

    blocks = RowBlocks(X)
    # This checks the columns now, and shows what a row of the result is like.
    options = offset_keyword(None if offset is None else 0)
    example = getattr(estimator, name)(blocks.example, **options)
    if not (isinstance(example, np.ndarray) or sp.issparse(example)):
        raise no_dask_path("set_output", "Use set_output(transform='default')")
    # A later fit must not change what the lazy result means.
    frozen = copy.copy(estimator)
    if hasattr(frozen, "n_jobs"):
        frozen.n_jobs = 1
    model, empty = shared(frozen), example[:0]
    results = map_paired(_apply, blocks, model, name, empty, label=name, offset=offset)
    # A frame that is computed together with its offset may have other partitions.
    lengths = [np.nan] * len(results) if is_dask_frame(X) else blocks.lengths
    parts = [
        array.from_delayed(result, (length, *example.shape[1:]), meta=empty)
        for result, length in zip(results, lengths, strict=True)
    ]
    return array.concatenate(parts, allow_unknown_chunksizes=True)


def row_wise(method: Method) -> Method:
    """Make a method that treats each row alone map Dask input to a lazy Dask array."""

    # The one further argument that such a method has.
    name = list(inspect.signature(method).parameters)[-1]

    @functools.wraps(method)
    def wrapped(self: Any, X: Any, *args: Any, **kwargs: Any) -> Any:
        if not is_dask(X):
            return method(self, X, *args, **kwargs)
        offset = kwargs.pop("offset", None)
        if any(value is not None for value in (*args, *kwargs.values())):
            raise no_dask_path(name, "Leave it out")
        return _map_rows(self, method.__name__, X, offset)

    return cast(Method, wrapped)


class DaskRegressorMixin(RegressorMixin):
    """A score that gathers neither predictions nor targets."""

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return the coefficient of determination of the predictions.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their true targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples.

        Returns
        -------
        score : float
            One is perfect, and zero is no better than the mean of y.
        """
        if not is_dask(X):
            weights = as_numbers(sample_weight, "sample_weight")
            return super().score(X, as_numbers(y, "y"), weights)
        return self._dask_score(X, y, sample_weight, None)

    def _dask_score(self, X: Any, y: Any, sample_weight: Any, offset: Any) -> float:
        rows = condense(RowBlocks(X), y, sample_weight, offset, self.predict)
        return float(r2_score(rows.y, rows.X, sample_weight=rows.weights))


class OffsetRegressorMixin(DaskRegressorMixin):
    """The score of a regressor whose `predict` takes an offset."""

    def score(
        self, X: Any, y: Any, sample_weight: Any = None, *, offset: Any = None
    ) -> float:
        """Return the coefficient of determination of the predictions.

        Parameters
        ----------
        X : {array-like, sparse matrix} of shape (n_samples, n_features)
            The samples.
        y : array-like of shape (n_samples,) or (n_samples, n_targets)
            Their true targets.
        sample_weight : array-like of shape (n_samples,), default=None
            Non-negative weights of the samples.
        offset : float or array-like of shape (n_samples,), default=None
            Added to the linear predictor. A model that was fitted with one needs it.

        Returns
        -------
        score : float
            One is perfect, and zero is no better than the mean of y.
        """
        if offset is None:
            return super().score(X, y, sample_weight)
        if is_dask(X):
            return self._dask_score(X, y, sample_weight, offset)
        predictions, weights = (
            self.predict(X, offset=offset),
            as_numbers(sample_weight, "sample_weight"),
        )
        return float(r2_score(as_numbers(y, "y"), predictions, sample_weight=weights))
