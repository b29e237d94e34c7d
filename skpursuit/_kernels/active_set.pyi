from numpy import ndarray

NOISE: float

class ActiveSet:
    gain: float
    best: float
    def __init__(
        self,
        atoms: ndarray,
        max_rank: int,
        max_atoms: int,
        greedy: bool,
        span: bool = False,
    ) -> None: ...
    def start(
        self, residual: ndarray, weights: ndarray, rss: float, rss_goal: float
    ) -> None: ...
    def step(self) -> bool: ...
    def get_weights(self) -> ndarray: ...
    def error(self, start: ndarray) -> float: ...
    def solve_many(
        self,
        residuals: ndarray,
        weights: ndarray,
        limits: ndarray,
        n_iter: ndarray,
        gains: ndarray,
    ) -> ndarray: ...
    def eliminate_many(
        self,
        residuals: ndarray,
        weights: ndarray,
        limits: ndarray,
        n_iter: ndarray,
        gains: ndarray,
    ) -> None: ...

class GramActiveSet(ActiveSet):
    def __init__(
        self,
        atoms: ndarray,
        max_rank: int,
        max_atoms: int,
        greedy: bool,
        span: bool = False,
        ridge: float = 0.0,
    ) -> None: ...

class OrthogonalActiveSet(ActiveSet): ...
