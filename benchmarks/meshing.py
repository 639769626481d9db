"""The time to generate a mesh, against its size and against the time to solve on it."""

import math
from typing import Any

import numpy as np

from benchmarks.measuring import OUTPUT, seconds, show
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.mesh.polygons import Mesh
from nssim.simulation.setup.mesh_source import make_mesh


def posts(count: int, cells: int | None = None, **more: Any) -> Case:
    """Stokes flow through a square of `count` jittered discs, which fill a fifth of it."""
    side = math.isqrt(count)
    centres = np.indices((side, side)).reshape(2, -1).T + 0.5
    centres += np.random.default_rng(0).uniform(-0.15, 0.15, centres.shape)
    circles = np.column_stack([centres, np.full(len(centres), 0.25)])
    amount = {"size": 0.5} if cells is None else {"cells": cells}
    hole = {"name": "posts", "circles": circles}
    return Case(
        mesh={"rectangle": [0, side, 0, side], "hole": hole, **amount, **more},
        fluid={"viscosity": 1, "equations": "stokes"},
        boundary={"left": {"pressure": 1}, "right": {"pressure": 0}},
    )


def _mesh(case: Case) -> Mesh:
    return make_mesh(case.mesh, Scope(case), 2)


def _row(name: str, case: Case) -> dict[str, Any]:
    import nssim

    made: list[Mesh] = []
    meshing = seconds(lambda: made.append(_mesh(case)))
    whole = seconds(lambda: nssim.run(case, OUTPUT / "run", overwrite=True, quiet=True))
    return {
        "Mesh": name,
        "Cells": made[0].cells,
        "Meshing (s)": meshing,
        "A cell (µs)": 1e6 * meshing / made[0].cells,
        "Rest of the run (s)": whole - meshing,
    }


def generating() -> None:
    _row("Warming up", posts(4))
    layer = {"on": "posts", "first": 0.02, "growth": 2}
    rows = [_row(f"{count} holes", posts(count)) for count in (25, 100, 400)]
    rows += [_row(f"{count} holes, layers", posts(count, layer=layer)) for count in (25, 100, 400)]
    rows += [_row(f"{count} holes", posts(count, 250 * count)) for count in (25, 100, 400)]
    show("Generating a Voronoi mesh, and solving on it at order 2", rows)
