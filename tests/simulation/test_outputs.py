"""The files that a run writes, and the Python interface to them."""

import tomllib

import numpy as np
import pytest
import xarray
from helpers import CASES, assert_same_output, cavity, channel, order_of

import nssim


def test_diagnostics_of_poiseuille_flow(solve):
    output = {
        "forces": ["bottom", "top", "left", "right"],
        "probes": [[0.7, 0.3], [1.1, 0], [2, 0.5], [0, 1]],
    }
    initial = {"velocity": ["4*y*(1 - y)", 0]}
    result = solve(channel(output=output, initial=initial, time={"end": 0.2, "step": 0.1}))
    expected = {
        "kinetic_energy": 8 / 15,
        "enstrophy": 16 / 3,
        "flux_left": -2 / 3,
        "flux_right": 2 / 3,
        "flux_top": 0,
        "force_x_bottom": 0.8,
        "force_y_bottom": -1.6,
        "force_x_top": 0.8,
        "force_y_top": 1.6,
        "force_x_left": -1.6,
        "force_y_left": 0,
        "force_x_right": 0,
        "probe_u": [[0.84, 0, 1, 0]] * 3,
        "probe_v": 0,
        "probe_p": [[1.04, 0.72, 0, 1.6]] * 3,
    }
    for name, value in expected.items():
        np.testing.assert_allclose(result.history[name], value, atol=1e-8, err_msg=name)
    assert 0.9 < result.history.cfl[-1] / (0.1 / result.history.h) < 1.3
    fields = result.fields.isel(time=-1)
    np.testing.assert_allclose(fields.u, 4 * fields.node_y * (1 - fields.node_y), atol=1e-9)
    np.testing.assert_allclose(
        fields.stream_function, 2 * fields.node_y**2 - 4 * fields.node_y**3 / 3, atol=1e-9
    )
    np.testing.assert_allclose(fields.p, 0.8 * (2 - fields.face_x), atol=1e-8)
    np.testing.assert_allclose(fields.vorticity, 8 * fields.face_y - 4, atol=1e-8)


def test_force_includes_the_whole_stress_and_the_acceleration(solve):
    exact = {"velocity": ["t + y", "2*x"], "pressure": "-x"}
    case = {
        "mesh": {"cells": 9},
        "fluid": {"viscosity": 0.5, "equations": "stokes"},
        "exact": exact,
    }
    history = solve(
        {**case, "time": {"end": 1, "step": 0.5}, "output": {"forces": ["bottom", "left"]}}
    ).history
    np.testing.assert_allclose(history.force_x_bottom, 1.5, atol=1e-8)  # nu (du/dy + dv/dx)
    np.testing.assert_allclose(history.force_x_left, -0.5, atol=1e-8)


def test_extremes_of_the_stream_function_are_found_inside_cells(solve):
    exact = {
        "velocity": ["2*(y - 0.41)", "-4*(x - 0.33)"]
    }  # psi = 2 (x - 0.33)^2 + (y - 0.41)^2 + constant
    fields = solve(
        {"mesh": {"cells": 5}, "fluid": {"viscosity": 1, "equations": "stokes"}, "exact": exact}
    ).fields
    at_origin = 2 * 0.33**2 + 0.41**2
    assert fields.stream_function_min.item() == pytest.approx(-at_origin, abs=1e-8)
    assert fields.stream_function_max.item() == pytest.approx(
        2 * 0.67**2 + 0.59**2 - at_origin, abs=1e-8
    )
    assert fields.stream_function.min() > -at_origin + 1e-4


def test_sampling_has_full_order(solve):
    (x, y), errors = np.random.default_rng(1).uniform(size=(2, 500)), []
    for cells in (16, 64, 256):
        flow = solve(CASES / "steady.toml", {"mesh.cells": cells, "solver.order": 4}).sample(x, y)
        differences = (
            flow.u + np.cos(x) ** 2 * np.cos(y) * np.sin(y) / 2,
            flow.p - np.sin(y) + np.sin(x),
        )
        errors.append([np.sqrt(np.mean(difference.values**2)) for difference in differences])
    assert (order_of([4, 2, 1], errors) > [4.7, 3.7]).all()


def test_samples_and_grids_are_nan_outside_and_exact_on_walls(solve):
    hole = {"name": "post", "circle": [1, 0.5, 0.2]}
    case = channel(
        mesh={"rectangle": [0, 2, 0, 1], "size": 0.2, "hole": [hole]},
        time={"end": 0.2, "step": 0.05},
    )
    result = solve({**case, "output": {"every": 0.1}})
    assert np.isnan(
        result.sample([1, -0.01, 1.19, np.nan], [0.5, 0.5, 0.5, 0.5]).to_dataarray()
    ).all()
    ring = 1 + 0.5j + 0.2 * np.exp(1j * np.linspace(0, 7, 200))
    on_circle = result.sample(ring.real, ring.imag)
    assert np.isfinite(on_circle.p).all()
    assert abs(on_circle.u).max() < 5e-3
    assert np.ptp(on_circle.stream_function.values) < 1e-5
    assert result.sample(0.77, 0).u.item() == 0
    grid = result.to_grid(21, 11)
    assert grid.u.dims == ("time", "y", "x")
    np.testing.assert_allclose(grid.time, [0, 0.1, 0.2])
    assert np.isnan(grid.u.sel(x=1, y=0.5)).all()
    xarray.testing.assert_allclose(
        result.sample(grid.x, grid.y, time=0.1).u.T.variable, grid.u[1].variable
    )
    with pytest.raises(nssim.InputError, match="no snapshot at t = 5"):
        result.sample(0.5, 0.5, time=5)


