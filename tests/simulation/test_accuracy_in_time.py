"""With only an accuracy, flows that are switched, pulsed, growing or drifting meet it."""

import re

import numpy as np
import pytest
from helpers import cavity
from scipy import integrate, special

import nssim
from benchmarks.random_unsteady import outcome

long = pytest.mark.validation
ODD = np.arange(1, 2001, 2)


def block(flux, end, **changes):
    """An insulated block, 0.02 wide, at 290 K. Its mean rises by the flux's integral over 0.02."""
    scalar = {"diffusivity": 2e-5, "initial": 290, "boundary": {"left": {"flux": flux}}}
    return {
        "accuracy": 1e-3,
        "mesh": {"rectangle": [0, 0.02, 0, 0.01], "kind": "quad", "cells": [4, 2]},
        "fluid": {"viscosity": 1e-6},
        "scalar": {"T": scalar},
        "time": {"end": end},
    } | changes


def pumped(force, end, **changes):
    """Water between plates 0.01 apart."""
    mesh = {"rectangle": [0, 0.01, 0, 0.01], "kind": "quad", "cells": [2, 4]}
    return {
        "accuracy": 1e-3,
        "mesh": mesh | {"periodic": [["left", "right"]]},
        "fluid": {"viscosity": 1e-6, "force": [force, 0]},
        "time": {"end": end},
        "output": {"probes": [[0.005, 0.005]]},
    } | changes


RATES = 1e-6 * (np.pi * ODD / 0.01) ** 2
CENTRE = 4 / (np.pi * ODD) * np.sin(np.pi * ODD / 2)


def quiet(result):
    assert result.finished and result.history.attrs["warnings"] == ""
    return result.history


@pytest.mark.parametrize(
    ("force", "modes"),
    [
        ("where(t < 4, 0.002, 0)", 0.002 * -np.expm1(-4 * RATES) * np.exp(-8 * RATES) / RATES),
        ("exp(-t/0.02)", np.exp(-12 * RATES) / (50 - RATES)),
    ],
    ids=["switched off", "an early surge"],
)
def test_a_pump(solve, force, modes):
    speed = quiet(solve(pumped(force, 12))).probe_u[-1].item()
    assert speed == pytest.approx(CENTRE @ modes, rel=1e-3)


@pytest.mark.parametrize(
    ("flux", "heat"),
    [
        ("where(t < 0.002, 50, 0)", 0.1),
        ("0.5*max(0, 1 - abs(t - 14)/0.1)", 0.05),
        ("0.1*where(abs(t - 9) < 1, cos(pi*(t - 9)/2)^2, 0)", 0.1),
        ("30*exp(-((t - 13)/0.002)^2)", 0.06 * np.sqrt(np.pi)),
        (lambda x, y, t: 10.0 * (7 < t < 7.01) + 0 * x, 0.1),
    ],
    ids=["a flash", "a triangle", "a late bump", "a bell", "a function"],
)
def test_all_the_heat_of_a_pulse_arrives(solve, flux, heat):
    rise = quiet(solve(block(flux, 20))).T_mean[-1].item() - 290
    assert rise == pytest.approx(heat / 0.02, rel=1e-3)


@pytest.mark.parametrize(
    "source",
    [
        "2*t - 1 + 0.15*exp(-((t - 0.53 - 0.05*x)/0.005)^2)",
        lambda x, y, t: 2 * t - 1 + 0.15 * np.exp(-(((t - 0.53) / 0.005) ** 2)) + 0 * x,
    ],
    ids=["time mixed with place", "a function"],
)
def test_a_small_pulse_on_a_large_drift_arrives(solve, source):
    scalar = {"T": {"diffusivity": 2e-5, "source": source}}
    mean = quiet(solve(block(0, 1, scalar=scalar))).T_mean[-1].item()
    assert mean == pytest.approx(0.15 * 0.005 * np.sqrt(np.pi), abs=1e-3 * 0.25)


@pytest.mark.parametrize("gap", [1e-6, 1e-10, 1e-12])
def test_a_tables_jump_on_a_snapshot_is_like_any_other(solve, tmp_path, gap):
    np.savetxt(tmp_path / "wall.txt", [[0, 0], [4, 0], [4 + 10 * gap, 1], [10, 1]])
    case = pumped(0, 10, accuracy=1e-2, tables={"wall": tmp_path / "wall.txt"})
    case["boundary"] = {"top": {"velocity": ["0.01*wall(t)", 0]}}
    result = solve(case, {"output.every": 2, "output.forces": ["top"]})
    modes = np.arange(1, 20)
    shear = 1 + 2 * np.exp(-0.06 * (np.pi * modes) ** 2).sum()
    assert quiet(result).force_x_top[-1] == pytest.approx(-1e-8 * shear, rel=1e-2)
    assert result.fields.time.values.tolist() == [0, 2, 4, 6, 8, 10]


