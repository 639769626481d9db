"""What lies beyond an open boundary: its weight, its scalars, and the damping of what enters."""

import re

import numpy as np
import pytest
from helpers import assert_same_output, channel
from scalar_cases import last, stirred_at_random

import nssim
from benchmarks.families.open_ends import FAMILIES
from benchmarks.random_steady import outcome
from nssim.physics.state import PRESSURE, combine
from nssim.simulation import plan
from nssim.solver.system import Operator, System

OPEN = {"type": "outflow"}
SLIP = {"type": "slip"}


def quads(length, height, cells):
    return {"kind": "quad", "rectangle": [0, length, 0, height], "cells": cells}


def heat(buoyancy, boundary, diffusivity=0.05, **more):
    scalar = {"diffusivity": diffusivity, "buoyancy": [0, buoyancy], "boundary": boundary}
    return {"T": scalar | more}


def warm_jet(openings, **changes):
    """Half of a jet at 21 that rises into still fluid at 20."""
    nozzle = {"where": "y < 1e-9 and x < 0.5", "flow_rate": 0.1}
    return {
        "mesh": quads(1.5, 2, [6, 5]),
        "fluid": {"viscosity": 0.05, "force": [0, -40]},
        "boundary": {"nozzle": nozzle, "left": SLIP, "right": openings, "top": openings},
        "scalar": heat(2, {"nozzle": 21, "right": 20}, initial=20 if changes else None),
        **changes,
    }


@pytest.mark.parametrize("time", [None, {"end": 1, "step": 0.25, "scheme": "bdf2"}])
def test_a_jet_rises_into_the_fluid_that_the_openings_are_given(solve, time):
    changes = {"time": time, "solver": {"tolerance": 1e-10}} if time else {}
    unsaid, weightless = (solve(warm_jet(outlet, **changes)) for outlet in (OPEN, {"pressure": 0}))
    assert last(weightless, "flux_top") > 0.03
    np.testing.assert_allclose(unsaid.fields.v, weightless.fields.v, atol=1e-7)
    assert "its pressure" not in weightless.history.attrs["warnings"]


def warming_channel(end=24):
    return channel(
        mesh=quads(1.5, 1, [4, 3]),
        scalar=heat(6, {"left": "2*min(t, 1)"}, 0.2),
        time={"end": end, "step": 0.4},
        solver={"order": 3},
    )


def test_the_surroundings_follow_an_inlet_that_warms(solve):
    flow = solve(warming_channel()).sample(1.5, [0.2, 0.8])
    np.testing.assert_allclose(flow.u + 1j * flow.v, 0.64, atol=1e-4)


def layered_channel(outlet=OPEN):
    case = channel(scalar=heat(9, {"left": "5 + y", "bottom": 5, "top": 6}), solver={"order": 3})
    case["boundary"]["right"] = outlet
    return case | {"output": {"forces": ["top", "right"]}}


@pytest.mark.parametrize("outlet", [OPEN, {"pressure": "45*y + 4.5*y^2 - 24"}], ids=str)
def test_layers_leave_undisturbed_and_press_on_the_walls(solve, outlet):
    """p = 0.8 (2 - x) + 45 y + 4.5 y^2 - 24, whose mean on the outlet is zero."""
    result = solve(layered_channel(outlet))
    fields = result.fields
    np.testing.assert_allclose(fields.u[0], 4 * fields.node_y * (1 - fields.node_y), atol=1e-8)
    assert last(result, "force_y_top") == pytest.approx(1.6 + 2 * 25.5)
    assert last(result, "force_x_top") == pytest.approx(0.8)
    assert last(result, "force_x_right") == pytest.approx(0, abs=1e-7)
    wall = result.wall("right")
    np.testing.assert_allclose(wall.p, 45 * wall.y + 4.5 * wall.y**2 - 24, atol=1e-6)
    assert not fields.attrs["warnings"]


@pytest.mark.parametrize("pressure", [0, "45*y", "54*y"])
def test_the_pressure_of_a_uniform_fluid_does_not_fit_layers(solve, pressure):
    warnings = solve(layered_channel({"pressure": pressure})).history.attrs["warnings"]
    assert 'give it type = "outflow" and no pressure.' in warnings


def test_layers_leave_through_two_outlets_at_different_heights(solve):
    """Between slip planes, any false head would shift the stream from one to the other."""
    points = [[0, 0], [2, 0], [2, 0.3], [1, 0.3], [1, 0.5], [2, 0.5], [2, 1], [0, 1]]
    boundary = {f"side{n}": SLIP for n in (1, 3, 5, 7)} | {"side2": OPEN, "side6": OPEN}
    boundary |= {name: {"velocity": [1, 0]} for name in ("side4", "side8")}
    values = {f"side{n}": "y" for n in (1, 3, 4, 5, 7, 8)}
    case = {
        "mesh": {"polygon": points, "cells": 24},
        "fluid": {"viscosity": 0.1},
        "boundary": boundary,
        "scalar": heat(5, values),
    }
    fields = solve(case).fields
    np.testing.assert_allclose(fields.u + 1j * fields.v, 1, atol=1e-8)


