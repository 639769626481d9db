"""The examples of Du, Cheng, Yu and Chen: their tables, and an independent code's values."""

import tomllib

import numpy as np
import pytest
from helpers import CASES, order_of

SIZES = [32, 64, 128, 256, 512]


@pytest.fixture(scope="module")
def reference(shared):
    return tomllib.loads((shared / "reference/paper.toml").read_text())


@pytest.fixture
def on_paper_mesh(solve, shared):
    def run(case, cells, overrides=None):
        name = "kovasznay_1000" if case == "kovasznay" else f"voronoi_{cells}"
        mesh = {"mesh.file": str(shared / f"meshes/paper/{name}.mat")}
        return solve(CASES / f"{case}.toml", mesh | (overrides or {})).history

    return run


def last(history, name):
    return history[name].values[-1]


@pytest.mark.parametrize("index", range(5))
def test_first_example(on_paper_mesh, reference, index):
    history, steady = on_paper_mesh("steady", SIZES[index]), reference["steady"]
    assert history.attrs["velocity_dofs"] == reference["velocity_dofs"][index]
    assert last(history, "error_velocity_h1") == pytest.approx(
        steady["published"]["velocity_h1"][index], rel=0.03
    )
    for name in ("velocity_h1", "velocity_l2", "pressure_l2"):
        assert last(history, f"error_{name}") == pytest.approx(
            steady["independent"][name][index], rel=0.01
        )
    for form in ("convective", "skew"):
        history = on_paper_mesh(
            "steady",
            SIZES[index],
            {"fluid.viscosity": 0.01, "solver.convection": form, "solver.damping": 0},
        )
        expected = steady["independent"]["viscosity_0_01"][f"velocity_h1_{form}"][index]
        assert last(history, "error_velocity_h1") == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("order", [3, 4, 5])
def test_higher_orders_match_independent_values(on_paper_mesh, reference, order):
    for index, cells in enumerate((128, 512)):
        history = on_paper_mesh("steady", cells, {"solver.order": order})
        for name, values in reference["steady"]["independent"]["higher_order"][
            f"order{order}"
        ].items():
            assert last(history, f"error_{name}") <= 1.5 * values[index]


@pytest.mark.parametrize("viscosity", ["1", "0.1", "0.01"])
def test_iteration_counts(on_paper_mesh, reference, viscosity):
    for index, cells in enumerate(SIZES):
        assert (
            last(on_paper_mesh("steady", cells, {"fluid.viscosity": viscosity}), "iterations") <= 15
        )
        classic = on_paper_mesh(
            "steady", cells, {"fluid.viscosity": viscosity, "solver.method": "classic"}
        )
        source = "independent" if viscosity == "0.01" else "published"
        expected = reference["steady"][source]["iterations"][viscosity][index]
        assert abs(last(classic, "iterations") - expected) <= (
            0.1 * expected if viscosity == "0.01" else 3
        )


@pytest.mark.parametrize("reynolds", [1, 40])
def test_kovasznay(on_paper_mesh, reference, reynolds):
    history = on_paper_mesh("kovasznay", 1000, {"fluid.reynolds": reynolds})
    for name, value in reference["kovasznay"]["independent"][f"re{reynolds}"].items():
        assert last(history, f"error_{name}") == pytest.approx(value, rel=0.01)


@pytest.mark.parametrize(("viscosity", "count"), [("1", 4), ("0.1", 3)])
def test_unsteady_example(on_paper_mesh, reference, viscosity, count):
    table = reference["unsteady"]["independent"]
    for index, cells in enumerate(table["cells"][:count]):
        history = on_paper_mesh("unsteady", cells, {"fluid.viscosity": viscosity})
        assert history.sizes["time"] == cells + 1
        for name in ("velocity_h1", "pressure_l2"):
            assert last(history, f"error_{name}") == pytest.approx(
                table[name][viscosity][index], rel=0.01
            )


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_convergence_at_order_k_on_our_own_meshes(solve, order):
    runs = [
        solve(CASES / "steady.toml", {"mesh.cells": cells, "solver.order": order}).history
        for cells in (32, 128, 512)
    ]
    for name, expected in (
        ("velocity_h1", order),
        ("velocity_l2", order + 1),
        ("pressure_l2", order),
    ):
        assert (
            order_of([run.h for run in runs], [last(run, f"error_{name}") for run in runs])
            > expected - 0.2
        )
    assert max(last(run, "iterations") for run in runs) <= 15


def test_the_shipped_unsteady_case(solve):
    result = solve(CASES / "unsteady.toml")
    history = result.history
    assert history.iterations[1:].mean() <= 1.5
    assert last(history, "factorisations") <= 2
    assert last(history, "error_velocity_h1") == pytest.approx(
        7.918e-4, rel=0.05
    )  # independent, on another mesh
    assert (history.divergence < 1e-9 * np.sqrt(history.enstrophy)).all()
    np.testing.assert_array_equal(result.fields.time, np.linspace(0, 1, 9))


def assert_classic_reaches_accelerated(solve, case, overrides, classic):
    overrides |= {"solver.convection": "skew", "solver.damping": 0, "solver.tolerance": 1e-10}
    fast, slow = (
        solve(case, overrides),
        solve(case, overrides | classic | {"solver.method": "classic"}),
    )
    for name in ("u", "v", "p"):
        np.testing.assert_allclose(slow.fields[name][-1], fast.fields[name][-1], atol=1e-6)


def test_classic_runs_the_unsteady_example(solve):
    assert_classic_reaches_accelerated(
        solve, CASES / "unsteady.toml", {"mesh.cells": 16, "time.end": 0.25}, {}
    )


@pytest.mark.validation
@pytest.mark.parametrize("cells", [6, 16])
def test_classic_runs_the_cavity(solve, cells):
    parameters = {"solver.rho": 1.2, "solver.alpha": 70}
    assert_classic_reaches_accelerated(
        solve, CASES / "cavity.toml", {"mesh.cells": [cells, cells]}, parameters
    )
