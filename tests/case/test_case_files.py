"""Case files as people save them, and as they get them wrong."""

import re

import pytest
from helpers import assert_same_output, awkward_polygons, write_off
from hypothesis import given, settings
from hypothesis import strategies as st

import nssim
from nssim.case.case_files import load_case, parse_settings
from nssim.case.schema import keys
from nssim.simulation.plan import make_plan
from nssim.support.errors import naming_file_in_errors

CLEAN = """\
title = "Café"  # déjà vu
[parameters]
U = 1.5
[mesh]
kind = "quad"
cells = [4, 3]
[fluid]
viscosity = 0.01
[boundary."entrée gauche"]
where = "x < 1e-9"
velocity = ["U*y*(1 - y)", 0]
[boundary.right]
type = "outflow"
[time]
end = 0.2
step = 0.1
scheme = "bdf2"
[solver]
order = 3
[output]
forces = ["entrée gauche"]
"""


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-be"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r\n").encode(),
        CLEAN.replace("é", "e\u0301").encode(),
        CLEAN.replace('"quad"', '"Quad"')
        .replace("bdf2", "BDF2")
        .replace("outflow", " OUTFLOW")
        .encode(),
        CLEAN.replace("0.01", '"0.01"')
        .replace("[4, 3]", '["4", 3.0]')
        .replace("= 3", '= "3"')
        .encode(),
    ],
    ids=[
        "bom",
        "utf-16",
        "utf-16 without bom",
        "code page",
        "crlf",
        "decomposed",
        "letter case",
        "quoted numbers",
    ],
)
def test_saved_differently_but_the_same(solve, tmp_path, data):
    (tmp_path / "clean.toml").write_text(CLEAN, "utf-8")
    (tmp_path / "other.toml").write_bytes(data)
    clean, other = solve(tmp_path / "clean.toml"), solve(tmp_path / "other.toml")
    assert_same_output(clean.path, other.path)
    assert other.history.title == "Café"
    assert other.history["flux_entrée gauche"][-1] == pytest.approx(-0.25)


@pytest.mark.parametrize(
    "written",
    ['"mes maillages\\new é.off"', '"mes maillages\\\\new é.off"', "'.\\mes maillages\\new é.off'"],
)
def test_windows_paths_are_relative_to_the_case(tmp_path, written):
    (tmp_path / "mes maillages").mkdir()
    write_off(tmp_path / "mes maillages/new é.off", *awkward_polygons())
    (tmp_path / "case.toml").write_text(
        f"[mesh]\nfile = {written}\n[fluid]\nviscosity = 1\n", "utf-8"
    )
    assert make_plan(load_case(tmp_path / "case.toml")).mesh.cells == 6


