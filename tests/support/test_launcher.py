"""Telling the ranks of a launcher from other processes."""

import pytest

from nssim.support.launcher import launched

BATCH = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_PROCID": "0"}
STEP = BATCH | {"SLURM_PROCID": "3", "SLURM_STEP_NUM_TASKS": "8"}
OPEN_MPI = {"OMPI_COMM_WORLD_RANK": "1", "OMPI_COMM_WORLD_SIZE": "2"}


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({}, None),
        (OPEN_MPI, (1, 2)),
        ({"PMI_RANK": "5", "PMI_SIZE": "6"}, (5, 6)),
        (BATCH, None),
        (STEP, (3, 8)),
        (STEP | OPEN_MPI, (1, 2)),  # mpirun starts its daemons with srun.
        (STEP | {"SLURM_PTY_PORT": "4000"}, None),
        ({"PMI_RANK": "", "PMI_SIZE": "many"}, None),
    ],
)
def test_the_place_of_a_process(environment, expected):
    assert launched(environment) == expected
