"""Pickles that hold public names, and so outlive a move of the private files."""

import copyreg
from typing import Any

_PROTOCOL = 4


def publish(namespace: dict[str, Any]) -> None:
    """Make the names in a module's ``__all__`` pickle as that module's.

    A class keeps its ``__module__``, by which `inspect` finds its source. Its instances
    are pickled instead as calls of the module's ``_new_instance``, which must stay.
    """

    def new_instance(name: str, *arguments: Any) -> Any:
        cls = namespace[name]
        return cls.__new__(cls, *arguments)

    def reduce(instance: Any) -> Any:
        _, (cls, *arguments), *state = instance.__reduce_ex__(_PROTOCOL)
        return new_instance, (cls.__name__, *arguments), *state

    new_instance.__module__ = namespace["__name__"]
    new_instance.__qualname__ = "_new_instance"
    namespace["_new_instance"] = new_instance
    for name in namespace["__all__"]:
        public = namespace[name]
        if isinstance(public, type):
            copyreg.pickle(public, reduce)
        else:
            public.__module__ = namespace["__name__"]
