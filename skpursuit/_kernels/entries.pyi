from typing import Any

from numpy import ndarray

def sample(indices: ndarray, indptr: ndarray, W: ndarray, H: ndarray) -> ndarray: ...
def refill(
    X: ndarray, indices: ndarray, indptr: ndarray, W: ndarray, H: ndarray
) -> float: ...
def add_row_grams(
    weights: ndarray,
    indices: ndarray,
    indptr: ndarray,
    H: ndarray,
    free: ndarray,
    grams: ndarray,
) -> None: ...
def descend_counts(
    rows: Any, indptr: ndarray, W: ndarray, H: ndarray, sums: ndarray, settings: Any
) -> float: ...
