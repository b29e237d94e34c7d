from numpy import ndarray

def pivot(
    W: ndarray, targets: ndarray, gram: ndarray, max_rounds: int, noise: float
) -> ndarray: ...
