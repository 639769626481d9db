"""The notes and warnings that say how a run has understood its case."""

import re

import numpy as np
import pytest
from helpers import CASES, channel, write_case, write_off

import nssim
from nssim.simulation.reports.description import check_case

SLIP = {side: {"type": "slip"} for side in ("left", "right", "bottom", "top")}


def warnings_of(result, capsys):
    """A run's warnings, which must be the same on standard error and in both files."""
    lines = capsys.readouterr().err.splitlines()
    assert all(line.startswith("Warning: ") for line in lines)
    for dataset in (result.fields, result.history):
        assert dataset.attrs["warnings"].splitlines() == [line[9:] for line in lines]
    return result.history.attrs["warnings"]


def test_an_outlet_that_fights_gravity_is_given_its_pressure(solve, capsys):
    case = channel(fluid={"dynamic_viscosity": 100, "density": 1000, "force": [0, -9.81]})
    text = warnings_of(solve(case), capsys)
    pressure = text.partition('pressure = "')[2].partition('"')[0]
    assert "boundary.right" in text and pressure == "-9810*y"
    result = solve(case, {"boundary.right.pressure": pressure})
    assert warnings_of(result, capsys) == ""
    assert result.sample(2, 0.2).u.item() == pytest.approx(0.64)


def test_a_force_along_a_channel_fights_no_outlet(solve, capsys):
    ends = {"left": {"type": "outflow"}, "right": {"type": "outflow"}}
    result = solve(channel(fluid={"viscosity": 0.1, "force": [0.8, 0]}, boundary=ends))
    assert warnings_of(result, capsys) == ""
    assert result.history.flux_right.item() == pytest.approx(2 / 3)


@pytest.mark.parametrize("rate", [1, 2])
def test_a_force_that_makes_a_wrong_solution_right_is_told(solve, tmp_path, capsys, rate):
    decay = f"exp(-{rate}*nu*t)"
    case = {
        "mesh": {"rectangle": [0, "pi", 0, "pi"], "cells": 16},
        "fluid": {"viscosity": 0.01},
        "boundary": SLIP,
        "exact": {
            "velocity": [f"sin(x)*cos(y)*{decay}", f"-cos(x)*sin(y)*{decay}"],
            "pressure": f"(cos(2*x) + cos(2*y))/4*{decay}^2",
        },
        "time": {"end": 0.1},
        "solver": {"order": 4},
    }
    text = warnings_of(solve(case), capsys)
    sizes = [float(size) for size in re.findall(r"a force of up to (\S+) was derived", text)]
    assert sizes == ([pytest.approx(0.01, rel=0.15)] if rate == 1 else [])
    check_case(write_case(tmp_path / "a.toml", case), {})
    assert text in capsys.readouterr().err


def test_a_manufactured_solution_gets_a_note_and_no_warning(solve, capsys):
    result = solve(CASES / "steady.toml", {"mesh.cells": 16}, quiet=False)
    said = capsys.readouterr().err
    assert "Note: [exact] does not solve" in said and "Warning" not in said
    assert "a force of up to" in check_case(CASES / "steady.toml", {"mesh.cells": 16})
    assert result.history.attrs["warnings"] == ""


def test_time_in_a_steady_case_is_told(solve, capsys):
    result = solve(channel(), {"boundary.left.velocity": ["4*y*(1 - y)*min(t, 1)", 0]})
    assert "boundary.left.velocity: depends on t, which is 0" in warnings_of(result, capsys)


JET = {
    "jet": {"where": "x < 1e-9 and 0.3 < y < 0.7", "velocity": ["6*(y - 0.3)*(0.7 - y)/0.16", 0]},
    "right": {"type": "outflow"},
}


def test_a_generated_mesh_has_vertices_where_an_inlet_ends(solve, capsys):
    result = solve(channel(mesh={"cells": 60}, boundary=JET, solver={"order": 4}))
    assert result.history.flux_jet.item() == pytest.approx(-0.4, rel=1e-7)
    assert warnings_of(result, capsys) == ""


def test_an_inlet_that_ends_inside_the_edges_of_a_file_is_told(solve, tmp_path, capsys):
    points = [(x, y) for y in (0, 0.45, 0.62, 1) for x in (0, 1)]
    cells = [[row, row + 1, row + 3, row + 2] for row in (0, 2, 4)]
    result = solve(
        channel(mesh={"file": write_off(tmp_path / "a.off", points, cells)}, boundary=JET)
    )
    assert "boundary.jet.where: ends inside edges" in (text := warnings_of(result, capsys))
    assert "instead of 0.4" in text


def test_a_label_between_cells_is_told_or_becomes_a_wall(solve, tmp_path, capsys):
    from nssim.mesh.formats import write_mesh
    from nssim.mesh.generate import structured

    mesh = structured((0, 2, 0, 1), (8, 4), triangles=False)
    x, y = mesh.points[mesh.edges].transpose(2, 0, 1)
    plate = mesh.edges[(y == 0.5).all(axis=1) & (np.abs(x - 1) < 0.3).all(axis=1)]
    write_mesh(mesh.with_labels({**mesh.labels, "plate": plate}), tmp_path / "a.nc")
    case = channel(mesh={"file": tmp_path / "a.nc"}, solver={"order": 3})
    result = solve(case)
    assert "the curve 'plate' lies between cells" in warnings_of(result, capsys)
    assert result.sample(1, 0.5).u.item() == pytest.approx(1)
    result = solve(case, {"boundary.plate.type": "wall", "output.forces": ["plate"]})
    assert "between cells" not in warnings_of(result, capsys)
    assert result.sample(1, 0.5).u.item() == pytest.approx(0, abs=1e-12)
    assert result.history.force_x_plate.item() > 0.5


def test_a_resumed_run_keeps_its_warnings_and_does_not_repeat_them(solve, capsys):
    path = solve(channel(), {"fluid.force": [0, -1]}, max_steps=1).path
    first = capsys.readouterr().err.splitlines()[0]
    assert nssim.resume(path, quiet=True).history.attrs["warnings"] == first[9:]
    assert capsys.readouterr().err == ""
