"""What a combination of columns loses when it is stored and summed in some precision.

Nearly dependent columns get large weights that cancel, and their rounding does not.
"""

from typing import Any

import numpy as np

#: Rounding that adds less than this fraction to a loss is ignored.
NEGLIGIBLE_ROUNDING = 0.01
# A term is taken to be wrong by this many units in its last place. The true error is
# below one, so a weight must gain a hundred times what it costs.
_MARGIN = 10


def rounding_error(weights: np.ndarray, dtype: Any, means: Any = 0.0) -> np.ndarray:
    """Bound the error of the combination that each row of weights stands for.

    The columns and the target are standardized. The `means` that were taken off the
    columns, in their standard deviations, are rounded too. An error that leaves two
    thirds of the digits counts as zero.
    """
    eps = float(np.finfo(dtype).eps)
    terms = weights * np.hypot(_MARGIN, means)
    errors = eps * np.sqrt(np.einsum("ij,ij->i", terms, terms))
    return errors * (errors > _MARGIN * eps ** (2 / 3))
