"""Scalars against orders of convergence, published values and exact solutions."""

import numpy as np
import pytest
from helpers import CASES, order_of
from scalar_cases import PERIOD, benard, heated_cavity, last, manufactured, rotating_hill

pytestmark = pytest.mark.validation


def orders(results, sizes, *names):
    return [order_of(sizes, [last(result, name) for result in results]) for name in names]


@pytest.mark.parametrize("order", [2, 3, 4, 5])
@pytest.mark.parametrize(
    "scalar", [{"buoyancy": [1, 2]}, {"diffusivity": 1e-7}], ids=["coupled", "Peclet 1e6"]
)
def test_orders_in_space(solve, order, scalar):
    cells = np.array([16, 64, 144])
    results = [
        solve(manufactured(order, count, **scalar), {"solver.tolerance": 1e-11}) for count in cells
    ]
    names = ("error_T_h1", "error_T_l2", "error_velocity_h1", "error_velocity_l2")
    found = orders(results, cells**-0.5, *names)
    assert np.all(np.array(found) > order + np.array([0, 1, 0, 1]) - 0.2)


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_orders_between_circles_with_radial_gravity(solve, order):
    def case(cells):
        hole = {"name": "core", "circle": [0, 0, 0.4]}
        mesh = {"circle": [0, 0, 1], "hole": [hole], "size": cells**-0.5}
        return manufactured(order, 0, buoyancy=["x/hypot(x, y)", "y/hypot(x, y)"]) | {"mesh": mesh}

    results = [solve(case(cells)) for cells in (16, 64)]
    sizes = [result.fields.attrs["h"] for result in results]
    found = orders(results, sizes, "error_T_h1", "error_T_l2")
    assert np.all(np.array(found) > order + np.array([0, 1]) - 0.3)


@pytest.mark.parametrize(("scheme", "order"), [("euler", 1), ("bdf2", 2)])
def test_orders_in_time(solve, scheme, order):
    case = manufactured(3, 9, buoyancy=[3, "5*cos(t)"], exact="(x^2 + x*y)*cos(3*t) + y*sin(t)")
    case["exact"] = {"velocity": ["y^2*sin(2*t) + 1", "x*cos(t)"], "pressure": "x*y*t"}
    case["solver"]["order"] = 4
    steps = [0.04, 0.02, 0.01]
    results = [solve(case | {"time": {"end": 1, "step": step, "scheme": scheme}}) for step in steps]
    found = orders(results, steps, "error_T_l2", "error_velocity_l2")
    assert found == pytest.approx([order, order], abs=0.12)


@pytest.mark.parametrize(
    ("rayleigh", "cells", "order", "nusselt", "bound"),
    [
        (1e3, 6, 4, 1.118, 1e-3),  # de Vahl Davis 1983, with his stated error
        (1e4, 8, 4, 2.24475, 1e-4),  # Hortmann, Peric and Scheuerer 1990
        (1e5, 8, 5, 4.52164, 1e-4),
        (1e6, 10, 5, 8.82513, 1e-4),
        (1e7, 16, 5, 16.523, 1e-4),  # Le Quere 1991
    ],
)
def test_heated_cavity(solve, rayleigh, cells, order, nusselt, bound):
    result = solve(heated_cavity(rayleigh, cells, order))
    assert last(result, "T_flux_right") == pytest.approx(nusselt, rel=bound)
    assert last(result, "T_flux_left") == pytest.approx(-last(result, "T_flux_right"), rel=1e-9)
    if rayleigh == 1e6:
        line = np.linspace(0, 1, 4001)
        assert result.sample(0.5, line).u.max() == pytest.approx(64.8367, rel=1e-3)
        assert result.sample(line, 0.5).v.max() == pytest.approx(220.461, rel=1e-3)
        assert result.wall("right")["T_flux"].max() == pytest.approx(17.536, rel=2e-3)


CLEVER_AND_BUSSE = {
    0.71: [1.212, 1.475, 1.663, 2.116, 2.661, 3.258],
    7: [1.214, 1.478, 1.667, 2.112, 2.618, 3.119],
}


@pytest.mark.parametrize("prandtl", CLEVER_AND_BUSSE)
def test_benard_rolls(solve, prandtl):
    cases = [
        benard(rayleigh, prandtl, order=4) for rayleigh in (2000, 2500, 3000, 5000, 10000, 20000)
    ]
    found = [last(solve(case), "T_flux_top") / PERIOD for case in cases]
    assert found == pytest.approx(CLEVER_AND_BUSSE[prandtl], rel=0.015)


