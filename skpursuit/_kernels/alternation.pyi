from collections.abc import Sequence

from numpy import ndarray

class Alternation:
    sums: ndarray
    def __init__(self, X: ndarray, W: ndarray, H: ndarray, first: int) -> None: ...
    def sweep_codes(self, n_sweeps: int, relaxation: float) -> float: ...
    def run(
        self, n_sweeps: Sequence[int], relaxations: ndarray, enough: float
    ) -> list[float]: ...
