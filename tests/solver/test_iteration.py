"""The Arrow-Hurwicz core against a direct saddle-point Newton solve, and how it steers itself."""

import numpy as np
import pytest
import xarray
from helpers import CASES, cavity, cell_sum, cli
from scipy import sparse
from scipy.sparse.linalg import spsolve

import nssim
from nssim.simulation.driver import prepare
from nssim.solver.iteration.anderson import Anderson
from nssim.solver.steady import Steady
from nssim.solver.stepping.stepper import Stepper
from nssim.vem.data import Load


def newton(equations, time=0.0, mass=0.0, previous=None):
    """All unknowns and all pressure modes at once, with a multiplier for the mean pressure."""
    space, momentum = equations.space, equations.momentum
    shape = len(space.divergence_diagonal), space.size
    moments = sparse.diags_array(
        space.divergence_diagonal, offsets=space.solenoidal_size, shape=shape
    )
    means = sparse.csr_array([row @ space.divergence_matrix for row in np.eye(space.mesh.cells)])
    divergence = sparse.vstack([means, moments], "csr")
    form = equations.flow.form(space.order, mass)
    load = Load(space, equations.flow.force)(time)
    if mass:
        load = load + cell_sum(momentum, equations.flow.mass_form(space.order, mass)) @ previous
    fixed = 2 * equations.constraints.nodes[:, None] + np.arange(2)
    free = np.setdiff1d(np.arange(space.size), fixed)
    velocity, constraint = equations.admissible({}, time)["velocity"], divergence[:, free]
    mean = sparse.csr_array(np.pad(space.mesh.areas, (0, shape[0]))[None])
    for _ in range(8):
        residual = load - cell_sum(momentum, form, velocity) @ velocity
        jacobian = cell_sum(momentum, form, velocity, newton=True)[free][:, free]
        blocks = [[jacobian, -constraint.T, None], [constraint, None, mean.T], [None, mean, None]]
        right = np.concatenate([residual[free], -divergence @ velocity, [0.0]])
        solution = spsolve(sparse.block_array(blocks).tocsc(), right)
        velocity[free] += solution[: len(free)]
    assert np.abs(solution[: len(free)]).max() < 1e-11
    return velocity, solution[len(free) : -1]


def assert_solves(snapshot, velocity, pressure):
    assert np.abs(snapshot.flow.velocity - velocity).max() < 1e-8 * np.abs(velocity).max()
    assert np.abs(snapshot.flow.pressure - pressure).max() < 1e-8 * np.abs(pressure).max()


@pytest.mark.parametrize(
    "overrides",
    [
        {},
        {"fluid.viscosity": 0.01},
        {"fluid.viscosity": 0.01, "solver.convection": "skew"},
        {"fluid.viscosity": 0.1, "solver.order": 4},
        {"fluid.viscosity": 0.001},
        {"fluid.viscosity": 0.01, "solver.backend": "superlu"},
        {"fluid.viscosity": 0.01, "solver.order": 3, "solver.two_grid": True},
        {"solver.method": "classic", "solver.tolerance": 1e-11},
    ],
    ids=str,
)
def test_steady_answer_is_that_of_newton(overrides):
    model = prepare(CASES / "steady.toml", {"mesh.cells": 32, **overrides})[0]
    steady = Steady(model.equations, model.plan.options)
    while not steady.advance():
        pass
    assert_solves(steady.snapshot(), *newton(model.equations))


def test_each_time_step_is_that_of_newton():
    model = prepare(CASES / "unsteady.toml", {"mesh.cells": 20, "fluid.viscosity": 0.1})[0]
    stepper = Stepper(model.equations, model.plan.options, "euler")
    levels, start = stepper.start(model.initial_fields(), 0.05)
    velocity = start.flow.velocity
    for time in 0.05 * np.arange(1, 6):
        velocity, pressure = newton(model.equations, time, 20.0, velocity)
        snapshot = stepper.step(levels, time, 0.05)
        assert_solves(snapshot, velocity, pressure)
        levels = levels.followed_by(snapshot)


