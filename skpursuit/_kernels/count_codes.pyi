from numpy import ndarray

def count_merits(mean_ratios: ndarray, curvatures: ndarray) -> ndarray: ...

class CountPursuit:
    def __init__(
        self, atoms: ndarray, n_forced: int, max_atoms: int, floor: float
    ) -> None: ...
    def solve_many(
        self, counts: ndarray, totals: ndarray, weights: ndarray, gains: ndarray
    ) -> ndarray: ...
