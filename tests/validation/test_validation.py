"""The shipped cases, against published values. `pytest -m validation -s` prints their errors."""

import numpy as np
import pytest
from helpers import CASES

import nssim
from benchmarks import published

long = pytest.mark.validation


@pytest.fixture
def solve(solve):
    """A shipped case is adequate, so it must not warn."""

    def run(case):
        result = solve(case)
        assert result.history.attrs["warnings"] == ""
        print(result.history.attrs["cells"], "cells")
        return result

    return run


def assert_within(computed, known, bounds):
    for value, (name, reference), bound in zip(computed, known.items(), bounds, strict=True):
        print(f"{name}: {float(value):.8g}, off by {float(value) / reference - 1:.1e}")
        assert float(value) == pytest.approx(reference, rel=bound), name


def centre_line_error(result, reynolds):
    flow = result.sample(*published.CENTRE_LINES)
    print(
        "centre lines:",
        error := published.centre_line_error(flow.u.values, flow.v.values, reynolds),
    )
    return error


def pressure_difference(history):
    return history.probe_p[-1, 0] - history.probe_p[-1, 1]


def test_cavity(solve):
    assert centre_line_error(solve(CASES / "cavity.toml"), 100) < 0.01


def test_cavity_re1000(solve):
    result, known = solve(CASES / "cavity_re1000.toml"), published.LEAST_STREAM_FUNCTION[1000]
    assert centre_line_error(result, 1000) < 1e-4
    assert_within(
        result.fields.stream_function_min, {"least stream function": known}, [2e-5 / -known]
    )


def test_cavity_re10000(solve):
    known = {"least stream function": published.LEAST_STREAM_FUNCTION[10000]}
    assert_within(solve(CASES / "cavity_re10000.toml").fields.stream_function_min, known, [0.005])


def test_cylinder_steady(solve):
    history = solve(CASES / "cylinder_steady.toml").history
    computed = (
        500 * history.force_x_cylinder[0],
        500 * history.force_y_cylinder[0],
        pressure_difference(history),
    )
    assert_within(computed, published.STEADY, [1e-5, 1e-3, 3e-4])


@long
def test_cylinder_shedding(solve):
    history = solve(CASES / "cylinder_shedding.toml").history
    drag, lift = (
        nssim.oscillation(20 * history[f"force_{axis}_cylinder"], cycles=2) for axis in "xy"
    )
    assert_within(
        [drag.maximum, lift.maximum, 0.1 * lift.frequency], published.SHEDDING, [0.003, 0.01, 0.005]
    )


@long
def test_cylinder_ramp(solve):
    history = solve(CASES / "cylinder_ramp.toml").history
    computed = (
        20 * history.force_x_cylinder.max(),
        20 * history.force_y_cylinder.max(),
        pressure_difference(history),
    )
    assert_within(computed, published.RAMP, [0.001, 0.02, 0.01])


def test_step(solve):
    result, x = solve(CASES / "step.toml"), np.arange(1.0005, 15, 0.001)
    points = [x[np.flatnonzero(np.diff(result.sample(x, y).vorticity > 0))] for y in (-0.5, 0.5)]
    assert_within([points[0][-1], points[1][0], points[1][-1]], published.STEP, [0.02] * 3)
    assert np.ptp(points[0]) < 0.1
