"""Detects from the environment, without MPI, whether mpirun or srun started this process."""

import os
from collections.abc import Mapping
from typing import NamedTuple

_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),  # Open MPI
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),  # MVAPICH
    ("PMI_RANK", "PMI_SIZE"),  # MPICH and Intel MPI
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),  # A batch script's own shell has only the first.
)

TASK_FARM_ADVICE = "To give each task a job of its own, set NSSIM_TASK_FARM=1."


class Launch(NamedTuple):
    """This process's rank, and the number of ranks that were started with it."""

    rank: int
    size: int


def is_task_farm(environment: Mapping[str, str] = os.environ) -> bool:
    """Whether the user has said that each process has a job of its own."""
    return environment.get("NSSIM_TASK_FARM") == "1"


def _is_in_a_job_shell(environment: Mapping[str, str]) -> bool:
    """Whether SLURM's task is the shell of `srun --pty`, or a batch script submitted from there.

    That shell counts tasks that run no commands. The steps that are started from it inherit its
    SLURM_PTY_PORT, but not its terminal.
    """
    if "SLURM_PTY_PORT" not in environment or environment.get("SLURM_PROCID") != "0":
        return False
    import psutil

    try:
        task = psutil.Process(int(environment["SLURM_TASK_PID"]))
        is_batch_script = any(word.endswith("slurm_script") for word in task.cmdline())
        return task.pid != os.getpid() and (is_batch_script or bool(task.terminal()))
    except (KeyError, ValueError, psutil.Error):  # A container may hide the task.
        return os.isatty(0) or os.isatty(2)


def _is_set_by_slurm(name: str, environment: Mapping[str, str]) -> bool:
    """SLURM's pmi2 plugin gives every task the variables of MPICH, whose mpiexec adds another."""
    if name == "PMI_RANK":
        return "PMI_JOBID" in environment and "MPI_LOCALRANKID" not in environment
    return name == "SLURM_PROCID"


def current_launch(environment: Mapping[str, str] = os.environ) -> Launch | None:
    """The place of this process among those that were started with it, or None if it is alone."""
    if is_task_farm(environment):
        return None
    for names in _VARIABLES:
        rank, size = (environment.get(name, "") for name in names)
        if rank.isdecimal() and size.isdecimal():
            if rank == "0" and _is_set_by_slurm(names[0], environment):
                return None if _is_in_a_job_shell(environment) else Launch(0, int(size))
            return Launch(int(rank), int(size))
    return None


def launched_ranks() -> int:
    launch = current_launch()
    return launch.size if launch else 1
