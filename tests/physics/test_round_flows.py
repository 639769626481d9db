"""Flows about an axis: orders, what is conserved, closed forms and refusals."""

import numpy as np
import pytest
from helpers import order_of
from scipy.special import jn_zeros

import nssim
from benchmarks import random_unsteady
from benchmarks.families.round_flows import FAMILIES
from benchmarks.families.unsteady import ROUND_FAMILIES
from benchmarks.random_steady import outcome
from nssim.simulation.plan import make_plan

RING = {
    "velocity": ["sin(2*x)*(2*cos(3*y) - 3*y*sin(3*y))", "-2*y*cos(2*x)*cos(3*y)"],
    "pressure": "cos(x*y)",
}
SLIP = {"type": "slip"}
OUT = {"type": "outflow"}
BALL = [
    {"name": "ball", "arc": [0, 0, 1, 0, 180]},
    {"name": "axis", "line": [[-1, 0], [1, 0]]},
]


def last(result, name):
    return result.history[name].values[-1].item()


def pipe(**changes):
    return {
        "mesh": {"rectangle": [0, 3, 0, 0.5], "cells": 20, "axis": "x"},
        "fluid": {"viscosity": 0.1},
        "boundary": {"left": {"flow_rate": 2}, "right": OUT},
        **changes,
    }


def largest_speed(result):
    return float(np.hypot(result.fields.u, result.fields.v).max())


@pytest.mark.parametrize("swirl", [{}, {"swirl": "2*y*cos(2*x + y^2)"}], ids=["plain", "swirl"])
@pytest.mark.parametrize(
    "order", [2, *(pytest.param(k, marks=pytest.mark.validation) for k in (3, 4, 5, 6))]
)
def test_manufactured_flows_converge_at_the_full_order(solve, order, swirl):
    case = {"fluid": {"viscosity": 0.3}, "exact": RING | swirl, "solver": {"order": order}}
    runs = [solve(case | {"mesh": {"cells": cells, "axis": "x"}}) for cells in (30, 120)]
    for field in ("velocity", *swirl):
        assert order_of([2, 1], [last(run, f"error_{field}_h1") for run in runs]) > order - 0.2
    assert last(runs[1], "divergence") < 1e-12


@pytest.mark.parametrize("convection", ["convective", "skew"])
@pytest.mark.parametrize("viscosity", [0.3, "0.3 + 0*x*y + 1e-30*x"])
def test_a_polynomial_flow_is_exact_and_has_the_right_stresses(solve, convection, viscosity):
    """Stagnation flow on a plate, which feels the pressure alone."""
    case = {
        "mesh": {"cells": 12, "axis": "y"},
        "fluid": {"viscosity": viscosity, "force": [0, 0]},
        "exact": {"velocity": ["x", "-2*y"], "pressure": "-(x^2 + 4*y^2)/2"},
        "boundary": {"right": OUT},
        "solver": {"order": 4, "convection": convection},
        "output": {"forces": ["bottom"]},
    }
    result = solve(case)
    assert last(result, "error_velocity_h1") < 1e-7
    assert last(result, "force_y_bottom") == pytest.approx(np.pi / 4 - 4 * 0.3 * np.pi, rel=1e-6)
    assert last(result, "pressure_bottom") == pytest.approx(-1 / 4, rel=1e-6)


def test_hagen_and_poiseuille_are_exact_at_the_lowest_order(solve):
    result = solve(pipe(output={"forces": ["top"], "reference": {"speed": 2, "length": 1}}))
    drop = 8 * 0.1 * 3 * 2 / (np.pi * 0.5**4)
    assert last(result, "flux_right") == pytest.approx(2)
    assert last(result, "pressure_left") == pytest.approx(drop)
    assert last(result, "pressure_bottom") == pytest.approx(drop / 2)
    assert last(result, "force_x_top") == pytest.approx(drop * np.pi / 4)
    assert last(result, "force_y_top") == 0
    assert last(result, "drag_top") == pytest.approx(drop / 2)
    assert last(result, "kinetic_energy") == pytest.approx(4 / 3 * 2**2 / (np.pi / 4) * 3 / 2)
    assert result.fields.stream_function_max.item() == pytest.approx(1 / np.pi)


@pytest.mark.parametrize("wall", [{"slip_length": 0.2}, SLIP, {}])
@pytest.mark.parametrize("rod", [0, 0.1])
def test_a_flow_rate_enters_as_the_developed_flow(solve, wall, rod):
    case = pipe(solver={"order": 6})
    case["mesh"]["rectangle"][2] = rod
    case["boundary"]["top"] = wall
    radii = np.linspace(rod, 0.5, 9)
    first, later = (solve(case).sample(x, radii).u.values for x in (0, 2.5))
    assert first == pytest.approx(later, abs=1e-3 * later.max())


@pytest.mark.parametrize("order", [2, 3])
def test_layers_rest_in_a_ball_under_gravity_along_the_axis(solve, order):
    heat = {"diffusivity": 1, "buoyancy": [1e4, 0], "boundary": {"ball": "x"}}
    case = {
        "mesh": {"side": BALL, "cells": 20, "axis": "x"},
        "fluid": {"viscosity": 1, "force": [-9.81, 0]},
        "scalar": {"T": heat},
        "solver": {"order": order},
        "output": {"forces": ["ball"]},
    }
    result = solve(case)
    assert largest_speed(result) < 1e-9
    assert last(result, "force_x_ball") == pytest.approx(-9.81 * 4 * np.pi / 3, rel=2e-3)


