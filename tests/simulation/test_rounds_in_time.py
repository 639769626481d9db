"""Pilot runs and repeated rounds, with streams, callbacks, stops and changes."""

import signal

import numpy as np
import pytest
from helpers import DYING, assert_same_output, launch, write_case

import nssim
from nssim.simulation.runs import adaptive_unsteady
from nssim.store.directory import RunDirectory

SWITCHED = {
    "accuracy": 2e-2,
    "mesh": {"kind": "quad", "cells": [2, 2]},
    "fluid": {"viscosity": 0.05},
    "boundary": {"top": {"velocity": ["sin(pi*x)^2*(1 - 2*(t > 0.6))", 0]}},
    "scalar": {"c": {"diffusivity": 0.05, "initial": "x"}},
    "time": {"end": 1},
    "solver": {"order": 3},
    "output": {"every": 0.25, "forces": ["bottom"], "average_from": 0.2},
}
DECAYING = {
    "accuracy": 1e-3,
    "mesh": {"kind": "quad", "cells": [3, 3]},
    "fluid": {"viscosity": 0.05, "force": [0, 0]},
    "boundary": {"all": {"where": "1", "type": "slip"}},
    "parameters": {"g": "exp(-2*pi^2*nu*t)"},
    "exact": {"velocity": ["g*sin(pi*x)*cos(pi*y)", "-g*cos(pi*x)*sin(pi*y)"]},
    "time": {"end": 1},
    "output": {"every": 0.5, "average_from": 0},
}


def relative_errors(history):
    return (history.error_velocity_l2 / np.sqrt(2 * history.kinetic_energy)).values


@pytest.fixture
def falling_short(monkeypatch):
    """The first recorded round aims too low, so that it has to be repeated."""

    def next_targets(goal, last, *arguments, original=adaptive_unsteady.next_targets, **options):
        targets = original(goal, last, *arguments, **options)
        loose = targets.steps._replace(error=0.05, longest=0.25)
        return targets._replace(recorded=True, steps=loose) if last.number == 1 else targets

    monkeypatch.setattr(adaptive_unsteady, "next_targets", next_targets)


def test_callbacks_and_step_limits_see_only_the_recorded_run(solve):
    seen = []
    whole = solve(DECAYING, callback=lambda step: seen.append((step.index, step.time)))
    assert seen == list(enumerate(whole.history.time.values))[1:]
    stopped = solve(DECAYING, max_steps=5)
    assert stopped.history.time.values.tolist() == whole.history.time.values[:6].tolist()


def test_a_round_that_falls_short_is_replaced(solve, falling_short):
    seen = []
    result = solve(DECAYING | {"accuracy": 1e-4}, callback=lambda s: seen.append((s.round, s.time)))
    assert seen[0][0] < seen[-1][0]
    times = [time for number, time in seen if number == seen[-1][0]]
    assert times == result.history.time.values[1:].tolist()
    assert result.fields.time.values.tolist() == [0, 0.5, 1]
    assert relative_errors(result.history).max() < 1e-4


@pytest.mark.parametrize("case", [DECAYING, pytest.param(SWITCHED, marks=pytest.mark.validation)])
def test_stopping_after_every_step_of_every_round_gives_the_same_bits(solve, falling_short, case):
    whole, path = solve(case), solve(case, max_time=1e-9).path
    assert np.isfinite(nssim.open(path).sample(0.3, 0.3).u)
    while not nssim.resume(path, max_time=1e-9, quiet=True).finished:
        pass
    assert_same_output(path, whole.path)


@pytest.mark.validation
@pytest.mark.parametrize("kind", ["checkpoint 3", "checkpoint 7", "rename 31", "record 9"])
def test_a_kill_in_any_round_gives_the_same_bits(solve, tmp_path, kind):
    whole = solve(case := write_case(tmp_path / "a.toml", SWITCHED | {"checkpoint": {"every": 20}}))
    process = launch(*kind.split(), "run", case, "--output", tmp_path / "a", command=DYING)
    process.communicate()
    assert process.returncode == -signal.SIGKILL
    nssim.resume(tmp_path / "a", quiet=True)
    for name in ("fields.nc", "history.nc"):
        assert (tmp_path / "a" / name).read_bytes() == (whole.path / name).read_bytes()


def test_an_extended_run_keeps_its_records_its_means_and_its_accuracy(solve):
    first = solve(DECAYING)
    before = first.history.kinetic_energy.values
    nssim.resume(first.path, {"time.end": 2}, max_time=1e-9, quiet=True)
    assert (
        not RunDirectory(first.path).latest_checkpoint().contents.latest
    )  # It stands in a pilot run.
    result = nssim.resume(first.path, {"accuracy": 9e-4}, quiet=True)
    history = result.history
    assert result.fields.time.values.tolist() == [0, 0.5, 1, 1.5, 2]
    assert history.kinetic_energy.values[: len(before)].tolist() == before.tolist()
    assert relative_errors(history).max() < 1e-3 and history.attrs["warnings"] == ""
    rate = 0.1 * np.pi**2
    mean = result.fields.u[0] * -np.expm1(-2 * rate) / (2 * rate)
    np.testing.assert_allclose(result.fields.mean_u[-1], mean, atol=2e-3)


def test_an_error_from_before_a_change_is_not_forgotten(solve):
    case = DECAYING | {"accuracy": None, "time": {"end": 1, "step": 0.1}, "solver": {"order": 4}}
    result = nssim.resume(solve(case, max_steps=8).path, {"accuracy": 3e-3}, quiet=True)
    assert "with the error that the run had at t = 0.8" in result.history.attrs["warnings"]
    last = result.history.isel(time=-1)
    assert last.estimated_time_error == pytest.approx(relative_errors(result.history)[-1], rel=0.5)


def test_a_pilot_cannot_give_way_to_fixed_steps(solve):
    case = DECAYING | {"accuracy": None, "time": {"end": 1, "step": "auto"}}
    with pytest.raises(nssim.InputError, match=r"time.step: .*during a pilot run"):
        nssim.resume(solve(case, max_time=1e-9).path, {"time.step": 0.1}, quiet=True)