def test_a_stream_that_swings_as_a_whole_is_judged_by_its_swing(solve):
    walls = {name: {"type": "slip"} for name in ("top", "bottom")}
    history = quiet(solve(pumped("1e-3*cos(2*pi*t)", 1, boundary=walls)))
    exact = 1e-3 * np.sin(2 * np.pi * history.time) / (2 * np.pi)
    assert abs(history.probe_u.squeeze() - exact).max() < 1e-3 * exact.max()
    assert history.sizes["time"] < 300


def test_the_tail_of_a_bell_does_not_underflow(solve):
    case = block("exp(-((t - 10)/0.5)^2)", 20, accuracy=None, time={"end": 20, "step": 0.1})
    history = solve(case, {"scalar.T.initial": 0, "solver.order": 4}).history
    assert history.T_mean[-1].item() == pytest.approx(25 * np.sqrt(np.pi), rel=1e-6)


def test_steps_land_on_the_peak_of_a_table(solve, tmp_path):
    (tmp_path / "q.csv").write_text("0,0\n7.7,0\n7.8,3\n7.9,0\n12,0\n")
    sides = {name: {"type": "slip"} for name in ("top", "bottom")}
    boundary = sides | {"left": {"flow_rate": "1e-5*q(t)"}, "right": {"type": "outflow"}}
    case = pumped(0, 12, tables={"q": tmp_path / "q.csv"}, boundary=boundary)
    history = quiet(solve(case, {"mesh.periodic": None}))
    assert history.flux_right.sel(time=7.8).item() == pytest.approx(3e-5, rel=1e-9)
    assert np.trapezoid(history.flux_right, history.time) == pytest.approx(3e-6, rel=3e-3)


def test_a_flow_rate_that_jumps_moves_all_the_fluid_at_once(solve):
    sides = {name: {"type": "slip"} for name in ("top", "bottom")}
    boundary = sides | {"left": {"flow_rate": "1e-4*(1 + (t > 2))"}, "right": {"type": "outflow"}}
    history = quiet(solve(pumped(0, 5, boundary=boundary), {"mesh.periodic": None}))
    np.testing.assert_allclose(history.probe_u[:, 0], 0.01 * (1 + (history.time > 2)), rtol=1e-8)
    assert np.abs(history.pressure_left).max() < 1e-8 and len(history.time) < 80


def test_a_field_that_starts_late_from_zero_costs_no_more_than_another(solve):
    def run(initial):
        rising = "sin(pi/2*min(max((t - 4)/3, 0), 1))^2"
        changes = {"scalar.T.initial": initial, "scalar.T.boundary.left": f"{initial} + {rising}"}
        return quiet(solve(block(0, 20), changes))

    from_zero, other = run(0), run(1)
    k = np.pi * ODD[:200] / 2
    rates = 2e-5 * (k / 0.02) ** 2
    slope = lambda s: np.pi / 6 * np.sin(np.pi * (s - 4) / 3) * np.exp(-rates * (20 - s))  # noqa: E731
    mean = 1 - 2 / k**2 @ integrate.quad_vec(slope, 4, 7)[0]
    assert from_zero.T_mean[-1].item() == pytest.approx(mean, rel=1e-3)
    assert len(from_zero.time) <= 1.2 * len(other.time) and len(from_zero.time) < 150


@long
def test_a_layer_that_forms_just_before_the_end_has_its_force(solve):
    """Far from other walls, a wall speed exp(t / tau) has the layer exp(-y / sqrt(nu tau))."""
    wall = {"top": {"velocity": ["0.001*exp((t - 10)/0.01)", 0]}}
    result = solve(pumped(0, 10, boundary=wall, output={"forces": ["top"]}))
    history, depth = quiet(result), 1e-4
    force = -1e-6 * 0.01 * 0.001 / depth * np.exp((history.time - 10) / 0.01)
    assert np.abs(history.force_x_top - force).max() < 1e-3 * np.abs(force).max()
    assert history.estimated_force_error.max() <= 1e-3
    y = np.linspace(0, 8 * depth, 200)
    exact = 0.001 * np.exp(-y / depth)
    assert np.linalg.norm(result.sample(0.003, 0.01 - y).u - exact) < 1e-3 * np.linalg.norm(exact)