HOLES = 'kind = "voronoi"\ncells = 50\n'
HOLES += "[[mesh.hole]]\ncircle = [0.5, 0.5, 0.2]\n[[mesh.hole]]\ncircle = {}"
GRID = 'kind = "quad"\ncells = [4, 3]'


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("viscosity = 0.01", "viscosty = 0.01", "fluid.viscosty.*Did you mean 'viscosity'"),
        ("[solver]", "[solvr]", "Did you mean 'solver'"),
        ("end = 0.2", "end = 0.2\norder = 2", r"time.order.*belongs in \[solver\]"),
        ('type = "outflow"', 'typ = "outflow"', "boundary.right.typ.*Did you mean 'type'"),
        ('"outflow"', '"outlow"', "boundary.right.type.*Did you mean 'outflow'"),
        ("boundary.right", "boundary.rigth", "boundary.rigth.*Did you mean 'right'"),
        ('forces = ["entrée gauche"]', 'forces = ["tpo"]', "output.forces.*Did you mean 'top'"),
        ("0.01", "0", "fluid.viscosity.*positive"),
        ("0.01", "nan", "fluid.viscosity.*not finite"),
        ("0.01", "true", "fluid.viscosity.*must be a number"),
        ("0.01", "0,01", "line 8, fluid.viscosity.*decimal comma"),
        ("0.01", '"0,01"', "fluid.viscosity.*decimal comma"),
        ('(1 - y)", 0]', '(1 - y)", 0,5]', "velocity.*not a comma"),
        ("0.01", "0.01\nreynolds = 5", "fluid.*'viscosity' and 'reynolds'"),
        ("[fluid]\nviscosity = 0.01", "", "fluid: is missing"),
        ("step = 0.1", "step = -0.1", "time.step.*positive"),
        ("step = 0.1", "step = 1e-300", "time.step.*limit"),
        ("step = 0.1", "step = h^2", "time.step.*in quotes"),
        ("order = 3", 'method = "classic"\nrho = 1e200', "solver.rho.*between"),
        ("order = 3", "damping = -1", "solver.damping.*from 0"),
        ("viscosity = 0.01", "dynamic_viscosity = 0.01", "fluid.*no 'density'"),
        ('velocity = ["U*y*(1 - y)", 0]', 'flow_rate = "y"', "flow_rate.*t only"),
        ('velocity = ["U*y*(1 - y)", 0]', 'profile = "uniform"', "flow_rate: is missing"),
        ('velocity = ["U*y*(1 - y)", 0]', 'type = "velocity"', "velocity: is missing"),
        ('"outflow"', '"slip"\nbackflow = "free"', "'backflow' does not go with"),
        ("[output]", "[output]\nreference = { speed = 1 }", r"length.*to \[output.reference\]"),
        ("order = 3", "order = 9", "solver.order.*from 2 to 8"),
        ("U = 1.5", 'U = "9^9^9^9"', "parameters.U.*not finite"),
        ("U = 1.5", "U = 1.5\nh = 2", "parameters.h.*another name"),
        ("U*y*(1 - y)", "1/y", "velocity.*not finite at x = 0, y = 0"),
        ("U*y*(1 - y)", "1/(t - 0.1)", "velocity.*not finite.*t = 0.1"),
        ("0.01", '0.01\nforce = ["1/(x - 0.4321)", 0]', "fluid.force.*not finite"),
        ("0.01", '0.01\nforce = ["log(x - 0.5)", 0]', "fluid.force.*not finite"),
        ('"outflow"', '"wall"', "inflow is 0.25 and the outflow is 0"),
        ('type = "outflow"', 'velocity = ["0.25*(1 + t)", 0]', "closed.*at t = 0.1"),
        ('"outflow"', '"outflow"\nvelocity = [1, 0]', "boundary.right.*does not go with"),
        ("[time]", '[exact]\nvelocity = ["x", "y"]\n[time]', "exact.velocity.*not divergence-free"),
        ("[output]", "[output]\nprobes = [[0.5, 1.001]]", "output.probes.*outside"),
        ("x < 1e-9", "x < -1", "gauche.where.*selects no"),
        ("[time]", '[boundary.low]\nwhere = "y < 0.3"\ntype = "slip"\n[time]', "same 1 edges"),
        ("[time]", '[initial]\nfrom = "nowhere"\n[time]', "initial.from.*nowhere"),
        (GRID, HOLES.format("[0.95, 0.5, 0.1]"), r"mesh.hole\[2\]"),
        (GRID, HOLES.format("[0.7, 0.5, 0.1]"), r"mesh.hole\[\d\]"),
        (GRID, "cells = 1e12", "mesh.cells.*limit"),
        (GRID, "size = 1e-9", "mesh.size"),
        (GRID, 'file = "absent.msh"', "mesh.file.*absent.msh"),
        ("[4, 3]", "[4400, 4400]", "mesh.cells.*of memory"),
        ("[4, 3]", "[4, 2.5]", "mesh.cells.*whole number"),
        ("# déjà vu", "#" * 2_000_000, "larger than"),
    ],
    ids=lambda value: value[:30],
)
def test_refused_before_anything_is_written(tmp_path, old, new, words):
    assert old in CLEAN
    (tmp_path / "bad.toml").write_text(CLEAN.replace(old, new), "utf-8")
    with pytest.raises(nssim.InputError, match=f"bad.toml: .*{words}"):
        nssim.run(tmp_path / "bad.toml", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_a_steady_flow_that_nothing_holds_is_refused(solve):
    sides = {
        "left": {"pressure": 1},
        "right": {"pressure": 0},
        "top": {"type": "slip"},
        "bottom": {"type": "slip"},
    }
    with pytest.raises(nssim.InputError, match="nothing holds the fluid"):
        solve({"mesh": {"cells": 9}, "fluid": {"viscosity": 1}, "boundary": sides})


def test_settings_replace_their_rivals(tmp_path):
    (tmp_path / "case.toml").write_text(CLEAN, "utf-8")
    words = [
        "fluid.reynolds=50",
        "mesh.size = 0.5",
        "time.scheme=euler",
        "time.step=h^2",
        'boundary."entrée gauche".velocity=[1, 0]',
    ]
    plan = make_plan(load_case(tmp_path / "case.toml", parse_settings(words)))
    assert (plan.flow.viscosity, plan.mesh.cells, plan.timing.step, plan.case.time.scheme) == (
        0.02,
        4,
        0.25,
        "euler",
    )
    for setting, message in [
        ("parameters.u=2", "Did you mean 'U'"),
        ("title.x=1", "no table"),
        ("title", "KEY=VALUE"),
    ]:
        with pytest.raises(nssim.InputError, match=message):
            load_case(tmp_path / "case.toml", parse_settings([setting]))


DAMAGE = ["", *'\n"[]=.,-0x\x00', "{}", "[[1]]", "true", "1979-05-27", "nan"]


def assert_names_file_place_and_remedy(message, path, text):
    """The place is a line of the file, or a key whose first part the file or the schema has."""
    assert message.startswith(f"{path}: ")
    place, _, rest = message.removeprefix(f"{path}: ").partition(": ")
    if line := re.match(r"line (\d+)", place):
        assert 1 <= int(line[1]) <= text.count("\n") + 1
    else:
        first = re.split(r"[.\[,]", place)[0]
        assert first in keys() or first in text or first == ""
    assert len(rest.split()) >= 3 and rest.endswith((".", "?"))
    assert not re.search(r"Error\b|Traceback|object at|NoneType|pydantic|Input should", rest)


@pytest.mark.parametrize(
    "message",
    [
        "mesh.cells: is 0, but must be positive.",
        "a.toml: invalid literal for int() with base 10: 'x'",
        "a.toml: line 99: is not valid TOML.",
        "a.toml: mesh: KeyError while reading it.",
    ],
)
def test_a_poor_message_is_noticed(message):
    with pytest.raises(AssertionError):
        assert_names_file_place_and_remedy(message, "a.toml", CLEAN)


@settings(max_examples=500)
@given(st.integers(0, len(CLEAN)), st.integers(0, 12), st.sampled_from(DAMAGE))
def test_a_damaged_case_is_planned_or_refused_clearly(tmp_path_factory, start, length, text):
    path = tmp_path_factory.getbasetemp() / "damaged.toml"
    path.write_text(damaged := CLEAN[:start] + text + CLEAN[start + length :], "utf-8")
    try:
        with naming_file_in_errors(path):
            assert make_plan(load_case(path)).flow.viscosity > 0
    except nssim.InputError as error:
        assert_names_file_place_and_remedy(str(error), path, damaged)
