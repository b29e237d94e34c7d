"""Keep pickles loadable, wherever the private classes in them are defined."""

import sys
from types import ModuleType
from typing import Any

from .._numerics import PenalizedBox
from ._atoms import Oracle, UnitCone, VectorSet
from ._model_functions import BlockPenalty
from ._objectives import UserObjective

#: The private classes that public objects hold. Pickles depend on their names and on
#: those of their attributes.
HELD_CLASSES = BlockPenalty, Oracle, UnitCone, UserObjective, VectorSet


class _Discarded:
    """Stands in for a solver of a model's last run, which is dropped on loading."""

    def __setstate__(self, state: Any) -> None:
        """Keep nothing."""

    def __getattr__(self, name: str) -> None:
        """Stand in for its bound methods too, which pickle looks up by name."""


# The private modules and classes that stored pickles name.
_RELEASED_NAMES: dict[str, dict[str, type]] = {
    "skpursuit.optimize._atom_set": {"Oracle": Oracle},
    "skpursuit.optimize._models": {"_ProximalBlock": _Discarded},
    "skpursuit.optimize._objective": {"_Adapter": UserObjective},
    "skpursuit.optimize._penalties": {"_BlockPenalty": BlockPenalty},
    "skpursuit.optimize._splitting": {"Splitting": _Discarded, "_Copy": _Discarded},
    "skpursuit.optimize._subproblem": {
        "Subproblem": _Discarded,
        "_Reshaped": _Discarded,
    },
    "skpursuit.optimize._vectors": {"VectorSet": VectorSet, "_UnitCone": UnitCone},
    "skpursuit._solvers.box": {
        "AbsoluteRegression": _Discarded,
        "PenalizedBox": PenalizedBox,
    },
}


def register_released_modules() -> None:
    """Let pickle find the classes under the names that stored pickles use."""
    for name, classes in _RELEASED_NAMES.items():
        module = sys.modules[name] = ModuleType(name)
        vars(module).update(classes)
