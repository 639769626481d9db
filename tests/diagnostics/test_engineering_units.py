"""Pressures, shears, forces and torques in physical units, against exact solutions."""

import numpy as np
import pytest
from helpers import cavity, channel

import nssim
from nssim.simulation.setup.output_requests import variable_suffixes

WATER = {"density": 998.2, "dynamic_viscosity": 1.002e-3}


def last(result, name):
    return result.history[name].values[-1]


def test_poiseuille_flow_in_si_units(solve):
    length, gap, rate, ambient = 0.02, 1e-3, 2e-5, 101325.0
    result = solve(
        {
            "mesh": {"rectangle": [0, length, 0, gap], "cells": 30},
            "fluid": WATER,
            "boundary": {"left": {"flow_rate": rate}, "right": {"pressure": ambient}},
            "output": {"forces": ["bottom"]},
        }
    )
    shear = 6 * WATER["dynamic_viscosity"] * rate / gap**2
    drop = 2 * shear * length / gap
    assert last(result, "pressure_left") - ambient == pytest.approx(drop, rel=1e-6)
    assert last(result, "pressure_right") == pytest.approx(ambient, rel=1e-12)
    assert last(result, "force_x_bottom") == pytest.approx(shear * length, rel=1e-6)
    bottom = result.wall("bottom")
    np.testing.assert_allclose(bottom.shear, shear, rtol=1e-6)
    np.testing.assert_allclose(result.wall("top").shear, -shear, rtol=1e-6)
    np.testing.assert_allclose(bottom.p - ambient, drop * (1 - bottom.x / length), atol=1e-6 * drop)
    assert "over the density" not in repr(result) + bottom.p.long_name


def test_the_torque_of_couette_flow(solve):
    inner, outer, spin, viscosity = 0.02, 0.03, 5.0, 0.3
    result = solve(
        {
            "mesh": {
                "circle": [1, 2, outer],
                "size": 0.005,
                "hole": [{"name": "shaft", "circle": [1, 2, inner], "size": 0.004}],
            },
            "fluid": {"density": 870, "dynamic_viscosity": viscosity},
            "boundary": {"shaft": {"velocity": [f"-{spin}*(y - 2)", f"{spin}*(x - 1)"]}},
            "solver": {"order": 5},
            "output": {"forces": ["shaft", "rim"], "pivot": [1, 2]},
        }
    )
    torque = 4 * np.pi * viscosity * spin * inner**2 * outer**2 / (outer**2 - inner**2)
    assert last(result, "torque_shaft") == pytest.approx(-torque, rel=1e-6)
    assert last(result, "torque_rim") == pytest.approx(torque, rel=1e-6)
    for name, radius in (("shaft", inner), ("rim", outer)):
        wall = result.wall(name)
        np.testing.assert_allclose(wall.shear, torque / (2 * np.pi * radius**2), rtol=1e-3)
        assert wall.separation.size == wall.reattachment.size == 0


def test_the_pressure_drop_of_a_source_on_a_coarse_mesh(solve):
    hole = {"name": "well", "circle": [0, 0, 0.5]}
    result = solve(
        {
            "mesh": {"circle": [0, 0, 3], "size": 0.5, "hole": [hole]},
            "fluid": {"density": 2, "viscosity": 0.05},
            "boundary": {"well": {"flow_rate": 2 * np.pi * 0.3}, "rim": {"pressure": 100}},
            "solver": {"order": 3},
        }
    )
    drop = last(result, "pressure_well") - last(result, "pressure_rim")
    assert drop == pytest.approx(0.1**2 - 0.6**2, rel=2e-3)


