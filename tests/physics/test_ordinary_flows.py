"""Flows that a new user might type, on default settings, against exact or published values."""

import re
from dataclasses import replace

import numpy as np
import pytest
from helpers import cavity, channel, write_off
from scipy.integrate import solve_bvp
from scipy.special import erfc

import nssim
from benchmarks import random_flows
from nssim.simulation.reports.advice import round_off_warning

PARABOLA = {"velocity": ["4*y*(1 - y)", 0]}
OUTFLOW = {"type": "outflow"}
SLIP = {"type": "slip"}


def quads(rectangle, cells, **more):
    return {"kind": "quad", "rectangle": rectangle, "cells": cells, **more}


def grid_file(path, x, y):
    """A mesh of quadrangles on these lines, with its four sides named by `where`."""
    points = [(a, b) for b in y for a in x]
    first = (np.arange(len(y) - 1)[:, None] * len(x) + np.arange(len(x) - 1)).ravel()
    cells = first[:, None] + [0, 1, len(x) + 1, len(x)]
    return {"file": write_off(path / "grid.off", points, cells.tolist())}


def final(result, name):
    return result.history[name].values[-1]


@pytest.mark.parametrize("seed", range(36))
def test_a_channel_drawn_at_random(seed, tmp_path):
    assert random_flows.error_of(seed, tmp_path) < random_flows.BOUND


@pytest.mark.parametrize("backend", ["tree", "superlu"])
@pytest.mark.parametrize("inlet", [PARABOLA, {"pressure": 40}], ids=["velocity", "pressure"])
def test_a_long_channel(solve, backend, inlet):
    case = {
        "mesh": quads([0, 500, 0, 1], [50, 4]),
        "fluid": {"reynolds": 100},
        "boundary": {"left": inlet, "right": OUTFLOW},
        "solver": {"backend": backend},
    }
    assert final(solve(case), "flux_right") == pytest.approx(2 / 3, rel=1e-8)


def test_an_inlet_driven_by_pressure_stays_straight_in_time(solve):
    case = channel(
        mesh={"rectangle": [0, 5, 0, 1], "cells": 100},
        fluid={"reynolds": 1000},
        boundary={"left": {"pressure": 0.04}, "right": {"pressure": 0}},
        time={"end": 600, "step": 2, "scheme": "bdf2"},
    )
    exact = 2 / 3 * (1 - 96 / np.pi**4 * np.exp(-0.6 * np.pi**2))
    assert final(solve(case), "flux_right") == pytest.approx(exact, rel=2e-4)


@pytest.mark.parametrize("backend", ["tree", "superlu"])
def test_millimetres_give_the_same_forces_in_as_many_iterations(solve, backend):
    def run(s):
        post = {"name": "post", "circle": [0.2 * s, 0.2 * s, 0.05 * s]}
        case = {
            "mesh": {"rectangle": [0, s, 0, 0.41 * s], "size": 0.15 * s, "hole": [post]},
            "fluid": {"viscosity": 1e-3 * s**2},
            "boundary": {"left": {"flow_rate": 0.41 * s**2}, "right": OUTFLOW},
            "time": {"end": 0.03, "step": 0.005, "scheme": "bdf2"},
            "solver": {"order": 3, "backend": backend},
            "output": {"forces": ["post"]},
        }
        return solve(case).history

    metres, millimetres = run(1), run(1000)
    np.testing.assert_array_equal(millimetres.iterations, metres.iterations)
    np.testing.assert_allclose(
        millimetres.force_y_post[1:] / 1e9, metres.force_y_post[1:], rtol=1e-6
    )


def test_cells_thirty_thousand_times_longer_than_high(solve, tmp_path):
    y = [0, *np.geomspace(3e-5, 0.3, 8), 0.65, 1]
    boundary = {"left": PARABOLA, "right": OUTFLOW}
    case = channel(mesh=grid_file(tmp_path, np.linspace(0, 10, 11), y), boundary=boundary)
    result = solve(case | {"fluid": {"reynolds": 500}, "output": {"forces": ["bottom"]}})
    force = final(result, "force_x_bottom"), final(result, "force_y_bottom")
    assert force == pytest.approx((0.08, -0.8), rel=1e-7)


