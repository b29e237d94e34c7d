from numpy import ndarray

from .column_pool import ColumnPool
from .forward import ColumnSettings, ForwardFit

class GramFit(ForwardFit):
    def __init__(
        self, gram: ndarray, settings: ColumnSettings, intercept: ndarray | None
    ) -> None: ...
    def column_gradient(self) -> ndarray: ...
    def row_losses(self, pool: ColumnPool, y: ndarray, out: ndarray) -> None: ...
