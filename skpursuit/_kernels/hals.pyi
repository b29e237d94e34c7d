from numpy import ndarray

def hals(
    W: ndarray, targets: ndarray, gram: ndarray, n_passes: int, relaxation: float
) -> float: ...
def hals_by_group(
    W: ndarray,
    targets: ndarray,
    grams: ndarray,
    groups: ndarray,
    n_passes: int,
    relaxation: float,
) -> float: ...
def hals_by_row(
    W: ndarray,
    targets: ndarray,
    grams: ndarray,
    free_columns: ndarray,
    n_passes: int,
    relaxation: float,
    positive: bool,
) -> float: ...