def test_an_impulsive_start_has_a_true_estimate_and_says_from_when(solve, capsys):
    case = {
        "accuracy": 1e-3,
        "mesh": {"circle": [0, 0, 0.4], "cells": 30},
        "fluid": {"viscosity": 1.5e-5},
        "initial": {"velocity": ["-0.002*y", "0.002*x"]},
        "time": {"end": 2500},
    }
    result = solve(case, quiet=False)
    r, zeros = np.linspace(0, 0.999, 300), special.jn_zeros(1, 20)
    parts = 2 * np.exp(-1.5e-5 * (zeros / 0.4) ** 2 * 2500) / (zeros * special.jv(2, zeros))
    exact = 0.0008 * parts @ special.j1(np.outer(zeros, r))
    error = np.sqrt(r @ (result.sample(0.4 * r, 0).v.values - exact) ** 2 / (r @ exact**2))
    last = quiet(result).isel(time=-1)
    assert error < 1e-3
    assert 1 / 3 < np.hypot(last.estimated_error, last.estimated_time_error) / error < 3
    said = re.search(
        r"0.001 is met to the end, except from t = 0 to (\S+)", capsys.readouterr().err
    )
    assert float(said[1]) <= 0.05 * 2500


def test_a_layered_fluid_at_rest_is_not_refined_for_its_own_noise(solve):
    scalar = {"diffusivity": 1e-3, "buoyancy": [0, 1], "initial": "tanh(3*(y - 0.5))"}
    case = {"mesh": {"cells": 20}, "fluid": {"viscosity": 1e-3}, "scalar": {"T": scalar}}
    history = quiet(solve(case | {"accuracy": 1e-2, "time": {"end": 3}}))
    assert history.cell_count[-1] < 200 and np.sqrt(2 * history.kinetic_energy.max()) < 3e-5


@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=() if seed in (3, 6) else long) for seed in range(30)]
)
def test_random_cases(seed, tmp_path):
    """Seed 3 has a small disturbance in a layered fluid, and seed 6 drifting vortices."""
    found = outcome(seed, tmp_path)
    assert found.error <= 1
    assert found.estimate > found.true / 4


@pytest.mark.parametrize(
    ("flux", "words"),
    [
        ("0.5*max(0, 1 - abs(t - 14.1)/0.1)", "width 0.1 near t = 14.1, .* of 0.5 may miss"),
        ("where(t < 1.2, 0.1, 0)", "width 1.2 near t = 0.6, .* of 0.5 smears"),
        ("0.01*(t > 3) + 0.01*sin(t/3)", None),
    ],
)
def test_a_fixed_step_that_cannot_follow_a_pulse_is_told(solve, flux, words):
    case = block(flux, 20, accuracy=None, time={"end": 20, "step": 0.5})
    warnings = solve(case, max_steps=0).history.attrs["warnings"]
    assert (
        re.search(f"^scalar.T.boundary.left.flux: .*{words}", warnings) if words else not warnings
    )


def test_a_force_without_a_limit_is_told_and_does_not_refine_for_ever(solve):
    case = cavity(10, 3, accuracy=2e-2, time={"end": 0.3}, output={"forces": ["top"]})
    history = solve(case).history
    assert re.search("not reached.*force on 'top'.*end of a lid", history.attrs["warnings"])
    assert history.cell_count[-1] < 600


@long
def test_a_run_that_would_crawl_stops_soon_and_keeps_what_it_has(solve, tmp_path):
    with pytest.raises(nssim.SolverError, match=r"(?s)more steps. At t = .*near \(.*fluid.force"):
        solve(pumped("1e-3*sin(1e6*t)", 20))
    kept = nssim.open(tmp_path / "run0")
    assert 100 < len(kept.history.time) < 3000 and np.isfinite(kept.history.probe_u).all()


def test_data_that_fail_midway_leave_the_results_up_to_there(solve, tmp_path):
    with pytest.raises(nssim.InputError, match=r"fluid.force: is not finite"):
        solve(pumped("1e-3*where(6.1 < t < 6.2, log(-t), 1)", 12))
    kept = nssim.open(tmp_path / "run0").history
    speed = CENTRE @ (1e-3 * -np.expm1(-kept.time[-1].item() * RATES) / RATES)
    assert kept.time[-1] > 6 and kept.probe_u[-1].item() == pytest.approx(speed, rel=1e-3)
