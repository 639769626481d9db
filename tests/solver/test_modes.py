"""The search for modes, against every eigenvalue of a dense copy of the equations."""

import numpy as np
import pytest
from helpers import cavity
from scipy.linalg import eigvals, null_space
from stability_cases import STOKES_EIGENVALUES, heated_layer, still_square

from nssim.physics.state import PRESSURE, combine
from nssim.simulation.stability.base_flow import BaseFlow
from nssim.solver.modes.nearest import modes_near
from nssim.solver.modes.quality import residual
from nssim.solver.modes.search import least_stable
from nssim.store.directory import RunDirectory

RETURNING = {
    "mesh": {"kind": "quad", "cells": [4, 4]},
    "fluid": {"viscosity": 0.03, "force": [0, "sin(2*pi*x)"]},
    "boundary": {"top": {"type": "outflow"}, "right": {"type": "outflow"}},
    "solver": {"order": 3},
}
FLOWS = {
    "damped cavity": cavity(300, 5, solver={"order": 3}),
    "skew cavity": cavity(100, 4, solver={"order": 3, "convection": "skew"}),
    "backflow": RETURNING,
    "open to its surroundings": {
        "mesh": {"kind": "quad", "cells": [3, 3]},
        "fluid": {"viscosity": 0.7},
        "boundary": {"right": {"type": "outflow"}, "top": {"type": "outflow"}},
        "scalar": {
            "T": {"diffusivity": 1, "buoyancy": [0, 500], "boundary": {"left": 1, "top": 0}}
        },
        "solver": {"order": 3},
    },
    "heated from the side": {
        "mesh": {"cells": 10},
        "fluid": {"viscosity": 0.7},
        "scalar": {
            "T": {"diffusivity": 1, "buoyancy": [0, 3000], "boundary": {"left": 1, "right": 0}}
        },
        "solver": {"order": 3},
    },
}


@pytest.fixture
def pencil_of(solve):
    return lambda case: BaseFlow(RunDirectory(solve(case).path), None).pencil


def all_eigenvalues(pencil):
    """From differences of the nonlinear equations, on a basis without divergence."""
    equations = pencil.equations
    jacobian = pencil.jacobian
    slopes, masses = [], []
    for unit in np.eye(jacobian.layout.size):
        change = jacobian.scatter(unit)
        sides = [combine([1, step], [pencil.state, change]) for step in (1e-5, -1e-5)]
        ahead, behind = (
            jacobian.gather(equations.residual(pencil.problem, side)) for side in sides
        )
        slopes.append((ahead - behind) / 2e-5)
        masses.append(jacobian.gather(equations.at_rest() | equations.times_mass(change)))
    slopes = np.transpose(slopes)
    pressures = jacobian.rows_of(PRESSURE)
    basis = null_space(np.vstack([slopes[pressures], np.eye(len(slopes))[pressures]]), 1e-8)
    values = eigvals(basis.T @ slopes @ basis, basis.T @ np.array(masses) @ basis)
    values = values[values.imag >= 0]
    return values[np.argsort(-values.real)]


@pytest.mark.parametrize("name", FLOWS)
def test_the_search_and_a_shift_find_what_a_dense_solver_does(name, pencil_of):
    pencil = pencil_of(FLOWS[name])
    known = all_eigenvalues(pencil)
    findings = least_stable(pencil, 3)
    assert [mode.value for mode in findings.modes] == pytest.approx(known[:3], rel=1e-5)
    assert findings.level < known[1].real
    assert max(residual(pencil, mode) for mode in findings.modes) < 1e-6
    shift = known[0].real + 0.3j * abs(known[0])
    nearest = known[np.sort(np.argsort(np.abs(known - shift))[:2])]
    assert [mode.value for mode in modes_near(pencil, shift, 2)] == pytest.approx(nearest, rel=1e-5)


def test_the_residual_shows_a_jacobian_that_lacks_the_distant_terms(pencil_of):
    pencil = pencil_of(RETURNING)
    assert any(len(term.senses.values) for term in pencil._low_rank)
    pencil._low_rank = []
    assert max(residual(pencil, mode) for mode in modes_near(pencil, 0j, 3)) > 1e-4


@pytest.mark.parametrize("damping", [{}, {"damping": 0}])
def test_no_mode_of_the_stabilisation_appears(damping, pencil_of):
    """With the paper's mass, such modes of this mesh decay more slowly than the second."""
    pencil = pencil_of(still_square(4, 5, **damping))
    for modes in (least_stable(pencil, 8).modes, modes_near(pencil, 0j, 8)):
        assert [-mode.value for mode in modes] == pytest.approx(STOKES_EIGENVALUES, rel=5e-3)
        twins = [pencil.reduced(mode.unknowns) for mode in modes[1:3]]
        assert abs(np.vdot(*twins)) < 1e-6


def test_a_shift_on_an_eigenvalue_spoils_no_other(pencil_of):
    pencil = pencil_of(heated_layer())
    first = modes_near(pencil, 0j, 4)
    again = modes_near(pencil, first[0].value, 4)
    assert [mode.value for mode in again] == pytest.approx([mode.value for mode in first], 1e-8)
    assert max(residual(pencil, mode) for mode in again) < 1e-6


def test_a_floor_leaves_out_what_decays(pencil_of):
    findings = least_stable(pencil_of(heated_layer(1500)), 1, floor=0.0)
    assert findings.modes == [] and findings.level == 0
