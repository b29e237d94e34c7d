"""The kinds of factorization. Each sets up the loop, and reads its result."""

from .completion import CompletionModel, complete_rows
from .nmf import NMFFit, NMFModel
from .row_summary import RowSummary
from .sparse_pca import SparsePCAModel
from .stream import StreamFit, StreamModel
from .structured import StructuredModel, SymmetricModel
from .tensor import TensorModel

__all__ = [
    "CompletionModel",
    "NMFFit",
    "NMFModel",
    "RowSummary",
    "SparsePCAModel",
    "StreamFit",
    "StreamModel",
    "StructuredModel",
    "SymmetricModel",
    "TensorModel",
    "complete_rows",
]
