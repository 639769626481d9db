"""The error estimate against true errors, which are integrated here from closed forms."""

import numpy as np
import pytest
from helpers import channel, polynomial_flow
from scalar_cases import manufactured

from nssim import Case
from nssim.physics.estimates.estimator import Estimator
from nssim.physics.state import VELOCITY
from nssim.simulation.model import Model
from nssim.simulation.plan import make_plan
from nssim.solver.steady import Steady
from nssim.vem.polynomials import evaluate
from nssim.vem.quadrature import cell_rule

MANUFACTURED = {
    VELOCITY: lambda x, y: (np.sin(2 * x) * np.cos(2 * y) + 1, 0.5 - np.cos(2 * x) * np.sin(2 * y)),
    "T": lambda x, y: np.sin(3 * x + 1) * np.cos(2 * y),
}
"""The exact fields of `manufactured`."""


def solved(case):
    """The `Observation` of a steady solution, and its estimate."""
    plan = make_plan(Case(**case))
    equations = Model(plan).equations
    steady = Steady(equations, plan.options)
    while not steady.advance():
        pass
    observation = steady.snapshot().flow
    return observation, Estimator(equations)(observation)


def true_squares(observation, name, exact):
    """(cells,) the squared L2 distance of a field's polynomials from a function of x and y."""
    space = observation.equations.space
    rule = cell_rule(space.mesh, space.cells.frames, 2 * space.order + 8)
    cells = np.repeat(np.arange(space.mesh.cells), np.diff(rule.offsets))
    components = np.moveaxis(observation.field_polynomials()[name], -1, 0)
    values = np.array([evaluate(part, cells, rule.xi, rule.eta) for part in components])
    squares = ((values - exact(rule.x, rule.y)) ** 2).sum(axis=0)
    return space.mesh.areas * np.bincount(cells, rule.weights * squares)


def estimated_and_true(case, exact):
    """(2, fields) the two L2 errors of each field that `exact` has."""
    observation, estimate = solved(case)
    true = [np.sqrt(true_squares(observation, *pair).sum()) for pair in exact.items()]
    return np.array([[estimate[name].error for name in exact], true])


def assert_within(factor, estimated, true):
    assert np.all(true / factor < estimated) and np.all(estimated < factor * true), estimated / true


def cells_of(kind, across):
    return across**2 if kind == "voronoi" else [across, across]


@pytest.mark.parametrize("kind", ["voronoi", "triangle"])
@pytest.mark.parametrize("order", [2, 4])
def test_it_is_zero_for_fields_that_the_space_holds(kind, order):
    case = {
        "mesh": {"kind": kind, "cells": cells_of(kind, 3)},
        "fluid": {"viscosity": 0.7, "equations": "stokes"},
        "exact": polynomial_flow(order),
        "scalar": {"T": {"diffusivity": 1, "exact": "x - 2*y"}},
        "solver": {"order": order},
    }
    for field in solved(case)[1].values():
        assert field.error < 1e-9 * field.norm
    one_degree_more = solved(case | {"exact": polynomial_flow(order + 1)})[1][VELOCITY]
    assert one_degree_more.error > 1e-5 * one_degree_more.norm


@pytest.mark.parametrize(("kind", "factor"), [("voronoi", 2.5), ("quad", 3), ("triangle", 4)])
@pytest.mark.parametrize("order", [2, 3, 4, 5, 6, 7])
def test_it_is_near_the_true_error_and_falls_at_its_rate(kind, factor, order):
    """`factor` is for the velocity. The scalar's estimate is sharper."""
    coarse, fine = (
        estimated_and_true(manufactured(order, cells_of(kind, across), kind), MANUFACTURED)
        for across in ((4, 8) if order < 6 else (2, 4))
    )
    for errors in (coarse, fine):
        assert_within(np.array([factor, 1.5]), *errors)
    estimated_rates, true_rates = np.log2(coarse / fine)
    assert true_rates == pytest.approx(order + 1, abs=0.5)
    assert estimated_rates == pytest.approx(true_rates, abs=0.6)


