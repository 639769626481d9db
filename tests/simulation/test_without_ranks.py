"""The tests about ranks that need no MPI: refusals, fallbacks and estimates."""

import subprocess
import sys

import pytest
from helpers import channel, cli, write_case

import nssim
from nssim.linalg.blocks import SingularMatrix
from nssim.linalg.with_mumps import raise_mumps_error
from nssim.simulation import driver
from nssim.simulation.checks import budget
from nssim.simulation.plan import make_plan

ON_MUMPS = channel(solver={"backend": "mumps"})


def pretend_to_be(monkeypatch, rank):
    monkeypatch.setenv("PMI_RANK", str(rank))
    monkeypatch.setenv("PMI_SIZE", "4")


@pytest.fixture
def without_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "mumps", None)
    monkeypatch.setitem(sys.modules, "mpi4py", None)


def test_the_missing_extra_is_named(solve, without_the_extra):
    with pytest.raises(nssim.InputError, match=r'libmumps-dev.*pip install "nssim\[mpi\]"'):
        solve(ON_MUMPS)


def test_a_run_of_mumps_goes_on_without_it(tmp_path, without_the_extra):
    """It starts as a member of a study does, which takes the tree."""
    assert make_plan(nssim.Case(**ON_MUMPS)).options.backend == "tree"
    case = nssim.Case(**ON_MUMPS, time={"end": 0.3, "step": 0.1})
    driver.start(case, tmp_path, {}, False, driver.Controls(max_steps=1))
    with pytest.raises(nssim.InputError, match=r"nssim\[mpi\]"):
        nssim.resume(tmp_path, quiet=True)
    result = nssim.resume(tmp_path, {"solver.backend": "tree"}, quiet=True)
    assert result.history.time.values[-1] == pytest.approx(0.3)


@pytest.mark.parametrize("case", [channel(), ON_MUMPS])
def test_python_under_a_launcher_is_refused(solve, monkeypatch, case):
    pretend_to_be(monkeypatch, 0)
    monkeypatch.delitem(sys.modules, "mpi4py.MPI", raising=False)
    with pytest.raises(nssim.InputError, match="mpirun -n 4 nssim run"):
        solve(case)


@pytest.mark.parametrize("rank", [0, 3])
def test_other_commands_are_refused_by_every_rank(monkeypatch, rank):
    pretend_to_be(monkeypatch, rank)
    done = cli("study", "case.toml", "--vary", "mesh.cells=4,8")
    assert done.returncode == 2
    assert "`nssim study` was started on 4 ranks" in done.stderr
    assert cli("--version").stdout == f"nssim {nssim.__version__}\n"


@pytest.mark.parametrize("rank", [0, 3])
def test_a_task_of_a_farm_is_told_how_to_run_and_then_does(tmp_path, monkeypatch, rank):
    (tmp_path / "mpi4py.py").write_text("raise ImportError('not installed')")
    monkeypatch.setenv("SLURM_PROCID", str(rank))
    monkeypatch.setenv("SLURM_STEP_NUM_TASKS", "8")
    case = write_case(tmp_path / "case.toml", ON_MUMPS if rank else channel())
    refused = cli("run", case, cwd=tmp_path)
    assert refused.returncode == 2 and "set NSSIM_TASK_FARM=1" in refused.stderr
    monkeypatch.setenv("NSSIM_TASK_FARM", "1")
    assert cli("run", case, cwd=tmp_path).returncode == 0
    assert nssim.open(tmp_path / "outputs/case").finished


def test_an_ordinary_run_loads_nothing_of_mpi(tmp_path):
    script = (
        "import atexit, sys; from nssim.cli import main; "
        "atexit.register(lambda: print(*sys.modules)); main()"
    )
    case = write_case(tmp_path / "case.toml", channel())
    command = [sys.executable, "-c", script, "run", case]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    unwanted = {
        "mpi4py",
        "mumps",
        "nssim.support.system.ranks",
        "nssim.solver.iteration.distributed_inverse",
    }
    assert not unwanted & set(done.stdout.split())


@pytest.mark.parametrize(
    ("code", "kind", "words"),
    [
        (-6, SingularMatrix, "singular"),
        (-10, SingularMatrix, "singular"),
        (-13, nssim.NssimError, "out of memory"),
        (-53, nssim.NssimError, r"INFOG\(1\) = -53 and INFOG\(2\) = 7"),
    ],
)
def test_the_errors_of_mumps(code, kind, words):
    with pytest.raises(kind, match=words):
        raise_mumps_error(code, 7)


def test_more_machines_admit_a_larger_mesh(monkeypatch):
    size = budget.ProblemSize.regular(1e6, 6)
    too_little = 0.7 * size.memory(2)
    monkeypatch.setattr(budget, "usable_memory", lambda: too_little)
    monkeypatch.setattr(budget, "ranks_at_work", lambda: (16, 16))
    with pytest.raises(nssim.InputError, match="machine of rank 0"):
        budget.refuse_if_too_large(size, 2, "mesh")
    monkeypatch.setattr(budget, "ranks_at_work", lambda: (16, 1))
    budget.refuse_if_too_large(size, 2, "mesh")
