"""The formulas in time, the guard of BDF3, and the transported error."""

import numpy as np
import pytest
from helpers import order_of

import nssim
from benchmarks.exact_flows import UNSTEADY
from nssim.physics.state import VELOCITY
from nssim.simulation.driver import prepare
from nssim.solver.stepping import schemes
from nssim.solver.stepping.error_transport import transport_errors
from nssim.solver.stepping.stepper import Stepper

SWINGING = {
    "mesh": {"cells": 4},
    "fluid": {"viscosity": 0.02},
    "exact": {"velocity": ["y^2*(2 + sin(5*t))", "x*cos(3*t)"], "pressure": "x*t"},
    "solver": {"order": 3},
}


@pytest.mark.parametrize("order", [1, 2, 3])
def test_the_formulas_are_exact_on_uneven_steps(order):
    gaps = [0.3, 0.1, 0.45][:order]
    polynomial = np.polynomial.Polynomial([2, -1, 3, 0.5][: order + 1])
    mass, weights = schemes.differentiation(gaps)
    slope = mass * polynomial(1) - weights @ polynomial(1 - np.cumsum(gaps))
    assert slope == pytest.approx(polynomial.deriv()(1), rel=1e-12)


def test_bdf3_has_third_order(solve):
    steps = [0.04, 0.02, 0.01]
    runs = [solve(SWINGING | {"time": {"end": 1, "step": h, "scheme": "bdf3"}}) for h in steps]
    errors = [run.history.error_velocity_l2.max().item() for run in runs]
    assert order_of(steps, errors) == pytest.approx(3, abs=0.2)


def test_the_guard_keeps_bdf3_from_amplifying_a_wave_that_the_step_cannot_follow(
    solve, monkeypatch
):
    case = {
        "mesh": {
            "kind": "quad",
            "cells": [4, 2],
            "periodic": [["left", "right"], ["bottom", "top"]],
        },
        "fluid": {"viscosity": 1e-4},
        "initial": {"velocity": [1, "0.01*sin(2*pi*x)"]},
        "time": {"end": 25, "step": 0.17, "scheme": "bdf3"},
        "solver": {"order": 3},
    }

    def growth():
        enstrophy = solve(case).history.enstrophy.values
        return enstrophy[-1] / enstrophy[0]

    assert growth() < 1
    monkeypatch.setattr(schemes, "_UNRESOLVED", np.inf)
    assert growth() > 1000


@pytest.mark.parametrize("scheme", ["euler", "bdf2", "bdf3"])
@pytest.mark.parametrize(
    "case", [SWINGING, UNSTEADY["travelling_lattice"]], ids=["forced", "drifting"]
)
def test_the_transported_error_is_the_true_one(case, scheme):
    changes = {"time.end": 1, "mesh.cells": 16, "solver.order": 3}
    model = prepare(nssim.Case(**case), changes)[0]

    def march(count, scheme):
        stepper = Stepper(model.equations, model.plan.options, scheme)
        levels, errors = stepper.start(model.initial_fields(), 0.5 / count)[0], []
        for time in np.linspace(0, 0.5, count + 1)[1:]:
            snapshot = stepper.step(levels, time, 0.5 / count)
            errors = transport_errors(errors, stepper, levels, snapshot)[0]
            levels = levels.followed_by(snapshot)
        return levels.states[0][VELOCITY], errors[0][VELOCITY]

    velocity, estimate = march(40, scheme)
    fine, its_error = march(120, "bdf3")
    error = velocity - (fine - its_error)
    assert np.linalg.norm(estimate - error) < 0.4 * np.linalg.norm(error)
