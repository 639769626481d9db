"""Limits on memory and CPU time, read from made-up trees of control groups."""

import os
from types import SimpleNamespace

import psutil
import pytest

from nssim.support.system import machine

MEMORY, CORES = 64e9, 16
UNLIMITED = "9223372036854771712"
VERSION_1 = [("/", "memory", "cgroup", "rw,memory"), ("/", "cpu", "cgroup", "rw,cpu,cpuacct")]
VERSION_2 = [("/", "all groups", "cgroup2", "rw")]

TREES = {
    "no control groups": ("", [], {}, MEMORY, CORES),
    "version 2 without limits": (
        "0::/job",
        VERSION_2,
        {"all groups/job/memory.max": "max", "all groups/job/cpu.max": "max 100000"},
        MEMORY,
        CORES,
    ),
    "version 2, limited above the process's group": (
        "0::/job:7/step/task",
        VERSION_2,
        {
            "all groups/job:7/memory.max": "2000000000",
            "all groups/job:7/step/task/memory.max": "3000000000",
            "all groups/job:7/step/cpu.max": "250000 100000",
            "all groups/other/memory.max": "1000",
        },
        2e9,
        3,
    ),
    "version 2 in a container": (
        "0::/",
        VERSION_2,
        {"all groups/memory.max": "500000000", "all groups/cpu.max": "50000 100000"},
        5e8,
        1,
    ),
    "version 1 beside version 2, under a batch system": (
        "4:memory:/slurm/job/step\n3:cpuset:/other\n1:cpu,cpuacct:/slurm/job\n0::/",
        VERSION_1 + VERSION_2,
        {
            "memory/memory.limit_in_bytes": UNLIMITED,
            "memory/slurm/job/memory.limit_in_bytes": "4000000000",
            "memory/slurm/job/step/memory.limit_in_bytes": UNLIMITED,
            "cpu/cpu.cfs_quota_us": "-1",
            "cpu/cpu.cfs_period_us": "100000",
            "cpu/slurm/job/cpu.cfs_quota_us": "200000",
            "cpu/slurm/job/cpu.cfs_period_us": "50000",
        },
        4e9,
        4,
    ),
    "version 1 in a container": (
        "4:memory:/docker/abc/inner",
        [("/docker/abc", "memory", "cgroup", "rw,memory")],
        {"memory/memory.limit_in_bytes": "2000", "memory/inner/memory.limit_in_bytes": "1000"},
        1000,
        CORES,
    ),
    "a quota above the affinity": (
        "0::/",
        VERSION_2,
        {"all groups/cpu.max": "6400000 100000"},
        MEMORY,
        CORES,
    ),
}


@pytest.mark.parametrize(
    ("groups", "mounts", "files", "memory", "cores"), TREES.values(), ids=TREES
)
def test_the_tightest_limit_holds(tmp_path, monkeypatch, groups, mounts, files, memory, cores):
    lines = ["20 1 8:1 / / rw - ext4 /dev/sda1 rw"]
    for root, folder, kind, options in mounts:
        mount_point = str(tmp_path / folder).replace(" ", r"\040")
        lines.append(f"33 20 0:30 {root} {mount_point} rw shared:9 - {kind} {kind} {options}")
    for name, text in {"cgroup": groups, "mountinfo": "\n".join(lines), **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    monkeypatch.setattr(machine, "_PROCESS", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(total=MEMORY))
    monkeypatch.delattr(psutil, "RLIMIT_AS", raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(CORES), raising=False)
    assert (machine.usable_memory(), machine.core_count()) == (memory, cores)


def test_this_machine():
    assert 0 < machine.usable_memory() <= psutil.virtual_memory().total
    assert 1 <= machine.core_count() <= os.cpu_count()
