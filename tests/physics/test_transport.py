"""Scalars against exact solutions, balances and invariances."""

import numpy as np
import pytest
from helpers import channel
from scalar_cases import (
    PERIOD,
    benard,
    heated_cavity,
    last,
    manufactured,
    rotating_hill,
)

import nssim
from nssim.simulation.checks.scalar_checks import unstable_rest_warning
from nssim.simulation.model import Model
from nssim.simulation.plan import make_plan
from nssim.solver.steady import Steady


def outflow(result, name="T"):
    return sum(
        flux for key, flux in result.history.items() if key.startswith(f"{name}_flux_")
    ).values


def test_a_polynomial_is_exact_with_every_kind_of_condition(solve):
    boundary = {
        "bottom": {"flux": "-0.1*x"},
        "top": {"transfer": "2 + x", "ambient": "x^2 + x - 1 + 0.1*(x - 2)/(2 + x)"},
    }
    scalar = {"diffusivity": 0.1, "exact": "x^2 + x*y - y^2", "buoyancy": [1, "2 + x"]}
    case = manufactured(3, 12, **scalar, boundary=boundary)
    case["exact"] = {"velocity": ["1 + y", "x*0"], "pressure": "x*y"}
    result = solve(case | {"output": {"probes": [[0.3, 0.6]]}})
    for name in ("error_T_h1", "error_T_l2", "error_velocity_h1", "error_pressure_l2"):
        assert last(result, name) < 1e-9
    assert last(result, "probe_T") == pytest.approx(0.09 + 0.18 - 0.36)
    assert last(result, "T_mean") == pytest.approx(0.25)
    assert last(result, "T_flux_left") == pytest.approx(1 / 3 + 1 / 4 + 0.05)
    wall = result.wall("left")
    y = wall.y.values
    assert wall["T"].values == pytest.approx(-(y**2))
    assert wall["T_flux"].values == pytest.approx((1 + y) * y**2 + 0.1 * y, abs=1e-7)


def test_fluxes_source_and_content_balance_in_time(solve):
    boundary = {
        "left": "y*sin(5*t)",
        "rod": "2",
        "bottom": {"flux": "x*t"},
        "top": {"transfer": "1 + t", "ambient": "x"},
    }
    case = channel(
        scalar={
            name: {"diffusivity": 0.01, "source": "3*t", "boundary": boundary, **more}
            for name, more in (("T", {"buoyancy": [0, 1]}), ("c", {}))
        },
        time={"end": 0.2, "step": 0.05},
        solver={"tolerance": 1e-11},
    )
    case["mesh"]["hole"] = [{"name": "rod", "circle": [1, 0.5, 0.2]}]
    result = solve(case)
    area = result._mesh.area
    times = result.history.time.values
    for name in "Tc":
        gain = area * np.diff(result.history[f"{name}_mean"]) / 0.05
        assert gain + outflow(result, name)[1:] == pytest.approx(3 * times[1:] * area, abs=1e-9)


def test_periodic_sides_pass_on_what_they_take(solve):
    case = {
        "mesh": {"cells": 30, "periodic": [["left", "right"]]},
        "fluid": {"viscosity": 1, "force": [8, 0]},
        "scalar": {"T": {"diffusivity": 0.2, "source": 1, "boundary": {"top": "sin(2*pi*x)"}}},
    }
    result = solve(case)
    assert last(result, "T_flux_left") == pytest.approx(-last(result, "T_flux_right"), rel=1e-12)
    assert last(result, "T_flux_top") == pytest.approx(1, rel=1e-9)
    assert abs(last(result, "T_flux_bottom")) < 1e-12


@pytest.mark.parametrize("method", ["accelerated", "classic"])
def test_a_constant_stays_constant(solve, method):
    scalar = {"diffusivity": 1e-7, "initial": 300, "boundary": {"left": 300}}
    case = channel(scalar={"c": scalar}, time={"end": 0.3, "step": 0.1}, solver={"method": method})
    assert np.abs(solve(case).fields["c"] - 300).max() < 1e-11


@pytest.mark.parametrize("rim", [{"velocity": ["-y", "x"]}, {"type": "slip"}], ids=str)
@pytest.mark.parametrize("corners", [0, 48])
def test_no_scalar_leaves_through_a_wall_that_moves(solve, rim, corners):
    case = rotating_hill(30, 2, 40) | {"boundary": {"rim": rim}}
    if corners:
        angles = 2 * np.pi * np.arange(corners + 1) / corners
        line = np.column_stack([np.cos(angles), np.sin(angles)]).round(14)
        case["mesh"] = {"side": [{"name": "rim", "line": line}], "cells": 30}
    history = solve(case, {"time.end": 1, "solver.tolerance": 1e-12}).history
    assert np.ptp(history.c_mean.values) < 1e-12 * history.c_mean.values[0]
    assert np.abs(history.c_flux_rim).max() < 1e-13