def test_anderson_solves_a_linear_map_that_diverges_by_itself():
    rng = np.random.default_rng(0)
    matrix, right, x, mixer = rng.normal(size=(5, 5)), rng.normal(size=5), np.zeros(5), Anderson(10)
    for _ in range(8):
        x = mixer.mix(right - matrix @ x, {"x": x + right - matrix @ x})["x"]
    np.testing.assert_allclose(x, np.linalg.solve(matrix, right), atol=1e-7)


@pytest.mark.parametrize(
    "case",
    [cavity(400, 10, solver={"order": 4}), cavity(400, 40)],
    ids=["lower order", "coarser mesh"],
)
def test_two_grids_give_the_same_flow(solve, case):
    one, two = (solve(case, {"solver.two_grid": choice}) for choice in (False, True))
    assert not np.array_equal(
        one.history.iteration_residual[:3], two.history.iteration_residual[:3]
    )
    np.testing.assert_allclose(two.fields.u, one.fields.u, atol=1e-7)


def test_a_high_reynolds_number_needs_no_tuning(solve):
    result = solve(cavity(5000, 24, solver={"order": 4, "two_grid": False}))
    assert result.fields.stream_function_min.item() == pytest.approx(-0.1222, rel=0.003)
    assert result.history.residual.item() <= 1e-9


def test_one_long_time_step_reaches_the_steady_flow(solve):
    steady = solve(cavity(3000, 14, solver={"order": 3}))
    stepped = solve(cavity(3000, 14, solver={"order": 3}, time={"end": 1e10, "step": 1e10}))
    np.testing.assert_allclose(stepped.fields.u[-1], steady.fields.u[-1], atol=1e-6)


def test_the_default_stopping_rule_leaves_less_error_than_the_time_scheme(solve):
    case = cavity(500, 8, time={"end": 2, "step": 0.05, "scheme": "bdf2"}, solver={"order": 3})
    case["boundary"]["top"]["velocity"] = ["sin(3*t)^2", 0]
    default, tight = solve(case), solve(case, {"solver.tolerance": 1e-11})
    finer = solve(case, {"solver.tolerance": 1e-11, "time.step": 0.025})
    scheme_error = 4 / 3 * abs(finer.fields.u[-1] - tight.fields.u[-1]).max()
    # A step may leave 0.1 of the extrapolation's error, and BDF2's own local error is 2/9 of that.
    assert abs(default.fields.u[-1] - tight.fields.u[-1]).max() < 0.1 / (2 / 9) * scheme_error
    assert default.history.iterations.sum() < tight.history.iterations.sum() / 2


def test_failure_is_explained_kept_and_resumable(tmp_path):
    settings = ["--set", "mesh.cells=[8,8]", "--set", "solver.max_iterations=4"]
    failed = cli("run", CASES / "cavity.toml", "--output", tmp_path, *settings)
    assert failed.returncode == 3
    for words in (
        "Residual history (4 iterations)",
        "Likely cause",
        "raise solver.max_iterations",
        "kept",
    ):
        assert words in failed.stderr
    with xarray.open_dataset(tmp_path / "history.nc") as history:
        assert history.converged.item() == 0
        assert history.iteration_residual.size == 4
    assert not nssim.open(tmp_path).finished
    result = nssim.resume(tmp_path, {"solver.max_iterations": 100}, quiet=True)
    assert result.finished
    assert result.history.converged.values.tolist() == [1]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (cavity(1e9, 4, solver={"damping": 0}), "unsteady at this viscosity"),
        (cavity(solver={"tolerance": 1e-19}), "round-off"),
        (cavity(solver={"method": "classic", "rho": 1e4, "alpha": 1e-3}), "rho"),
    ],
)
def test_an_unconverged_answer_is_never_returned(solve, case, words):
    with pytest.raises(nssim.SolverError, match=words):
        solve(case)
