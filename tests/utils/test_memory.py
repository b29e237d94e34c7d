import os
import sys

import numpy as np
import pytest

import skpursuit as sk
from skpursuit._utils import memory, require_memory

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.fixture
def system(tmp_path, monkeypatch):
    """Write files of /proc and of the control groups, in a folder."""

    def write(files):
        for name, text in files.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(memory, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path / "groups")
    memory._capacity.cache_clear()
    yield write
    memory._capacity.cache_clear()


def assert_limit_is_half_a_gigabyte():
    require_memory((490, 10**6), "It", "Ask for less.", itemsize=1)
    with pytest.raises(MemoryError, match=r"0\.6 GB.*can have 0\.5 GB\. Ask for less"):
        require_memory((600, 10**6), "It", "Ask for less.", itemsize=1)


@pytest.mark.parametrize(
    "files",
    [
        {
            "proc/self/cgroup": "0::/batch/job/step\n",
            "groups/batch/job/step/memory.max": "max\n",
            "groups/batch/job/memory.max": "500000000\n",
            "groups/batch/memory.max": "900000000\n",
            "groups/other/memory.max": "1000\n",
        },
        {
            "proc/self/cgroup": "5:cpu:/other\n4:memory:/batch/job\n0::/\n",
            "groups/memory/batch/job/memory.limit_in_bytes": "500000000\n",
            "groups/memory/other/memory.limit_in_bytes": "1000\n",
        },
        {
            "proc/self/cgroup": "4:memory:/path/on/the/host\n",
            "groups/memory/memory.limit_in_bytes": "500000000\n",
        },
    ],
    ids=["nested", "nested in version 1", "container"],
)
def test_the_lowest_limit_of_the_enclosing_control_groups_counts(system, files):
    system(files)
    assert_limit_is_half_a_gigabyte()


@linux_only
def test_physical_memory_is_found_without_sysconf(system, monkeypatch):
    monkeypatch.delattr(os, "sysconf")
    system({"proc/meminfo": "MemTotal:   500000 kB\nMemFree:   1000 kB\n"})
    assert_limit_is_half_a_gigabyte()


@linux_only
def test_what_ulimit_leaves_counts():
    import resource

    coder, X = sk.PursuitCoder(np.ones((10**4, 1))), np.ones((10**4, 1))
    before = resource.getrlimit(resource.RLIMIT_AS)
    used = memory._proc_bytes("self/status", "VmSize")
    resource.setrlimit(resource.RLIMIT_AS, (used + 500_000_000, before[1]))
    try:
        with pytest.raises(MemoryError, match=r"0\.8 GB.*0\.5 GB.*sparse_output"):
            coder.transform(X)
    finally:
        resource.setrlimit(resource.RLIMIT_AS, before)
