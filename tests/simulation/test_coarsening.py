"""Runs whose mesh follows a puff of dye, and flows that only carry one."""

import signal

import numpy as np
import pytest
from helpers import DYING, assert_same_output, launch, write_case

import nssim
from benchmarks import transients
from benchmarks.random_unsteady import outcome
from nssim.simulation.output import snapshots
from nssim.solver.stepping.schemes import OrderGuard
from nssim.store.directory import RunDirectory

long = pytest.mark.validation

PUFF = transients.PUFF | {
    "accuracy": 5e-2,
    "mesh": {"rectangle": [0, 6, -0.5, 0.5], "cells": [6, 1], "kind": "quad"},
    "time": {"end": 4},
    "output": {"every": 0.1},
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("puff")
    case = write_case(folder / "puff.toml", PUFF | {"checkpoint": {"every": 40}})
    return case, nssim.run(case, folder / "run", quiet=True)


@long
def test_cells_merge_behind_a_puff_which_stays_right_and_whole(whole):
    result = whole[1]
    cells = result.history.cell_count
    assert (cells.diff("time") < 0).sum() >= 2
    assert cells.max() < 0.6 * result.fields.sizes["face"]
    x, y = np.meshgrid(np.linspace(0, 6, 400), np.linspace(-0.5, 0.5, 60))
    for time in result.fields.time.values[::5]:
        spread = 0.02 + 4e-4 * time
        exact = 0.02 / spread * np.exp(-((x - 1 - time) ** 2 + y**2) / spread)
        error = result.sample(x, y, time=time).c.values - exact
        assert np.linalg.norm(error) < PUFF["accuracy"] * np.linalg.norm(exact)
    history = result.history
    assert history.divergence.max() < 1e-12
    assert abs(history.c_mean.diff("time")).max() < 1e-4 * history.c_mean[0]
    assert not RunDirectory(result.path).parts.all()


@long
def test_snapshots_are_exact_on_the_finest_mesh_and_are_moved_seldom(solve, monkeypatch):
    points = np.random.default_rng(0).uniform((0, -0.5), (6, 0.5), (200, 2)).T
    seen, moved = {}, []
    carried = snapshots.transferred_records

    def counted(path, count, *others):
        moved.append(count)
        return carried(path, count, *others)

    monkeypatch.setattr(snapshots, "transferred_records", counted)
    result = solve(PUFF, callback=lambda step: seen.update({step.time: step.sample(*points)}))
    for time in result.fields.time.values[1:]:
        stored = result.sample(*points, time=time)
        np.testing.assert_allclose(stored.u, seen[time].u, atol=1e-9)
        np.testing.assert_allclose(stored.p, seen[time].p, atol=1e-9)
    assert sum(moved) < 5 * result.fields.sizes["time"]


@long
def test_a_run_that_is_stopped_again_and_again_shows_all_snapshots(whole, solve):
    case, unbroken = whole
    path = solve(case, max_steps=1).path
    while not (result := nssim.resume(path, max_steps=37, quiet=True)).finished:
        assert result.history.time[-1] - result.fields.time[-1] < 0.1001
    assert_same_output(path, unbroken.path)


@long
@pytest.mark.parametrize("renames", range(20, 56, 9))
def test_a_kill_while_cells_merge_or_snapshots_move_gives_the_same_bits(whole, tmp_path, renames):
    case, unbroken = whole
    process = launch("rename", renames, "run", case, "--output", tmp_path / "a", command=DYING)
    process.communicate()
    assert process.returncode == -signal.SIGKILL
    assert_same_output(nssim.resume(tmp_path / "a", quiet=True).path, unbroken.path)


CARRIED = {
    "mesh": {"rectangle": [0, 2, 0, 1], "cells": [4, 2], "kind": "quad"},
    "fluid": {"viscosity": 0.1},
    "initial": {"velocity": ["y*(1 - y)", 0]},
    "boundary": {"right": {"type": "outflow"}},
    "scalar": {"c": {"diffusivity": 0.01, "boundary": {"left": 1}}},
    "time": {"end": 1, "step": 0.02, "scheme": "bdf3"},
}


def test_a_flow_that_stands_still_takes_no_correction_and_wakes_when_its_data_change(solve):
    inflow = {"boundary.left.velocity": ["y*(1 - y)*(1 + 1e-5*max(t - 0.5, 0)^3)", 0]}
    history = solve(CARRIED, inflow).history
    without = solve(CARRIED, inflow | {"scalar": None}).history
    assert not history.residual.sel(time=slice(0.1, 0.5)).any()
    np.testing.assert_allclose(history.flux_right, without.flux_right, rtol=1e-9)
    np.testing.assert_allclose(history.kinetic_energy, without.kinetic_energy, rtol=1e-8)


def test_a_rough_passive_scalar_leaves_the_order_of_the_flow_alone(solve):
    inflow = {"boundary.left.velocity": ["y*(1 - y)*(1 + sin(3*t))", 0]}
    rough = solve(CARRIED, inflow | {"scalar.c.boundary.left": "sin(90*t)"}).history
    without = solve(CARRIED, inflow | {"scalar": None}).history
    np.testing.assert_allclose(rough.kinetic_energy, without.kinetic_energy, rtol=1e-12)


def test_each_retreat_from_the_third_order_lasts_twice_as_long():
    guard, orders = OrderGuard(), []
    for step in range(1500):
        guard = guard.after(1.0, 0.6 if step % 32 < 16 else 0.1)
        orders.append(guard.order)
    assert 4 <= np.count_nonzero(np.diff(orders)) <= 16


def test_a_steady_acceleration_is_not_taken_for_a_flow_that_stands_still(solve):
    """Extrapolation is exact for it, so it needs no correction either."""
    stream = {
        "initial.velocity": [1, 0],
        "boundary.left.velocity": ["1 + t", 0],
        "boundary.top.type": "slip",
        "boundary.bottom.type": "slip",
    }
    history = solve(CARRIED, stream).history
    np.testing.assert_allclose(history.kinetic_energy, (1 + history.time) ** 2, rtol=1e-10)
    assert history.enstrophy.max() < 1e-18


@long
def test_the_force_of_a_pulse_keeps_the_cells_that_it_needs(tmp_path):
    result = outcome(322, tmp_path)
    assert result.verdict == "Right" and not result.warned
