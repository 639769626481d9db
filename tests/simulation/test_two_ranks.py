"""Runs on several ranks of this machine, against the same on one process with the tree."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import COMMAND, cavity, channel, cli, records, wait_for, write_case
from scalar_cases import heated_cavity
from term_cases import ROUND, conducting_block

import nssim
from benchmarks.ranks import mpirun
from nssim.simulation.plan import make_plan

pytestmark = [
    pytest.mark.validation,
    pytest.mark.skipif(
        not (shutil.which("mpirun") and find_spec("mumps") and find_spec("mpi4py")),
        reason='needs Open MPI\'s mpirun and the extra: pip install ".[mpi]"',
    ),
]

MUMPS = ["--set", "solver.backend=mumps"]
FAULTY = [sys.executable, str(Path(__file__).with_name("faulty_rank.py"))]
SECONDS = 300
TIGHT = {"tolerance": 1e-10}
STARTING = channel(
    scalar={"dye": {"diffusivity": 0.05, "boundary": {"left": "y"}}},
    time={"end": 0.4, "step": 0.02, "scheme": "bdf2"},
    solver=TIGHT,
)


@pytest.fixture(autouse=True)
def private_session_folder(tmp_path_factory, monkeypatch):
    """Open MPI removes a user's folder as it ends, which could fail a start in another test."""
    monkeypatch.setenv("OMPI_MCA_orte_tmpdir_base", str(tmp_path_factory.mktemp("mpi")))


