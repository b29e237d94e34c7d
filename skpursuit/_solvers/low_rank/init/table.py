"""The starts, in order. The first that applies is used."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from . import heavy_columns, least_squares, pivoted_columns, ridge, row_sample, spectral
from .task import Started, StartTask


class _Start(NamedTuple):
    name: str
    applies: Callable[[StartTask], bool]
    run: Callable[[StartTask], Started]


def _validated(task: StartTask) -> Started:
    assert task.validated is not None
    task.factors.assign(task.validated)
    return task.factors, task.options


def _as_built(task: StartTask) -> Started:
    """Leave it to the loop to add atoms."""
    ramp = task.is_cold and task.factors.is_plain
    return task.factors, replace(task.options, ramp=ramp)


_STARTS = [
    _Start("validated", lambda task: task.validated is not None, _validated),
    _Start("tuned_ridge", ridge.needs_tuning, ridge.tuned_start),
    _Start("ridge_path", ridge.needs_path, ridge.path_start),
    _Start("given", lambda task: task.factors.rank > task.factors.n_given, _as_built),
    _Start("spectral", spectral.applies, spectral.start),
    _Start("least_squares", least_squares.applies, least_squares.start),
    _Start("row_sample", row_sample.applies, row_sample.start),
    _Start("heavy_columns", heavy_columns.applies, heavy_columns.start),
    _Start("pivoted_columns", pivoted_columns.applies, pivoted_columns.start),
    _Start("greedy", lambda task: True, _as_built),
]


def start_factors(task: StartTask) -> Started:
    """Return factors of all the data under their penalty, for `factorize` to finish."""
    start = next(start for start in _STARTS if start.applies(task))
    factors, options = start.run(task)
    return factors, replace(options, start=start.name)
