"""Real flows at the ends of the scales: a film of oil, and creeping rock."""

import numpy as np
import pytest
from scalar_cases import last
from stability_cases import eigenvalues

import nssim


@pytest.mark.parametrize(("clearance", "eccentricity"), [(1e-3, 0.8), (5e-3, 0.97)])
def test_a_journal_bearing_carries_the_load_of_sommerfeld(solve, clearance, eccentricity):
    radius, spin, viscosity = 0.025, 100, 5e-5
    gap = clearance * radius
    x, y = eccentricity * gap * np.array([0.6, -0.8])
    case = {
        "mesh": {
            "circle": [0, 0, radius + gap],
            "hole": [{"name": "shaft", "circle": [x, y, radius]}],
        },
        "fluid": {"viscosity": viscosity, "equations": "stokes"},
        "boundary": {"shaft": {"velocity": [f"{spin}*({y} - y)", f"{spin}*(x - {x})"]}},
        "output": {"forces": ["shaft"]},
        "accuracy": 1e-2,
    }
    result = solve(case)
    load = 12 * np.pi * viscosity * spin * radius**3 / gap**2
    load *= eccentricity / ((2 + eccentricity**2) * np.sqrt(1 - eccentricity**2))
    force = last(result, "force_x_shaft") + 1j * last(result, "force_y_shaft")
    assert force == pytest.approx(load * (0.8 + 0.6j), rel=0.01)


@pytest.mark.parametrize("offset", [0.01, 0.01001])
def test_a_shaft_that_touches_its_rim_is_refused(solve, offset):
    hole = {"name": "shaft", "circle": [0.6 * offset, 0.8 * offset, 0.99]}
    with pytest.raises(nssim.InputError, match="crosses or touches the outline"):
        solve(
            {"mesh": {"circle": [0, 0, 1], "hole": [hole], "cells": 99}, "fluid": {"viscosity": 1}}
        )


DEPTH = 2.9e6
DIFFUSION = 1e-6 / DEPTH**2


def rock(rayleigh, viscosity=3e18, **changes):
    """A layer between slip planes, one critical wave long. Nothing resists a uniform flow."""
    scalar = {
        "diffusivity": 1e-6,
        "buoyancy": [0, rayleigh * viscosity * 1e-6 / (2500 * DEPTH**3)],
        "boundary": {"bottom": 2800, "top": 300},
    }
    return {
        "mesh": {
            "kind": "quad",
            "rectangle": [0, np.sqrt(8) * DEPTH, 0, DEPTH],
            "cells": [5, 3],
            "periodic": ["left", "right"],
        },
        "fluid": {"viscosity": viscosity},
        "boundary": {"bottom": {"type": "slip"}, "top": {"type": "slip"}},
        "scalar": {"T": scalar},
        "solver": {"order": 4},
        **changes,
    }


def growth(rayleigh):
    """Rayleigh's growth rate, at an infinite Prandtl number."""
    return 1.5 * np.pi**2 * DIFFUSION * (rayleigh / (27 * np.pi**4 / 4) - 1)


def disturbed(amplitude):
    wave = f"sin(pi*y/{DEPTH})*cos(pi*x/{DEPTH}/sqrt(2))"
    return {"scalar.T.initial": f"2800 - 2500*y/{DEPTH} + {amplitude}*{wave}"}


@pytest.mark.parametrize("rayleigh", [400, 1000])
def test_rock_conducts_and_has_the_modes_of_rayleigh(solve, rayleigh):
    result = solve(rock(rayleigh))
    fields = result.fields
    np.testing.assert_allclose(fields["T"][0], 2800 - 2500 * fields.node_y / DEPTH, atol=1e-6)
    assert np.hypot(fields.u, fields.v).max() < 1e-9 * DIFFUSION * DEPTH
    modes = nssim.stability(result, 2, quiet=True)
    assert eigenvalues(modes) / growth(rayleigh) == pytest.approx([1, 1], rel=1e-3)


def test_a_disturbance_of_rock_grows_at_that_rate_without_a_drift(solve):
    end = 0.5 / growth(1000)
    case = rock(1000, time={"end": end, "step": end / 20, "scheme": "bdf2"})
    flow = solve(case, disturbed(1)).sample(0, DEPTH / 2)
    assert flow["T"].item() - 1550 == pytest.approx(np.exp(0.5), rel=2e-3)
    assert abs(flow.u.item()) < 1e-3 * flow.v.item()


def test_rock_convects_as_any_very_viscous_fluid_does(solve):
    fluxes = [last(solve(rock(3000, nu), disturbed(200)), "T_flux_top") for nu in (3e18, 1.0)]
    assert fluxes[0] == pytest.approx(fluxes[1], rel=1e-5)
    assert fluxes[0] > 2 * np.sqrt(8) * 2500e-6
