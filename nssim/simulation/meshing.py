"""From a case's [mesh] table to a mesh."""

import math
from functools import partial
from pathlib import Path

import numpy as np

from nssim.case.schema import MeshTable
from nssim.case.scope import Scope
from nssim.mesh import generate
from nssim.mesh.formats import read_mesh
from nssim.mesh.periodic import snapped, twin_edges
from nssim.mesh.polygons import Mesh
from nssim.simulation.budget import Size, refuse_if_too_large
from nssim.support import limits
from nssim.support.arrays import Floats
from nssim.support.errors import InputError, naming, suggest

Rectangle = tuple[float, float, float, float]


def make_mesh(table: MeshTable, scope: Scope, order: int) -> Mesh:
    """Refuses a mesh on which a run at `order` could not fit in memory, before making it."""
    mesh = _unpaired(table, scope, order)
    pairs = periodic_pairs(table, mesh)
    with naming("mesh.periodic"):
        mesh = snapped(mesh, pairs)
        for first, second in pairs:
            twin_edges(mesh, first, second)
    return mesh


def periodic_pairs(table: MeshTable, mesh: Mesh) -> list[tuple[str, str]]:
    """The periodic sides by the mesh's own names, which the case may give as tags."""
    written = [name for pair in table.periodic or [] for name in pair]
    names = [name if name in mesh.boundaries else mesh.aliases.get(name, name) for name in written]
    _check_paired(names, list(mesh.boundaries))
    return list(zip(names[::2], names[1::2], strict=True))


def _check_paired(names: list[str], boundaries: list[str]) -> None:
    for name in names:
        if name not in boundaries:
            raise InputError(
                f"mesh.periodic: the mesh has no boundary '{name}'. {suggest(name, boundaries)}"
            )
        if names.count(name) > 1:
            raise InputError(f"mesh.periodic: names '{name}' twice. Pair each side with one other.")


def _unpaired(table: MeshTable, scope: Scope, order: int) -> Mesh:
    if table.file is not None:
        with naming("mesh.file"):
            return read_mesh(Path(table.file))
    x0, x1, y0, y1 = scope.numbers(table.rectangle or [0, 1, 0, 1], "mesh.rectangle")
    if not (x0 < x1 and y0 < y1 and 1e-100 < (x1 - x0) * (y1 - y0) < 1e100):
        raise InputError("mesh.rectangle: must be [x0, x1, y0, y1], with x0 < x1 and y0 < y1.")
    if table.kind in ("quad", "triangle"):
        return _structured(table, scope, order, (x0, x1, y0, y1))
    if table.polygon is None:
        outline, names = (
            np.array([[x0, y0], [x1, y0], [x1, y1], [x0, y1]]),
            ["bottom", "right", "top", "left"],
        )
    else:
        outline = np.array(scope.numbers(table.polygon, "mesh.polygon")).reshape(-1, 2)
        names = [f"side{number}" for number in range(1, len(outline) + 1)]
    return _voronoi(table, scope, order, outline, names)


def _check_count(cells: float, sides: int, order: int, key: str) -> None:
    if cells > limits.CELLS:
        raise InputError(
            f"{key}: asks for {cells:.3g} cells, but the limit is {limits.CELLS:,}. Ask for fewer."
        )
    refuse_if_too_large(Size.regular(max(cells, 1), sides), order, key)


def _structured(table: MeshTable, scope: Scope, order: int, rectangle: Rectangle) -> Mesh:
    key = "mesh.size" if table.cells is None else "mesh.cells"
    if table.cells is None:
        size = scope.positive(table.size, key)
        lengths = rectangle[1] - rectangle[0], rectangle[3] - rectangle[2]
        nx, ny = (math.ceil(min(length / size, 1e15) * (1 - 1e-9)) for length in lengths)
    elif isinstance(table.cells, list):
        nx, ny = (scope.whole(count, key) for count in table.cells)
    else:
        raise InputError(
            f'mesh.cells: must be [nx, ny] for kind = "{table.kind}", as in cells = [32, 32].'
        )
    stretch = scope.number(table.stretch or 0, "mesh.stretch")
    if not -1 < stretch < 1:
        raise InputError(f"mesh.stretch: is {stretch:g}, but must lie between -1 and 1.")
    triangles = table.kind == "triangle"
    _check_count(float(nx) * ny * (1 + triangles), 4 - triangles, order, key)
    return generate.structured(rectangle, (nx, ny), triangles=triangles, stretch=stretch)


def _voronoi(table: MeshTable, scope: Scope, order: int, outline: Floats, names: list[str]) -> Mesh:
    holes = []
    for number, hole in enumerate(table.hole or [], 1):
        key = f"mesh.hole[{number}]"
        holes.append(
            generate.Hole(
                name=hole.name or f"hole{number}",
                circle=hole.circle and tuple(scope.numbers(hole.circle, f"{key}.circle")),
                polygon=None
                if hole.polygon is None
                else np.array(scope.numbers(hole.polygon, f"{key}.polygon")),
                size=None if hole.size is None else scope.positive(hole.size, f"{key}.size"),
            )
        )
    seed = scope.whole(table.seed or 0, "mesh.seed", least=0)
    if isinstance(table.cells, list):
        raise InputError(
            'mesh.cells: must be one number for a Voronoi mesh; [nx, ny] goes with kind = "quad".'
        )
    if table.cells is not None:
        cells = scope.whole(table.cells, "mesh.cells")
        _check_count(cells, 6, order, "mesh.cells")
        return generate.voronoi(outline, names, holes, cells=cells, seed=seed)
    function = scope.function(table.size, "mesh.size")
    if not function.steady:
        raise InputError("mesh.size: cannot depend on t. Use x and y only.")
    size = function.unchecked if function.root.depends else scope.positive(table.size, "mesh.size")
    approve = partial(_check_count, sides=6, order=order, key="mesh.size")
    return generate.voronoi(outline, names, holes, size=size, seed=seed, approve=approve)
