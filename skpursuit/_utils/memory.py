"""Refuse, before any work is done, a request that cannot fit in memory."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path


class TooLargeError(MemoryError, ValueError):
    """An array would be larger than the machine's memory."""


@cache
def _capacity() -> float:
    """The bytes of physical memory, or a container's limit if that is lower."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for name in "memory.max", "memory/memory.limit_in_bytes":
        with suppress(ValueError, OSError):
            limits.append(int(Path("/sys/fs/cgroup", name).read_text()))
    return min(limit for limit in limits if limit > 0)


def require_memory(
    shape: tuple[int, ...], what: str, remedy: str, itemsize: int = 8
) -> None:
    """Raise if an array of some shape is larger than all of the memory."""
    size = math.prod(map(int, shape)) * itemsize
    if size > _capacity():
        raise TooLargeError(
            f"{what} would take {size / 1e9:,.1f} GB "
            f"({' x '.join(f'{length:,}' for length in shape)} numbers), and this "
            f"machine has {_capacity() / 1e9:,.1f} GB. {remedy}"
        )
