from typing import Any

from numpy import ndarray

def interpolate(
    tables: Any, chosen: ndarray, columns: ndarray, entries: ndarray, fractions: ndarray
) -> ndarray: ...
def locate_numbers(values: ndarray, knots: ndarray) -> tuple[ndarray, ndarray]: ...
def sort_by_entry(
    entries: ndarray, fractions: ndarray, starts: ndarray, is_mixed: bool
) -> tuple[tuple[ndarray, ndarray, ndarray], ndarray]: ...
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