@pytest.mark.parametrize(("wall", "nusselt"), [(1, 7.5407), ({"flux": 1e-3}, 140 / 17)])
def test_developed_flow_between_plates(solve, wall, nusselt):
    """The gap is 1, the mean speed 1, and the Peclet number 2000 on the hydraulic diameter."""
    case = {
        "mesh": {"kind": "quad", "rectangle": [0, 300, 0, 1], "cells": [20, 4]},
        "fluid": {"viscosity": 0.01},
        "boundary": {"left": {"flow_rate": 1}, "right": {"type": "outflow"}},
        "scalar": {
            "T": {"diffusivity": 1e-3, "boundary": {"left": 0, "bottom": wall, "top": wall}}
        },
        "solver": {"order": 4},
    }
    result = solve(case)
    points, weights = np.polynomial.legendre.leggauss(40)
    across = result.sample(210, (points + 1) / 2)
    bulk = (across.u * across["T"]).values @ weights / 2
    bottom = result.wall("bottom")
    flux, value = (np.interp(210, bottom.x, bottom[name]) for name in ("T_flux", "T"))
    assert 2 * flux / (1e-3 * (bulk - value)) == pytest.approx(nusselt, rel=2e-3)


def test_a_hill_goes_once_round(solve):
    result = solve(rotating_hill(150, 4, 300))
    means = result.history.c_mean.values
    assert np.ptp(means) < 1e-12 * means[0]
    assert last(result, "probe_c") == pytest.approx(1, abs=0.02)


def test_an_accuracy_holds_for_a_hill_on_its_way(solve):
    case = rotating_hill(0, 0, 1) | {"accuracy": 2e-2, "mesh": {"circle": [0, 0, 1]}, "solver": {}}
    result = solve(case | {"time": {"end": 2}, "output": {"every": 1, "average_from": 0}})
    assert result.history.error_c_l2.max() < 2e-2 * np.sqrt(0.02 * np.pi)
    assert result.sample(0.5, 0, time=0).c.item() == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("order", [2, 3, 5])
@pytest.mark.parametrize(("kind", "cells"), [("voronoi", 256), ("triangle", [12, 12])])
def test_the_overshoot_at_a_sharp_front(solve, order, kind, cells):
    """At a cell Peclet number of 1e6. It stays beside the front."""
    boundary = {"left": "where(y > 0.25, 1, 0)", "bottom": 0}
    case = {
        "mesh": {"kind": kind, "cells": cells},
        "fluid": {"viscosity": 1, "equations": "stokes"},
        "exact": {"velocity": [0.8, 0.6]},
        "scalar": {"c": {"diffusivity": 1e-6 / 16, "boundary": boundary}},
        "solver": {"order": order},
    }
    result = solve(case)
    assert np.abs(result.fields.c - 0.5).max() < 0.5 + 0.18
    grid = result.to_grid(100, 100).c
    assert np.abs(grid - 0.5).max() < 0.5 + 0.33
    offset = 0.8 * (grid.y - 0.25) - 0.6 * grid.x
    assert np.abs(grid - (offset > 0)).where(np.abs(offset) > 0.25).max() < 0.01


def test_convection_in_a_mantle_starts_from_a_guess(solve):
    """Case 1a of Blankenbach and others, 1989."""
    case = heated_cavity(0, 8, 4, fluid={"viscosity": 1, "equations": "stokes"})
    case["boundary"] = {side: {"type": "slip"} for side in ("left", "right", "bottom", "top")}
    case["scalar"]["T"] |= {
        "buoyancy": [0, 1e4],
        "initial": "1 - y + 0.1*cos(pi*x)*sin(pi*y)",
        "boundary": {"bottom": 1, "top": 0},
    }
    assert last(solve(case), "T_flux_top") == pytest.approx(4.884409, rel=1e-5)


def test_a_creeping_cavity_is_the_limit_of_high_prandtl_numbers(solve):
    creeping = heated_cavity(1e5 / 0.71, 8, fluid={"viscosity": 1, "equations": "stokes"})
    thick = heated_cavity(1e10 / 0.71, 8, fluid={"viscosity": 1e5})
    found = [last(solve(variant), "T_flux_right") for variant in (creeping, thick)]
    assert found[0] == pytest.approx(found[1], rel=1e-5)


def test_oil_round_a_hot_shaft_loses_heat_through_its_casing(solve):
    """In SI units. Resistances add, and the turning of the shaft changes nothing."""
    cooled = {"transfer": "40/(870*1900)", "ambient": 293.15}
    case = {
        "mesh": {"circle": [0, 0, 0.03], "hole": [{"name": "shaft", "circle": [0, 0, 0.02]}]},
        "fluid": {"density": 870, "dynamic_viscosity": 0.1},
        "boundary": {"shaft": {"velocity": ["-5*y", "5*x"]}},
        "scalar": {
            "T": {"diffusivity": "0.14/(870*1900)", "boundary": {"shaft": 353.15, "rim": cooled}}
        },
        "accuracy": 1e-4,
    }
    watts = 60 * 2 * np.pi / (np.log(1.5) / 0.14 + 1 / (40 * 0.03))
    assert 870 * 1900 * last(solve(case), "T_flux_rim") == pytest.approx(watts, rel=1e-4)