def test_layers_rest_under_a_gravity_that_varies(solve):
    case = {
        "mesh": {"cells": 12},
        "fluid": {"viscosity": 1},
        "boundary": {"left": OPEN, "top": OPEN},
        "scalar": heat("10 + 5*y", {"bottom": 300, "top": 301}, 1),
        "solver": {"order": 3},
    }
    assert np.abs(solve(case).fields.u).max() < 1e-9


def dyed_stream(speed, boundary):
    return {
        "mesh": quads(1, 0.5, [6, 2]),
        "fluid": {"viscosity": 1},
        "boundary": {"left": OPEN, "right": {"velocity": [speed, 0]}, "bottom": SLIP, "top": SLIP},
        "scalar": {"c": {"diffusivity": 1, "boundary": boundary}},
        "solver": {"order": 4},
    }


@pytest.mark.parametrize("speed", [4, 0, -1e-4, -2, -1000])
def test_a_value_on_an_opening_holds_unless_the_fluid_leaves_faster_than_it_diffuses(solve, speed):
    result = solve(dyed_stream(speed, {"left": 0, "right": 1}))
    x = result.fields.node_x.values
    expected = (
        np.ones_like(x) if speed < -1 else np.expm1(speed * x) / np.expm1(speed) if speed else x
    )
    np.testing.assert_allclose(result.fields["c"][0], expected, atol=1e-4)
    assert last(result, "c_flux_left") == pytest.approx(-last(result, "c_flux_right"), abs=1e-7)


@pytest.mark.parametrize("diffusivity", [0.3, 300], ids=["carried", "diffusing"])
def test_the_operator_inverts_the_derivative_of_the_residual(diffusivity):
    free = OPEN | {"backflow": "free"}
    case = channel(mesh={"rectangle": [0, 2, 0, 1], "cells": 10}, solver={"order": 3, "damping": 0})
    case["boundary"] |= {"right": free, "top": free}
    case["scalar"] = {
        "T": {"diffusivity": diffusivity, "buoyancy": ["y", 2], "boundary": {"top": "x"}},
        "S": {"diffusivity": 1, "buoyancy": [1, -1], "boundary": {"left": 0}},
    }
    jacobian, state, direction = stirred_at_random(case)
    equations = jacobian.equations
    problem = equations.problem(0.0, mass=2.0)
    change = jacobian.scatter(direction)
    ahead, behind = (
        equations.residual(problem, combine([1, step], [state, change])) for step in (1e-5, -1e-5)
    )
    assert len(jacobian.couplings(jacobian.linearisation(problem, state, newton=True))) == (
        3 if diffusivity > 1 else 2
    )
    operator = Operator(problem.form, 1e13, 1e13, state, newton=True)
    found = System(equations, True).solve(operator, combine([5e4, -5e4], [behind, ahead]), state)
    for name in set(change) - {PRESSURE}:
        np.testing.assert_allclose(found[name], change[name], atol=1e-5, err_msg=name)


def test_a_run_with_surroundings_resumes_bit_for_bit(solve):
    case = warm_jet(OPEN, time={"end": 1, "step": 0.125, "scheme": "bdf2"})
    resumed = nssim.resume(solve(case, max_steps=3).path, quiet=True)
    assert_same_output(resumed.path, solve(case).path)


@pytest.mark.parametrize(("discretisation", "expected"), [(1, -0.1647344610), (2, -0.1660644006)])
def test_a_stopped_run_keeps_its_uniform_surroundings_and_its_values(
    solve, monkeypatch, discretisation, expected
):
    """The speeds are those that the code of discretisation 2 gave for the same two runs."""
    case = warming_channel(end=2)
    case["scalar"]["T"]["boundary"]["right"] = "y"
    with monkeypatch.context() as patch:
        patch.setattr(plan, "DISCRETISATION", discretisation)
        path = solve(case, max_steps=2).path
    flow = nssim.resume(path, quiet=True).sample(1.5, 0.2)
    assert flow["T"].item() == pytest.approx(0.2, abs=1e-12)
    assert flow.u.item() == pytest.approx(expected, abs=1e-9)


def sheared_duct(**changes):
    """u = y (1 - 4 (1 - y)), which enters at both ends."""
    return {
        "mesh": quads(2, 1, [6, 6]),
        "fluid": {"viscosity": 0.1},
        "boundary": {
            "top": {"velocity": [1, 0]},
            "left": {"pressure": 0},
            "right": {"pressure": 1.6},
        },
        "solver": {"order": 3},
        **changes,
    }


def test_a_parallel_flow_that_enters_at_both_ends_is_exact(solve):
    fields = solve(sheared_duct()).fields
    np.testing.assert_allclose(fields.u[0], fields.node_y * (4 * fields.node_y - 3), atol=1e-8)
    assert not fields.attrs["warnings"]