@pytest.mark.parametrize("viscosity", [1e-2, 1e-4])
def test_the_damping_of_a_fast_flow_does_not_mask_its_error(viscosity):
    case = manufactured(3, 64) | {"fluid": {"viscosity": viscosity}, "scalar": None}
    assert_within(1.5, *estimated_and_true(case, {VELOCITY: MANUFACTURED[VELOCITY]}))


def test_triangles_of_order_2_show_a_shear_that_their_hidden_part_misses():
    """The hidden part alone gives 0.3 of this error. The jumps of the vorticity add to it."""
    case = {
        "mesh": {"kind": "triangle", "cells": [4, 4]},
        "fluid": {"viscosity": 1},
        "exact": {"velocity": ["sin(3*(x - y))"] * 2},
        "solver": {"order": 2},
    }
    assert_within(2.2, *estimated_and_true(case, {VELOCITY: lambda x, y: np.sin(3 * (x - y))}))


def test_it_holds_for_a_viscosity_that_varies():
    case = manufactured(3, 36) | {"fluid": {"viscosity": "0.1*exp(2*x)"}, "scalar": None}
    assert_within(2.5, *estimated_and_true(case, {VELOCITY: MANUFACTURED[VELOCITY]}))


def test_it_does_not_understate_the_error_of_a_source_that_jumps_inside_cells():
    heat = {"diffusivity": 1, "source": "where(y < 0.5, 1, -1)"}
    case = {
        "mesh": {"kind": "quad", "cells": [3, 3]},
        "fluid": {"viscosity": 1},
        "scalar": {"T": heat | {"boundary": {"top": 0, "bottom": 0}}},
        "solver": {"order": 3},
    }
    exact = {"T": lambda _, y: (y - 0.5) * (np.abs(y - 0.5) - 0.5) / 2}
    estimated, true = estimated_and_true(case, exact)
    assert true < estimated < 3 * true


