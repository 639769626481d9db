"""The memory and the cores that this process may use.

Containers and batch systems set their limits on a Linux control group: the process's own, or any
above it. Both versions of control groups may be in use at once.
"""

import math
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def usable_memory() -> float:
    """Bytes: the machine's memory, or less where a control group or ulimit says so."""
    import psutil

    limits = [float(psutil.virtual_memory().total)]
    for group in _control_groups(_PROCESS, "memory"):
        for name in ("memory.max", "memory.limit_in_bytes"):
            limits += _numbers(group / name)
    if hasattr(psutil, "RLIMIT_AS"):
        soft_limit, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
        limits.append(soft_limit)
    return float(min(limit for limit in limits if limit > 0))


def core_count() -> int:
    """The cores that the process may run on, or fewer where a quota of CPU time says so."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    return math.ceil(min(cores, _cpu_quota(_PROCESS)))


@cache
def _cpu_quota(process: Path) -> float:
    """The quota of CPU time in cores, or infinity. It is cached, since every kernel call asks."""
    quotas = [math.inf]
    for group in _control_groups(process, "cpu"):
        version_2 = _numbers(group / "cpu.max")
        version_1 = _numbers(group / "cpu.cfs_quota_us") + _numbers(group / "cpu.cfs_period_us")
        match version_2 or version_1:
            case [time, period] if time > 0 and period > 0:
                quotas.append(time / period)
    return min(quotas)


def _lines(path: Path) -> list[str]:
    try:
        return os.fsdecode(path.read_bytes()).splitlines()
    except OSError:
        return []


def _numbers(path: Path) -> list[float]:
    """The numbers in a file. Empty if it is missing, or says `max` for no limit."""
    with suppress(ValueError):
        return [float(word) for line in _lines(path) for word in line.split()]
    return []


def _control_groups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's control group for `controller`, and of the groups above it."""
    memberships = {}
    for line in _lines(process / "cgroup"):
        controllers, _, group = line.partition(":")[2].partition(":")
        if not controllers:
            memberships["cgroup2"] = PurePosixPath(group)
        elif controller in controllers.split(","):
            memberships["cgroup"] = PurePosixPath(group)
    for kind, options, root, mount_point in _mounts(process):
        if kind in memberships and (kind == "cgroup2" or controller in options):
            yield mount_point
            # A container's mount shows only the groups below `root`.
            if memberships[kind].is_relative_to(root):
                below = memberships[kind].relative_to(root)
                if ".." not in below.parts:
                    yield from (mount_point / part for part in (below, *below.parents[:-1]))


def _mounts(process: Path) -> Iterator[tuple[str, list[str], str, Path]]:
    """Each mount's kind of file system, options, mounted folder and mount point."""
    for line in _lines(process / "mountinfo"):
        mount, _, file_system = line.partition(" - ")
        match mount.split(" "), file_system.split(" "):
            case [_, _, _, root, mount_point, *_], [kind, _, options]:
                yield kind, options.split(","), _unescaped(root), Path(_unescaped(mount_point))


def _unescaped(path: str) -> str:
    """The kernel writes spaces and backslashes in paths as octal codes."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)
