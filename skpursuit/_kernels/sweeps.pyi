from numpy import ndarray

def sweep(
    W: ndarray, targets: ndarray, gram: ndarray, n_sweeps: int, relaxation: float
) -> float: ...