@pytest.mark.parametrize("kind", ["voronoi", "triangle"])
def test_it_is_largest_where_each_field_has_its_error(kind):
    """An eddy and a hot spot lie in opposite corners."""

    def bell(x, y):
        return np.exp(-40 * (x**2 + y**2))

    case = {
        "parameters": {"eddy": "exp(-40*((x - 0.7)^2 + (y - 0.3)^2))"},
        "mesh": {"kind": kind, "cells": cells_of(kind, 8)},
        "fluid": {"viscosity": 1},
        "exact": {"velocity": ["(0.3 - y)*eddy", "(x - 0.7)*eddy"]},
        "scalar": {"T": {"diffusivity": 1, "exact": "exp(-40*((x - 0.25)^2 + (y - 0.75)^2))"}},
        "solver": {"order": 3},
    }
    exact = {
        VELOCITY: lambda x, y: np.array([0.3 - y, x - 0.7]) * bell(x - 0.7, y - 0.3),
        "T": lambda x, y: bell(x - 0.25, y - 0.75),
    }
    observation, estimate = solved(case)
    for name, field in estimate.items():
        true = true_squares(observation, name, exact[name])
        worst_fifth = np.argsort(-field.squares)[: len(true) // 5]
        assert true[worst_fifth].sum() > 0.75 * true.sum()


def corner_flow(x, y):
    """The Stokes flow round a wall corner of 270 degrees, whose speed goes as r^0.544."""
    power = 0.544483736782464
    angle = (np.arctan2(y, x) + np.pi / 4) % (2 * np.pi) - np.pi / 4
    a, b, c = 1 + power, 1 - power, np.cos(1.5 * np.pi * power)
    sines, cosines = np.sin([a * angle, b * angle]), np.cos([a * angle, b * angle])
    shape = c * (sines[0] / a - sines[1] / b) - cosines[0] + cosines[1]
    slope = c * (cosines[0] - cosines[1]) + a * sines[0] - b * sines[1]
    velocity = np.hypot(x, y) ** power * (slope - 1j * a * shape) * np.exp(1j * angle)
    return velocity.real, velocity.imag


def test_it_keeps_up_with_the_error_that_a_reentrant_corner_spreads():
    """That error falls more slowly than the hidden part of the cells at the corner."""
    ratios = []
    for cells in (30, 240):
        case = {
            "mesh": {
                "polygon": [[0, 0], [1, 0], [1, 1], [-1, 1], [-1, -1], [0, -1]],
                "cells": cells,
            },
            "fluid": {"viscosity": 1, "equations": "stokes"},
            "boundary": {f"side{side}": {"velocity": corner_flow} for side in (2, 3, 4, 5)},
            "solver": {"order": 4},
        }
        observation, estimate = solved(case)
        field, mesh = estimate[VELOCITY], observation.equations.space.mesh
        ratios.append(field.error / np.sqrt(true_squares(observation, VELOCITY, corner_flow).sum()))
        at_corner = mesh.corner_cell[~mesh.points[mesh.vertices].any(axis=1)]
        assert field.squares.argmax() in at_corner
    assert 1 < ratios[0] < 2 and ratios[1] == pytest.approx(ratios[0], rel=0.15)


def plate_flow(kind, length=1.0, speed=1.0, degree=1.0, zero=0.0):
    """A heated flow at Re 50 in any units. Its floor is a slip plane, and then a wall."""
    heat = {"diffusivity": 0.01 * speed * length, "boundary": {"left": zero, "top": zero + degree}}
    return {
        "mesh": {"kind": kind, "rectangle": [0, 2 * length, 0, length], "cells": [6, 3]},
        "fluid": {"viscosity": 0.02 * speed * length},
        "boundary": {
            "left": {"velocity": [f"{speed}*(1 - (y/{length})^2)", 0]},
            "ahead": {"where": f"y < {1e-9 * length} and x < {length}", "type": "slip"},
            "right": {"type": "outflow"},
        },
        "scalar": {"T": heat},
        "solver": {"order": 3},
    }


@pytest.mark.parametrize("kind", ["quad", "triangle"])
def test_it_is_the_same_in_any_units(kind):
    length, speed, degree = 1e-3, 50.0, 7.0
    plain, scaled = solved(plate_flow(kind))[1], solved(plate_flow(kind, length, speed, degree))[1]
    for name, unit in {VELOCITY: speed * length, "T": degree * length}.items():
        assert scaled[name].squares / unit**2 == pytest.approx(plain[name].squares, rel=1e-4, abs=0)
        assert scaled[name].norm / unit == pytest.approx(plain[name].norm)
        assert scaled[name].scale / unit == pytest.approx(plain[name].scale)
        assert scaled[name].decay * length / speed == pytest.approx(plain[name].decay)


def test_the_zero_of_a_scalar_changes_neither_its_error_nor_its_variation():
    celsius, kelvin = (solved(plate_flow("quad", zero=zero))[1]["T"] for zero in (20.0, 293.0))
    assert kelvin.squares == pytest.approx(celsius.squares, rel=1e-4, abs=0)
    assert (kelvin.variation, kelvin.scale) == pytest.approx((celsius.variation, celsius.scale))


def test_the_sizes_of_poiseuille_flow():
    """u = 4 y (1 - y) and T = y, on an area of 2."""
    heat = {"diffusivity": 1, "boundary": {"left": "y", "bottom": 0, "top": 1}}
    observation, estimate = solved(channel(scalar={"T": heat}))
    velocity, scalar = estimate[VELOCITY], estimate["T"]
    assert (velocity.norm**2, velocity.variation**2) == pytest.approx((16 / 15, 8 / 45))
    assert (scalar.norm**2, scalar.variation**2) == pytest.approx((2 / 3, 1 / 6))
    # Viscosity 0.1 times enstrophy over energy, which is 10; and a flux of 2/3 over the area.
    assert velocity.decay == pytest.approx(0.1 * 10 + 1 / 3)
    estimator = Estimator(observation.equations)
    from_nodes = estimator.norms({name: observation.state[name] for name in estimate})
    assert from_nodes == pytest.approx({VELOCITY: velocity.norm, "T": scalar.norm}, rel=0.05)
    twice = estimator.norm_of_sum([3, -1], [observation.polynomials] * 2)
    assert twice == pytest.approx(2 * np.sqrt(16 / 15))
