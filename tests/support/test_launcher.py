"""Telling the ranks of a launcher from other processes."""

import os
import subprocess
import sys

import pytest

from nssim.support.system.launcher import current_launch

BATCH = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "8", "SLURM_PROCID": "0"}
STEP = BATCH | {"SLURM_PROCID": "3", "SLURM_STEP_NUM_TASKS": "8"}
INTERACTIVE = {"SLURM_PTY_PORT": "4000"}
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
        (STEP | INTERACTIVE, (3, 8)),
        (STEP | OPEN_MPI | {"NSSIM_TASK_FARM": "1"}, None),
        (STEP | {"NSSIM_TASK_FARM": "0"}, (3, 8)),
        ({"PMI_RANK": "", "PMI_SIZE": "many"}, None),
    ],
)
def test_the_place_of_a_process(environment, expected):
    assert current_launch(environment) == expected


ASK = f"{sys.executable} -c 'from nssim.support.system.launcher import *; print(launched_ranks())'"


@pytest.mark.skipif(sys.platform != "linux", reason="as SLURM is")
@pytest.mark.parametrize(
    ("name", "has_terminal", "command", "ranks"),
    [
        pytest.param("shell", True, f"{ASK} </dev/null; :", 1, id="in the shell of srun --pty"),
        pytest.param("shell", True, f"exec {ASK}", 8, id="started by srun --pty"),
        pytest.param("step", False, f"exec {ASK}", 8, id="started by an srun in that shell"),
        pytest.param("step", False, f"{ASK}; :", 8, id="in a script of such an srun"),
        pytest.param("slurm_script", False, f"{ASK}; :", 1, id="submitted from that shell"),
    ],
)
def test_the_first_task_under_an_interactive_job(tmp_path, name, has_terminal, command, ranks):
    controller, terminal = os.openpty()
    take_terminal = f"exec 3<>{os.ttyname(terminal)}" if has_terminal else ""
    (tmp_path / name).write_text(f"{take_terminal}\nexport SLURM_TASK_PID=$$\n{command}\n")
    done = subprocess.run(
        ["sh", tmp_path / name],
        env=os.environ | STEP | INTERACTIVE | {"SLURM_PROCID": "0"},
        start_new_session=True,
        capture_output=True,
    )
    os.close(terminal)
    os.close(controller)
    assert int(done.stdout) == ranks


@pytest.mark.parametrize(
    ("added", "expected"),
    [
        ({}, None),
        ({"MPI_LOCALRANKID": "0"}, (0, 8)),
        ({"SLURM_PROCID": "3", "PMI_RANK": "3"}, (3, 8)),
    ],
    ids=["the shell", "an mpiexec in it", "an srun in it"],
)
def test_an_interactive_job_on_a_cluster_whose_default_is_pmi2(monkeypatch, added, expected):
    monkeypatch.setattr(os, "isatty", lambda _: True)
    pmi2 = {"SLURM_PROCID": "0", "PMI_JOBID": "7.0", "PMI_RANK": "0", "PMI_SIZE": "8"}
    assert current_launch(STEP | INTERACTIVE | pmi2 | added) == expected
