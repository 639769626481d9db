"""Thin layers under the faces of regions, and sources that are not meant for negative values."""

import math

import numpy as np
import pytest

import nssim

SLIP = {"type": "slip"}
BED = {"rectangle": [0, 2, 0, 1], "region": [{"name": "bed", "rectangle": [0, 2, 0, 0.4]}]}
DEPTH = 3e-4


def test_a_stream_slips_over_a_bed_whose_layer_is_far_thinner_than_the_first_cells(solve):
    result = solve(
        {
            "accuracy": 1e-4,
            "mesh": BED | {"periodic": ["left", "right"]},
            "fluid": {"viscosity": 1},
            "region": {"bed": {"permeability": DEPTH**2}},
            "boundary": {"top": {"velocity": [1, 0]}},
            "output": {"forces": ["top"]},
        }
    )
    stress = 1 / (0.6 + DEPTH)
    assert result.sample(1.0, 0.7).u == pytest.approx(1 - 0.3 * stress, rel=1e-4)
    assert result.history.force_x_top[-1] == pytest.approx(-2 * stress, rel=1e-4)


def test_a_species_reaches_into_a_catalyst_that_consumes_it_at_once(solve):
    scalar = {
        "diffusivity": 1,
        "boundary": {"top": 1},
        "region": {"bed": {"source": f"-c/{DEPTH**2}"}},
    }
    tables = {"mesh": BED, "fluid": {"viscosity": 1}, "region": {"bed": {"type": "solid"}}}
    result = solve({"accuracy": 1e-4, "scalar": {"c": scalar}} | tables)
    assert result.sample(1.0, 0.7).c == pytest.approx(1 - 0.3 / (0.6 + DEPTH), rel=1e-4)


def slab(source, value=1):
    return {
        "accuracy": 1e-3,
        "mesh": {"rectangle": [0, 1, 0, 0.25]},
        "fluid": {"viscosity": 1},
        "scalar": {"c": {"diffusivity": 1, "source": source, "boundary": {"left": value}}},
    }


@pytest.mark.parametrize(
    ("source", "integral"),
    [
        ("-50*c/(0.01 + c)", 50 * (1 - 0.01 * np.log(101))),
        ("-2000*c/(1 + 10*c)^2", 20 * (np.log(11) - 10 / 11)),
        ("-100*sqrt(c)", 100 / 1.5),
        ("-1e4*c^1.5", 1e4 / 2.5),
    ],
)
def test_a_species_that_is_used_up_does_not_turn_negative(solve, source, integral):
    """Where none reaches the far side, the squared slope at the face is twice the integral."""
    flux = solve(slab(source)).history.c_flux_left[-1]
    assert flux == pytest.approx(-0.25 * np.sqrt(2 * integral), rel=1e-3)


def test_a_product_that_is_used_up_in_turn_does_not_turn_negative(solve):
    case = slab("-50*c/(0.01 + c)")
    source = "50*c/(0.01 + c) - 25*d/(0.01 + d)"
    case["scalar"]["d"] = {"diffusivity": 1, "source": source, "boundary": {"left": 0}}
    assert solve(case, max_time=20).sample(0.9, 0.1).d == pytest.approx(0, abs=1e-4)


def test_a_fast_reaction_of_second_order_in_a_stream_converges(solve):
    case = slab("-8000*c^2")
    case["scalar"]["c"]["diffusivity"] = 0.01
    ends = {"left": {"velocity": [1, 0]}, "right": {"type": "outflow"}}
    result = solve(case | {"boundary": ends | {"top": SLIP, "bottom": SLIP}})
    assert result.sample(0.8, 0.1).c == pytest.approx(1 / (8000 * 0.8), rel=0.2)


def test_a_scalar_that_a_sink_makes_negative_keeps_its_source(solve):
    """The scalar settles where its source vanishes, which a straight line would put at -0.25."""
    result = solve(slab("-1e3*(1 + 2*c/(0.5 + c))"))
    assert result.sample(0.9, 0.1).c == pytest.approx(-1 / 6, rel=1e-3)


