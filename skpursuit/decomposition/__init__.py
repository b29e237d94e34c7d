"""Estimators that learn ``components_``."""

from ._coder import PursuitCoder
from ._conditional_gradient import ConditionalGradientFactorization
from ._imputer import MatrixPursuitImputer
from ._matrix_pursuit import MatrixPursuit
from ._nmf import GreedyNMF
from ._ntf import GreedyNTF
from ._sparse_pca import GreedySparsePCA

__all__ = [
    "ConditionalGradientFactorization",
    "GreedyNMF",
    "GreedyNTF",
    "GreedySparsePCA",
    "MatrixPursuit",
    "MatrixPursuitImputer",
    "PursuitCoder",
]