def test_files_describe_themselves(solve, tmp_path):
    result = solve(
        CASES / "steady.toml", {"mesh.cells": 8, "fluid.viscosity": 0.5, "title": "Écoulement"}
    )
    for name in ("fields.nc", "history.nc"):
        with xarray.open_dataset(result.path / name) as dataset:
            assert dataset.time.values.tolist() == [0]
            assert (dataset.format_version, dataset.nssim_version, dataset.cells) == (
                2,
                nssim.__version__,
                8,
            )
            assert dataset.h == pytest.approx(8**-0.5)
            assert tomllib.loads(dataset.case)["fluid"]["viscosity"] == 0.5
            assert all("long_name" in variable.attrs for variable in dataset.variables.values())
    assert result.history.iteration_residual.size == result.history.iterations.item()
    (tmp_path / "again.toml").write_text(result.fields.case, "utf-8")
    assert_same_output(result.path, solve(tmp_path / "again.toml").path)


def test_python_functions_stand_in_for_expressions(solve):
    time = {"end": 0.2, "step": 0.05}
    written = cavity(time=time, boundary={"top": {"velocity": ["t*sin(pi*x)", 0]}})
    written["fluid"]["force"] = ["y^2", "x*t"]
    coded = cavity(
        time=time, boundary={"top": {"velocity": [lambda x, y, t: t * np.sin(np.pi * x), 0]}}
    )
    coded["fluid"]["force"] = lambda x, y, t: (y**2, x * t)
    stopped = solve(coded, max_steps=2)
    with pytest.raises(nssim.InputError, match="Python functions"):
        nssim.resume(stopped.path)
    resumed = nssim.resume(stopped.path, case=nssim.Case(**coded), quiet=True)
    np.testing.assert_allclose(resumed.fields.u, solve(written).fields.u, atol=1e-12)


def test_an_exact_solution_may_be_a_python_function(solve):
    exact = {
        "velocity": lambda x, y: (
            -(np.cos(x) ** 2) * np.sin(2 * y) / 4,
            np.cos(y) ** 2 * np.sin(2 * x) / 4,
        ),
        "pressure": lambda x, y: np.sin(y) - np.sin(x),
    }
    coded = solve({"mesh": {"cells": 20}, "fluid": {"viscosity": 1}, "exact": exact}).history
    written = solve(CASES / "steady.toml", {"mesh.cells": 20}).history
    for name in ("error_velocity_h1", "error_pressure_l2"):
        assert coded[name].item() == pytest.approx(written[name].item(), rel=1e-6)


def test_a_callback_sees_each_step_and_can_stop_the_run(solve):
    seen = []

    def watch(step):
        seen.append(
            [step.index, step.time, step.record["kinetic_energy"], step.sample(0.4, 0.8).u.item()]
        )
        if step.index == 3:
            step.stop()

    result = solve(
        cavity(time={"end": 1, "step": 0.1}, output={"probes": [[0.4, 0.8]]}), callback=watch
    )
    history = result.history.isel(time=slice(1, None), probe=0)
    assert not result.finished
    np.testing.assert_allclose(
        np.transpose(seen), [[1, 2, 3], history.time, history.kinetic_energy, history.probe_u]
    )


@pytest.mark.parametrize("stopped", [False, True])
def test_starting_from_another_run_on_another_mesh_and_order(solve, stopped):
    source = solve(
        cavity(cells=10, solver={"order": 4}, time={"end": 1, "step": 0.1}),
        max_steps=9 if stopped else None,
    )
    case = cavity(mesh={"cells": 200}, solver={"order": 3}, time={"end": 0.1, "step": 0.1})
    result = solve({**case, "initial": {"from": source.path}})
    assert result.history.kinetic_energy[0] == pytest.approx(
        source.history.kinetic_energy[-1].item(), rel=0.01
    )
    assert result.history.divergence[0] < 1e-10


def test_a_steady_flow_started_from_itself_stays(solve):
    steady = solve(
        channel(solver={"order": 3}, fluid={"viscosity": 0.1, "force": ["sin(3*y)", "x"]})
    )
    case = tomllib.loads(steady.fields.case) | {"initial": {"from": steady.path}}
    assert solve(case).history.iterations.item() < steady.history.iterations.item()
    unsteady = solve(case | {"time": {"end": 0.2, "step": 0.1}})
    np.testing.assert_allclose(unsteady.fields.u - steady.fields.u.values, 0, atol=1e-8)
    with pytest.raises(nssim.InputError, match=r"initial\.from.*another domain"):
        solve(cavity(initial={"from": steady.path}))


@pytest.mark.parametrize("overtone", [0.0, 0.3])
def test_oscillation(overtone):
    def signal(t):
        return (
            3
            + 0.5 * (np.sin(2 * np.pi * 2.7 * t) + overtone * np.sin(2 * np.pi * 8.1 * t))
            + 5 * np.exp(-6 * t)
        )

    time, fine = np.arange(0, 6, 0.004), signal(np.linspace(5, 6, 100_001))
    found = nssim.oscillation(xarray.DataArray(signal(time), {"time": time}))
    np.testing.assert_allclose(found, [3, np.ptp(fine) / 2, 2.7, fine.min(), fine.max()], rtol=1e-5)
    with pytest.raises(nssim.InputError, match="no whole cycle"):
        nssim.oscillation(xarray.DataArray(np.exp(-time), {"time": time}))
