from numpy import ndarray

from .forward import ColumnSettings, ForwardFit

class TaylorFit(ForwardFit):
    descent: float
    def __init__(
        self, settings: ColumnSettings, n_outputs: int, intercept: ndarray | None
    ) -> None: ...
    def expand(
        self,
        columns: ndarray,
        centre: ndarray,
        loss: float,
        gradient: ndarray,
        hessian: ndarray,
    ) -> None: ...
    def expanded_gradient(self) -> ndarray: ...
