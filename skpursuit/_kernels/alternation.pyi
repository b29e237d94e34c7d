from collections.abc import Sequence

from numpy import ndarray

class Alternation:
    sums: ndarray
    def __init__(self, X: ndarray, W: ndarray, H: ndarray, first: int) -> None: ...
    def update_codes(self, n_passes: int, relaxation: float) -> float: ...
    def run(
        self, n_passes: Sequence[int], relaxations: ndarray, min_gain: float
    ) -> list[float]: ...
