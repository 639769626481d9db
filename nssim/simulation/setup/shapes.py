"""From the tables of a case's [mesh] to the outline, holes, regions and layers to generate."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from nssim.case.mesh_schema import MeshRegionTable, MeshTable, ShapeTable, SideTable
from nssim.case.scope import Scope
from nssim.mesh.generate import Hole, Layer, Outline, Region
from nssim.mesh.generate.grids import SIDES
from nssim.mesh.generate.plane import as_points, direction
from nssim.mesh.generate.shapes.formula_curves import formula_pieces
from nssim.mesh.generate.shapes.outlines import checked_circle, join_sides, polygon_pieces
from nssim.mesh.generate.shapes.pieces import Piece, arc, lines
from nssim.mesh.generate.shapes.point_files import read_circles, read_loops
from nssim.mesh.generate.shapes.splines import spline_pieces
from nssim.mesh.generate.subdomains.regions import Rectangle, rectangle_pieces
from nssim.support.errors import InputError, naming_file_in_errors


def rectangle_of(table: MeshTable, scope: Scope) -> Rectangle:
    return _rectangle(table.rectangle or [0, 1, 0, 1], "mesh.rectangle", scope)


def _rectangle(written: Any, key: str, scope: Scope) -> Rectangle:
    x0, x1, y0, y1 = scope.numbers(written, key)
    if not (x0 < x1 and y0 < y1 and 1e-100 < (x1 - x0) * (y1 - y0) < 1e100):
        raise InputError(f"{key}: must be [x0, x1, y0, y1], with x0 < x1 and y0 < y1.")
    return x0, x1, y0, y1


def outline_of(table: MeshTable, scope: Scope) -> Outline:
    if table.circle is not None:
        return Outline("mesh.circle", circle=tuple(scope.numbers(table.circle, "mesh.circle")))
    if table.polygon is not None:
        vertices = np.array(scope.numbers(table.polygon, "mesh.polygon")).reshape(-1, 2)
        return Outline.of_polygon(vertices, [f"side{n + 1}" for n in range(len(vertices))])
    if table.side is not None:
        sides = [_side(side, number, scope) for number, side in enumerate(table.side, 1)]
        with naming_file_in_errors("mesh.side"):
            return Outline("mesh.side", join_sides(sides))
    x0, x1, y0, y1 = rectangle_of(table, scope)
    corners = np.array([x0, x1, x1, x0, x0]) + 1j * np.array([y0, y0, y1, y1, y0])
    return Outline("mesh.rectangle", lines(SIDES, corners))


def _side(table: SideTable, number: int, scope: Scope) -> list[Piece]:
    key = f"mesh.side[{number}]"
    name = table.name or f"side{number}"
    if table.curve is not None:
        return _curve(name, table.curve, f"{key}.curve", scope)
    if table.arc is not None:
        x, y, radius, first, last = scope.numbers(table.arc, f"{key}.arc")
        if not (0 < radius < 1e150 and 0 < abs(last - first) <= 360):
            raise InputError(
                f"{key}.arc: must be [x, y, radius, from, to], with a positive radius and two "
                "angles in degrees that differ, by at most 360."
            )
        return [arc(name, complex(x, y), radius, first, last)]
    points = as_points(np.array(scope.numbers(table.line or [], f"{key}.line")).reshape(-1, 2))
    steps = np.abs(np.diff(points))
    if not steps.any():
        raise InputError(f"{key}.line: has no length. Give two or more different points [x, y].")
    points = points[np.append(True, steps > 1e-13 * steps.sum())]
    return lines([name] * (len(points) - 1), points)


def _curve(name: str, formulas: Sequence[Any], key: str, scope: Scope) -> list[Piece]:
    x, y = (scope.curve(formula, key) for formula in formulas)
    with naming_file_in_errors(key):
        return formula_pieces(name, lambda s: x(s) + 1j * y(s))


def holes_of(table: MeshTable, scope: Scope) -> list[Hole]:
    return [
        hole
        for number, shape in enumerate(table.hole or [], 1)
        for hole in _placed(shape, shape.name or f"hole{number}", f"mesh.hole[{number}]", scope)
    ]


def regions_of(table: MeshTable, scope: Scope) -> list[Region]:
    return [
        Region(shape.name, placed.pieces or (), placed.circle, placed.size, str(placed.key))
        for number, shape in enumerate(table.region or [], 1)
        for placed in _placed(shape, shape.name, f"mesh.region[{number}]", scope)
    ]


def _placed(table: ShapeTable, name: str, key: str, scope: Scope) -> list[Hole]:
    """The shapes of one table, scaled, turned and moved."""
    called = f"{key} ('{name}')"
    size = None if table.size is None else scope.positive(table.size, f"{key}.size")
    scale = 1 if table.scale is None else scope.positive(table.scale, f"{key}.scale")
    angle = scope.number(table.rotate or 0, f"{key}.rotate") % 360
    factor = scale * complex(direction(angle))
    shift = complex(*scope.numbers(table.at or [0, 0], f"{key}.at"))

    if table.circle is None and table.circles is None:
        return [
            Hole(
                name,
                size=size,
                pieces=[piece.moved(factor, shift) for piece in loop],
                key=called + which,
            )
            for which, loop in _loops(table, name, key, scope).items()
        ]
    holes = []
    for which, circle in _circles(table, key, scope).items():
        with naming_file_in_errors(called + which):
            centre, radius = checked_circle(circle)
        centre = centre * factor + shift
        moved = (centre.real, centre.imag, scale * radius)
        holes.append(Hole(name, moved, size=size, key=called + which))
    return holes


def _circles(table: ShapeTable, key: str, scope: Scope) -> dict[str, Any]:
    """Each [x, y, radius], by the words with which a message points to it."""
    if table.circle is not None:
        return {"": scope.numbers(table.circle, f"{key}.circle")}
    if isinstance(table.circles, str):
        with naming_file_in_errors(f"{key}.circles"):
            values, numbers = read_circles(Path(table.circles))
        return {
            f", line {line} of {table.circles}": circle
            for line, circle in zip(numbers, values.tolist(), strict=True)
        }
    circles = scope.numbers(table.circles or [], f"{key}.circles")
    return {f", circle {number}": circle for number, circle in enumerate(circles, 1)}


def _loops(table: ShapeTable, name: str, key: str, scope: Scope) -> dict[str, list[Piece]]:
    """Each closed loop, by the words with which a message points to it."""
    if isinstance(table, MeshRegionTable) and table.rectangle is not None:
        return {"": rectangle_pieces(name, _rectangle(table.rectangle, f"{key}.rectangle", scope))}
    if table.file is not None:
        with naming_file_in_errors(f"{key}.file"), naming_file_in_errors(table.file):
            loops = [spline_pieces(name, points) for points in read_loops(Path(table.file))]
        if len(loops) == 1:
            return {f": {table.file}": loops[0]}
        return {f", element {number} of {table.file}": loop for number, loop in enumerate(loops, 1)}
    if table.curve is not None:
        pieces = _curve(name, table.curve, f"{key}.curve", scope)
        with naming_file_in_errors(f"{key}.curve"):
            return {"": join_sides([pieces])}
    vertices = scope.numbers(table.polygon or [], f"{key}.polygon")
    with naming_file_in_errors(f"{key} ('{name}')"):
        return {"": polygon_pieces(vertices, name)}


def layers_of(table: MeshTable, scope: Scope) -> list[Layer]:
    layers = []
    for number, layer in enumerate(table.layer or [], 1):
        key = f"mesh.layer[{number}]"
        first = scope.positive(layer.first, f"{key}.first")
        growth = (
            Layer.growth if layer.growth is None else scope.number(layer.growth, f"{key}.growth")
        )
        layers.append(Layer(tuple(layer.on), first, growth, key))
    return layers
