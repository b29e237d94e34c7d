from numpy import ndarray

def column_sizes(matrix: ndarray, lower: ndarray, upper: ndarray) -> ndarray: ...
def solve_box_squares(
    matrix: ndarray,
    residual: ndarray,
    x: ndarray,
    lower: ndarray,
    upper: ndarray,
    penalty: ndarray,
    linear: ndarray | None = None,
) -> ndarray: ...
