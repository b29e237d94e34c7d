"""Find or make the axes that a display draws on."""

import math
import weakref
from collections.abc import Iterable
from typing import Any

import numpy as np

from .._utils import as_text, shorten

# Values that span more than this factor are easier to read on a logarithmic axis.
LOG_SCALE_RATIO = 30
# The most characters of a name, and the inches that one takes.
_MAX_NAME, _CHARACTER_INCHES = 36, 0.08
#: Options for a user's text. Without them matplotlib reads "$" as the start of math.
AS_TYPED = {"parse_math": False, "usetex": False}
# The fraction of its cell that an inset leaves free on each side, for ticks and a
# title.
_INSET_MARGIN = 0.12

# The lines that have a user's text as their label, from any display.
_named_lines: weakref.WeakSet[Any] = weakref.WeakSet()


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "skpursuit.plotting needs matplotlib; run `pip install matplotlib`."
        ) from error
    return pyplot


def short_name(name: Any, width: int = _MAX_NAME) -> str:
    """Write a user's name on one line, of a length that a figure can hold."""
    return shorten(as_text(name), width)


def label_inches(labels: Iterable[str]) -> float:
    """Estimate the width of the longest label, for the size of a new figure."""
    return _CHARACTER_INCHES * max(map(len, labels), default=0)


def _insets(ax: Any, count: int, shape: tuple[int, int]) -> list[Any]:
    """Divide an axes that is in no grid, such as one from ``add_axes``."""
    height, width = 1 / shape[0], 1 / shape[1]
    inner = 1 - 2 * _INSET_MARGIN
    insets = []
    for index in range(count):
        row, column = divmod(index, shape[1])
        left = (column + _INSET_MARGIN) * width
        bottom = 1 - (row + 1 - _INSET_MARGIN) * height
        insets.append(ax.inset_axes((left, bottom, inner * width, inner * height)))
    return insets


def panels(
    ax: Any, count: int = 1, per_row: int = 1, size: tuple[float, float] = (6.4, 4.2)
) -> np.ndarray:
    """Return `count` axes: those given, parts of the one given, or a new figure's."""
    per_row = min(per_row, count)
    shape = math.ceil(count / per_row), per_row
    if ax is None:
        inches = size[0] * shape[1], size[1] * shape[0]
        figure = _pyplot().figure(figsize=inches, layout="constrained")
        grid = figure.add_gridspec(*shape)
    else:
        axes = np.array(ax, dtype=object).ravel()
        if not all(hasattr(item, "get_subplotspec") for item in axes):
            raise TypeError(f"ax must be matplotlib axes or None; got {ax!r}.")
        if len(axes) == count:
            return axes
        if len(axes) != 1:
            raise ValueError(f"ax must be one axes, or {count}; got {len(axes)}.")
        (whole,) = axes
        whole.set_axis_off()
        if whole.get_subplotspec() is None:
            return np.array(_insets(whole, count, shape), dtype=object)
        figure, grid = whole.figure, whole.get_subplotspec().subgridspec(*shape)
    return np.array([figure.add_subplot(grid[i]) for i in range(count)], dtype=object)


def tune_ticks(ax: Any, **options: Any) -> None:
    """Tune the default horizontal ticks. Those of a user's scale or choice stay."""
    from matplotlib.ticker import MaxNLocator

    locator = ax.xaxis.get_major_locator()
    if isinstance(locator, MaxNLocator):
        locator.set_params(**options)


def name_line(line: Any, name: Any) -> None:
    """Label a line with a user's text."""
    _named_lines.add(line)
    line.set_label(str(name))


def legend(ax: Any, **options: Any) -> None:
    """Draw a legend, with the names that `name_line` gave as they were typed."""
    # matplotlib leaves out a label that is empty or starts with an underscore.
    listed, _ = ax.get_legend_handles_labels()
    named = [line for line in ax.lines if line in _named_lines]
    handles = [handle for handle in listed if handle not in named] + named
    texts = ax.legend(handles, ["entry"] * len(handles), **options).get_texts()
    for handle, text in zip(handles, texts, strict=True):
        text.set_text(handle.get_label())
        if handle in named:
            text.set(**AS_TYPED)
