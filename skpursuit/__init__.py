from .linear_model import nnls
