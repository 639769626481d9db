"""With an accuracy and no size, order or step, the true error and its estimate meet it."""

import re
import signal

import numpy as np
import pytest
import xarray
from helpers import CASES, DYING, assert_same_output, cavity, channel, launch, order_of, write_case

import nssim
from benchmarks import published
from benchmarks.exact_flows import STEADY, UNSTEADY, estimate_and_error
from benchmarks.families import open_ends, patches
from benchmarks.random_steady import outcome
from nssim.simulation.adaptation import finer_model
from nssim.store.directory import RunDirectory

long = pytest.mark.validation
LID = {"fluid": {"reynolds": 400}, "boundary": {"top": {"velocity": [1, 0]}}}


def assert_meets(result, accuracy):
    estimate, error = estimate_and_error(result)
    print(f"error / accuracy {error / accuracy:.2f}, estimate / error {estimate / error:.2f}")
    assert error <= 2 * accuracy
    assert estimate > error / 3
    assert result.history.attrs["warnings"] == ""
    return estimate / error


@pytest.mark.parametrize("accuracy", [1e-2, 1e-4, pytest.param(1e-6, marks=long)])
@pytest.mark.parametrize("name", STEADY)
def test_steady_flows(solve, name, accuracy):
    assert assert_meets(solve(STEADY[name] | {"accuracy": accuracy}), accuracy) < 3


@pytest.mark.parametrize("accuracy", [1e-2, pytest.param(1e-4, marks=long)])
@pytest.mark.parametrize("name", UNSTEADY)
def test_unsteady_flows(solve, name, accuracy):
    assert_meets(solve(UNSTEADY[name] | {"accuracy": accuracy}), accuracy)


@pytest.mark.parametrize("kind", ["voronoi", "quad", "triangle"])
@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_every_run_knows_its_error(solve, kind, order):
    mesh = {"kind": kind, "cells": 64 if kind == "voronoi" else [8, 8]}
    case = STEADY["kovasznay"]
    result = solve(case | {"mesh": case["mesh"] | mesh, "solver": {"order": order}})
    estimate, error = estimate_and_error(result)
    assert 1 / 3 < estimate / error < 3
    assert np.sqrt((result.fields.error_indicator**2).sum()) == pytest.approx(estimate)


@pytest.mark.parametrize("scheme", ["euler", "bdf2"])
def test_a_fixed_step_knows_its_error(solve, scheme):
    time = {"end": 2, "step": 0.1, "scheme": scheme}
    case = UNSTEADY["taylor_green"] | {"mesh": {"cells": 16}, "solver": {"order": 5}, "time": time}
    estimate, error = estimate_and_error(solve(case))
    assert estimate == pytest.approx(error, rel=0.3)


def test_a_corner_is_refined_at_the_optimal_rate(solve):
    case = STEADY["l_shape"] | {"solver": {"order": 2}}
    runs = [solve(case | {"accuracy": accuracy}).history for accuracy in (3e-3, 3e-4, 3e-5)]
    unknowns = [run.attrs["velocity_dofs"] for run in runs]
    assert order_of(unknowns, [run.error_velocity_l2.item() for run in runs]) < -1.5 + 0.15
    assert order_of(unknowns, [run.error_velocity_h1.item() for run in runs]) < -1 + 0.15


def test_the_cavity(solve):
    flow = solve(LID, {"accuracy": 1e-5, "fluid.reynolds": 1000}).sample(*published.CENTRE_LINES)
    assert published.centre_line_error(flow.u.values, flow.v.values, 1000) < 1e-5


def test_a_reynolds_number_that_the_first_mesh_cannot_carry(solve):
    result = solve(LID | {"mesh": {"cells": 9}}, {"accuracy": 3e-3, "fluid.reynolds": 10000})
    known = published.LEAST_STREAM_FUNCTION[10000]
    assert result.fields.stream_function_min.item() == pytest.approx(known, rel=6e-3)


CYLINDER = {
    "mesh": {
        "rectangle": [0, 2.2, 0, 0.41],
        "hole": [{"name": "post", "circle": [0.2, 0.2, 0.05]}],
    },
    "fluid": {"viscosity": 1e-3},
    "boundary": {"left": {"flow_rate": 0.2 * 0.41}, "right": {"type": "outflow"}},
    "output": {"forces": ["post"], "reference": {"speed": 0.2, "length": 0.1}},
}


