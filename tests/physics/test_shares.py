"""The blocks of shares of the cells are those of the whole Jacobian."""

import numpy as np
import pytest
from scalar_cases import benard
from term_cases import MATERIALS, ROUND

from nssim import Case
from nssim.linalg.fronts import Ordering
from nssim.physics.blocks import submesh
from nssim.physics.jacobian import Jacobian
from nssim.physics.terms.momentum import PressurePins
from nssim.simulation.model import Model
from nssim.simulation.plan import make_plan
from nssim.solver.iteration.distributed_inverse import partition_cells, share_of
from nssim.support.arrays import ranges

PAST_A_HOLE = {
    "mesh": {
        "rectangle": [0, 2, 0, 1],
        "size": 0.3,
        "hole": [{"name": "rod", "circle": [0.7, 0.5, 0.2]}],
    },
    "fluid": {"viscosity": 0.05},
    "boundary": {"left": {"velocity": ["4*y*(1 - y)", 0]}, "right": {"type": "outflow"}},
    "scalar": {
        "T": {
            "diffusivity": 0.1,
            "buoyancy": ["x", "1 + y"],
            "boundary": {"left": 0, "rod": {"transfer": 3, "ambient": 1}},
        },
        "salt": {"diffusivity": 0.2, "buoyancy": [0, -1], "boundary": {"left": 1, "right": "y"}},
        "dye": {"diffusivity": 0.01, "boundary": {"left": "y"}},
    },
    "solver": {"order": 3, "convection": "skew"},
}


def equations_of(case):
    return Model(make_plan(Case(**case))).equations


def assert_shares_make_the_whole(jacobian, problem, about, count, pinned=(), **options):
    at = jacobian.linearisation(problem, about, **options)
    whole = jacobian.entries(at)
    parts = jacobian.parts(at)
    if pinned:
        jacobian.pin_pressures(whole, np.array(pinned))
        parts.append(PressurePins(np.array(pinned)))
    space = jacobian.equations.space
    layout = jacobian.layout
    joined = np.full_like(whole, np.nan)
    scattered = np.random.default_rng(1).permutation(layout.cells)
    for cells in map(np.sort, np.array_split(scattered, count)):
        if share := share_of(submesh(space.mesh, cells), space.order, space.axis, space.align_thin):
            places = ranges(layout.entry_offsets[cells], layout.widths[cells] ** 2)
            joined[places] = share.entries(jacobian.recipe(about, parts, cells))
    np.testing.assert_allclose(joined, whole, rtol=1e-11, atol=1e-13 * np.abs(whole).max())


def any_state(equations):
    random = np.random.default_rng(0)
    return {name: random.standard_normal(len(field)) for name, field in equations.at_rest().items()}


@pytest.fixture(scope="module")
def past_a_hole():
    return equations_of(PAST_A_HOLE)


@pytest.mark.parametrize("kind", [{}, {"mixed": False}, {"passive": ("dye",)}])
@pytest.mark.parametrize("linearisation", ["stokes", "oseen", "newton", "projection"])
def test_curved_cells_open_sides_and_scalars(past_a_hole, kind, linearisation):
    equations = past_a_hole
    assert equations.space.mesh.curved_cells.any()
    projecting = linearisation == "projection"
    problem = equations.projection({}) if projecting else equations.problem(0.0, mass=2.0)
    about = any_state(equations) if linearisation in ("oseen", "newton") else {}
    options = {"newton": linearisation == "newton", "compliance": 1e-3}
    assert_shares_make_the_whole(Jacobian(equations, **kind), problem, about, 3, **options)


@pytest.mark.parametrize("kind", [{}, {"passive": ("dye",)}])
def test_laws_in_regions_and_on_edges(kind):
    equations = equations_of(MATERIALS)
    problem, state = equations.problem(0.0, mass=2.0), any_state(equations)
    assert_shares_make_the_whole(Jacobian(equations, **kind), problem, state, 3, newton=True)


def test_a_swirling_flow():
    equations = equations_of(ROUND)
    problem, state = equations.problem(0.0, mass=2.0), any_state(equations)
    assert_shares_make_the_whole(Jacobian(equations), problem, state, 3, newton=True)


def test_a_pinned_pressure_and_more_shares_than_cells():
    equations = equations_of(benard(2000, 1, cells=(3, 3), order=2))
    problem = equations.problem(0.0)
    jacobian = Jacobian(equations)
    assert_shares_make_the_whole(
        jacobian, problem, any_state(equations), 11, pinned=[4], newton=True
    )


def test_shares_are_even_and_touch_along_few_edges():
    case = {"mesh": {"kind": "quad", "cells": [32, 32]}, "fluid": {"viscosity": 1}}
    layout = Jacobian(equations_of(case)).layout.standardised()
    shares = partition_cells(layout, Ordering(layout).fronts.order, 4)
    assert sorted(np.concatenate(shares)) == list(range(1024))
    assert [len(share) for share in shares] == [256] * 4
    owners = np.empty(1024, int)
    for rank, cells in enumerate(shares):
        owners[cells] = rank
    first, second = owners[layout.neighbours.T]
    assert np.count_nonzero(first != second) <= 2 * 64  # Four squares would have 64.