def test_coefficients_turn_with_the_angle(solve):
    output = {"forces": ["bottom"], "reference": {"speed": 2, "length": 3, "angle": 30}}
    result = solve(channel(fluid={"viscosity": 0.1, "density": 7}, output=output))
    force = 0.8 - 1.6j
    assert last(result, "force_x_bottom") == pytest.approx(7 * force.real)
    assert last(result, "torque_bottom") == pytest.approx(-7 * 0.8 * 4 / 3)
    coefficients = force * np.exp(-1j * np.radians(30)) / (0.5 * 2**2 * 3)
    assert last(result, "drag_bottom") == pytest.approx(coefficients.real)
    assert last(result, "lift_bottom") == pytest.approx(coefficients.imag)


def test_a_junction_of_water(solve):
    corners = [[0, 0], [5, 0], [5, -5], [6, -5], [6, 11], [5, 11], [5, 1], [0, 1]]
    outflow = {"type": "outflow"}
    result = solve(
        {
            "mesh": {"polygon": (1e-4 * np.array(corners)).tolist(), "size": 1e-4 / 6},
            "fluid": {"viscosity": 1e-6, "density": 1000},
            "boundary": {"side8": {"flow_rate": 1e-6}, "side3": outflow, "side5": outflow},
        }
    )
    assert last(result, "pressure_side8") == pytest.approx(10.6, abs=0.02)
    for name in ("side1", "side2", "side6", "side7"):  # Each ends in a singular corner.
        assert result.wall(name).separation.size == result.wall(name).reattachment.size == 0


@pytest.mark.parametrize("start", [0.0, 0.4, 0.43])
def test_means_over_time_are_exact_for_a_linear_rise(solve, start):
    result = solve(
        {
            "mesh": {"cells": 6},
            "fluid": {"viscosity": 1, "density": 3, "equations": "stokes"},
            "exact": {"velocity": ["(1 + t)*y^2", "t*x"], "pressure": "5*(x - 0.5)*(2 + t)"},
            "time": {"end": 1, "step": 0.1},
            "output": {"average_from": start, "every": 0.2},
        }
    )
    fields = result.fields.isel(time=-1)
    middle = (start + 1) / 2
    np.testing.assert_allclose(fields.mean_u, (1 + middle) * fields.node_y**2, atol=1e-8)
    np.testing.assert_allclose(fields.mean_v, middle * fields.node_x, atol=1e-8)
    np.testing.assert_allclose(fields.mean_p, 5 * (fields.face_x - 0.5) * (2 + middle), atol=1e-6)
    assert result.fields.mean_u.isel(time=1).isnull().all() == (start > 0.2)


def test_means_have_the_same_bits_after_a_resume(solve):
    case = cavity(cells=4, time={"end": 1, "step": 0.1}, output={"average_from": 0.25})
    whole = solve(case)
    resumed = nssim.resume(solve(case, max_steps=2).path, max_steps=4, quiet=True)
    resumed = nssim.resume(resumed.path, quiet=True)
    for name in ("mean_u", "mean_v", "mean_p"):
        assert resumed.fields[name][-1].values.tobytes() == whole.fields[name][-1].values.tobytes()
        assert np.isfinite(whole.fields[name][-1]).all()


@pytest.mark.parametrize("names", [("in/out", "in_out"), ("壁" * 95 + "上", "壁" * 95 + "下")])
def test_boundaries_with_awkward_names_keep_their_own_variables(solve, names):
    assert len(set(variable_suffixes(list(names)).values())) == 2
    boundary = {
        names[0]: {"where": "x < 1e-9", "flow_rate": 1},
        names[1]: {"where": "x > 2 - 1e-9", "type": "outflow"},
    }
    result = solve(channel(boundary=boundary, output={"forces": list(names)}))
    by_long_name = {
        variable.long_name: variable.values[-1] for variable in result.history.data_vars.values()
    }
    assert by_long_name[f"outward flux through {names[0]}"] == pytest.approx(-1)
    assert by_long_name[f"outward flux through {names[1]}"] == pytest.approx(1)
    assert by_long_name[f"x force of the fluid on {names[0]}, over the density"] < -2
    assert f"Pressure drop from {names[0][:30]}" in repr(result)
    assert repr(result).count("Force on") == 2
