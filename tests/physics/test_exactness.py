"""Flows that the method must reproduce to round-off, and its orders in time."""

import numpy as np
import pytest
from helpers import awkward_polygons, channel, order_of, polynomial_flow, write_off

POINTS = np.random.default_rng(0).uniform(0.02, 0.98, size=(2, 40))


def worst_error(result):
    return max(result.history[name].max() for name in result.history if name.startswith("error_"))


@pytest.fixture(params=["voronoi", "triangle", "thin", "non-convex"])
def mesh(request, tmp_path):
    return {
        "voronoi": {"cells": 12},
        "triangle": {"kind": "triangle", "cells": [3, 2]},
        "thin": {"kind": "quad", "cells": [2, 40]},
        "non-convex": {"file": write_off(tmp_path / "awkward.off", *awkward_polygons())},
    }[request.param]


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_stokes_flows_of_degree_k(solve, mesh, order):
    fluid = {"viscosity": 0.7, "equations": "stokes"}
    result = solve(
        {"mesh": mesh, "fluid": fluid, "exact": polynomial_flow(order), "solver": {"order": order}}
    )
    size = np.sqrt(2 * result.history.enstrophy.item())
    assert worst_error(result) < 1e-9 * size
    assert result.history.divergence.item() < 1e-9 * size


@pytest.mark.parametrize("time", [None, {"end": 0.3, "step": 0.1}], ids=["steady", "unsteady"])
@pytest.mark.parametrize("viscosity", [1, 1e-4])
def test_a_gradient_moves_no_fluid(solve, mesh, time, viscosity):
    force = ["3*x^2 + 2*x*y", "x^2 - 6*y^2"]  # of x^3 + x^2 y - 2 y^3
    result = solve({"mesh": mesh, "fluid": {"viscosity": viscosity, "force": force}, "time": time})
    assert max(abs(result.fields.u).max(), abs(result.fields.v).max()) < 1e-13 / viscosity


def assert_poiseuille(result, angle=0.0, height=1.0, level=0.0):
    along, across = 2 * POINTS[0], height * POINTS[1]
    place = (along + 1j * across) * np.exp(1j * angle)
    flow = result.sample(place.real, place.imag)
    np.testing.assert_allclose(
        flow.u + 1j * flow.v, 4 * across * (1 - across) * np.exp(1j * angle), atol=1e-8
    )
    np.testing.assert_allclose(flow.p, level + 0.8 * (2 - along), atol=1e-8)
    np.testing.assert_allclose(flow.vorticity, 8 * across - 4, atol=1e-7)


@pytest.mark.parametrize("order", [2, 5])
def test_poiseuille_with_an_outflow(solve, order):
    assert_poiseuille(solve(channel(solver={"order": order})))


@pytest.mark.parametrize("level", [0, 101325])
def test_poiseuille_from_a_pressure_drop(solve, level):
    ends = {
        "left": {"type": "outflow", "pressure": level + 1.6},
        "right": {"type": "outflow", "pressure": level},
    }
    assert_poiseuille(solve(channel(boundary=ends)), level=level)


@pytest.mark.parametrize("angle", [0, 0.3, np.pi / 2, 2.5, -np.pi / 4])
@pytest.mark.parametrize("driven", ["velocity", "pressure"])
def test_half_a_channel_with_slip_at_any_angle(solve, angle, driven):
    corners = np.array([0, 2, 2 + 0.5j, 0.5j]) * np.exp(1j * angle)
    inlet = (
        {"velocity": ["speed*cos(a)", "speed*sin(a)"]}
        if driven == "velocity"
        else {"pressure": 1.6}
    )
    case = channel(
        parameters={"a": angle, "s": "y*cos(a) - x*sin(a)", "speed": "4*s*(1 - s)"},
        mesh={"polygon": np.column_stack([corners.real, corners.imag]), "cells": 15},
        boundary={"side4": inlet, "side2": {"type": "outflow"}, "side3": {"type": "slip"}},
        solver={"order": 3},
    )
    assert_poiseuille(solve(case), angle, height=0.5)


def test_the_skew_form_lets_the_flow_out_undisturbed(solve):
    assert_poiseuille(solve(channel(solver={"order": 5, "convection": "skew"})))


def test_an_exact_solution_supplies_the_traction_of_an_outflow(solve):
    case = {
        "mesh": {"cells": 10},
        "fluid": {"viscosity": 2, "equations": "stokes"},
        "exact": polynomial_flow(2),
    }
    assert worst_error(solve({**case, "boundary": {"right": {"type": "outflow"}}})) < 1e-8


def in_time(factor, scheme, step, end=1.0):
    """Exact in space, so that all the error is the time scheme's."""
    exact = {
        "velocity": [f"({factor})*(x + 2*y)", f"({factor})*(3*x - y)"],
        "pressure": f"({factor})*(x - y)",
    }
    time = {"end": end, "step": step, "scheme": scheme}
    return {
        "mesh": {"cells": 10},
        "fluid": {"viscosity": 0.1},
        "exact": exact,
        "time": time,
        "solver": {"order": 3},
    }


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("bdf2", 2)])
def test_order_in_time(solve, scheme, order):
    steps = [0.04, 0.02, 0.01]
    runs = [solve(in_time("cos(2*t + 1)", scheme, step)).history for step in steps]
    for name in ("error_velocity_l2", "error_pressure_l2"):
        assert order_of(steps, [run[name].max() for run in runs]) == pytest.approx(order, abs=0.12)


def test_bdf2_is_exact_for_quadratics_from_the_first_step(solve):
    assert (
        worst_error(solve(in_time("1 + t - 3*t^2", "bdf2", 0.1), {"solver.tolerance": 1e-12}))
        < 1e-9
    )


def test_data_that_do_not_separate_in_space_and_time(solve):
    exact = {"velocity": ["sin(y - t)", 1], "pressure": "cos(x + t)"}
    time = {"end": 0.2, "step": 0.01, "scheme": "bdf2"}
    case = {
        "mesh": {"cells": 16},
        "fluid": {"viscosity": 0.1},
        "exact": exact,
        "time": time,
        "solver": {"order": 4},
    }
    assert 0 < worst_error(solve(case)) < 1e-4


def test_the_initial_field_loses_its_gradient_part(solve):
    slip = {side: {"type": "slip"} for side in ("left", "right", "bottom", "top")}
    cells = ["sin(pi*x)*cos(pi*y)", "-cos(pi*x)*sin(pi*y)"]
    case = {
        "mesh": {"cells": 60},
        "fluid": {"viscosity": 0.01},
        "boundary": slip,
        "initial": {"velocity": [f"{cells[0]} + 2*x*y", f"{cells[1]} + x^2"]},
        "time": {"end": 0.5, "step": 0.02, "scheme": "bdf2"},
        "solver": {"order": 4},
    }
    result = solve(case)
    history, (x, y) = result.history, POINTS
    assert history.divergence.max() < 1e-9
    np.testing.assert_allclose(
        history.kinetic_energy, np.exp(-0.04 * np.pi**2 * history.time) / 4, rtol=1e-4
    )
    start = result.sample(x, y, time=0)
    np.testing.assert_allclose(start.u, np.sin(np.pi * x) * np.cos(np.pi * y), atol=1e-3)
    np.testing.assert_allclose(
        start.p, (np.cos(2 * np.pi * x) + np.cos(2 * np.pi * y)) / 4, atol=1e-2
    )
