from ._nnls import nnls
