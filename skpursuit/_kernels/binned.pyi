from typing import Any

from numpy import ndarray

def interpolate(
    tables: Any, chosen: ndarray, columns: ndarray, entries: ndarray, fractions: ndarray
) -> ndarray: ...
def locate_numbers(values: ndarray, knots: ndarray) -> tuple[ndarray, ndarray]: ...
def add_interpolated(
    tables: ndarray,
    entries: ndarray,
    fractions: ndarray,
    factors: ndarray | None,
    out: ndarray,
) -> None: ...
def add_histograms(
    vectors: ndarray,
    entries: ndarray,
    fractions: ndarray,
    factors: ndarray,
    out: ndarray,
) -> None: ...