@pytest.mark.parametrize("time", [None, {"end": 3e5, "step": 1e5}], ids=["steady", "in time"])
@pytest.mark.parametrize("gravity", [[0, -9.81], [3e4, 1e5], [0, "-9.81*cos(t/1e5)"]], ids=str)
def test_gravity_changes_only_the_pressure(solve, time, gravity):
    case = {
        "mesh": quads([0, 10, 0, 10], [4, 4], stretch=0.7),
        "fluid": {"viscosity": 1e-6},
        "boundary": {"top": {"velocity": [1e-5, 0]}},
        "time": time,
        "solver": {"order": 4},
        "output": {"forces": ["bottom"]},
    }
    without, result = solve(case), solve(case, {"fluid.force": gravity})
    np.testing.assert_array_equal(result.fields.u, without.fields.u)
    gx, gy = (-9.81 * np.cos(3 * bool(time)) if isinstance(part, str) else part for part in gravity)
    assert result.sample(8, 3).p.item() == pytest.approx(3 * gx - 2 * gy, rel=1e-9)
    assert final(result, "force_y_bottom") == pytest.approx(50 * gy, rel=1e-9)


def flat_plate(folder, reynolds):
    ahead, along = np.geomspace(0.01, 0.3, 10), np.geomspace(0.01, 1, 20)
    y = [0, *np.geomspace(0.1 / np.sqrt(reynolds), 0.3, 20)]
    return {
        "mesh": grid_file(folder, [*-ahead[::-1], 0, *along], y),
        "fluid": {"reynolds": reynolds},
        "boundary": {
            "left": {"velocity": [1, 0]},
            "ahead": {"where": "y < 1e-12 and x < 0", **SLIP},
            "plate": {"where": "y < 1e-12 and x > 0"},
            "top": OUTFLOW,
            "right": OUTFLOW,
        },
        "output": {"forces": ["plate", "ahead"]},
    }


@pytest.mark.parametrize(
    ("reynolds", "bound"), [(1e3, 0.04), (1e4, 0.04), (1e5, 0.08), (1e6, 0.08)]
)
def test_a_flat_plate_has_all_the_drag(solve, tmp_path, reynolds, bound):
    result = solve(flat_plate(tmp_path, reynolds))
    drag = final(result, "force_x_plate")
    assert drag == pytest.approx(0.664 / np.sqrt(reynolds) + 1.163 / reynolds, rel=bound)
    assert abs(final(result, "force_x_ahead")) < 1e-6 * drag


def test_the_skew_form_gives_a_plate_the_same_drag(solve, tmp_path):
    case = flat_plate(tmp_path, 1e3)
    drags = [
        final(solve(case, {"solver.convection": form}), "force_x_plate")
        for form in ("convective", "skew")
    ]
    assert drags[1] == pytest.approx(drags[0], rel=0.01)


def test_a_boundary_layer_has_the_profile_of_blasius(solve, tmp_path):
    eta = np.array([1.0, 2.0, 3.0, 4.0])
    flow = solve(flat_plate(tmp_path, 1e5), {"solver.order": 3}).sample(
        0.5, eta * np.sqrt(0.5 / 1e5)
    )
    np.testing.assert_allclose(flow.u, [0.32978, 0.62977, 0.84604, 0.95552], atol=0.01)


def test_the_entrance_of_a_channel(solve):
    boundary = {"left": {"velocity": [1, 0]}, "right": OUTFLOW}
    case = {
        "mesh": quads([0, 10, 0, 1], [10, 16]),
        "fluid": {"reynolds": 200},
        "boundary": boundary,
    }
    assert solve(case).sample(9.5, 0.5).u.item() == pytest.approx(1.487, abs=2e-3)


@pytest.mark.parametrize(
    ("reynolds", "cells", "step"),
    [
        (1e5, 8, 0.25),
        *(
            pytest.param(reynolds, 24, 0.05, marks=pytest.mark.validation)
            for reynolds in (5e3, 1e5)
        ),
    ],
)
def test_a_coarse_cavity_is_no_faster_than_its_lid(solve, reynolds, cells, step):
    case = cavity(reynolds, cells, time={"end": 60, "step": step}, output={"every": 2})
    fields = solve(case, {"mesh.stretch": 0}).fields
    assert np.hypot(fields.u, fields.v).max() <= 1 + 1e-9


def test_suction_draws_its_stream_in_undisturbed(solve):
    case = {
        "mesh": quads([0, 4, 0, 2], [6, 8], stretch=0.5),
        "fluid": {"viscosity": 0.02},
        "boundary": {
            "left": {"velocity": ["1 - exp(-0.1*y/nu)", -0.1]},
            "bottom": {"velocity": [0, -0.1]},
            "right": OUTFLOW,
            "top": OUTFLOW,
        },
        "solver": {"order": 4},
    }
    assert solve(case).sample(3, 2).u.item() == pytest.approx(0.9999, abs=2e-4)
    assert solve(case, {"boundary.top.backflow": "free"}).sample(3, 2).u.item() > 0.999
    assert solve(case, {"boundary.top.backflow": "damped"}).sample(3, 2).u.item() < 0.7