def test_a_passive_scalar_costs_one_factorisation_and_leaves_the_flow_alone(solve):
    scalar = {"diffusivity": 1e-5, "initial": "x", "boundary": {"left": "y"}}
    for fluid in ({"viscosity": 0.1}, {"viscosity": 0.1, "equations": "stokes"}):
        plain = solve(channel(fluid=fluid))
        dyed = solve(channel(fluid=fluid, scalar={"a": scalar, "b": scalar}))
        assert last(dyed, "factorisations") == last(plain, "factorisations") + 2
        assert np.array_equal(dyed.fields.u, plain.fields.u)
        assert dyed.sample(1.9, 0.3)["b"].item() == pytest.approx(0.3, abs=1e-3)


def heated_channel(cold):
    boundary = {"left": cold, "bottom": cold + 1}
    return channel(scalar={"T": {"diffusivity": 0.1, "buoyancy": [0, 2], "boundary": boundary}})


@pytest.mark.parametrize(
    ("case", "weight"),
    [(lambda cold: heated_cavity(1e4, cold=cold), 7100), (heated_channel, 2)],
    ids=["closed", "open"],
)
def test_adding_300_changes_only_the_pressure(solve, case, weight):
    cold, warm = (solve(case(level)).fields for level in (0, 300))
    assert np.abs(warm.v - cold.v).max() < 1e-9 * np.abs(cold.v).max()
    assert np.abs(warm["T"] - cold["T"] - 300).max() < 1e-9
    head = 300 * weight * (cold.face_y.values - 0.5)
    assert (warm.p - cold.p).values[0] == pytest.approx(head, abs=1e-7 * weight)


@pytest.mark.parametrize("time", [None, {"end": 1, "step": 0.25}, {"end": 1, "step": "auto"}])
@pytest.mark.parametrize("layers", ["300 + y", "300"])
def test_a_stably_layered_fluid_stays_at_rest(solve, time, layers):
    scalar = {"diffusivity": 1, "buoyancy": [0, 1e6], "initial": layers}
    case = {
        "mesh": {"circle": [0, 0, 1], "cells": 16},
        "fluid": {"viscosity": 1},
        "scalar": {"T": scalar | {"boundary": {"rim": layers}}},
        "time": time,
    }
    result = solve(case)
    assert np.abs(result.fields.v).max() < 1e-8  # The last digit of 300 weighs 6e-8.
    assert not result.fields.attrs["warnings"]


@pytest.mark.parametrize(("width", "rise", "viscosity"), [(1e-4, 1e-3, 1e-9), (1e6, 1e3, 1e17)])
def test_the_units_do_not_matter(solve, width, rise, viscosity):
    plain = solve(heated_cavity(1e5))
    case = heated_cavity(1e5, fluid={"viscosity": viscosity})
    case["mesh"]["rectangle"] = [0, width, 0, width]
    diffusivity = viscosity / 0.71
    case["scalar"]["T"] = {
        "diffusivity": diffusivity,
        "buoyancy": [0, 1e5 * viscosity * diffusivity / (rise * width**3)],
        "boundary": {"left": 300 + rise, "right": 300},
    }
    scaled = solve(case)
    nusselt = last(scaled, "T_flux_right") / (diffusivity * rise)
    assert nusselt == pytest.approx(last(plain, "T_flux_right"), rel=1e-7)
    assert last(scaled, "factorisations") == last(plain, "factorisations")


@pytest.mark.parametrize("disturbance", [0.1, -1e-3])
def test_rolls_turn_the_way_of_the_first_guess(solve, disturbance):
    result = solve(benard(3000, 7, disturbance))
    assert last(result, "T_flux_top") / PERIOD == pytest.approx(1.667, rel=0.015)
    assert last(result, "probe_v") * disturbance > 0


@pytest.mark.parametrize(("rayleigh", "doubtful"), [(5000, True), (300, False), (-5000, False)])
def test_without_a_disturbance_a_layer_only_conducts(rayleigh, doubtful):
    model = Model(make_plan(nssim.Case(**benard(rayleigh, 1, 0, order=2))))
    steady = Steady(model.equations, model.plan.options, model.initial_fields())
    while not steady.advance():
        pass
    assert np.abs(steady.solver.answer.velocity).max() < 1e-9
    doubt = unstable_rest_warning(steady.solver.answer)
    assert ("about 5e+03" in doubt) if doubtful else doubt is None


def test_what_returns_through_an_outflow_stays_bounded(solve):
    case = channel(
        scalar={"c": {"diffusivity": 1e-7, "initial": "x/2", "boundary": {"left": 0}}},
        time={"end": 6, "step": 0.2},
        solver={"order": 3},
    )
    case["boundary"]["left"] = {"flow_rate": -1}
    values = solve(case).fields["c"][-1]
    assert values.min() > -0.5 and values.max() < 1.3


@pytest.mark.parametrize("kind", ["voronoi", "triangle"])
@pytest.mark.parametrize("diffusivity", [1, 1e-7])
def test_the_estimate_is_near_the_error(solve, kind, diffusivity):
    cells = 36 if kind == "voronoi" else [5, 5]
    case = manufactured(3, cells, kind, diffusivity=diffusivity, exact="sin(6*x + 1)*cos(5*y)")
    case["exact"] = {"velocity": ["1 + y/2", "0.6 - x/2"]}
    case["fluid"]["equations"] = "stokes"
    result = solve(case)
    assert 0.6 < last(result, "estimated_error") / (last(result, "error_T_l2") / 0.5) < 1.7
