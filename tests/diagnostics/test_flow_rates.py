"""Inlets that are given a flow rate."""

import shutil

import numpy as np
import pytest

import nssim

INLETS = {
    "slanted": {"line": [[0.4, 1], [0, 0]]},
    "curved": {"curve": ["0.4*s - 0.3*sin(pi*s)", "s"]},
}


def duct(inlet, condition, **tables):
    sides = [
        {"name": "inlet", **INLETS[inlet]},
        {"name": "floor", "line": [[0, 0], [2, 0]]},
        {"name": "outlet", "line": [[2, 0], [2, 1]]},
        {"name": "roof", "line": [[2, 1], [0.4, 1]]},
    ]
    return {
        "mesh": {"side": sides, "size": 0.35},
        "fluid": {"viscosity": 0.5},
        "boundary": {"inlet": condition, "outlet": {"type": "outflow"}},
        **tables,
    }


@pytest.mark.parametrize("profile", ["parabolic", "uniform"])
@pytest.mark.parametrize("inlet", INLETS)
@pytest.mark.parametrize(("order", "roof"), [(2, "wall"), (3, "slip")])
def test_the_rate_is_exact(solve, inlet, profile, order, roof):
    case = duct(inlet, {"flow_rate": 0.7, "profile": profile}, solver={"order": order})
    case["boundary"]["roof"] = {"type": roof}
    history = solve(case).history
    assert history.flux_inlet.item() == pytest.approx(-0.7, rel=1e-13)
    assert history.flux_outlet.item() == pytest.approx(0.7, rel=1e-12)
    assert abs(history.flux_roof.item()) + abs(history.flux_floor.item()) < 1e-14


@pytest.mark.parametrize(("inlet", "profile"), [("slanted", "uniform"), ("curved", "parabolic")])
def test_the_rate_is_exact_at_every_step(solve, inlet, profile):
    condition = {"flow_rate": "0.2 + sin(9*t)", "profile": profile}
    history = solve(duct(inlet, condition, time={"end": 0.5, "step": 0.1})).history
    np.testing.assert_allclose(-history.flux_inlet, 0.2 + np.sin(9 * history.time), atol=1e-13)


def test_beside_a_slip_plane_the_profile_is_half_a_parabola(solve):
    boundary = {"left": {"flow_rate": 2}, "bottom": {"type": "slip"}, "right": {"type": "outflow"}}
    result = solve({"mesh": {"cells": 8}, "fluid": {"viscosity": 1}, "boundary": boundary})
    np.testing.assert_allclose(result.fields.u[0], 3 * (1 - result.fields.node_y**2), atol=1e-9)
    np.testing.assert_allclose(result.wall("bottom").shear, 0, atol=1e-8)


def womersley(y, time, viscosity, mean, swing):
    """The velocity and -dp/dx / density between y = -1/2 and 1/2, for mean + swing sin(2 pi t)."""
    wave = np.sqrt(2j * np.pi / viscosity)
    core = -1j * swing * np.exp(2j * np.pi * time) / (1 - np.tanh(wave / 2) / (wave / 2))
    shape = 1 - np.cosh(wave * y) / np.cosh(wave / 2)
    velocity = 1.5 * mean * (1 - 4 * y**2) + (core * shape).real
    return velocity, 12 * viscosity * mean + (2j * np.pi * core).real


def test_a_tabulated_pulse_gives_womersley_flow_and_resumes_without_its_file(tmp_path):
    times = np.linspace(0, 1, 41)
    rows = np.column_stack([times, 0.05 + 0.1 * np.sin(2 * np.pi * times)])
    np.savetxt(tmp_path / "pulse.csv", rows, delimiter=",", header="t,Q", comments="")
    case = nssim.Case(
        tables={"pulse": {"file": str(tmp_path / "pulse.csv"), "periodic": True}},
        mesh={"kind": "quad", "rectangle": [0, 4, -0.5, 0.5], "cells": [6, 4]},
        fluid={"viscosity": 0.1, "density": 1050},
        boundary={"left": {"flow_rate": "pulse(t)"}, "right": {"type": "outflow"}},
        time={"end": 2, "step": 0.005, "scheme": "bdf2"},
        solver={"order": 4},
        output={"probes": [[3, 0], [3, 0.4]]},
    )
    nssim.run(case, tmp_path / "first", max_steps=150, quiet=True).close()
    (tmp_path / "pulse.csv").unlink()
    shutil.move(tmp_path / "first", tmp_path / "moved")
    history = nssim.resume(tmp_path / "moved", quiet=True).history.sel(time=slice(1, 2))

    time = history.time.values[:, None]
    velocity, gradient = womersley(np.array([0, 0.4]), time, 0.1, 0.05, 0.1)
    assert abs(history.probe_u - velocity).max() < 1e-3 * abs(velocity).max()
    assert abs(history.probe_p / 1050 - gradient).max() < 1e-3 * abs(gradient).max()