@pytest.mark.parametrize("angle", [0, 0.2, 0.8, 1.3])
@pytest.mark.parametrize("named", ["by side", "as one"])
@pytest.mark.parametrize("unsteady", [False, True])
def test_an_oblique_stream_crosses_open_boundaries_unchanged(solve, angle, named, unsteady):
    stream = {"velocity": [np.cos(angle), np.sin(angle)]}
    rest = dict.fromkeys(("bottom", "right", "top"), OUTFLOW)
    if named == "as one":
        rest = {"far": {"where": "x > 1e-9", **OUTFLOW}}
    case = {
        "mesh": {"cells": 20},
        "fluid": {"viscosity": 0.01},
        "boundary": {"left": stream, **rest},
    }
    if unsteady:
        case |= {"initial": stream, "time": {"end": 2, "step": 0.2}}
    fields = solve(case).fields
    np.testing.assert_allclose(fields.u + 1j * fields.v, np.exp(1j * angle), atol=1e-7)


def test_a_stream_enters_a_duct_through_a_slanted_opening(solve):
    case = {
        "mesh": {"polygon": [[0, 0], [3, 0], [3, 1], [0.7, 1]], "cells": 20},
        "fluid": {"viscosity": 0.01},
        "boundary": {"side1": SLIP, "side3": SLIP, "side4": OUTFLOW, "side2": {"velocity": [1, 0]}},
    }
    fields = solve(case).fields
    np.testing.assert_allclose(fields.u + 1j * fields.v, 1, atol=1e-7)


def test_a_free_jet_entrains_its_far_field(solve):
    """Bickley's jet of unit speed at x = 1, which solves the boundary layer equations."""
    case = {
        "parameters": {"k": "1/sqrt(6*nu)", "s": "k*y/x^(2/3)"},
        "mesh": quads([1, 3, 0, 1], [8, 10], stretch=[0, 0.6]),
        "fluid": {"viscosity": 1e-3},
        "boundary": {
            "left": {"velocity": ["1/cosh(s)^2", "(2*s/cosh(s)^2 - tanh(s))/(3*k)"]},
            "bottom": SLIP,
            "top": OUTFLOW,
            "right": OUTFLOW,
        },
        "solver": {"order": 4},
    }
    result = solve(case)
    assert result.sample(2.5, 0).u.item() == pytest.approx(2.5 ** (-1 / 3), rel=0.01)
    entrained = np.sqrt(6e-3) * (3 ** (1 / 3) - 1)
    assert final(result, "flux_top") == pytest.approx(-entrained, rel=0.15)
    free = solve(case, {"boundary.top.backflow": "free"})
    np.testing.assert_allclose(result.fields.u, free.fields.u, atol=1e-4)


def test_a_stagnation_point_has_the_wall_shear_of_hiemenz(solve):
    case = {
        "mesh": quads([0, 1, 0, 0.6], [3, 8]),
        "fluid": {"viscosity": 0.01},
        "boundary": {
            "top": {"velocity": ["x", "0.06479 - y"]},
            "left": SLIP,
            "right": {"pressure": 0},
        },
        "solver": {"order": 4},
    }
    flow = solve(case, {"mesh.rectangle": [0, 3, 0, 0.6], "mesh.cells": [9, 8]}).sample(0.5, 0)
    assert flow.vorticity.item() == pytest.approx(-0.5 * 1.232588 / 0.1, rel=2e-3)


def test_a_wedge_has_the_flow_of_jeffery_and_hamel(solve):
    """u = F(angle) / r with F''' + 2 F F' / nu + 4 F' = 0, converging."""
    half, viscosity = 0.3, 0.01
    angles = np.linspace(0, half, 50)
    profile = solve_bvp(
        lambda _, f: [f[1], f[2], -2 * f[0] * f[1] / viscosity - 4 * f[1]],
        lambda middle, wall: [middle[0] + 1, middle[1], wall[0]],
        angles,
        np.array([angles**2 / half**2 - 1, 0 * angles, 0 * angles]),
        tol=1e-8,
        max_nodes=10_000,
    ).sol

    def radial(x, y):
        speed = profile(np.abs(np.arctan2(y, x)).ravel())[0].reshape(x.shape) / (x**2 + y**2)
        return speed * x, speed * y

    slope = np.tan(half)
    case = {
        "accuracy": 1e-4,
        "mesh": {"polygon": [[1, -slope], [2, -2 * slope], [2, 2 * slope], [1, slope]]},
        "fluid": {"viscosity": viscosity},
        "boundary": {"side2": {"velocity": radial}, "side4": {"velocity": radial}},
    }
    x, y = np.full(9, 1.5), np.linspace(-0.45, 0.45, 9)
    np.testing.assert_allclose(solve(case).sample(x, y).u, radial(x, y)[0], atol=2e-4)


