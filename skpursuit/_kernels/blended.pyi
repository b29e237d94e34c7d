from numpy import ndarray

from .column_pool import ColumnPool
from .row_losses import RowLoss

class BlendedFit:
    loss: float
    objective: float
    largest_gradient: float
    def __init__(
        self,
        pool: ColumnPool,
        loss: RowLoss,
        weights: ndarray,
        ridge: ndarray,
        l1: ndarray,
        forced: ndarray,
    ) -> None: ...
    def step(self, bar_of_all: float, bar_of_one: float) -> bool: ...
    def move_to(self, columns: ndarray, values: ndarray) -> None: ...
    def set_cache(self, columns: ndarray) -> None: ...
    def solution(self) -> tuple[ndarray, ndarray]: ...
    def raw_predictions(self) -> ndarray: ...
    def row_gradient(self) -> ndarray: ...
