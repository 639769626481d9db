"""Runs with data that jump or are narrow: their totals, their estimates and their warnings."""

import numpy as np
import pytest
from helpers import assert_same_output
from scalar_cases import last

import nssim
from benchmarks.families.patches import FAMILIES
from benchmarks.random_steady import outcome
from nssim.simulation import plan

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

SPOT = "where(hypot(x - 0.53, y - 0.41) < 0.004, 1/(pi*0.004^2), 0)"
"""The patch's total is 1, and no fixed point of these meshes lies in it."""
GRID = {"kind": "quad", "cells": [4, 4]}
CREEPING = {"viscosity": 1, "equations": "stokes"}
"""Without convection the forces on the walls balance the body force on any mesh."""


def slab(scalar, **changes):
    return {
        "mesh": GRID,
        "fluid": {"viscosity": 1},
        "scalar": {"T": {"diffusivity": 1} | scalar},
        **changes,
    }


def test_a_strip_heater_gives_its_rise(solve):
    heater = {"source": "where(0.3 < x < 0.36, 50, 0)", "boundary": {"left": 280, "right": 280}}
    result = solve(slab(heater, mesh={}, accuracy=1e-4, output={"probes": [[0.33, 0.5]]}))
    assert last(result, "probe_T") - 280 == pytest.approx(3 * 0.33 * 0.67 - 3 * 0.06 / 8, rel=2e-4)
    assert last(result, "T_flux_left") == pytest.approx(3 * 0.67, rel=1e-6)


def test_a_short_pump_drives_the_flow_of_its_mean(solve):
    case = {
        "mesh": {"rectangle": [0, 4, 0, 1], "cells": 20, "periodic": [["left", "right"]]},
        "fluid": CREEPING | {"force": ["where(abs(x - 1.3) < 0.07, 10, 0)", 0]},
        "output": {"forces": ["top", "bottom"]},
    }
    result = solve(case)
    assert last(result, "force_x_top") + last(result, "force_x_bottom") == pytest.approx(1.4, 1e-7)


def test_a_small_heated_patch_of_a_wall_gives_its_heat(solve):
    boundary = {"top": 0, "bottom": {"flux": "where(abs(x - 0.61) < 0.002, 250, 0)"}}
    result = solve(slab({"boundary": boundary}))
    assert last(result, "T_flux_top") == pytest.approx(1, rel=1e-6)
    assert last(result, "T_mean") == pytest.approx(0.5, rel=1e-6)


def test_a_small_patch_of_transfer_sets_the_level(solve):
    """With so little transfer the scalar is all but uniform."""
    cooled = {"transfer": "where(abs(x - 0.61) < 0.002, 1e-3, 0)", "ambient": 20}
    result = solve(slab({"source": 1e-5, "boundary": {"bottom": cooled}}))
    assert last(result, "T_mean") - 20 == pytest.approx(1e-5 / 4e-6, rel=1e-4)


def test_a_small_source_in_a_stream_is_carried_out(solve):
    walls = {"top": {"type": "slip"}, "bottom": {"type": "slip"}, "right": {"type": "outflow"}}
    scalar = {"diffusivity": 0.02, "source": SPOT, "boundary": {"left": 0}}
    result = solve(slab(scalar, boundary=walls | {"left": {"velocity": [1, 0]}}, accuracy=1e-2))
    assert last(result, "T_flux_right") == pytest.approx(1, rel=1e-4)


def test_a_patch_of_buoyancy_has_its_weight(solve):
    scalar = {"buoyancy": [SPOT, 0], "boundary": {"bottom": 2, "top": 2}}
    mesh = GRID | {"periodic": [["left", "right"]]}
    result = solve(slab(scalar, mesh=mesh, fluid=CREEPING, output={"forces": ["top", "bottom"]}))
    assert last(result, "force_x_top") + last(result, "force_x_bottom") == pytest.approx(2, 1e-6)


