"""Airfoils and flat plates drawn at random, which default settings have to solve."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

import nssim
from benchmarks.measuring import scratch, show
from nssim.mesh.formats import write_mesh
from nssim.mesh.generate import structured
from nssim.mesh.polygons import Mesh

_ORDERS = (2, 2, 2, 3, 3, 4, 5, 6)
_SLIP = {"type": "slip"}
_OUTFLOW = {"type": "outflow"}
_ROOT = "abs(cos(pi*s))"
_NACA = f"0.2969*{_ROOT} - 0.126*{_ROOT}^2 - 0.3516*{_ROOT}^4 + 0.2843*{_ROOT}^6 - 0.1036*{_ROOT}^8"


def airfoil(chance: np.random.Generator) -> dict[str, Any]:
    """A symmetric NACA section at Re 100 to 1,000 and up to 6 degrees."""
    thickness = chance.choice([0.08, 0.12, 0.15])
    wing = {
        "name": "body",
        "curve": ["cos(pi*s)^2", f"{5 * thickness}*sign(0.5 - s)*({_NACA})"],
        "rotate": -round(chance.uniform(0, 6), 1),
    }
    mesh = {
        "rectangle": [-4, 8, -4, 4],
        "size": float(chance.choice([1, 1.5, 2])),
        "seed": int(chance.integers(100)),
        "hole": [wing],
        "layer": [{"on": "body", "first": float(chance.choice([0.002, 0.004, 0.01]))}],
    }
    boundary = {"left": {"velocity": [1, 0]}, "top": _SLIP, "bottom": _SLIP, "right": _OUTFLOW}
    reynolds = round(10 ** chance.uniform(2, 3))
    return {"mesh": mesh, "fluid": {"reynolds": reynolds}, "boundary": boundary}


def _graded(chance: np.random.Generator, first: float, triangles: bool, folder: Path) -> Path:
    edge = 10 ** chance.uniform(-2.5, -1.7)
    ahead = np.geomspace(edge, 0.3, chance.integers(5, 10))
    x = np.array([*-ahead[::-1], 0, *np.geomspace(edge, 1, chance.integers(10, 20))])
    y = np.array([0, *np.geomspace(first, 0.3, chance.integers(12, 20))])
    counts = len(x) - 1, len(y) - 1
    grid = structured((0, counts[0], 0, counts[1]), counts, triangles=triangles)
    columns, rows = grid.points.round().astype(int).T
    points = np.column_stack([x[columns], y[rows]])
    write_mesh(Mesh(points, grid.offsets, grid.vertices, grid.labels), folder / "plate.nc")
    return folder / "plate.nc"


def plate(chance: np.random.Generator, folder: Path) -> dict[str, Any]:
    """A unit plate at Re 1e3 to 1e6, on graded quadrangles, triangles or Voronoi cells."""
    reynolds = round(10 ** chance.uniform(3, 6))
    first = chance.uniform(0.05, 0.3) / np.sqrt(reynolds)
    kind = chance.choice(["quad", "triangle", "voronoi"])
    mesh: dict[str, Any] = {
        "rectangle": [-0.3, 1, 0, 0.3],
        "size": 0.1,
        "seed": int(chance.integers(100)),
        "layer": [{"on": "body", "first": first}],
    }
    if kind != "voronoi":
        mesh = {"file": _graded(chance, first, kind == "triangle", folder)}
    boundary = {
        "left": {"velocity": [1, 0]},
        "ahead": {"where": "y < 1e-12 and x < 0", **_SLIP},
        "body": {"where": "y < 1e-12 and x > 0"},
        "top": _OUTFLOW,
        "right": _OUTFLOW,
    }
    return {"mesh": mesh, "fluid": {"reynolds": reynolds}, "boundary": boundary}


def drawn(seed: int, folder: Path) -> dict[str, Any]:
    """Even seeds are airfoils, and odd ones plates."""
    chance = np.random.default_rng(seed)
    tables = plate(chance, folder) if seed % 2 else airfoil(chance)
    order = int(chance.choice(_ORDERS))
    return tables | {"solver": {"order": order}, "output": {"forces": ["body"]}}


def drag_over_a_plates(result: nssim.Result) -> float:
    """The drag over that of one side of a flat plate, after Blasius with Imai's second term."""
    viscosity = result.history.attrs["viscosity"]
    return result.history.force_x_body.item() / (0.664 * viscosity**0.5 + 1.163 * viscosity)


def hundred_airfoils_and_plates() -> None:
    verdicts: Counter[str] = Counter()
    errors = []
    with scratch() as folder:
        for seed in range(100):
            try:
                case = nssim.Case(**drawn(seed, folder))
                result = nssim.run(case, folder / "run", overwrite=True, quiet=True)
            except nssim.SolverError:
                verdicts["Failed"] += 1
                continue
            verdicts[
                "With more damping" if "stalled" in result.history.attrs["warnings"] else "Solved"
            ] += 1
            errors += [abs(drag_over_a_plates(result) - 1)] * (seed % 2)
    row: dict[str, Any] = {
        name: verdicts[name] for name in ("Solved", "With more damping", "Failed")
    }
    row |= {"Plates' median error of drag": np.median(errors), "Largest": max(errors)}
    show("100 airfoils and plates", [row])
