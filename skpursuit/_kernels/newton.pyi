from numpy import ndarray

from .column_pool import ColumnPool
from .row_losses import RowLoss

class NewtonFit:
    l1: float
    loss: float
    objective: float
    def __init__(
        self,
        pool: ColumnPool,
        loss: RowLoss,
        weights: ndarray,
        intercept: ndarray | None,
        ridge: float,
        offset: ndarray | None = None,
    ) -> None: ...
    def add(
        self,
        column: int,
        direction: ndarray | None = None,
        lower: float = ...,
        upper: float = ...,
    ) -> None: ...
    def shift(self, change: ndarray) -> None: ...
    def optimize(self, share: float = 0) -> None: ...
    def predictions(self) -> ndarray: ...
    def slopes(self) -> ndarray: ...
    def losses(self) -> ndarray: ...
    def variables(self) -> tuple[ndarray, ndarray]: ...
    def freedom(self) -> float: ...
