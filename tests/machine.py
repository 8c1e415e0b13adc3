"""How many processes of the suite fit in the CPUs and the memory that this process is granted.

psutil knows the affinity and the free memory on every system. Control groups are read here, as dask and distributed
look only at one group, and not at those above it, nor at what is in use.
"""

import math
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

GIB = 2**30
WORKER_MEMORY = 2 * GIB
"""A worker's peak, and a margin for the processes that its tests start. docs/developing.md has the measurements."""
CONTROLLER_MEMORY = GIB // 2
"""For pytest's own process, which imports the package and writes the report."""
THIS_PROCESS = Path("/proc/self")

_MEMORY_FILES = (
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
    ("memory.max", "memory.current", ""),
    ("memory.high", "memory.current", ""),  # beyond it the kernel stalls the processes
)
"""A limit, the use that counts against it, and the prefix in memory.stat. The first is of cgroup v1, the rest of v2."""


def processes(process: Path = THIS_PROCESS) -> int:
    """At least 1. A part of a CPU gets no process of its own."""
    cpus = min([_allowed_cpus(), *map(_cpu_quota, _groups(process, "cpu"))])
    memory = min([psutil.virtual_memory().available, *map(_memory_left, _groups(process, "memory"))])
    return max(1, int(min(cpus, (memory - CONTROLLER_MEMORY) / WORKER_MEMORY)))


def _allowed_cpus() -> int:
    if hasattr(psutil.Process, "cpu_affinity"):
        return len(psutil.Process().cpu_affinity())
    return os.cpu_count() or 1  # macOS has no affinity


def _groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's group and of those above it, as far up as they are mounted. Linux alone has any."""
    own = {}
    for line in _read(process / "cgroup").splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            own["cgroup2"] = PurePosixPath(path)
        elif controller in controllers.split(","):
            own["cgroup"] = PurePosixPath(path)
    for line in _read(process / "mountinfo").splitlines():
        mount, _, system = line.partition(" - ")
        kind, *_, options = system.split(" ")
        if kind not in own or (kind == "cgroup" and controller not in options.split(",")):
            continue
        top, folder = map(_unescaped, mount.split(" ")[3:5])  # a container may be shown one branch alone
        yield Path(folder)
        for group in (own[kind], *own[kind].parents):
            if group.is_relative_to(top):
                yield Path(folder, group.relative_to(top))


def _cpu_quota(group: Path) -> float:
    """In CPUs. For no limit, v2 writes a quota of "max" and v1 one of −1."""
    v1 = [_read(group / "cpu.cfs_quota_us"), _read(group / "cpu.cfs_period_us")]
    match _read(group / "cpu.max").split() or v1:
        case [quota, period] if quota.isdecimal() and period.isdecimal():
            return int(quota) / int(period)
    return math.inf


def _memory_left(group: Path) -> float:
    """In bytes. Cached files count as free, since the kernel drops them before it kills anything."""
    left, statistics = math.inf, _read(group / "memory.stat")
    for limit_file, use_file, prefix in _MEMORY_FILES:
        limit = _read(group / limit_file)
        if limit.isdecimal():
            cached = sum(map(int, re.findall(rf"(?m)^{prefix}(?:in)?active_file (\d+)$", statistics)))
            used = max(0, int(_read(group / use_file) or 0) - cached)
            left = min(left, int(limit) - used)
    return left


def _unescaped(path: str) -> str:
    """The kernel writes a space or a backslash in octal."""
    return re.sub(r"\\([0-7]{3})", lambda match: chr(int(match[1], 8)), path)


def _read(file: Path) -> str:
    """Empty if it is missing or unreadable, which sets no limit."""
    try:
        return os.fsdecode(file.read_bytes()).strip()
    except OSError:
        return ""
