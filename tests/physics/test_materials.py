"""Solids, porous regions, viscosities, reactions and slip, against closed forms."""

import numpy as np
import pytest
from helpers import order_of
from scipy.integrate import solve_ivp
from term_cases import conducting_block

import nssim
from benchmarks.families.materials import FAMILIES
from benchmarks.random_steady import outcome

EDDY = {"velocity": ["sin(3*x)*cos(3*y)", "-cos(3*x)*sin(3*y)"], "pressure": "cos(x*y)"}
CHANNEL = {"rectangle": [0, 1, -1, 1], "periodic": ["left", "right"], "size": 0.4}
SLIP = {side: {"type": "slip"} for side in ("left", "right", "top", "bottom")}
ALL_OVER = [{"name": "foam", "rectangle": [0, 1, 0, 1]}]


def last(result, name):
    return result.history[name].values[-1].item()


SPECIES = {
    "c": {"diffusivity": "0.1*(1 + c^2)", "source": "-5*c*d", "exact": "1 + sin(x + 2*y)/2"},
    "d": {"diffusivity": 0.2, "source": "-5*c*d", "exact": "exp(x*y)"},
}
MANUFACTURED = {
    "viscosity": ("velocity", {"fluid": {"viscosity": "exp(2*x*y)"}}),
    "Darcy": (
        "velocity",
        {
            "mesh": {"region": ALL_OVER},
            "fluid": {"viscosity": 1e-2},
            "region": {"foam": {"permeability": 1e-8}},
        },
    ),
    "species": ("c", {"fluid": {"viscosity": 1}, "scalar": SPECIES}),
}


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("name", MANUFACTURED)
def test_manufactured_solutions_converge_at_the_full_order(solve, name, order):
    field, tables = MANUFACTURED[name]
    case = {"exact": EDDY, "solver": {"order": order}} | tables
    runs = [solve(case, {"mesh.cells": cells}) for cells in (40, 160)]
    sizes = [run.fields.sizes["face"] ** -0.5 for run in runs]
    assert order_of(sizes, [last(run, f"error_{field}_h1") for run in runs]) > order - 0.3


@pytest.mark.parametrize("seed", range(len(FAMILIES)))
def test_a_random_case_of_each_material_meets_its_accuracy(seed, tmp_path):
    assert outcome(FAMILIES, seed, tmp_path).verdict == "Right"


def test_solcx(solve):
    force = [0, "sin(pi*y)*cos(pi*x)"]
    fluid = {"viscosity": "where(x < 0.5, 1, 1e6)", "equations": "stokes", "force": force}
    result = solve({"accuracy": 1e-5, "fluid": fluid, "boundary": SLIP})
    assert (2 * last(result, "kinetic_energy")) ** 0.5 == pytest.approx(0.00126188863643, rel=1e-5)


def test_a_solid_and_a_fluid_conserve_heat_in_time(solve):
    """Nothing leaves the box, so the content grows by the source alone."""
    case = conducting_block(1e6, 1e3, time={"end": 0.2, "step": 0.05})
    block = {"conductivity": 2e6, "capacity": 7, "source": 40}
    heat = {"conductivity": 2, "capacity": 3, "initial": 0, "region": {"block": block}}
    case["scalar"]["T"] = heat | {"buoyancy": [0, 500]}
    result = solve(case, {"mesh.cells": 60})
    inside = last(result, "T_mean_block")
    outside = (last(result, "T_mean") - inside / 4) / 0.75
    assert last(result, "kinetic_energy") > 1e-4
    assert 7 * inside / 4 + 3 * outside * 0.75 == pytest.approx(40 / 4 * 0.2, rel=1e-7)


def test_a_solid_parts_two_basins(solve):
    case = {
        "mesh": CHANNEL | {"region": [{"name": "plate", "rectangle": [0, 1, -0.5, 0]}]},
        "fluid": {"viscosity": 1, "force": [12, 0]},
        "region": {"plate": {"type": "solid"}},
        "output": {"forces": ["plate"]},
    }
    result = solve(case)
    assert last(result, "flux_right") == pytest.approx(1 + 0.5**3)
    assert last(result, "force_x_plate") == pytest.approx(12 * 1.5 / 2)


@pytest.mark.validation
def test_a_stiff_reaction_follows_its_ordinary_equations(solve):
    def rates(_, amounts):
        a, b = amounts
        return [1 - 1e5 * a * b, 2 * np.cos(_) - 1e5 * a * b - b]

    scalars = {
        "a": {"diffusivity": 1, "source": "1 - 1e5*a*b", "initial": 1},
        "b": {"diffusivity": 1, "source": "2*cos(t) - 1e5*a*b - b", "initial": 2},
    }
    case = {"mesh": {"cells": 4}, "fluid": {"viscosity": 1}, "scalar": scalars}
    result = solve(case | {"time": {"end": 1}, "accuracy": 1e-3})
    exact = solve_ivp(rates, (0, 1), [1, 2], "Radau", rtol=1e-9, atol=1e-12).y[1, -1]
    assert last(result, "b_mean") == pytest.approx(exact, rel=1e-3)


def test_a_decay_fixes_a_steady_level(solve):
    scalar = {"c": {"diffusivity": 0.1, "source": "8 - c^3"}}
    result = solve({"mesh": {"cells": 4}, "fluid": {"viscosity": 1}, "scalar": scalar})
    assert last(result, "c_mean") == pytest.approx(2)


def test_the_drive_of_a_pulsing_flow_rate(solve):
    case = {
        "mesh": CHANNEL,
        "fluid": {"viscosity": 0.1},
        "boundary": {"left": {"flow_rate": "sin(t)"}, "top": SLIP["top"], "bottom": SLIP["top"]},
        "time": {"end": 2, "step": 0.02, "scheme": "bdf3"},
    }
    assert last(solve(case), "pressure_gradient_left") == pytest.approx(np.cos(2) / 2, rel=1e-4)


def test_a_porous_channel_forgets_at_the_rate_of_its_drag(solve):
    case = {
        "mesh": {"periodic": ["left", "right"], "region": ALL_OVER, "cells": 30},
        "fluid": {"viscosity": 0.1, "force": [0.01, 0]},
        "region": {"foam": {"permeability": 0.05}},
        "solver": {"order": 4},
    }
    modes = nssim.stability(solve(case), 1, quiet=True)
    assert modes.growth_rate[0] == pytest.approx(-0.1 * np.pi**2 - 2, rel=1e-5)


def test_a_viscosity_that_turns_negative_stops_the_run(solve):
    case = {
        "mesh": CHANNEL,
        "fluid": {"viscosity": "1 - t*y", "force": [1, 0]},
        "time": {"end": 2, "step": 0.25},
    }
    with pytest.raises(nssim.NssimError, match=r"fluid.viscosity: is -0\.\d+ at x = .*t = 1.25"):
        solve(case)


def test_a_cell_that_yields_only_in_a_strip_is_found(tmp_path):
    assert outcome(FAMILIES, 265, tmp_path).verdict == "Right"


@pytest.mark.parametrize("seed", [239, 286])
def test_an_operator_from_a_distant_guess_is_renewed(seed, tmp_path):
    assert outcome(FAMILIES, seed, tmp_path).verdict == "Right"
