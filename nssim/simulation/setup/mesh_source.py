"""From a case's [mesh] table to a mesh."""

import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from nssim.case.mesh_schema import MeshTable
from nssim.case.scope import Scope
from nssim.mesh import generate
from nssim.mesh.axis import Axis
from nssim.mesh.formats import read_mesh
from nssim.mesh.generate.shapes.notches import notch_outline
from nssim.mesh.generate.shapes.selections import WherePredicate
from nssim.mesh.generate.subdomains.regions import Rectangle
from nssim.mesh.periodic import check_names, snap_periodic_sides, twin_edges
from nssim.mesh.polygons import Mesh
from nssim.mesh.smoothing import smooth_boundaries
from nssim.simulation.checks.budget import ProblemSize, refuse_if_too_large
from nssim.simulation.setup.shapes import holes_of, layers_of, outline_of, rectangle_of, regions_of
from nssim.support import limits
from nssim.support.errors import InputError, naming_file_in_errors


def make_mesh(
    table: MeshTable,
    scope: Scope,
    order: int,
    conditions: Mapping[str, WherePredicate] | None = None,
    default_cells: int | None = None,
) -> Mesh:
    """Read or generate a mesh. One too large for a run at `order` is refused before it is made.

    Args:
        conditions: each boundary's `where`, by name. A generated mesh has a node where one ends.
        default_cells: about how many cells to start from if the table gives no `cells` or `size`.
    """
    if table.file is not None:
        mesh = _from_file(table, Path(table.file))
    elif table.cells is None and table.size is None and default_cells is None:
        raise InputError(
            "mesh: needs 'cells' or 'size' or 'file'. Or add accuracy = 1e-3 as the first line of "
            "the case, and nssim chooses the cells."
        )
    else:
        generator = _structured if table.kind in ("quad", "triangle") else _voronoi
        shared = {
            "periodic": table.periodic or (),
            "layers": layers_of(table, scope),
            "conditions": conditions,
            "regions": regions_of(table, scope),
        }
        mesh = generator(table, scope, order, default_cells or 0, shared)
    pairs = periodic_pairs(table, mesh)
    with naming_file_in_errors("mesh.periodic"):
        mesh = snap_periodic_sides(mesh, pairs)
        for first, second in pairs:
            twin_edges(mesh, first, second)
    return mesh


def periodic_pairs(table: MeshTable, mesh: Mesh) -> list[tuple[str, str]]:
    """The periodic sides by the mesh's own names, which the case may give as tags."""
    if not table.periodic:
        return []

    def known(name: str) -> str:
        return name if name in mesh.boundaries else mesh.aliases.get(name, name)

    pairs = [(known(first), known(second)) for first, second in table.periodic]
    with naming_file_in_errors("mesh.periodic"):
        check_names(pairs, mesh.boundaries)
    return pairs


def _from_file(table: MeshTable, path: Path) -> Mesh:
    with naming_file_in_errors("mesh.file"):
        mesh = read_mesh(path, curved=table.curved is not False)
    with naming_file_in_errors("mesh.smooth"):
        return smooth_boundaries(mesh, table.smooth) if table.smooth else mesh


def _check_count(cells: float, sides: int, order: int, key: str) -> None:
    if cells > limits.CELLS:
        raise InputError(
            f"{key}: asks for {cells:.3g} cells, but the limit is {limits.CELLS:,}. Ask for fewer."
        )
    refuse_if_too_large(ProblemSize.regular(max(cells, 1), sides), order, key)


def _structured(
    table: MeshTable, scope: Scope, order: int, default_cells: int, shared: dict[str, Any]
) -> Mesh:
    rectangle = rectangle_of(table, scope)
    triangles = table.kind == "triangle"
    per_rectangle = 2 if triangles else 1
    nx, ny = _grid(table, scope, rectangle, default_cells / per_rectangle)
    written = table.stretch if isinstance(table.stretch, list) else [table.stretch or 0] * 2
    stretch = scope.numbers(written, "mesh.stretch")
    for value in stretch:
        if not -1 < value < 1:
            raise InputError(f"mesh.stretch: is {value:g}, but must lie between -1 and 1.")
    key = "mesh.size" if table.cells is None else "mesh.cells"
    approve = partial(_check_count, sides=3 if triangles else 4, order=order, key=key)
    approve(float(nx) * ny * per_rectangle)
    return generate.structured(
        rectangle, (nx, ny), triangles=triangles, stretch=stretch, approve=approve, **shared
    )


def _grid(table: MeshTable, scope: Scope, rectangle: Rectangle, default: float) -> list[int]:
    """The numbers of rectangles in x and in y."""
    x0, x1, y0, y1 = rectangle
    lengths = x1 - x0, y1 - y0
    if isinstance(table.cells, list):
        return [scope.whole_number(count, "mesh.cells") for count in table.cells]
    if table.cells is not None:
        raise InputError(
            f'mesh.cells: must be [nx, ny] for kind = "{table.kind}", as in cells = [32, 32].'
        )
    if table.size is None:
        size = math.sqrt(math.prod(lengths) / default)
        return [max(1, round(min(length / size, default))) for length in lengths]
    size = scope.positive(table.size, "mesh.size")
    return [math.ceil(min(length / size, 1e15) * (1 - 1e-9)) for length in lengths]


def _voronoi(
    table: MeshTable, scope: Scope, order: int, default_cells: int, shared: dict[str, Any]
) -> Mesh:
    outline, holes = notch_outline(
        outline_of(table, scope), holes_of(table, scope), Axis(table.axis or "")
    )
    seed = scope.whole_number(table.seed or 0, "mesh.seed", least=0)
    key = "mesh.size" if table.cells is None else "mesh.cells"
    approve = partial(_check_count, sides=6, order=order, key=key)
    generator = partial(generate.voronoi, outline, (), holes, seed=seed, approve=approve, **shared)
    if isinstance(table.cells, list):
        raise InputError(
            'mesh.cells: must be one number for a Voronoi mesh; [nx, ny] goes with kind = "quad".'
        )
    if table.cells is not None:
        cells = scope.whole_number(table.cells, key)
        approve(cells)
        return generator(cells=cells)
    if table.size is None:
        return generator(cells_before_grading=default_cells)
    function = scope.function(table.size, key)
    if not function.steady:
        raise InputError("mesh.size: cannot depend on t. Use x and y only.")
    if function.root.depends:
        return generator(size=function.unchecked)
    return generator(size=scope.positive(table.size, key))
