"""The commands, as a user types them, on cases with regions, laws and reactions."""

import numpy as np
import pytest
import xarray
from helpers import assert_same_output, cavity, cli, write_case
from material_cases import brinkman, coated_wall, slab, strip

import nssim

pytestmark = pytest.mark.validation
IN_TIME = {
    "time": {"end": 0.5, "step": 0.05, "scheme": "bdf2"},
    "output": {"every": 0.2, "average_from": 0.1},
}
BLOCK = {"cells": 20, "region": [{"name": "block", "circle": [0.5, 0.4, 0.2]}]}
CARREAU = {"law": "carreau", "zero": 0.1, "infinite": 0.01, "time": 2, "index": 0.4}
CASES = {
    "solid": cavity(
        mesh=BLOCK,
        region={"block": {"type": "solid"}},
        scalar={
            "T": {
                "conductivity": 0.1,
                "capacity": 2,
                "buoyancy": [0, 1],
                "boundary": {"left": 0},
                "region": {"block": {"conductivity": 5, "capacity": 1, "source": 3}},
            }
        },
    ),
    "porous": cavity(mesh=BLOCK, region={"block": {"permeability": 1e-3, "forchheimer": 0.5}}),
    "carreau": cavity(cells=4, fluid={"viscosity": CARREAU}),
    "reactions": cavity(
        cells=4,
        scalar={
            "a": {"diffusivity": "0.1*(1 + b^2)", "source": "-9*a*b", "initial": "x"},
            "b": {"diffusivity": 0.1, "source": "-9*a*b", "initial": "y"},
        },
    ),
    "flow rate": {
        "mesh": strip(),
        "fluid": {"viscosity": 0.1},
        "boundary": {"left": {"flow_rate": "sin(3*t)"}},
    },
}


def succeed(*arguments, cwd=None):
    done = cli(*arguments, cwd=cwd)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


@pytest.mark.parametrize("name", CASES)
def test_a_resumed_run_equals_one_that_never_stopped(solve, name):
    case = CASES[name] | IN_TIME
    part = solve(case, max_steps=5)
    succeed("resume", part.path)
    assert_same_output(part.path, solve(case).path)


@pytest.mark.parametrize("stopped", [False, True])
def test_a_run_starts_from_one_with_a_solid_on_another_mesh(solve, tmp_path, stopped):
    first = solve(coated_wall())
    if stopped:
        case = coated_wall(time={"end": 1, "step": 0.1}, initial={"from": str(first.path)})
        first = solve(case, max_steps=1)
    mesh = strip(("coat", 0, 0.5), cells=[3, 6])
    case = coated_wall(
        mesh=mesh, time={"end": 0.01, "step": 0.01}, initial={"from": str(first.path)}
    )
    succeed("run", write_case(tmp_path / "next.toml", case), cwd=tmp_path)
    start = nssim.open(tmp_path / "outputs/next").sample(0.3, [0.45, 0.5, 0.55], time=0)
    assert start.u.values == pytest.approx([0, 0.5, 0.55], abs=1e-7)
    assert start["T"].values == pytest.approx([0.9, 1, 1.3], abs=1e-7)
    assert start.dye.values == pytest.approx([np.nan, 1, 1.1], abs=1e-7, nan_ok=True)


def test_a_run_without_the_solid_starts_at_rest_where_it_was(solve):
    first = solve(coated_wall(), {"boundary.coat": None})
    case = coated_wall(time={"end": 0.01, "step": 0.01}, initial={"from": str(first.path)})
    changes = {"region": None, "boundary.coat": None, "scalar.dye.boundary.coat": None}
    start = solve(case, changes).sample(0.3, [0.1, 0.75], time=0)
    assert start.u.values == pytest.approx([0, 0.5], abs=1e-7)
    assert np.isfinite(start.dye).all()


def swept(tmp_path, case, setting):
    succeed(
        "study",
        write_case(tmp_path / "a.toml", case),
        "--workers",
        1,
        "--vary",
        setting,
        "--output",
        tmp_path / "study",
    )
    return xarray.load_dataset(tmp_path / "study/study.nc")


def test_a_study_of_the_permeability(tmp_path):
    study = swept(tmp_path, brinkman(), "region.filter.permeability=0.04,0.25")
    root = np.sqrt([0.04, 0.25])
    exact = root**2 * (1 - 2 * root * np.tanh(0.5 / root))
    assert study.flux_right.values == pytest.approx(exact, rel=1e-6)


def test_a_study_of_the_index_of_a_law(tmp_path):
    law = {"law": "power", "consistency": 1, "index": 1}
    case = {"mesh": strip(), "fluid": {"viscosity": law, "force": [1, 0]}, "solver": {"order": 4}}
    study = swept(tmp_path, case, "fluid.viscosity.index=0.5,1")
    n = np.array([0.5, 1])
    exact = 2 * n / (2 * n + 1) * 0.5 ** (2 + 1 / n)
    assert study.flux_right.values == pytest.approx(exact, rel=1e-4)


def test_the_summary_gives_the_drive_of_a_flow_rate(solve):
    result = solve(CASES["flow rate"], {"boundary.left.flow_rate": 2, "fluid.density": 10})
    assert "Pressure gradient that drives the flow through left: 24\n" in f"{result!r}\n"


def test_check_and_mesh_name_the_regions(tmp_path):
    case = write_case(tmp_path / "a.toml", CASES["solid"])
    assert "  solid\n" in succeed("check", case)
    told = succeed("mesh", case, "--plot", tmp_path / "mesh.svg")
    assert "cells, area 0.12566" in told and "unnamed" not in told
    assert "region block" in (tmp_path / "mesh.svg").read_text()


def test_a_case_that_is_all_solid_has_no_stability(solve):
    with pytest.raises(nssim.InputError, match="is all solid"):
        nssim.stability(solve(slab()))


def test_a_porous_region_speeds_the_decay_of_a_disturbance(solve):
    result = solve(brinkman())
    succeed("stability", result.path, "--modes", 1)
    growth = xarray.load_dataset(result.path / "modes.nc").growth_rate.item()
    assert growth == pytest.approx(-25 - np.pi**2, rel=1e-6)
