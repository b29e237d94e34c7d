from numpy import ndarray

from .row_losses import RowLoss

class CoxRows(RowLoss):
    def __init__(self, times: ndarray, events: ndarray) -> None: ...
    def log_cumulative_hazard(
        self, raw: ndarray, weights: ndarray
    ) -> tuple[ndarray, ndarray]: ...
