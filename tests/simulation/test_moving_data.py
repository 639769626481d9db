"""A spot that moves is noticed when it enters, wherever it passes."""

import math

import numpy as np
import pytest

import nssim
from nssim.physics.boundaries.boundary import Boundary
from nssim.simulation.plan import make_plan
from nssim.simulation.setup.data_in_time import make_timeline, places_of_data, totals_of_data

SPOT = "exp(-((x - (t - 0.63)/0.004)^2 + (y - 0.5)^2)/1e-4)"
ON_THE_TOP = {"boundary": {"top": {"flux": "exp(-(x - (t - 0.63)/0.004)^2/1e-5)"}}}


def plate(scalar, **changes):
    return {
        "accuracy": 3e-2,
        "mesh": {"kind": "quad", "cells": [8, 8]},
        "fluid": {"viscosity": 1},
        "scalar": {"T": {"diffusivity": 0.01} | scalar},
        "time": {"end": 1},
    } | changes


def boundary_of(scalar):
    plan = make_plan(nssim.Case(**plate(scalar)))
    return Boundary(plan.mesh, plan.order, plan.flow)


@pytest.mark.parametrize(
    ("scalar", "power"),
    [({"source": SPOT}, math.pi * 1e-4), (ON_THE_TOP, math.sqrt(math.pi * 1e-5))],
    ids=["source", "flux"],
)
def test_a_step_ends_before_a_spot_has_entered(scalar, power):
    boundary = boundary_of(scalar)
    totals = totals_of_data(boundary, 1.0, 1e-2)
    times, values = totals[0]
    assert np.trapezoid(values, times) == pytest.approx(0.004 * power, rel=1e-3)
    timeline = make_timeline(boundary, places_of_data(boundary), totals, 1.0, 1e-2)
    assert 0.4 < timeline.longest_step(0.0, 1.0, 1e-2) < 0.63


@pytest.mark.parametrize(
    "source", ["sin(x - t)", "exp(-((x - 0.3 - 0.4*t)^2 + (y - 0.5)^2)/1e-3)", "x*exp(-t)"]
)
def test_data_that_are_smooth_or_stay_inside_need_no_total(source):
    assert not totals_of_data(boundary_of({"source": source}), 1.0, 1e-2)[0].size


def test_a_fixed_step_that_misses_a_spot_is_told(solve):
    narrow = {"source": SPOT.replace("1e-4", "1e-6")}
    case = plate(narrow, accuracy=None, time={"end": 1, "step": 0.25})
    assert (
        "near t = 0.632, which the step of 0.25 may miss" in solve(case).history.attrs["warnings"]
    )


@pytest.mark.validation
def test_a_spot_that_crosses_leaves_all_its_heat(solve):
    history = solve(plate({"source": SPOT})).history
    assert history.T_mean[-1] == pytest.approx(0.004 * math.pi * 1e-4, rel=1e-3)
    assert not history.attrs["warnings"]