@pytest.mark.parametrize(
    ("sides", "wall", "inertia", "volume"),
    [
        (BALL, {"swirl": "y"}, 8 * np.pi / 15, 4 * np.pi / 3),
        (
            [{"name": "ball", "line": [[-1, 0], [-1, 1], [1, 1], [1, 0]]}, BALL[1]],
            SLIP,
            np.pi,
            2 * np.pi,
        ),
    ],
    ids=["turning ball", "slipping can"],
)
def test_a_rigid_rotation_stays_rigid(solve, sides, wall, inertia, volume):
    case = {
        "mesh": {"side": sides, "cells": 20, "axis": "x"},
        "fluid": {"viscosity": 1e-3},
        "boundary": {"ball": wall},
        "initial": {"swirl": "y"},
        "time": {"end": 5, "step": 0.5},
        "output": {"probes": [[0.2, 0.6]], "forces": ["ball"]},
    }
    result = solve(case)
    assert largest_speed(result) < 1e-10
    assert last(result, "probe_swirl") == pytest.approx(0.6, rel=1e-10)
    assert abs(last(result, "torque_ball")) < 1e-12
    assert last(result, "kinetic_energy") == pytest.approx(inertia / 2, rel=2e-3)
    assert last(result, "enstrophy") == pytest.approx(2 * volume, rel=2e-3)


def test_torques_and_heat_balance_on_a_coarse_mesh(solve):
    walls = ["top", "right", "bottom"]
    case = {
        "mesh": {"cells": 25, "axis": "y"},
        "fluid": {"reynolds": 300},
        "boundary": {"top": {"swirl": "x"}, "bottom": {"slip_length": 0.1}},
        "scalar": {"T": {"diffusivity": 0.01, "source": 1, "boundary": {"right": 0}}},
        "solver": {"tolerance": 1e-12},
        "output": {"forces": walls},
    }
    result = solve(case)
    torques = [last(result, f"torque_{wall}") for wall in walls]
    assert torques[0] < 0 < min(torques[1:])
    assert abs(sum(torques)) < 1e-10 * abs(torques[0])
    assert last(result, "T_flux_right") == pytest.approx(np.pi, rel=1e-10)


def test_the_slowest_modes_of_a_pipe_at_rest(solve):
    case = {
        "mesh": {
            "rectangle": [0, 0.5, 0, 1],
            "cells": 12,
            "axis": "x",
            "periodic": ["left", "right"],
        },
        "fluid": {"viscosity": 1},
        "boundary": {"top": {"swirl": "1e-3*y"}},
        "solver": {"order": 5},
    }
    modes = nssim.stability(solve(case), 2, quiet=True)
    zeros = np.array([jn_zeros(0, 1)[0], jn_zeros(1, 1)[0]])
    assert modes.growth_rate.values == pytest.approx(-(zeros**2), rel=1e-5)


@pytest.mark.parametrize("seed", range(len(FAMILIES)))
def test_a_random_case_of_each_kind_meets_its_accuracy(seed, tmp_path):
    assert outcome(FAMILIES, seed, tmp_path).verdict == "Right"


@pytest.mark.validation
@pytest.mark.parametrize("seed", range(4))
def test_so_do_some_in_time(seed, tmp_path):
    assert random_unsteady.outcome(seed, tmp_path, ROUND_FAMILIES).verdict == "Right"


DYE = {"diffusivity": 1, "boundary": {"left": 0}}


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"mesh.rectangle": [0, 3, -0.5, 0.5]}, "mesh.axis: the domain reaches y = -0.5"),
        ({"boundary.bottom.type": "wall"}, "boundary.bottom: lies on the axis"),
        ({"boundary.bottom.swirl": 1}, "boundary.bottom: lies on the axis"),
        ({"scalar.T": DYE | {"boundary": {"bottom": 1}}}, "scalar.T.boundary.bottom: lies on"),
        ({"output.forces": ["bottom"]}, "output.forces: 'bottom' lies on the axis"),
        ({"fluid.force": [0, -9.81]}, "fluid.force: has a part along y"),
        ({"fluid.force": [0, -9.81], "mesh.rectangle": [0, 3, 1, 2]}, "has a part along y"),
        ({"scalar.T": DYE | {"buoyancy": [0, 1]}}, "scalar.T.buoyancy: has a part along y"),
        ({"mesh.periodic": ["top", "bottom"]}, "mesh.periodic: .* can repeat only along it"),
        ({"boundary.left": {"velocity": [1, 0.1]}}, "boundary.left.velocity: is not zero along y"),
        ({"boundary.left.swirl": 1}, "boundary.left.swirl: is not zero on the axis"),
        ({"initial.swirl": 1}, "initial.swirl: is not zero on the axis"),
        ({"solver.method": "classic"}, 'solver.method: "classic" does not go with mesh.axis'),
        ({"output.pivot": [1, 1]}, "output.pivot: torques are about the x axis"),
        ({"exact.velocity": ["x", "-y"]}, r"du/dx \+ dv/dy \+ v/y = -1"),
        ({"scalar.swirl": DYE}, "scalar.swirl: with mesh.axis that name is taken"),
        ({"mesh": {"cells": 9}, "initial.swirl": "y"}, "initial.swirl: needs an axis"),
    ],
)
def test_refusals(solve, changes, message):
    with pytest.raises(nssim.InputError, match=message):
        solve(pipe(), changes)


def test_a_plane_case_keeps_a_scalar_called_swirl():
    case = nssim.Case(mesh={"cells": 4}, fluid={"viscosity": 1}, scalar={"swirl": DYE})
    flow = make_plan(case).flow
    assert flow.scalars["swirl"].diffusivity == 1
    assert flow.velocities == ("velocity",)