@pytest.mark.parametrize("accuracy", [1e-3, 1e-6])
def test_a_force_meets_the_accuracy(solve, accuracy):
    history = solve(CYLINDER | {"accuracy": accuracy}).history
    drag, lift = list(published.STEADY.values())[:2]
    assert np.hypot(history.drag_post - drag, history.lift_post - lift) < accuracy * drag


def test_a_force_that_is_zero_by_symmetry_ends(solve):
    case = {
        "accuracy": 1e-3,
        "mesh": {"circle": [0, 0, 1], "hole": [{"name": "rotor", "circle": [0, 0, 0.5]}]},
        "fluid": {"viscosity": 0.1},
        "boundary": {"rotor": {"velocity": ["-y", "x"]}},
        "output": {"forces": ["rotor"]},
    }
    history = solve(case).history
    assert history.cell_count.item() < 1000
    assert history.torque_rotor.item() == pytest.approx(-0.4 * np.pi / 3, rel=1e-3)


@pytest.mark.validation
@pytest.mark.parametrize(
    ("seed", "reynolds", "accuracy"),
    [(1, 3000, 3e-3), (0, 5000, 1e-2), (2, 5000, 1e-2), (0, 10000, 1e-2)],
)
def test_a_symmetric_airfoil_has_no_lift(solve, seed, reynolds, accuracy):
    """Cells that hide little of the flow set its circulation."""
    half = "0.6*(0.2969*abs(c) - 0.126*c^2 - 0.3516*c^4 + 0.2843*c^6 - 0.1036*c^8)"
    curve = ["0.5*(1 + cos(2*pi*s))", "sign(0.5 - s)*" + half.replace("c", "cos(pi*s)")]
    wing = {"name": "wing", "curve": curve}
    case = {
        "accuracy": accuracy,
        "mesh": {"seed": seed, "rectangle": [-15, 25, -15, 15], "hole": [wing]},
        "fluid": {"reynolds": reynolds},
        "boundary": {"left": {"velocity": [1, 0]}, "right": {"type": "outflow"}}
        | {side: {"type": "slip"} for side in ("top", "bottom")},
        "output": {"forces": ["wing"]},
    }
    history = solve(case).history
    assert abs(history.force_y_wing.item()) < accuracy * history.force_x_wing.item()


def test_a_force_that_settles_late_is_not_taken_for_endless(tmp_path):
    found = outcome(patches.FAMILIES + open_ends.FAMILIES, 817, tmp_path)
    assert found.error <= 1 and not found.warnings, found


def test_a_force_without_a_limit_ends_with_the_cause(solve, tmp_path):
    with pytest.raises(nssim.SolverError, match="force on 'top' does not settle"):
        solve(LID, {"accuracy": 1e-2, "fluid.reynolds": 10, "output.forces": ["top"]})
    kept = nssim.open(tmp_path / "run0")
    assert kept.history.estimated_error.item() < 1e-2 and kept.history.cell_count.item() < 2000


@pytest.mark.parametrize("time", [None, {"end": 1}], ids=["steady", "in time"])
def test_the_best_answer_is_kept_when_memory_runs_out(solve, tmp_path, monkeypatch, time):
    monkeypatch.setattr(finer_model.ProblemSize, "memory", lambda size, order: size.cells)
    monkeypatch.setattr(finer_model, "usable_memory", lambda: 100)
    with pytest.raises(
        nssim.SolverError, match=r"(?s)1e-05 was not reached.*memory.*estimated error"
    ):
        solve(LID | {"accuracy": 1e-5, "time": time})
    kept = nssim.open(tmp_path / "run0")
    assert not kept.finished and np.isfinite(kept.sample(0.5, 0.5).u)


