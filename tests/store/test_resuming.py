"""The changes that are allowed when a run resumes."""

import shutil

import numpy as np
import pytest
import xarray
from helpers import assert_same_output, cavity, cli, contents, write_case, write_off
from hypothesis import given
from hypothesis import strategies as st

import nssim
from nssim import diagnostics
from nssim.solver.controllers.fixed import FixedSteps

CASE = cavity(time={"end": 1, "step": 0.1, "scheme": "bdf2"}, output={"every": 0.25})


def test_a_moved_run_needs_nothing_else(tmp_path, solve):
    (tmp_path / "in").mkdir()
    mesh = write_off(
        tmp_path / "in/a.off", [(0, 0), (1, 0), (1, 1), (0, 1)], [[0, 1, 2], [0, 2, 3]]
    )
    case = write_case(
        tmp_path / "in/a.toml", {**CASE, "mesh": {"file": mesh}, "solver": {"order": 4}}
    )
    whole, part = solve(case), solve(case, max_steps=4)
    shutil.rmtree(tmp_path / "in")
    (tmp_path / "outputs").mkdir()
    shutil.copytree(whole.path, tmp_path / "outputs/finished")
    moved = part.path.rename(tmp_path / "outputs/moved é")
    assert cli("resume", cwd=tmp_path).returncode == 0
    assert_same_output(moved, whole.path)


def test_a_finished_run_is_left_alone(solve):
    result = solve(CASE)
    before, done = contents(result.path), cli("resume", result.path)
    assert (
        done.returncode == 0
        and "already finished" in done.stderr
        and contents(result.path) == before
    )


def test_an_extended_run_equals_a_longer_one(solve):
    extended = nssim.resume(solve(CASE).path, {"time.end": 2}, quiet=True)
    longer = solve(CASE, {"time.end": 2})
    assert extended.history.equals(longer.history) and extended.fields.equals(longer.fields)
    assert extended.fields.time.values.tolist() == [0, 0.3, 0.5, 0.8, 1, 1.3, 1.5, 1.8, 2]
    for dataset in (extended.fields, extended.history):
        assert dataset.attrs["history"] == "step 10, t = 1: time.end = 2, was 1"
        assert "end = 2" in dataset.attrs["case"]


def test_a_new_step_keeps_the_second_order(solve):
    exact = {"velocity": ["y*cos(3*t)", "x*sin(3*t)"], "pressure": 0}
    case = {
        "mesh": {"cells": 6},
        "fluid": {"viscosity": 0.1},
        "exact": exact,
        "solver": {"tolerance": 1e-11},
    }
    errors = []
    for count in (20, 40):
        first = solve({**case, "time": {"end": 0.5, "step": 0.5 / count, "scheme": "bdf2"}})
        changes = {
            "time.end": 1,
            "time.step": 0.8 / count,
            "output.every": 0.1,
            "checkpoint.every": 5,
        }
        history = nssim.resume(first.path, changes, quiet=True).history
        assert np.ptp(np.diff(history.time[count:])) < 1e-12 and history.time[-1] == 1
        errors.append(history.error_velocity_l2[-1] + history.error_pressure_l2[-1])
    assert np.log2(errors[0] / errors[1]) > 1.8


@pytest.mark.parametrize(
    "change", [{"mesh.cells": [9, 9]}, {"solver.order": 3}, {"fluid.viscosity": 1}]
)
def test_other_changes_point_to_initial_from(solve, change):
    path = solve(CASE, max_steps=2).path
    before = contents(path)
    with pytest.raises(nssim.InputError, match=r"cannot change .* initial\.from"):
        nssim.resume(path, change)
    assert contents(path) == before


@given(st.floats(1e-6, 1e6), st.floats(1e-4, 3))
def test_time_is_counted_in_whole_steps(end, share):
    steps = FixedSteps.spanning(0.0, 0, end, share * end)
    assert steps.time_of(steps.total) == pytest.approx(end, rel=1e-13)
    assert min(share, 1) * end / 2 <= steps.step <= share * end * (1 + 2e-7)


def test_a_sliver_of_a_step_asks_for_a_shorter_one(solve):
    path = solve(CASE).path
    with pytest.raises(nssim.InputError, match=r"shorten the step too: --set time.step=0.01$"):
        nssim.resume(path, {"time.end": 1.01})
    assert nssim.resume(path, {"time.end": 1.01, "time.step": 0.01}, quiet=True).finished


def test_a_steady_answer_stays_until_there_is_a_better_one(solve):
    first = solve(cavity(400, solver={"tolerance": 1e-3}))
    answer = first.fields.u.values
    halfway = nssim.resume(first.path, {"solver.tolerance": 1e-12}, max_steps=1, quiet=True)
    assert not halfway.finished
    np.testing.assert_array_equal(halfway.fields.u, answer)
    with pytest.raises(nssim.SolverError):
        nssim.resume(first.path, {"solver.max_iterations": 1}, quiet=True)
    assert nssim.open(first.path).history.converged.item() == 1
    better = nssim.resume(first.path, {"solver.max_iterations": 200}, quiet=True)
    assert better.finished and better.history.residual.item() <= 1e-12
    assert 0 < abs(better.fields.u - answer).max() < 1e-2


class Area(diagnostics.Diagnostic):
    def declare(self):
        return {"area": diagnostics.Variable("area", integer=True)}

    def measure(self, snapshot):
        return {"area": 1}


def test_variables_are_matched_by_name_when_a_run_resumes(solve, monkeypatch):
    whole, path = solve(CASE), solve(CASE, max_steps=3).path
    with monkeypatch.context() as patch:
        patch.setattr(diagnostics, "HISTORY", [Area, *diagnostics.HISTORY])
        nssim.resume(path, max_steps=2, quiet=True)
    history = nssim.resume(path, quiet=True).history
    np.testing.assert_array_equal(history.area, [np.nan] * 4 + [1] * 2 + [np.nan] * 5)
    assert history.drop_vars("area").equals(whole.history)


@pytest.mark.parametrize("lost", ["fields.nc", "history.nc"])
@pytest.mark.parametrize("case", [CASE, cavity()], ids=["unsteady", "steady"])
def test_a_finished_run_writes_a_lost_file_again(solve, case, lost):
    whole, path = solve(case), solve(case).path
    (path / lost).unlink()
    result = nssim.resume(path, quiet=True)
    assert result.finished
    for now, before in ((result.fields, whole.fields), (result.history, whole.history)):
        xarray.testing.assert_allclose(now.isel(time=-1), before.isel(time=-1), atol=1e-12)


def test_a_run_resumed_from_its_start_sees_the_same_case(solve):
    tables = {"mesh": {"cells": 8}, "fluid": {"viscosity": 1}, "initial": {}}
    tables["exact"] = {"velocity": ["(t + 1)*sin(y)", "cos(x)"], "pressure": "sin(y) - sin(x)"}
    tables["time"] = {"end": 0.25}
    whole, path = solve(tables), solve(tables, max_steps=1).path
    shutil.rmtree(path / "checkpoints")
    assert_same_output(nssim.resume(path, quiet=True).path, whole.path)


def test_a_file_in_place_of_the_case_is_refused(tmp_path):
    with pytest.raises(nssim.InputError, match=r"must be the nssim\.Case"):
        nssim.resume(tmp_path, case="wake.toml")
