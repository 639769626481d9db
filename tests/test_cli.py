import json
import subprocess
import sys

import pytest
from helpers import CASES, cli, with_the_loader
from typer.testing import CliRunner

import nssim
from nssim.case.shipped import shipped_cases
from nssim.cli import app


def printed(*arguments):
    return CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False).stdout


def modules_loaded_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "nssim", *map(str, arguments)]
    done = subprocess.run(command, capture_output=True, text=True)
    return done, {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}


HEAVY = {"scipy", "numba", "xarray", "matplotlib", "dask"}


def test_help_loads_no_numerical_library():
    done, loaded = modules_loaded_by("--help")
    assert "typer" in loaded and not loaded & {"numpy", *HEAVY}
    assert all(
        name in done.stdout
        for name in ("run", "resume", "check", "mesh", "study", "plot", "export", "new")
    )
    assert printed("--version") == f"nssim {nssim.__version__}\n"


@pytest.mark.parametrize("command", ["run", "check"])
def test_a_mistyped_key_is_refused_before_the_heavy_libraries_load(command):
    done, loaded = modules_loaded_by(command, CASES / "cavity.toml", "--set", "fluid.viscosty=1")
    assert done.returncode == 2 and "fluid.viscosty" in done.stderr
    assert "pydantic" in loaded and not loaded & HEAVY


@pytest.mark.parametrize("name", ["cavity", "cylinder_steady"])
@with_the_loader
def test_a_run_with_its_kernels_at_hand_loads_no_compiler_and_little_else(name, tmp_path):
    arguments = ["run", CASES / f"{name}.toml", "--output", tmp_path, "--overwrite"]
    modules_loaded_by(*arguments)
    done, loaded = modules_loaded_by(*arguments)
    unwanted = {*HEAVY - {"scipy"}, "scipy.sparse", "scipy.linalg", "scipy.special", "symengine"}
    assert done.returncode == 0 and "llvmlite" in loaded and not loaded & unwanted


@pytest.mark.parametrize("name", shipped_cases())
def test_every_shipped_case_is_listed_copied_and_valid(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert name in printed("new")
    printed("new", name)
    assert all(
        word in printed("check", f"{name}.toml")
        for word in ("Boundaries", "Unknowns", "Steps", "Memory")
    )
    assert [path.name for path in tmp_path.glob("*.toml")] == [f"{name}.toml"]
    with pytest.raises(nssim.InputError, match="already exists"):
        printed("new", name)


def test_check_foresees_the_unknowns_and_the_size_of_the_output(solve):
    report = printed("check", CASES / "unsteady.toml", "--set", "mesh.cells=100")
    result = solve(CASES / "unsteady.toml", {"mesh.cells": 100})
    assert (
        f"{result.fields.attrs['velocity_dofs']} velocity" in report
        and "100 of 0.01, to t = 1" in report
    )
    expected = float(report.partition("Output size")[2].split()[1]) * 1e3
    assert sum(path.stat().st_size for path in result.path.rglob("*.nc")) == pytest.approx(
        expected, rel=0.3
    )


def test_mesh_describes_draws_and_converts(tmp_path):
    options = "--json", "--plot", tmp_path / "a.png", "--save", tmp_path / "a.vtu"
    facts = json.loads(printed("mesh", CASES / "cylinder_steady.toml", *options))
    assert facts["holes"] == 1 and facts["area"] == pytest.approx(
        2.2 * 0.41 - 3.14159265359 * 0.05**2
    )
    assert (
        json.loads(printed("mesh", tmp_path / "a.vtu", "--json"))["boundaries"]
        == facts["boundaries"]
    )
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "absent.toml"], "absent.toml: cannot be read"),
        (
            ["run", CASES / "cavity.toml", "--set", "fluid.viscosity=-1"],
            "cavity.toml: fluid.viscosity: is -1",
        ),
        (["resume"], "holds no run"),
        (["plot", "."], "Give the directory of a run"),
        (["mesh", "absent.msh"], "no such file"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(tmp_path, arguments, message):
    done = cli(*arguments, cwd=tmp_path)
    assert done.returncode == 2 and message in done.stderr and not list(tmp_path.iterdir())


def test_a_warning_starts_a_line_of_a_log(tmp_path):
    coarse = ["--set", "mesh.cells=[3,3]", "--set", "time.end=4", "--set", "time.step=1"]
    command = [sys.executable, "-m", "nssim", "run", CASES / "cavity_re1000.toml", *coarse]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stderr
    assert b"step/s" in log
    assert log.count(b"\nWarning: ") == log.count(b"Warning: ") > 0
