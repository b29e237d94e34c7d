from .linear_model import *