def test_a_wall_that_starts_at_once(solve):
    case = {
        "accuracy": 1e-3,
        "mesh": {"rectangle": [0, 0.02, 0, 0.05], "periodic": ["left", "right"]},
        "fluid": {"viscosity": 1e-6},
        "boundary": {"bottom": {"velocity": [0.001, 0]}},
        "time": {"end": 30},
    }
    y = np.linspace(0, 0.03, 16)
    exact = 0.001 * erfc(y / (2 * np.sqrt(30e-6)))
    np.testing.assert_allclose(solve(case).sample(0.01, y).u, exact, atol=1e-6)


def test_an_exact_solution_may_enter_through_an_outflow(solve):
    exact = {"velocity": ["-cos(x)*sin(y)", "sin(x)*cos(y)"], "pressure": "sin(y) - sin(x)"}
    case = {"fluid": {"viscosity": 1}, "exact": exact, "boundary": {"right": OUTFLOW}}
    runs = [solve(case | {"mesh": {"cells": n}, "solver": {"order": 3}}) for n in (32, 128)]
    assert final(runs[0], "flux_right") < 0
    assert np.log2(final(runs[0], "error_velocity_h1") / final(runs[1], "error_velocity_h1")) > 2.8


def test_an_imbalance_that_quadrature_does_not_explain_is_refused(solve):
    ends = {"left": {"velocity": ["(4*y*(1 - y))^(1/7)", 0]}, "right": {"velocity": [0.97, 0]}}
    case = {"mesh": quads([0, 1, 0, 1], [4, 4]), "fluid": {"viscosity": 0.1}, "boundary": ends}
    with pytest.raises(nssim.InputError, match=r"inflow is 0.92209\d* and the outflow is 0.97"):
        solve(case)
    assert solve(case, {"boundary.right.velocity": [0.92209, 0]}).finished


@pytest.mark.parametrize("seed", [65, 152, 347, 483, 965])
def test_round_off_spares_cells_thousands_of_times_longer_than_high(solve, tmp_path, seed):
    channel = random_flows.Channel.drawn(seed)
    result = solve(channel.case(tmp_path))
    assert channel.error(result) < random_flows.BOUND and not result.history.attrs["warnings"]


@pytest.mark.parametrize(("seed", "aspect", "stretch"), [(65, 1e6, 1e3), (539, 2e6, 1e4)])
def test_yet_more_slender_cells_get_a_warning_with_the_size_of_the_error(
    solve, tmp_path, seed, aspect, stretch
):
    """The error is round-off, so it scatters: from 0.2 to 0.9 of the figure in the warning."""
    channel = replace(random_flows.Channel.drawn(seed), aspect=aspect, stretch=stretch)
    result = solve(channel.case(tmp_path))
    warnings = result.history.attrs["warnings"]
    told = re.match(r"round-off stopped the iteration .* off by up to (\S+)\. ", warnings)
    assert told, warnings
    stated = float(told[1])
    assert stated / 10 < channel.error(result) < 2 * stated < 1e-3


def test_a_velocity_that_is_lost_in_the_round_off_of_its_pressure_gets_a_warning(
    solve, tmp_path, monkeypatch
):
    """On cells of a million to one the pressure can blow up, but only as rounding has it."""

    def with_a_blown_up_pressure(plan, snapshot):
        snapshot.flow.state = snapshot.flow.state | {
            "pressure": 1e12 * snapshot.flow.state["pressure"]
        }
        return round_off_warning(plan, snapshot)

    case = replace(random_flows.Channel.drawn(65), aspect=1e5, stretch=1e3).case(tmp_path)
    monkeypatch.setattr("nssim.simulation.runs.steady.round_off_warning", with_a_blown_up_pressure)
    assert "none of its digits can be trusted" in solve(case).history.attrs["warnings"]
