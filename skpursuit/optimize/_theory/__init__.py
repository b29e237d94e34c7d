"""The papers' guarantees, and the geometry that they depend on."""

from .cone import cone_width
from .geometry import (
    atomic_norm,
    cumulative_coherence,
    diameter,
    directional_width,
    estimate_minimal_directional_width,
    minimal_directional_width,
    radius,
)
from .rates import (
    cone_pursuit_rate,
    frank_wolfe_bound,
    matching_pursuit_best_rate,
    matching_pursuit_bound,
    matching_pursuit_rate,
)

__all__ = [
    "atomic_norm",
    "cone_pursuit_rate",
    "cone_width",
    "cumulative_coherence",
    "diameter",
    "directional_width",
    "estimate_minimal_directional_width",
    "frank_wolfe_bound",
    "matching_pursuit_best_rate",
    "matching_pursuit_bound",
    "matching_pursuit_rate",
    "minimal_directional_width",
    "radius",
]
