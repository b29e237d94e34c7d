from numpy import ndarray

def add_moments(
    X: ndarray,
    shift: ndarray,
    weights: ndarray,
    sums: ndarray,
    squares: ndarray | None = None,
) -> None: ...
def take(
    X: ndarray, columns: ndarray, shift: ndarray, scale: ndarray, row_scale: ndarray
) -> ndarray: ...
def standardize(
    X: ndarray, weights: ndarray | None, center: bool
) -> tuple[ndarray, ndarray, ndarray]: ...
def sparse_moments(
    data: ndarray,
    indices: ndarray,
    indptr: ndarray,
    by_row: bool,
    shift: ndarray,
    weights: ndarray,
) -> ndarray: ...