def test_air_circulates_between_two_panes(solve):
    """In SI units, far from the ends. The speed is a cubic across the gap."""
    case = {
        "mesh": {"rectangle": [0, 0.012, 0, 0.02], "cells": 12, "periodic": [["bottom", "top"]]},
        "fluid": {"viscosity": 1.4e-5, "force": [0, -9.81]},
        "scalar": {
            "T": {
                "diffusivity": 2e-5,
                "buoyancy": [0, "9.81/283"],
                "boundary": {"left": 293, "right": 273},
            }
        },
        "solver": {"order": 3},
    }
    s = np.linspace(0, 1, 11)
    rising = 9.81 / 283 * 20 * 0.012**2 / (12 * 1.4e-5) * s * (1 - s) * (1 - 2 * s)
    assert solve(case).sample(0.012 * s, 0.007).v.values == pytest.approx(rising, abs=1e-6)


def test_a_warm_chimney_draws_air(solve):
    """In SI units. It is so narrow that the air is at the walls' temperature nearly all the way."""
    walls = {"bottom": 293, "left": 313, "right": 313}
    case = {
        "mesh": {
            "kind": "quad",
            "rectangle": [0, 0.003, 0, 1],
            "cells": [4, 60],
            "stretch": [0, 0.95],
        },
        "fluid": {"density": 1.2, "dynamic_viscosity": 1.8e-5},
        "boundary": {"bottom": {"type": "outflow"}, "top": {"type": "outflow"}},
        "scalar": {"T": {"diffusivity": 2.1e-5, "buoyancy": [0, "9.81/293"], "boundary": walls}},
        "solver": {"order": 3},
    }
    result = solve(case)
    draught = 9.81 / 293 * 20 * 0.003**3 / (12 * 1.5e-5)
    assert last(result, "flux_top") == pytest.approx(draught, rel=5e-3)
    assert last(result, "T_flux_top") == pytest.approx(313 * last(result, "flux_top"), rel=1e-7)


def test_salt_disperses_along_a_microchannel(solve):
    """In SI units. A long wave decays with Taylor and Aris's diffusivity, D (1 + Pe^2 / 210)."""
    case = {
        "mesh": {
            "kind": "quad",
            "rectangle": [0, 0.02, 0, 1e-4],
            "cells": [8, 3],
            "periodic": [["left", "right"]],
        },
        "fluid": {"viscosity": 1e-6, "force": ["12*nu*2e-4/1e-4^2", 0]},
        "scalar": {"salt": {"diffusivity": 1e-9, "initial": "35 + cos(2*pi*x/0.02)"}},
        "time": {"end": 200, "step": 0.25, "scheme": "bdf2"},
        "solver": {"order": 4},
        "output": {"every": 100},
    }
    result = solve(case)
    x = np.arange(64) * 0.02 / 64
    waves = [abs(np.fft.rfft(result.sample(x, 5e-5, time).salt.values)[1]) for time in (100, 200)]
    spreading = np.log(waves[0] / waves[1]) / (100 * (2 * np.pi / 0.02) ** 2)
    assert spreading == pytest.approx(1e-9 * (1 + 20**2 / 210), rel=5e-3)


def test_a_hot_wire_in_a_stream_of_air(solve):
    """In SI units, at Re 20, against the correlation of Churchill and Bernstein."""
    stream = {"velocity": [0.3, 0]}
    case = {
        "mesh": {
            "rectangle": [-0.03, 0.05, -0.03, 0.03],
            "hole": [{"name": "wire", "circle": [0, 0, 5e-4]}],
        },
        "fluid": {"viscosity": 1.5e-5},
        "boundary": {"left": stream, "bottom": stream, "top": stream, "right": {"type": "outflow"}},
        "scalar": {"T": {"diffusivity": "nu/0.7", "boundary": {"left": 293, "wire": 343}}},
        "accuracy": 1e-2,
    }
    result = solve(case)
    nusselt = -last(result, "T_flux_wire") / (np.pi * 50 * 1.5e-5 / 0.7)
    expected = 0.3 + 0.62 * 20**0.5 * 0.7 ** (1 / 3) / (1 + (0.4 / 0.7) ** (2 / 3)) ** 0.25
    assert nusselt == pytest.approx(expected, rel=0.03)
    carried_off = last(result, "T_flux_right") + last(result, "T_flux_left")
    assert carried_off == pytest.approx(-last(result, "T_flux_wire"), rel=1e-5)


@pytest.mark.parametrize(
    ("name", "variable", "expected", "bound"),
    [
        ("heated_cavity", "T_flux_right", 8.8252, 1e-4),
        ("benard", "T_flux_top", 2.661 * PERIOD, 0.015),
        ("mixer", "dye_mean", 0.5, 1e-4),
    ],
)
def test_shipped_cases(solve, name, variable, expected, bound):
    result = solve(CASES / f"{name}.toml")
    assert last(result, variable) == pytest.approx(expected, rel=bound)
    assert not result.fields.attrs["warnings"]
