from typing import Any

from numpy import ndarray

def solve_each(
    grams: ndarray, targets: ndarray, weights: ndarray, max_atoms: int, span: bool
) -> None: ...
def solve_hull(
    atoms: ndarray,
    signals: ndarray,
    weights: ndarray,
    limits: Any,
    starts: ndarray | None = None,
    gains: ndarray | None = None,
) -> int: ...