def test_a_finished_run_is_tightened_and_keeps_its_answer_meanwhile(solve):
    first = solve(STEADY["kovasznay"] | {"mesh": STEADY["kovasznay"]["mesh"] | {"cells": 16}})
    assert "too coarse" in first.history.attrs["warnings"]
    answer = first.fields.u.values
    halfway = nssim.resume(first.path, {"accuracy": 1e-3}, max_steps=0, quiet=True)
    np.testing.assert_array_equal(halfway.fields.u, answer)
    assert_meets(nssim.resume(first.path, quiet=True), 1e-3)
    assert_meets(nssim.resume(first.path, {"accuracy": 1e-5}, quiet=True), 1e-5)


DEVELOPING = {
    "accuracy": 3e-2,
    "parameters": {"wavy": "(t/1.5)^2*sin(4*pi*x)"},
    "mesh": {"cells": 9},
    "fluid": {"reynolds": 30},
    "boundary": {"top": {"velocity": ["sin(pi*x)^2*(1 + 3*wavy)", 0]}},
    "time": {"end": 1.5},
    "solver": {"order": 3},
    "output": {"every": 0.25, "forces": ["bottom"], "probes": [[0.5, 0.8]], "average_from": 0.1},
}


@pytest.mark.parametrize("case", [LID | {"accuracy": 5e-3}, DEVELOPING], ids=["steady", "in time"])
def test_stopping_anywhere_gives_the_same_bits(solve, case):
    whole, path = solve(case), solve(case, max_steps=1).path
    while not nssim.resume(path, max_steps=7, quiet=True).finished:
        pass
    assert_same_output(path, whole.path)


@long
@pytest.mark.parametrize("renames", range(5, 18, 2))
def test_a_kill_during_a_refinement_gives_the_same_bits(solve, tmp_path, renames):
    whole = solve(case := write_case(tmp_path / "a.toml", DEVELOPING))
    process = launch("rename", renames + 2, "run", case, "--output", tmp_path / "a", command=DYING)
    process.communicate()
    assert process.returncode == -signal.SIGKILL
    with nssim.open(tmp_path / "a") as killed:  # A round that has just begun has no snapshot.
        assert not killed.fields.sizes["time"] or np.isfinite(killed.sample(0.5, 0.5).u)
    nssim.resume(tmp_path / "a", quiet=True)
    for name in ("fields.nc", "history.nc"):
        assert (tmp_path / "a" / name).read_bytes() == (whole.path / name).read_bytes()


def test_a_damaged_checkpoint_after_a_refinement_costs_only_time(solve):
    whole, path = solve(DEVELOPING), solve(DEVELOPING, max_steps=30).path
    RunDirectory(path).checkpoints()[0].write_bytes(b"")
    assert_same_output(nssim.resume(path, quiet=True).path, whole.path)


def test_earlier_snapshots_move_to_the_finer_mesh_unchanged(solve):
    points, seen = np.random.default_rng(0).uniform(0.01, 0.99, (2, 50)), {}

    def note(step):
        seen[step.time] = step.sample(*points)

    result = solve(DEVELOPING, callback=note)
    history = result.history
    assert result.fields.time.values.tolist() == [0, 0.25, 0.5, 0.75, 1, 1.25, 1.5]
    assert history.cell_count.sel(time=0.25) < history.cell_count[-1] == result.fields.sizes["face"]
    for time in result.fields.time.values[1:]:
        carried = result.sample(*points, time)[["u", "v", "p", "vorticity"]]
        xarray.testing.assert_allclose(carried, seen[time], atol=1e-10)
    wall = result.wall("bottom", time=0.25)
    drag = history.force_x_bottom.sel(time=0.25).item()
    assert np.trapezoid(wall.shear, wall.s) == pytest.approx(drag, rel=0.01)


@pytest.mark.parametrize("accuracy", [1e-2, 3e-3])
def test_a_refinement_puts_no_spike_into_the_forces(solve, accuracy):
    history = solve(DEVELOPING | {"accuracy": accuracy}).history
    force, time = history.force_y_bottom.values, history.time.values
    refined = np.flatnonzero(np.diff(history.cell_count))
    refined = refined[time[refined] > 0.15]
    assert len(refined)
    for step in refined:
        around = slice(step - 3, step + 6)
        smooth = np.polynomial.Polynomial.fit(time[around], force[around], 3)(time[around])
        assert np.abs(force[around] - smooth).max() < 5e-4 * np.abs(force).max()