def test_a_stopped_run_goes_on_damping_a_parallel_flow(solve, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(plan, "DISCRETISATION", 2)
        path = solve(sheared_duct(time={"end": 4, "step": 0.5}), max_steps=2).path
    assert "backflow: " in nssim.resume(path, quiet=True).history.attrs["warnings"]


def pulsing_flow_rate(time, viscosity, height, mean, swing, frequency, start=0.0):
    """Between plates, under the force `mean + swing sin(frequency t)`, from the steady flow of the
    force `start`."""
    waves = np.pi * np.arange(1, 2001, 2)
    rates = viscosity * (waves / height) ** 2
    fading = np.exp(-rates * time)
    phase = frequency * time
    swinging = rates * np.sin(phase) + frequency * (fading - np.cos(phase))
    modes = (mean + (start - mean) * fading) / rates + swing * swinging / (rates**2 + frequency**2)
    return 8 * height * (modes / waves**2).sum()


def test_a_pulsing_flow_that_turns_round_meets_the_accuracy(solve):
    case = {
        "accuracy": 1e-3,
        "mesh": {"rectangle": [0, 4, 0, 1]},
        "fluid": {"viscosity": 0.01},
        "boundary": {"left": {"pressure": "2.56*sin(0.64*t)"}, "right": OPEN},
        "time": {"end": 10},
    }
    result = solve(case)
    history = result.history
    exact = [pulsing_flow_rate(time, 0.01, 1, 0, 0.64, 0.64) for time in history.time.values]
    np.testing.assert_allclose(history.flux_right, exact, atol=3e-4 * max(exact))
    assert np.abs(result.fields.v).max() < 1e-3 and not history.attrs["warnings"]


@pytest.mark.validation
def test_blood_that_a_pressure_drives_at_re_1850_stays_parallel(solve):
    length, height, viscosity, density, drop = 0.0109, 0.00218, 3.3e-6, 1060, 269.57
    case = {
        "accuracy": 1e-3,
        "mesh": {"rectangle": [0, length, 0, height]},
        "fluid": {"viscosity": viscosity, "density": density},
        "initial": {"velocity": [f"6*2.8*y/{height}*(1 - y/{height})", 0]},
        "boundary": {"left": {"pressure": f"{drop}*(1 + 0.8*sin(1.7*pi*t))"}, "right": OPEN},
        "time": {"end": 0.8},
        "output": {"every": 0.1},
    }
    rates = solve(case).history.flux_right.interp(time=[0.5, 0.8])
    force = drop / density / length
    last_rate = pulsing_flow_rate(0.8, viscosity, height, force, 0.8 * force, 1.7 * np.pi, force)
    np.testing.assert_allclose(rates, [9.655e-3, last_rate], rtol=2e-4)


def open_cavity(backflow="auto", lid="1", **changes):
    """The lid's eddy passes through the open side."""
    top = {"velocity": [f"4*x*(1 - x)*{lid}", 0]}
    return {
        "mesh": quads(0.7, 1, [5, 6]),
        "fluid": {"viscosity": 0.01},
        "boundary": {"top": top, "right": OPEN | {"backflow": backflow}},
        "solver": {"order": 3},
        **changes,
    }


PULSE = {"lid": "exp(-(t - 2)^2)", "time": {"end": 12, "step": 0.2}, "output": {"every": 0.4}}


@pytest.mark.parametrize(
    "changes", [{}, {"time": {"end": 20, "step": 0.5}}, PULSE], ids=["steady", "lasting", "passing"]
)
def test_the_effect_of_damping_the_backflow_is_told_at_its_true_size(solve, changes):
    damped, free = (solve(open_cavity(kind, **changes)) for kind in ("auto", "free"))
    x, y = (part.ravel() for part in np.meshgrid(*[(np.arange(20) + 0.5) / 20] * 2))
    effects = []
    for time in free.fields.time.values[1:] if changes else [None]:
        found, exact = (result.sample(0.7 * x, y, time=time) for result in (damped, free))
        apart = np.linalg.norm(np.hypot(found.u - exact.u, found.v - exact.v))
        effects.append((apart, np.linalg.norm(np.hypot(exact.u, exact.v))))
    apart, size = np.max(effects, axis=0)
    told = re.findall(r"backflow: .* by about (\S+) %", damped.history.attrs["warnings"])
    assert len(told) == 1 and 0.75 < float(told[0]) / (100 * apart / size) < 1.5
    assert "backflow" not in free.history.attrs["warnings"]


def test_a_resumed_run_remembers_backflow_that_has_passed(solve):
    case = open_cavity(**PULSE)
    resumed = nssim.resume(solve(case, max_steps=25).path, quiet=True)
    assert resumed.history.attrs["warnings"] == solve(case).history.attrs["warnings"]


def test_an_effect_within_the_accuracy_is_not_told(solve):
    assert not solve(open_cavity(accuracy=0.1)).history.attrs["warnings"]


@pytest.mark.parametrize("seed", range(len(FAMILIES)))
def test_random_cases_are_right(seed, tmp_path):
    found = outcome(FAMILIES, seed, tmp_path)
    assert found.error <= 1, found