def hot_slab(conductivity, capacity):
    """A hot slab that meets air at t = 0."""
    scalar = {
        "conductivity": 0.026,
        "capacity": 1200,
        "initial": "where(y < 0.016, 50, 0)",
        "region": {"slab": {"conductivity": conductivity, "capacity": capacity}},
    }
    regions = [{"name": "slab", "rectangle": [0, 0.032, 0, 0.016]}]
    return {
        "accuracy": 1e-2,
        "mesh": {"rectangle": [0, 0.032, 0, 0.032], "region": regions},
        "fluid": {"viscosity": 1.5e-5},
        "region": {"slab": {"type": "solid"}},
        "scalar": {"T": scalar},
        "time": {"end": 1},
    }


def test_a_hot_solid_in_a_cold_fluid_needs_no_fine_mesh_to_start(solve):
    result = solve(hot_slab(0.026, 1200), max_time=20)
    assert result.finished
    assert result.fields.sizes["face"] < 200
    depth = 2 * math.sqrt(0.026 / 1200)
    assert result.sample(0.01, 0.02)["T"] == pytest.approx(25 * math.erfc(0.004 / depth), abs=0.25)


@pytest.mark.validation
def test_round_off_in_copper_is_not_judged_by_the_air_beside_it(solve):
    case = hot_slab(311, 1.26e6)
    case["scalar"]["T"]["boundary"] = {"top": 0}
    result = solve(case | {"time": {"end": 2.5}, "output": {"every": 0.625}})
    depth = 2 * math.sqrt(2.5 * 0.026 / 1200)
    expected = 50 * (math.erfc(0.004 / depth) - math.erfc(0.028 / depth))
    assert result.sample(0.01, 0.02)["T"] == pytest.approx(expected, abs=0.25)


@pytest.mark.validation
def test_a_fluid_that_thins_starts_to_convect_as_it_would_at_its_viscosity_of_rest(tmp_path):
    case = nssim.Case(
        parameters={"Ra": 1000},
        mesh={"rectangle": [0, 2.016, 0, 1], "periodic": ["left", "right"]}
        | {"kind": "quad", "cells": [6, 4]},
        solver={"order": 5},
        fluid={
            "viscosity": {"law": "carreau", "zero": 1, "infinite": 0, "time": 0.1, "index": 0.5}
        },
        scalar={
            "T": {"diffusivity": 1, "buoyancy": [0, "Ra"], "boundary": {"bottom": 1, "top": 0}}
        },
    )
    onset = nssim.onset(case, "parameters.Ra", 1000, 3000, tmp_path / "onset")
    assert onset.value == pytest.approx(1707.762, rel=1e-5)


def test_the_modes_of_a_varying_viscosity_at_rest_raise_no_doubt(solve):
    heat = {"diffusivity": 1, "buoyancy": [0, 2000], "boundary": {"bottom": 1, "top": 0}}
    case = {
        "mesh": {"kind": "quad", "cells": [3, 3]},
        "fluid": {"viscosity": "exp(-T)"},
        "scalar": {"T": heat},
        "solver": {"order": 5},
    }
    modes = nssim.stability(solve(case), 1, quiet=True)
    assert modes.residual.item() < 1e-6


def test_a_mode_that_porous_walls_hold_back_is_doubted(solve):
    """Darcy's law gives the growth rate Ra / 2 - 2 pi^2, which walls that slip reach."""
    heat = {"diffusivity": 1, "buoyancy": [0, 45e7], "boundary": {"bottom": 1, "top": 0}}
    case = {
        "mesh": {
            "kind": "quad",
            "cells": [4, 4],
            "region": [{"name": "bed", "rectangle": [0, 1, 0, 1]}],
        },
        "fluid": {"viscosity": 1},
        "region": {"bed": {"permeability": 1e-7}},
        "scalar": {"T": heat},
        "solver": {"order": 5},
    }
    assert "too wide" in nssim.stability(solve(case), 1, quiet=True).attrs["warnings"]
    case["boundary"] = {side: {"type": "slip"} for side in ("left", "right", "top", "bottom")}
    modes = nssim.stability(solve(case), 1, quiet=True)
    assert modes.growth_rate.item() == pytest.approx(45 / 2 - 2 * np.pi**2, rel=1e-4)
    assert not modes.attrs["warnings"]
