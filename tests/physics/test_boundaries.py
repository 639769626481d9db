"""Boundary conditions, and flows that must not depend on units or on the order of tables."""

import numpy as np
import pytest
from helpers import assert_same_output, cavity, channel


def test_each_edge_carries_the_flux_of_its_data(solve):
    ends = {
        "left": {"velocity": ["exp(y)", 0]},
        "right": {"velocity": ["(e - 1)*pi/2*sin(pi*y)", 0]},
    }
    history = solve(channel(boundary=ends)).history
    assert history.flux_left.item() == pytest.approx(1 - np.e, abs=1e-13)
    assert history.flux_right.item() == pytest.approx(np.e - 1, abs=1e-13)
    assert abs(history.flux_top.item()) < 1e-14
    assert history.divergence.item() < 1e-11


def test_a_jump_inside_an_edge_is_not_taken_for_an_imbalance(solve):
    ends = {"left": {"velocity": ["where(y < 0.37, 1, 0)", 0]}, "right": {"velocity": [0.37, 0]}}
    history = solve(channel(boundary=ends)).history
    assert history.flux_right.item() == pytest.approx(0.37, rel=0.02)
    assert history.divergence.item() < 1e-10


def test_the_slower_velocity_holds_at_a_corner_whatever_the_order(solve):
    tables = {
        "top": {"velocity": [1, 0]},
        "left": {"velocity": [0, 0.5]},
        "right": {"velocity": [0, -1]},
    }
    first, second = (
        solve(cavity(boundary=dict(order))) for order in (tables.items(), reversed(tables.items()))
    )
    assert_same_output(first.path, second.path)
    corners = first.sample([0, 0, 1], [0, 1, 1])
    np.testing.assert_allclose([corners.u, corners.v], [[0, 0, 0.5], [0, 0.5, -0.5]], atol=1e-14)


def test_where_takes_its_edges_from_the_side_they_lie_on(solve):
    case = channel(mesh={"kind": "quad", "rectangle": [0, 2, 0, 1], "cells": [10, 4]})
    case["boundary"] |= {
        "jet": {"where": "y < 1e-6 and 1 < x < 1.4", "velocity": [0, 0.5]},
        "bottom": {"type": "slip"},
    }
    history = solve(case).history
    found = [history[f"flux_{name}"].item() for name in ("jet", "bottom", "left", "right")]
    np.testing.assert_allclose(found, [-0.2, 0, -2 / 3, 2 / 3 + 0.2], atol=1e-11)


def test_no_fluid_crosses_a_curved_slip_wall(solve):
    case = channel(output={"probes": [[1, 0.7]]})
    case["mesh"] = {
        "rectangle": [0, 2, 0, 1],
        "size": 0.2,
        "hole": [{"name": "post", "circle": [1, 0.5, 0.2]}],
    }
    case["boundary"]["post"] = {"type": "slip"}
    history = solve(case).history
    assert abs(history.flux_post.item()) < 1e-13
    assert history.probe_u.item() > 0.5


def test_couette_flow_between_circles(solve):
    angles = np.linspace(0, 2 * np.pi, 256, endpoint=False)
    mesh = {"polygon": np.column_stack([np.cos(angles), np.sin(angles)]), "size": 0.15}
    mesh["hole"] = [{"name": "rotor", "circle": [0, 0, 0.5]}]
    case = {
        "mesh": mesh,
        "fluid": {"viscosity": 0.1},
        "boundary": {"rotor": {"velocity": ["-y", "x"]}},
    }
    result = solve({**case, "solver": {"order": 3}})
    r = np.linspace(0.5, 1, 11)
    flow = result.sample(r * np.cos(0.3), r * np.sin(0.3))
    np.testing.assert_allclose(np.hypot(flow.u, flow.v), (1 / r - r) / 3, atol=1e-3)
    np.testing.assert_allclose(flow.stream_function, (r**2 - 1) / 6 - np.log(r) / 3, atol=1e-4)


def test_a_vortex_leaves_through_an_outflow(solve):
    swirl = "30*exp(-((x - 1.3)^2 + (y - 0.5)^2)/0.03)"
    case = {
        "mesh": {"rectangle": [0, 2, 0, 1], "cells": 300},
        "fluid": {"viscosity": 1e-3},
        "boundary": {
            "left": {"velocity": [0.5, 0]},
            "right": {"type": "outflow"},
            "top": {"type": "slip"},
            "bottom": {"type": "slip"},
        },
        "initial": {"velocity": [f"0.5 - (y - 0.5)*{swirl}", f"(x - 1.3)*{swirl}"]},
        "time": {"end": 4, "step": 0.02, "scheme": "bdf2"},
        "solver": {"order": 3},
        "output": {"probes": [[2, y] for y in np.linspace(0.1, 0.9, 9)]},
    }
    history = solve(case).history
    assert history.probe_u.min() < -0.2  # the fluid does come back in
    assert history.kinetic_energy.max() < 1.05 * history.kinetic_energy[0]
    assert history.kinetic_energy[-1] == pytest.approx(0.25, rel=0.05)


def obstacle(length, speed, origin, unsteady):
    """The same flow at Re 60 in any units."""
    return {
        "parameters": {"L": length, "U": speed, "o": origin, "s": "(y - o)/L"},
        "mesh": {
            "rectangle": ["o", "o + 3*L", "o", "o + L"],
            "size": "0.15*L",
            "hole": [
                {"name": "post", "circle": ["o + L", "o + 0.45*L", "0.15*L"], "size": "0.06*L"}
            ],
        },
        "fluid": {"viscosity": "U*L/200"},
        "boundary": {"left": {"velocity": ["4*U*s*(1 - s)", 0]}, "right": {"type": "outflow"}},
        "time": {"end": "0.5*L/U", "step": "0.05*L/U", "scheme": "bdf2"} if unsteady else None,
        "solver": {"order": 3},
        "output": {
            "forces": ["post"],
            "probes": [["o + 0.85*L", "o + 0.45*L"], ["o + 2*L", "o + 0.3*L"]],
        },
    }


@pytest.mark.parametrize("unsteady", [False, True])
@pytest.mark.parametrize(("length", "speed", "origin"), [(1e-4, 2.0, 0.0), (3e3, 1e-2, 5e6)])
def test_other_units_give_the_same_flow(solve, length, speed, origin, unsteady):
    plain, other = (
        solve(obstacle(*units, unsteady)).history for units in ((1, 1, 0), (length, speed, origin))
    )
    assert abs(other.iterations - plain.iterations.values).max() <= 2
    np.testing.assert_allclose(other.probe_u / speed, plain.probe_u, atol=1e-6)
    np.testing.assert_allclose(other.probe_p / speed**2, plain.probe_p, atol=1e-6)
    np.testing.assert_allclose(
        other.force_x_post / (speed**2 * length), plain.force_x_post, rtol=1e-6
    )
