"""Recognize the objects of packages that need not be installed."""

import sys
from typing import Any


def is_instance(value: Any, module: str, *names: str) -> bool:
    """Test for a type of an optional package, without importing that."""
    found = sys.modules.get(module)
    if found is None:
        return False
    return any(isinstance(value, getattr(found, name, ())) for name in names)
