"""Ordinary flows with swirl: open ends, torques, solids and viscosities that vary."""

import numpy as np
import pytest

import nssim

WATER = {"density": 1000, "dynamic_viscosity": 1e-3}
OUT = {"type": "outflow"}
PERIODIC = {"axis": "x", "periodic": ["left", "right"]}
CAN = {
    "mesh": {"rectangle": [0, 1, 0, 1], "axis": "x"},
    "fluid": {"viscosity": 1, "equations": "stokes"},
    "boundary": {"right": {"swirl": "y"}},
}


def last(result, name):
    return result.history[name].values[-1].item()


def test_the_torque_on_a_solid_rod_in_a_closed_tube(solve):
    rod = {"name": "rod", "rectangle": [0, 0.02, 0, 0.01]}
    case = {
        "accuracy": 1e-3,
        "mesh": PERIODIC | {"rectangle": [0, 0.02, 0, 0.02], "region": [rod]},
        "region": {"rod": {"type": "solid"}},
        "fluid": WATER,
        "boundary": {"rod": {"swirl": "0.3*y"}},
        "output": {"forces": ["rod"]},
    }
    assert last(solve(case), "torque_rod") == pytest.approx(-4 * np.pi * 8e-10, rel=1e-3)


def test_a_swirl_in_two_fluids(solve):
    oil = {"name": "oil", "rectangle": [0, 1, 1, 2]}
    case = {
        "mesh": PERIODIC | {"rectangle": [0, 1, 1, 3], "region": [oil], "cells": 24},
        "region": {"oil": {"viscosity": 10}},
        "fluid": {"viscosity": 1},
        "boundary": {"bottom": {"swirl": "y"}},
        "solver": {"order": 5},
        "output": {"forces": ["bottom"]},
    }
    result = solve(case)
    torque = 4 * np.pi / ((1 - 1 / 4) / 10 + (1 / 4 - 1 / 9))
    assert last(result, "torque_bottom") == pytest.approx(-torque, rel=1e-4)
    radii, rates = result.fields.face_y.values, result.fields.shear_rate.values[0]
    stresses = np.where(radii < 2, 10, 1) * rates
    assert stresses == pytest.approx(torque / (2 * np.pi * radii**2), rel=0.05)


@pytest.mark.parametrize(
    "ends",
    [
        {"left": {"flow_rate": np.pi * 2e-7, "swirl": "y"}, "right": OUT},
        {"left": {"pressure": 0.008}, "right": {"pressure": 0}},
    ],
    ids=["flow rate", "pressures"],
)
def test_a_developed_flow_passes_the_open_ends_of_a_turning_pipe(solve, ends):
    case = {
        "accuracy": 1e-3,
        "mesh": {"rectangle": [0, 0.05, 0, 0.01], "axis": "x"},
        "fluid": WATER,
        "boundary": ends | {"top": {"swirl": "y"}},
    }
    x, y = np.meshgrid([0, 0.05], np.linspace(0, 0.01, 7))
    found = solve(case).sample(x.ravel(), y.ravel())
    assert np.abs(found.u - 4e-3 * (1 - y.ravel() ** 2 / 1e-4)).max() < 1e-7
    assert np.abs(found.swirl - y.ravel()).max() < 1e-7


def test_the_surroundings_of_a_disc_do_not_turn_with_it(solve):
    """Von Karman's torque."""
    case = {
        "accuracy": 1e-2,
        "mesh": {"rectangle": [0, 0.02, 0, 0.02], "axis": "x"},
        "fluid": WATER,
        "boundary": {"left": {"swirl": "y"}, "right": OUT, "top": OUT},
        "output": {"forces": ["left"]},
    }
    assert last(solve(case), "torque_left") == pytest.approx(-0.616 * np.pi / 2 * 0.02**4, rel=0.01)


def test_the_torque_on_a_wire_meets_the_accuracy(solve):
    case = {
        "accuracy": 1e-2,
        "mesh": PERIODIC | {"rectangle": [0, 0.05, 2e-4, 0.05]},
        "fluid": WATER,
        "boundary": {"top": {"swirl": "0.01*y"}},
        "output": {"forces": ["bottom"]},
    }
    assert last(solve(case), "torque_bottom") == pytest.approx(4 * np.pi * 2e-14, rel=1e-2, abs=0)


def test_a_rigid_rotation_needs_no_refinement_for_its_torque(solve):
    walls = {name: {"swirl": "y"} for name in ("left", "right", "top")}
    result = solve(CAN | {"accuracy": 1e-4, "boundary": walls, "output": {"forces": ["top"]}})
    assert abs(last(result, "torque_top")) < 1e-7
    assert last(result, "cell_count") < 100


def test_the_torque_on_a_turning_lid_has_no_limit(solve):
    result = solve(CAN | {"accuracy": 1e-2, "output": {"forces": ["right"]}})
    assert "torque on 'right' grows without limit" in result.history.attrs["warnings"]


@pytest.mark.parametrize("wall", ["right", "left"])
def test_only_a_wall_that_ends_at_the_jump_is_warned_of(solve, wall):
    coarse = {"mesh": CAN["mesh"] | {"cells": 16}, "output": {"forces": [wall]}}
    warnings = solve(CAN | coarse).history.attrs["warnings"]
    assert ("swirl jumps at x = 1, y = 1" in warnings) == (wall == "right")


def test_a_vortex_may_be_written_as_its_circulation_over_the_radius(solve):
    """Burgers's vortex."""
    given = {"velocity": ["4*x", "-2*y"], "swirl": "(1 - exp(-y^2))/y"}
    case = {
        "accuracy": 1e-3,
        "mesh": {"rectangle": [0, 2, 0, 4], "axis": "x"},
        "fluid": {"viscosity": 1},
        "boundary": {"left": {"type": "slip"}, "top": given, "right": given},
    }
    assert solve(case).sample(0, 1).swirl.item() == pytest.approx(1 - np.exp(-1), rel=1e-3)
    with pytest.raises(nssim.InputError, match="not finite"):
        solve(case, {"boundary.right.swirl": "1/y"})
