"""Warnings that point at the user's line, however deep the call that gives them."""

import inspect
import warnings

# These may lie between the user's code and ours: pipelines, searches, set_output.
_LIBRARIES = {"skpursuit", "sklearn", "joblib", "contextlib"}


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the innermost line that is the user's."""
    frame, level = inspect.currentframe(), 1
    while frame is not None:
        package = frame.f_globals.get("__name__", "").partition(".")[0]
        if package not in _LIBRARIES:
            break
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
