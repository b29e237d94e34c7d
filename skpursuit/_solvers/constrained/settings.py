"""What a constrained factorization is asked for."""

from dataclasses import dataclass

import numpy as np

#: Whether the model is proximal in the codes, and in the components.
PROXIMAL_FACTORS = {
    "both": (True, True),
    "codes": (True, False),
    "components": (False, True),
}


@dataclass(frozen=True)
class ConstrainedSettings:
    """The parameters of a fit, in the units of the data."""

    rank: int
    components_set: str
    codes_set: str
    #: None is chosen from the start.
    radius: float | None
    #: Whether the loss is the Student-t loss.
    robust: bool
    #: The scale of that loss. None is estimated.
    scale: float | None
    #: A key of `PROXIMAL_FACTORS`, or None for the linear model.
    proximal: str | None
    alpha: float
    penalty: str
    tol: float
    max_iter: int
    random_state: np.random.RandomState

    @property
    def has_constant_penalty(self) -> bool:
        """Every row on the simplex has an l1 norm of 1."""
        return self.penalty == "l1" and self.components_set == "simplex"
