from numpy import ndarray

def sweep(
    W: ndarray, targets: ndarray, gram: ndarray, n_sweeps: int, relaxation: float
) -> float: ...
def sweep_groups(
    W: ndarray,
    targets: ndarray,
    grams: ndarray,
    groups: ndarray,
    n_sweeps: int,
    relaxation: float,
) -> float: ...
def sweep_each(
    W: ndarray,
    targets: ndarray,
    grams: ndarray,
    free_columns: ndarray,
    n_sweeps: int,
    relaxation: float,
    positive: bool,
) -> float: ...
