"""Refuse, before any work is done, a request that cannot fit in memory."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_PROC = Path("/proc")
_CGROUPS = Path("/sys/fs/cgroup")
# A process that runs at all has room for this, so the limits need not be looked up.
_ALWAYS_FITS = 2**20


class TooLargeError(MemoryError, ValueError):
    """An array would be larger than the memory that this process may use."""


def _proc_bytes(file: str, field: str) -> int | None:
    """Read a line such as "MemTotal: 16 kB" from Linux's process information."""
    with suppress(OSError):
        for line in (_PROC / file).read_text(errors="replace").splitlines():
            if line.startswith(f"{field}:"):
                return 1024 * int(line.split()[1])
    return None


def _physical_memory() -> float:
    with suppress(AttributeError, ValueError, OSError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return pages * os.sysconf("SC_PAGE_SIZE")
    if sys.platform == "win32":
        kilobytes = ctypes.c_ulonglong()
        kernel = ctypes.windll.kernel32
        if kernel.GetPhysicallyInstalledSystemMemory(ctypes.byref(kilobytes)):
            return 1024 * kilobytes.value
    return _proc_bytes("meminfo", "MemTotal") or math.inf


def _cgroup_limit_files() -> Iterator[Path]:
    """Yield the files of this process's control groups, and of their ancestors."""
    try:
        lines = (_PROC / "self/cgroup").read_text(errors="replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        group = PurePosixPath(path.lstrip("/"))
        # A container has its own group mounted at the top, so that is always tried.
        for folder in group, *group.parents:
            # Version 2 has one tree, and version 1 a tree for each controller.
            if not controllers:
                yield _CGROUPS / folder / "memory.max"
            elif "memory" in controllers.split(","):
                yield _CGROUPS / "memory" / folder / "memory.limit_in_bytes"


@cache
def _capacity() -> float:
    """The bytes of physical memory, or the limit of a container or job if lower."""
    limits = [_physical_memory()]
    for file in _cgroup_limit_files():
        # A group without a limit has no such file, or one that says "max".
        with suppress(ValueError, OSError):
            limits.append(int(file.read_text()))
    return min(limits)


def _room_under_ulimit() -> float:
    """The bytes that ``ulimit -v`` and ``-d`` leave. Either may change at any time."""
    room = math.inf
    if sys.platform != "win32":
        import resource

        for kind, used in (
            (resource.RLIMIT_AS, "VmSize"),
            (resource.RLIMIT_DATA, "VmData"),
        ):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                room = min(room, limit - (_proc_bytes("self/status", used) or 0))
    return max(room, 0)


def require_memory(
    shape: tuple[int, ...], what: str, remedy: str, itemsize: int = 8
) -> None:
    """Raise if an array of some shape is larger than all of the memory."""
    size = math.prod(map(int, shape)) * itemsize
    if size <= _ALWAYS_FITS:
        return
    available = min(_capacity(), _room_under_ulimit())
    if size > available:
        raise TooLargeError(
            f"{what} would take {size / 1e9:,.1f} GB "
            f"({' x '.join(f'{length:,}' for length in shape)} numbers), and this "
            f"process can have {available / 1e9:,.1f} GB. {remedy}"
        )
