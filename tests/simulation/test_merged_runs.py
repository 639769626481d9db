"""Runs that spare work: a flow that stands still, an early end, and pilots of a lower order."""

import numpy as np
import pytest

import nssim

CHANNEL = {"kind": "quad", "cells": [1, 2], "periodic": ["left", "right"]}
DYE = {"scalar": {"dye": {"diffusivity": 0.01, "initial": "sin(y)"}}}


def test_a_dye_does_not_hold_back_a_drift_below_the_tolerance(solve):
    case = {
        "mesh": CHANNEL,
        "fluid": {"viscosity": 1, "force": ["8 + 0.8*t", 0]},
        "initial": {"velocity": ["4*y*(1 - y)", 0]},
        "time": {"end": 0.02, "step": 2e-4, "scheme": "bdf2"},
        "solver": {"order": 4, "tolerance": 1e-4},
        "output": {"probes": [[0.5, 0.5]]},
    }
    gain = solve(case | DYE).history.probe_u.values[-1, 0] - 1
    assert gain == pytest.approx(0.4 * 0.02**2, rel=0.03)


@pytest.mark.validation
def test_a_dye_does_not_hold_back_an_instability(solve):
    sides = [["left", "right"], ["bottom", "top"]]
    box = [0, "4*pi", 0, "2*pi"]
    case = {
        "mesh": {"kind": "quad", "cells": [6, 4], "rectangle": box, "periodic": sides},
        "fluid": {"viscosity": 0.1, "force": ["0.1*sin(y)", 0]},
        "initial": {"velocity": ["sin(y)", "1e-9*sin(x/2)"]},
        "time": {"end": 100, "step": 0.25, "scheme": "bdf2"},
        "solver": {"order": 4},
        "output": {"probes": [[2, 2]]},
    }
    plain, dyed = (solve(case | more).history.probe_v.values[-1, 0] for more in ({}, DYE))
    assert np.abs(plain) > 0.1
    assert dyed == pytest.approx(plain, rel=1e-3)


def test_an_early_burst_does_not_hide_a_late_change(solve):
    force = "1000*exp(-t/0.1) + 1 + where(t > 8, 0.3, 0)"
    time = {"end": 12, "step": 0.05, "scheme": "bdf2", "until": "settled"}
    case = {"mesh": CHANNEL, "fluid": {"viscosity": 1, "force": [force, 0]}, "time": time}
    assert solve(case).history.flux_right.values[-1] == pytest.approx(1.3 / 12, rel=1e-3)


@pytest.mark.validation
def test_a_scalar_of_order_four_resumes_through_pilots_of_order_two(solve):
    case = {
        "accuracy": 1e-2,
        "mesh": CHANNEL,
        "fluid": {"viscosity": 1},
        "scalar": {"dye": {"diffusivity": 0.1, "initial": "cos(pi*y)"}},
        "time": {"end": 0.5},
        "solver": {"order": 4},
    }
    result = nssim.resume(solve(case).path, {"time.end": 1}, quiet=True)
    assert result.sample(0.5, 0).dye.item() == pytest.approx(np.exp(-0.1 * np.pi**2), rel=1e-2)
