"""What "auto" means: the choice of a size or a penalty from the data."""

from .engine import ValidatingEngine
from .folds import Evidence
from .penalty import choose_penalty

__all__ = ["Evidence", "ValidatingEngine", "choose_penalty"]
