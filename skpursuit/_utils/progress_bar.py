"""A progress bar that solvers report to without knowing whether there is one."""

import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any


class _Current(threading.local):
    bar: Any = None
    unit = 1.0
    #: While recording: the seconds, loss and atoms at each report.
    rows: list[tuple[float, float, int]] | None = None
    began = 0.0


_current = _Current()


@contextmanager
def progress(estimator: Any) -> Iterator[None]:
    """Show a bar for the calling thread's reports, if the estimator is verbose."""
    outer, bar = (_current.bar, _current.unit), None
    if estimator.verbose:
        with warnings.catch_warnings():
            # In a notebook without widgets, tqdm warns and then draws text.
            warnings.filterwarnings("ignore", message="IProgress not found")
            from tqdm.auto import tqdm

        # Its monitor is a thread that would outlive the fit.
        quiet = type("tqdm", (tqdm,), {"monitor_interval": 0})
        bar = quiet(desc=type(estimator).__name__, miniters=1)
    _current.bar, _current.unit = bar, 1.0
    try:
        yield
    finally:
        _current.bar, _current.unit = outer
        if bar is not None:
            bar.close()


@contextmanager
def recording() -> Iterator[list[tuple[float, float, int]]]:
    """Collect the reports of the last run that the calling thread makes."""
    _current.rows, _current.began = [], time.perf_counter()
    try:
        yield _current.rows
    finally:
        _current.rows = None


def set_loss_unit(unit: float) -> None:
    """Begin a run, in which a loss of 1 is `unit` in the units of ``loss_curve_``."""
    _current.unit = unit
    if _current.rows:
        _current.rows.clear()


def report_result(loss: float, n_atoms: int, route: str = "") -> None:
    """Leave the bar on the fitted model, whose loss is in the user's units."""
    _current.unit = 1.0
    report(loss, n_atoms, steps=0)
    if route and _current.bar is not None:
        _current.bar.set_postfix_str(f"{_current.bar.postfix}, route={route}")


def report(loss: float, n_atoms: int, steps: int = 1) -> None:
    """Count iterations, and show where they have led."""
    if _current.rows is not None:
        seconds = time.perf_counter() - _current.began
        _current.rows.append((seconds, float(loss) * _current.unit, n_atoms))
    if _current.bar is not None:
        text = f"loss={float(loss) * _current.unit:.5g}, atoms={n_atoms}"
        _current.bar.set_postfix_str(text, refresh=False)
        _current.bar.update(steps)