@contextmanager
def started(ranks, *arguments, command=COMMAND):
    """Start ranks, none of which outlives the block. They yield, since tests share the cores."""
    process = subprocess.Popen(
        [*mpirun(ranks), "--mca", "mpi_yield_when_idle", "1", *command, *map(str, arguments)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    )
    try:
        yield process
    finally:
        if process.poll() is None:
            for member in [*psutil.Process(process.pid).children(recursive=True), process]:
                with suppress(psutil.NoSuchProcess):
                    member.kill()
            process.wait()


def outcome(process):
    out, errors = process.communicate(timeout=SECONDS)
    assert "Traceback" not in errors, errors
    return subprocess.CompletedProcess(process.args, process.returncode, out, errors)


def on_ranks(ranks, *arguments, **options):
    with started(ranks, *arguments, **options) as process:
        return outcome(process)


def running(case, folder):
    return ["run", write_case(folder / "case.toml", case), "--output", folder / "run", *MUMPS]


def assert_agrees(path, expected, scalars=(), tolerance=1e-8):
    found = nssim.open(path)
    for names in (["u", "v"], ["p"], *([name] for name in scalars)):
        wanted, got = (result.fields[names].to_dataarray().values for result in (expected, found))
        np.testing.assert_allclose(got, wanted, rtol=0, atol=tolerance * np.nanmax(np.abs(wanted)))


@pytest.fixture(scope="module")
def whole_start(tmp_path_factory):
    return nssim.run(nssim.Case(**STARTING), tmp_path_factory.mktemp("tree") / "run", quiet=True)


def test_a_buoyant_flow_on_two_grids_with_a_passive_scalar(tmp_path, solve):
    case = heated_cavity(1e4, solver={"order": 3, "two_grid": True, **TIGHT})
    case["scalar"]["dye"] = {"diffusivity": 0.5, "boundary": {"top": 1, "bottom": 0}}
    expected = solve(case)
    done = on_ranks(2, *running(case, tmp_path))
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("Finished") == 1
    assert_agrees(tmp_path / "run", expected, ["T", "dye"])


def test_an_adaptive_flow_on_curved_cells(tmp_path, solve):
    hole = {"name": "rod", "circle": [0.7, 0.45, 0.2]}
    case = channel(mesh={"rectangle": [0, 2, 0, 1], "size": 0.3, "hole": [hole]}, accuracy=2e-4)
    case["solver"] = TIGHT | {"order": 3}
    expected = solve(case)
    assert expected.fields.sizes["face"] > make_plan(nssim.Case(**case)).mesh.cells
    done = on_ranks(2, *running(case, tmp_path))
    assert done.returncode == 0, done.stderr
    assert_agrees(tmp_path / "run", expected)


def test_a_solid_a_porous_region_and_a_varying_viscosity(tmp_path, solve):
    case = conducting_block(5, 1e3, solver={"order": 3, **TIGHT})
    case["mesh"]["region"].append({"name": "foam", "rectangle": [0, 1, 0, 0.2]})
    case["mesh"]["cells"] = 40
    case["region"]["foam"] = {"permeability": 0.01}
    case["fluid"] = {"viscosity": "exp(-T)*(1 + shear_rate^2)^-0.2"}
    done = on_ranks(2, *running(case, tmp_path))
    assert done.returncode == 0, done.stderr
    assert_agrees(tmp_path / "run", solve(case), ["T"])


def test_a_swirling_flow_about_an_axis(tmp_path, solve):
    case = ROUND | {"solver": {"order": 3, **TIGHT}, "output": {"forces": ["rod"]}}
    done = on_ranks(2, *running(case, tmp_path))
    assert done.returncode == 0, done.stderr
    assert_agrees(tmp_path / "run", solve(case), ["T", "swirl"])


def test_the_modes_of_a_run_of_mumps(tmp_path, solve):
    case = cavity(cells=5, solver=TIGHT)
    assert cli(*running(case, tmp_path)).returncode == 0
    found, expected = (
        nssim.stability(run, 2, quiet=True) for run in (tmp_path / "run", solve(case))
    )
    np.testing.assert_allclose(found.growth_rate, expected.growth_rate, rtol=1e-6)


def test_a_checkpoint_resumes_on_any_number_of_ranks(tmp_path, whole_start):
    path = tmp_path / "run"
    nssim.run(nssim.Case(**STARTING), path, max_steps=3, quiet=True)
    assert on_ranks(3, "resume", path, "--max-steps", 4, *MUMPS).returncode == 0
    assert cli("resume", path, "--max-steps", 4).returncode == 0
    assert records(path) == 12
    nssim.resume(path, {"solver.backend": "tree"}, quiet=True)
    assert_agrees(path, whole_start, ["dye"])


def test_units_do_not_matter(tmp_path, solve):
    """A cavity of ten micrometres in SI units, on one rank without a launcher."""
    case = cavity(cells=6, fluid={"viscosity": 1e-10}, solver=TIGHT)
    case["mesh"]["rectangle"] = [0, 1e-5, 0, 1e-5]
    case["boundary"] = {"top": {"velocity": [1e-3, 0]}}
    assert cli(*running(case, tmp_path)).returncode == 0
    assert_agrees(tmp_path / "run", solve(case))


def test_too_small_a_workspace_is_retried(tmp_path, solve):
    case = cavity(reynolds=10, cells=24, solver=TIGHT)
    expected = solve(case)
    done = on_ranks(2, "workspace", 0, *running(case, tmp_path), command=FAULTY)
    assert done.returncode == 0, done.stderr
    assert done.stdout.startswith("relaxation 20\nrelaxation 40\n")
    assert_agrees(tmp_path / "run", expected)


def test_a_signal_to_one_rank_saves_and_stops_all(tmp_path, whole_start):
    done = on_ranks(2, "SIGTERM", 1, *running(STARTING, tmp_path), command=FAULTY)
    assert done.returncode == 128 + signal.SIGTERM
    assert done.stderr.count("Stopped by SIGTERM") == 1
    resumed = nssim.resume(tmp_path / "run", {"solver.backend": "tree"}, quiet=True)
    assert_agrees(resumed.path, whole_start, ["dye"])


def test_a_signal_to_the_launcher_saves_and_stops_all(tmp_path):
    endless = STARTING | {"time": {"end": 1e4, "step": 0.02}}
    with started(2, *running(endless, tmp_path), "--quiet") as process:
        wait_for(lambda: records(tmp_path / "run") > 1, process)
        os.kill(process.pid, signal.SIGUSR1)
        done = outcome(process)
    assert done.returncode == 128 + signal.SIGUSR1
    assert done.stderr.count("Stopped by SIGUSR1") == 1


@pytest.mark.parametrize("fault", ["alone", "together"])
def test_an_error_on_one_rank_ends_all_with_one_message(tmp_path, fault):
    done = on_ranks(2, fault, 1, *running(STARTING, tmp_path), command=FAULTY)
    assert done.returncode == 1
    assert done.stderr.count("Error:") == 1
    assert "rank 1 ran out of memory" in done.stderr


def test_another_backend_is_refused_once(tmp_path):
    done = on_ranks(2, *running(STARTING, tmp_path)[:-2])
    assert done.returncode == 2
    assert done.stderr.count("Error:") == 1
    assert "--set solver.backend=mumps" in done.stderr
    assert not (tmp_path / "run").exists()


def in_a_shell(script):
    """The command of ranks that each run a script, in which `nssim` and `$rank` are defined."""
    start = f'nssim() {{ {shlex.join(COMMAND)} "$@"; }}; rank=$OMPI_COMM_WORLD_RANK'
    return ["sh", "-c", f"{start}; {script}"]


@pytest.mark.parametrize(
    "job",
    ["nssim run $rank/case.toml --output $rank/outputs/case", "cd $rank; nssim run case.toml"],
)
def test_a_task_farm_is_refused_by_every_rank_until_it_is_declared(tmp_path, monkeypatch, job):
    monkeypatch.chdir(tmp_path)
    for rank in range(2):
        (tmp_path / str(rank)).mkdir()
        case = cavity(cells=3 + rank, solver={"backend": "mumps"})
        write_case(tmp_path / f"{rank}/case.toml", case)
    command = in_a_shell(f"{job}; echo $?")
    refused = on_ranks(2, command=command)
    assert refused.stdout.split() == ["2", "2"]
    assert refused.stderr.count("NSSIM_TASK_FARM=1") == 2
    monkeypatch.setenv("NSSIM_TASK_FARM", "1")
    assert on_ranks(2, command=command).stdout.split() == ["0", "0"]
    assert [nssim.open(f"{rank}/outputs/case").fields.sizes["face"] for rank in range(2)] == [9, 16]


def test_all_ranks_exit_with_the_code_of_the_first(tmp_path):
    command = in_a_shell(f"nssim run {tmp_path}/missing.toml; echo $?")
    assert on_ranks(2, command=command).stdout.split() == ["2", "2"]
