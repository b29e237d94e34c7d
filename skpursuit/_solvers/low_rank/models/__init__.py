"""The kinds of factorization. Each sets up the engine, and reads its result."""

from .completion import CompletionModel, complete_rows
from .nmf import NMFModel
from .sparse_pca import SparsePCAModel
from .stream import StreamFit, StreamModel, code_sizes
from .structured import StructuredModel, SymmetricModel
from .tensor import TensorModel

__all__ = [
    "CompletionModel",
    "NMFModel",
    "SparsePCAModel",
    "StreamFit",
    "StreamModel",
    "StructuredModel",
    "SymmetricModel",
    "TensorModel",
    "code_sizes",
    "complete_rows",
]
