from numpy import ndarray

from .column_pool import ColumnPool
from .forward import ColumnSettings, ForwardFit
from .row_losses import RowLoss

class NewtonFit(ForwardFit):
    max_direct: int
    n_samples: float
    def __init__(
        self,
        pool: ColumnPool,
        loss: RowLoss,
        weights: ndarray,
        settings: ColumnSettings,
        intercept: ndarray | None,
        offset: ndarray | None = None,
    ) -> None: ...
    def extend_hessian(self, gram: ndarray) -> None: ...
    def raw_predictions(self) -> ndarray: ...
    def row_gradient(self) -> ndarray: ...
    def row_losses(self, rows: ndarray, out: ndarray) -> None: ...