def test_an_automatic_step_alone_leaves_the_mesh_and_lands_without_slivers(solve):
    case = cavity(100, 5, time={"end": 6.1, "step": "auto"}, output={"every": 1})
    result = solve(case)
    history, steps = result.history, result.history.step.values[1:]
    assert result.fields.time.values.tolist() == [0, 1, 2, 3, 4, 5, 6, 6.1]
    assert (history.cell_count == 25).all() and "bdf2" in history.attrs["case"]
    np.testing.assert_allclose(np.diff(history.time), steps, rtol=1e-9)
    assert (steps[1:] / steps[:-1]).min() > 0.3 and steps.max() > 5 * steps.min()
    assert history.factorisations[-1] < 25


def test_a_step_that_meets_a_sudden_change_is_taken_again(solve):
    exact = {"velocity": ["y*(2 + tanh(40*(t - 0.7)))", "x*x"], "pressure": 0}
    case = {
        "mesh": {"cells": 9},
        "fluid": {"viscosity": 0.01},
        "exact": exact,
        "solver": {"order": 3},
    }
    history = solve(case | {"time": {"end": 1, "step": "auto"}}).history
    assert history.step.sel(time=slice(0.68, 0.72)).max() < history.step.max() / 5
    assert (history.error_velocity_l2 / np.sqrt(2 * history.kinetic_energy)).max() < 1e-3


BOX = {
    "mesh": {"rectangle": [0, 1000, 0, 1000], "cells": 40},
    "fluid": {"viscosity": 10},
    "initial": {"velocity": ["sin(pi*x/1000)*cos(pi*y/1000)", "-cos(pi*x/1000)*sin(pi*y/1000)"]},
    "boundary": {"all": {"where": "1", "type": "slip"}},
    "time": {"end": 10000},
}
WAKE = {
    "mesh": {"rectangle": [-8, 16, -8, 8], "size": 2, "hole": [{"circle": [0, 0, 0.5]}]},
    "fluid": {"reynolds": 100},
    "boundary": {"left": {"velocity": [1, 0]}, "right": {"type": "outflow"}},
    "time": {"end": 20},
}


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (cavity(1e4, 6), r"too coarse, above all near \(.*about \d+ %"),
        (BOX, r'step of 1e\+04 is too long, and leaves an error of about \d+ %.*step = "auto"'),
        (WAKE, "damps any vortex shedding from a body of width"),
    ],
    ids=["mesh", "step", "shedding"],
)
def test_a_poor_answer_warns_once(solve, capsys, case, words):
    result = solve(case)
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("Warning: the answer is poor") and "accuracy = 1e-3" in line
    assert re.search(words, line)
    assert result.fields.attrs["warnings"] == result.history.attrs["warnings"] == line[9:]


def test_the_large_box_is_right_with_an_accuracy(solve):
    energy = solve(BOX | {"accuracy": 1e-3}).history.kinetic_energy
    assert energy[-1] / energy[0] == pytest.approx(np.exp(-0.4 * np.pi**2), rel=4e-3)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"accuracy": 0}, "accuracy: is 0"),
        ({"accuracy": 5}, "accuracy: is 5"),
        ({"accuracy": 1e-3, "solver.method": "classic"}, "accuracy: does not go with"),
        ({"solver.order": "auto"}, "needs an accuracy"),
        ({"solver.accuracy": 1e-3}, "at the top of the file"),
    ],
)
def test_refusals(solve, settings, words):
    with pytest.raises(nssim.InputError, match=words):
        solve(channel(), settings)


def test_the_progress_bar_shows_the_round_the_cells_and_the_estimate(solve, capsys):
    solve(CASES / "steady.toml", {"accuracy": 1e-5, "mesh.cells": 9}, quiet=False)
    said = capsys.readouterr().err
    assert all(word in said for word in ("round=", "cells=", "estimate="))


@pytest.mark.parametrize(("end", "accuracy"), [(2, 1e-4), (7, 1e-3)])
def test_a_flow_that_dies_away_keeps_its_relative_accuracy(solve, end, accuracy):
    result = solve(UNSTEADY["taylor_green"] | {"accuracy": accuracy, "time": {"end": end}})
    assert estimate_and_error(result)[1] < accuracy
