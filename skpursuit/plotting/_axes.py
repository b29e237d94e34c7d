"""Find or make the axes that a display draws on."""

import math
from typing import Any

import numpy as np

# Values that span more than this factor are easier to read on a logarithmic axis.
LOG_SCALE_RATIO = 30


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            "skpursuit.plotting needs matplotlib; run `pip install matplotlib`."
        ) from error
    return pyplot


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
        figure, grid = axes[0].figure, axes[0].get_subplotspec().subgridspec(*shape)
        axes[0].set_axis_off()
    return np.array([figure.add_subplot(grid[i]) for i in range(count)], dtype=object)


def whole_ticks(ax: Any) -> None:
    """Label the horizontal axis with integers only."""
    ax.xaxis.get_major_locator().set_params(integer=True)


def names_or_numbers(names: Any, count: int) -> list[str]:
    """Return a label for each feature."""
    if names is None:
        return [f"x{index}" for index in range(count)]
    if len(names) != count:
        raise ValueError(f"feature_names has {len(names)} names for {count} features.")
    return list(map(str, names))
