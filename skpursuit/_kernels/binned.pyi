from typing import Any

from numpy import ndarray

def interpolate(
    tables: Any, chosen: ndarray, columns: ndarray, entries: ndarray, fractions: ndarray
) -> ndarray: ...
