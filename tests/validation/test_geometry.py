"""Curved walls, outlines from files and boundary layers, against published values."""

import numpy as np
import pytest
from helpers import CASES

from benchmarks import published

pytestmark = pytest.mark.validation
STREAM = {"left": {"velocity": [1, 0]}, "right": {"type": "outflow"}, "top": {"type": "slip"}}


def test_a_curved_cylinder_gives_seven_digits(solve):
    finer = {"solver.order": 7, "mesh.hole.cylinder.size": 0.02}
    history = solve(CASES / "cylinder_steady.toml", finer).history
    assert history.attrs["cells"] < 150
    assert 500 * history.force_x_cylinder == pytest.approx(published.STEADY["drag"], rel=1e-7)
    assert 500 * history.force_y_cylinder == pytest.approx(published.STEADY["lift"], rel=1e-5)


def write_naca_0012(path):
    x = (1 + np.cos(np.linspace(0, 2 * np.pi, 129))) / 2
    half = 0.6 * (0.2969 * x**0.5 - 0.126 * x - 0.3516 * x**2 + 0.2843 * x**3 - 0.1036 * x**4)
    y = np.where(np.arange(len(x)) <= 64, half, -half)
    np.savetxt(path, np.column_stack([x, y]), "%.6f", header="NACA 0012", comments="")


def test_an_airfoil_from_a_file_with_layers(solve, tmp_path):
    write_naca_0012(tmp_path / "wing.dat")
    case = {
        "mesh": {
            "rectangle": [-15, 15, -15, 15],
            "size": "where(x > 0, min(4, 0.06 + 0.05*x + 0.3*abs(y)), 4)",
            "hole": [{"name": "wing", "file": str(tmp_path / "wing.dat")}],
            "layer": [{"on": "wing", "first": 4e-3}],
        },
        "fluid": {"reynolds": 1000},
        "boundary": STREAM | {"bottom": {"type": "slip"}},
        "output": {"forces": ["wing"], "reference": {"speed": 1, "length": 1}},
    }
    history = solve(case).history
    print("drag:", history.drag_wing.item(), "on", history.attrs["cells"], "cells")
    assert history.drag_wing.item() == pytest.approx(published.NACA_0012_DRAG, rel=0.03)


def test_a_flat_plate_with_layers_in_a_voronoi_mesh(solve):
    plate, ahead = "y < 1e-9 and x > 0", "y < 1e-9 and x < 0"
    case = {
        "mesh": {
            "rectangle": [-0.5, 1, 0, 0.5],
            "size": 0.1,
            "layer": [{"on": "plate", "first": 2e-4}],
        },
        "fluid": {"reynolds": 1e5},
        "boundary": STREAM | {"plate": {"where": plate}, "ahead": {"where": ahead, "type": "slip"}},
        "output": {"forces": ["plate"]},
    }
    history = solve(case).history
    print("drag over Blasius':", ratio := history.force_x_plate.item() / (0.664 / 1e5**0.5))
    assert ratio == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("first", "order"), [(1e-3, 5), (1e-4, 3)])
def test_very_thin_layers_on_a_curve_change_neither_the_drag_nor_the_effort(solve, first, order):
    mesh = {
        "rectangle": [-4, 8, -4, 4],
        "size": 1,
        "hole": [{"name": "post", "circle": [0, 0, 0.5], "size": 0.15}],
    }
    case = {
        "mesh": mesh,
        "fluid": {"reynolds": 20},
        "boundary": STREAM | {"bottom": {"type": "slip"}},
        "output": {"forces": ["post"]},
    }
    plain = solve(case, {"solver.order": 5}).history
    layers = [{"on": "post", "first": first}]
    layered = solve(case, {"solver.order": order, "mesh.layer": layers}).history
    assert layered.force_x_post.item() == pytest.approx(plain.force_x_post.item(), rel=1e-4)
    assert layered.iterations.item() < 2 * plain.iterations.item()
