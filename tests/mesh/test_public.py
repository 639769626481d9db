"""Meshes from other projects, against the facts in their manifest."""

import json
import tomllib

import numpy as np
import pytest
from helpers import ROOT
from typer.testing import CliRunner

from nssim.cli import app
from nssim.mesh.formats import read_mesh

FOLDER = ROOT.parent / "shared/meshes/public"
MANIFEST = (
    tomllib.loads((FOLDER / "manifest.toml").read_text("utf-8"))
    if FOLDER.is_dir()
    else {"absent": {}}
)

pytestmark = pytest.mark.usefixtures("shared")


@pytest.mark.parametrize("name", MANIFEST)
def test_the_facts(name):
    facts = json.loads(CliRunner().invoke(app, ["mesh", str(FOLDER / name), "--json"]).stdout)
    known = MANIFEST[name]
    assert all(facts[key] == known[key] for key in ("cells", "holes", "boundary_edges"))
    assert read_mesh(FOLDER / name, curved=False).area == pytest.approx(known["area"], rel=1e-9)
    for key in ("boundaries", "elementary_curves", "boundaries_in_cell_data"):
        assert known.get(key, {}).items() <= facts["boundaries"].items()


@pytest.mark.parametrize("name", MANIFEST)
def test_a_quadratic_stokes_flow_is_exact(name, solve):
    mesh = read_mesh(FOLDER / name)
    x, y = (
        f"(({axis} - {middle})/{mesh.extent})"
        for axis, middle in zip("xy", mesh.points.mean(0), strict=True)
    )
    exact = {
        "velocity": [f"{x}^2 + 3*{y}^2", f"-2*{x}*{y} + {x}^2"],
        "pressure": f"({x} - 2*{y})/{mesh.extent}",
    }
    case = {
        # Along a curved edge, a quadratic is of too high a degree for the space.
        "mesh": {"file": FOLDER / name, "curved": False},
        "fluid": {"viscosity": 1, "equations": "stokes"},
        "exact": exact,
    }
    history = solve(case).history
    assert history.error_velocity_l2 < 1e-7 * np.sqrt(2 * history.kinetic_energy)
    assert max(history.error_velocity_h1, history.error_pressure_l2) < 1e-7 * np.sqrt(
        2 * history.enstrophy
    )


@pytest.mark.parametrize(
    ("name", "cylinder", "boundary", "diameter"),
    [
        (
            "pyfr_cylinder_order2.msh",
            "wall",
            {"inlet": {"velocity": [1, 0]}, "outlet": {"type": "outflow"}},
            1,
        ),
        ("su2_cylinder_mixed.su2", "Cylinder", {"Farfield": {"velocity": [1, 0]}}, 1),
    ],
)
def test_flow_past_the_cylinder_at_re_20(solve, name, cylinder, boundary, diameter):
    case = {
        "mesh": {"file": FOLDER / name},
        "fluid": {"viscosity": diameter / 20},
        "boundary": boundary,
    }
    history = solve({**case, "output": {"forces": [cylinder]}}).history
    # In an unbounded fluid the drag coefficient is 2.0; the box raises it.
    assert 2.0 < 2 * history[f"force_x_{cylinder}"] / diameter < 2.5
    assert abs(history[f"force_y_{cylinder}"]) < 0.01
