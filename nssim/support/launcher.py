"""Whether mpirun or srun started this process, told from the environment and without MPI."""

import os
from collections.abc import Mapping
from typing import NamedTuple

_VARIABLES = (
    ("OMPI_COMM_WORLD_RANK", "OMPI_COMM_WORLD_SIZE"),  # Open MPI
    ("MV2_COMM_WORLD_RANK", "MV2_COMM_WORLD_SIZE"),  # MVAPICH
    ("PMI_RANK", "PMI_SIZE"),  # MPICH and Intel MPI
    ("SLURM_PROCID", "SLURM_STEP_NUM_TASKS"),  # A batch script's own shell has only the first.
)


class Launch(NamedTuple):
    rank: int
    size: int


def launched(environment: Mapping[str, str] = os.environ) -> Launch | None:
    """The place of this process among those that were started with it, or None if it is alone."""
    for names in _VARIABLES:
        rank, size = (environment.get(name, "") for name in names)
        if names[0] == "SLURM_PROCID" and "SLURM_PTY_PORT" in environment:
            return None  # The shell of `srun --pty` counts tasks that run no commands.
        if rank.isdecimal() and size.isdecimal():
            return Launch(int(rank), int(size))
    return None


def launched_ranks() -> int:
    launch = launched()
    return launch.size if launch else 1
