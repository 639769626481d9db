"""What may change when a run resumes, and what `--overwrite` removes."""

import shutil

import numpy as np
import pytest
from helpers import CASES, assert_same_output, cavity, cli, contents, write_case, write_off
from hypothesis import given
from hypothesis import strategies as st

import nssim
from nssim.simulation.clock import Clock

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
    clock = Clock.spanning(0.0, 0, end, share * end)
    assert clock.label(clock.last) == end and clock.time(clock.last) == pytest.approx(
        end, rel=1e-13
    )
    assert min(share, 1) * end / 2 <= clock.step <= share * end * (1 + 2e-7)


def test_overwrite_removes_only_what_nssim_wrote_and_only_after_the_checks(solve):
    path = solve(CASE).path
    assert cli("export", path).returncode == 0
    mine = [path / "notes.txt", path / "checkpoints/mine.nc", path / "export/mine.csv"]
    for own in mine:
        own.write_text("mine")
    before = contents(path)
    with pytest.raises(nssim.InputError, match=r"nssim resume.*--overwrite"):
        nssim.run(CASES / "steady.toml", path)
    with pytest.raises(nssim.InputError, match="probes"):
        nssim.run(CASES / "steady.toml", path, {"output.probes": [[2, 2]]}, overwrite=True)
    assert contents(path) == before
    assert (
        nssim.run(
            CASES / "steady.toml", path, {"mesh.cells": 8}, overwrite=True, quiet=True
        ).fields.attrs["cells"]
        == 8
    )
    assert (
        all(own.read_text() == "mine" for own in mine) and list(path.glob("export/*")) == mine[-1:]
    )