@pytest.mark.parametrize(
    "scalar",
    [
        {"source": SPOT.replace("0.004", "0.001") + f" - {SPOT.replace('0.53', '0.56')}"},
        {"boundary": {"top": 0, "bottom": "where(abs(x - 0.61) < 0.002, 1, 0)"}},
    ],
    ids=["a source beside a sink", "a value between the nodes"],
)
def test_what_the_cells_cannot_hold_is_warned_of(solve, scalar):
    result = solve(slab({"boundary": {"top": 0}} | scalar))
    assert "the mesh is too coarse" in result.history.attrs["warnings"]


def test_an_accuracy_finds_a_value_between_the_nodes(solve):
    bump = "max(0, 1 - abs(x - 0.61)/0.004)"
    result = solve(slab({"boundary": {"top": 0, "bottom": bump}}, accuracy=1e-2))
    assert last(result, "T_flux_top") == pytest.approx(0.004, rel=1e-2)


def test_a_narrow_initial_field_has_its_content(solve):
    bell = "exp(-((x - 0.5)^2 + (y - 0.5)^2)/1e-6)/(pi*1e-6)"
    mesh = GRID | {"periodic": [["left", "right"], ["bottom", "top"]]}
    case = slab({"initial": bell, "diffusivity": 1e-4}, mesh=mesh, time={"end": 0.2, "step": 0.1})
    result = solve(case)
    np.testing.assert_allclose(result.history.T_mean, 1, rtol=1e-6)
    assert last(result, "estimated_error") > 0.5


def test_a_narrow_initial_jet_has_its_momentum(solve):
    case = {
        "mesh": GRID | {"periodic": [["left", "right"], ["bottom", "top"]]},
        "fluid": {"viscosity": 1},
        "initial": {"velocity": ["where(abs(y - 0.41) < 0.001, 1, 0)", 0]},
        "time": {"end": 5, "step": 1},
        "output": {"probes": [[0.2, 0.8]]},
    }
    assert last(solve(case), "probe_u") == pytest.approx(0.002, rel=1e-5)


def moving_spot():
    source = SPOT.replace("0.53", "0.2 - t")
    flux = "where(abs(x - 0.3 - t) < 0.001, 1000, 0)"
    scalar = {"source": source, "boundary": {"top": {"flux": flux}}}
    return slab(scalar, time={"end": 0.5, "step": 0.1})


def test_patches_that_move_keep_their_totals_across_a_resume(solve):
    whole = solve(moving_spot())
    np.testing.assert_allclose(whole.history.T_mean, 3 * whole.history.time, atol=1e-5)
    stopped = solve(moving_spot(), max_steps=2).path
    nssim.resume(stopped, quiet=True)
    assert_same_output(whole.path, stopped)


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_run_goes_on_with_its_fixed_points(solve, monkeypatch, version):
    """The fixed points miss every one of these patches."""
    case = moving_spot() | {"fluid": {"viscosity": 1, "force": [SPOT, 0]}}
    case["scalar"]["T"]["initial"] = SPOT
    with monkeypatch.context() as patch:
        patch.setattr(plan, "DISCRETISATION", version)
        stopped = solve(case, max_steps=2).path
    history = nssim.resume(stopped, quiet=True).history
    assert history.time[-1] == 0.5
    for name in ("T_mean", "kinetic_energy", "estimated_error"):
        assert not history[name].any()


def test_smooth_data_give_the_same_bits_as_with_fixed_points(solve, monkeypatch):
    cooled = {"flux": "cos(x - t)", "transfer": "1/(1 + x)", "ambient": "exp(x*t)"}
    scalar = {"source": "sin(3*x*y + t)", "initial": "tanh(2*y)", "boundary": {"top": cooled}}
    fluid = {"viscosity": 1, "force": ["exp(-(y - t)^2)", "sqrt(1 + x)"]}
    case = slab(scalar, fluid=fluid, time={"end": 0.2, "step": 0.1}, solver={"damping": 0.3})
    latest = solve(case)
    monkeypatch.setattr(plan, "DISCRETISATION", 2)
    assert_same_output(latest.path, solve(case).path)


@pytest.mark.parametrize("seed", [1, 3, 6, 12])
def test_random_patches_meet_their_accuracy(seed, tmp_path):
    assert outcome(FAMILIES, seed, tmp_path).verdict == "Right"
