"""`time.until = "settled"`: what ends a run early, and what must not."""

import numpy as np
import pytest
from helpers import assert_same_output, cli, write_case
from stability_cases import heated_layer

import nssim

WAVE = np.sqrt(2j * np.pi)
PULSING_FLUX = abs((1 - 2 * np.tanh(WAVE / 2) / WAVE) / (2j * np.pi))


def channel(force, end=50, **changes):
    """A periodic channel, whose flow forgets its start at the rate pi^2."""
    return {
        "mesh": {"kind": "quad", "cells": [1, 2], "periodic": ["left", "right"]},
        "fluid": {"viscosity": 1, "force": [force, 0]},
        "time": {"end": end, "step": 0.025, "scheme": "bdf3", "until": "settled"},
        "solver": {"order": 4},
        **changes,
    }


def with_an_accuracy(case):
    return case | {"accuracy": 1e-3, "time": {"end": case["time"]["end"], "until": "settled"}}


def ending(result):
    return result.history.attrs["settled"], result.history.time.values[-1]


@pytest.mark.parametrize("way", [dict, with_an_accuracy])
def test_a_start_ends_as_steady(solve, way):
    result = solve(way(channel(12)))
    kind, time = ending(result)
    assert kind == "steady"
    assert time < 5
    assert result.fields.time.values[-1] == time
    assert result.history.flux_right.values[-1] == pytest.approx(1, rel=1e-3)


@pytest.mark.parametrize(
    "way", [dict, pytest.param(with_an_accuracy, marks=pytest.mark.validation)]
)
def test_a_pulsing_flow_ends_as_periodic(solve, way):
    result = solve(way(channel("cos(2*pi*t)")))
    kind, time = ending(result)
    assert kind == "periodic"
    assert time < 25
    found = nssim.oscillation(result.history.flux_right)
    assert (found.amplitude, found.frequency) == pytest.approx((PULSING_FLUX, 1), rel=2e-3)


SLOW_DYE = {"dye": {"diffusivity": 1e-5, "initial": "cos(pi*y)"}}


@pytest.mark.parametrize(
    ("case", "earliest"),
    [
        (channel("12 + where(t > 8, 1, 0)", end=12), 8.3),
        (channel("12 + exp(-((t - 8)/0.1)^2)", end=12), 8.3),
        (channel("12*(1 + t/2000)", end=12), 9.5),
        (
            channel(12, end=200, scalar=SLOW_DYE)
            | {"time": {"end": 200, "step": 0.5, "until": "settled"}},
            180,
        ),
        (channel("cos(2*pi*t)*(1 + t/1000)", end=12), 12),
        (channel("cos(2*pi*t) + where(t > 11, 1, 0)", end=12), 12),
    ],
    ids=["later jump", "later pulse", "slow ramp", "slow dye", "swelling cycle", "later offset"],
)
def test_no_drift_or_later_change_is_taken_for_the_end(solve, case, earliest):
    assert ending(solve(case))[1] >= earliest


def test_the_quiet_before_an_instability_is_no_end(solve):
    case = heated_layer()
    case["parameters"]["Ra"] = 4000
    case["scalar"]["T"]["initial"] = "1 - y + 1e-11*sin(pi*y)*cos(3.117*x)"
    result = solve(case | {"time": {"end": 30, "step": 0.02, "until": "settled"}})
    kind, time = ending(result)
    assert kind == "steady"
    assert time < 15
    assert result.history.kinetic_energy.values[-1] > 10


@pytest.mark.parametrize("way", [dict, with_an_accuracy])
def test_a_run_that_is_stopped_at_any_time_settles_alike(solve, tmp_path, way):
    case = way(channel(12))
    whole = solve(case)
    nssim.run(nssim.Case(**case), tmp_path / "parts", max_steps=7, quiet=True)
    while not nssim.resume(tmp_path / "parts", max_steps=7, quiet=True).history.attrs["settled"]:
        pass
    assert_same_output(whole.path, tmp_path / "parts")


@pytest.mark.validation
def test_the_summary_tells_it_and_the_run_can_go_on(tmp_path):
    case = write_case(tmp_path / "pulse.toml", channel("cos(2*pi*t)", end=15))
    said = cli("run", case, "--output", tmp_path / "run").stderr
    assert "Settled: periodic since t = " in said
    assert "Frequency: 1 +- " in said
    assert ", amplitude 0.070" in said
    assert cli("resume", tmp_path / "run", "--set", "time.until=end").returncode == 0
    assert ending(nssim.open(tmp_path / "run")) == ("", 15)


def test_a_run_can_be_told_to_settle_when_it_resumes(tmp_path):
    case = channel(12) | {"accuracy": 1e-3, "time": {"end": 50}}
    nssim.run(nssim.Case(**case), tmp_path / "run", max_steps=5, quiet=True)
    result = nssim.resume(tmp_path / "run", {"time.until": "settled"}, quiet=True)
    assert ending(result)[0] == "steady"
    assert ending(result)[1] < 50
    assert result.history.flux_right.values[-1] == pytest.approx(1, rel=1e-3)
