"""Structured meshes of a rectangle."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons, Frame, Knots
from nssim.mesh.generate.grid_regions import GridRegions
from nssim.mesh.generate.plane import Points, as_pairs
from nssim.mesh.generate.shapes.periodic_pieces import with_twins
from nssim.mesh.generate.shapes.pieces import Contour, lines
from nssim.mesh.generate.shapes.selections import (
    WherePredicate,
    cuts_of,
    select_stretches,
    with_cuts,
)
from nssim.mesh.generate.subdomains.regions import Region
from nssim.mesh.generate.wall_layers.layers import Layer, layer_numbers
from nssim.mesh.polygons import Mesh
from nssim.support import limits
from nssim.support.arrays import Bools, Floats
from nssim.support.errors import InputError, naming_file_in_errors

SIDES = ("bottom", "right", "top", "left")
"""The sides of a rectangle, anticlockwise. Side i runs along the axis i % 2."""

_ON_A_LINE = 1e-5
"""A cut within this share of a cell of a grid line counts as on it."""

_LINES_MOVED = 3
"""So many cells on either side of a cut share the shift of its grid line."""

_GROWTH_FROM_AN_END = 1.5
"""The growth of the cells along a wall, away from where its layers end."""


def structured(
    rectangle: Sequence[float],
    cells: Sequence[int],
    *,
    triangles: bool,
    stretch: float | Sequence[float] = 0,
    approve: Callable[[float], None] = lambda cells: None,
    periodic: Sequence[tuple[str, str]] = (),
    layers: Sequence[Layer] = (),
    conditions: Mapping[str, WherePredicate] | None = None,
    regions: Sequence[Region] = (),
) -> Mesh:
    """`cells` = (nx, ny) rectangles on `rectangle` = (x0, x1, y0, y1), halved if `triangles`.

    `stretch`, for both directions or for each, moves the grid line at the fraction s of a side to
    s - stretch sin(2 pi s) / (2 pi). The other arguments are as for `voronoi`, but `regions` must
    be rectangles along the axes.
    """
    x0, x1, y0, y1 = map(float, rectangle)
    if not (0 < x1 - x0 < np.inf and 0 < y1 - y0 < np.inf):
        raise InputError(
            f"mesh.rectangle: {[x0, x1, y0, y1]} has no area. Give finite [x0, x1, y0, y1] with "
            "x0 < x1 and y0 < y1."
        )
    if not all(1 <= count < np.inf and count == int(count) for count in cells):
        raise InputError(
            f"mesh.cells: {list(cells)} is not a grid. Give two whole numbers of at least 1."
        )
    if not (np.abs(stretch) <= 1).all():
        raise InputError(
            f"mesh.stretch: {stretch} would fold the grid. Give a number from -1 to 1."
        )
    nx, ny = map(int, cells)
    per_rectangle = 2 if triangles else 1
    _check_count(nx * ny * per_rectangle, "mesh.cells")
    along_x, along_y = np.broadcast_to(stretch, 2)
    ticks = [_ticks(x0, x1, nx, along_x), _ticks(y0, y1, ny, along_y)]
    grid_regions = GridRegions(regions, ticks)
    if layers or conditions or regions:
        ticks = _adapt_lines(ticks, periodic, layers, conditions or {}, grid_regions)
    total = (len(ticks[0]) - 1) * (len(ticks[1]) - 1) * per_rectangle
    _check_count(total, "mesh.region" if regions and not layers else "mesh.layer")
    approve(total)

    x, y = np.meshgrid(*ticks)
    node = np.arange(x.size).reshape(x.shape)
    a, b, c, d = node[:-1, :-1], node[:-1, 1:], node[1:, 1:], node[1:, :-1]
    vertices = np.stack([a, b, c, a, c, d] if triangles else [a, b, c, d], axis=-1).ravel()
    sides = {"left": node[::-1, 0], "right": node[:, -1], "bottom": node[0], "top": node[-1, ::-1]}
    return Mesh(
        np.column_stack([x.ravel(), y.ravel()]),
        np.arange(total + 1) * (3 if triangles else 4),
        vertices,
        {name: np.column_stack([run[:-1], run[1:]]) for name, run in sides.items()},
        regions=grid_regions.cells(ticks, per_rectangle),
    )


def _check_count(cells: int, key: str) -> None:
    if cells > limits.CELLS:
        raise InputError(f"{key}: {cells:,} cells exceed the limit of {limits.CELLS:,}. Use fewer.")


def _ticks(low: float, high: float, count: int, stretch: float) -> Floats:
    even = np.arange(count + 1) / count
    ticks = low + (high - low) * (even - stretch * np.sin(2 * np.pi * even) / (2 * np.pi))
    ticks[-1] = high
    if not (np.diff(ticks) > 0).all():
        raise InputError(
            f"mesh.cells: {count} cells between {low!r} and {high!r} are thinner than the "
            "round-off of their coordinates. Use fewer cells or less stretch, or move the "
            "rectangle towards the origin."
        )
    return ticks


def _adapt_lines(
    ticks: list[Floats],
    periodic: Sequence[tuple[str, str]],
    layers: Sequence[Layer],
    conditions: Mapping[str, WherePredicate],
    grid_regions: GridRegions,
) -> list[Floats]:
    """The grid lines in x and y, with layers, and a line where each region or condition ends."""
    corners = ticks[0][[0, -1, -1, 0, 0]] + 1j * ticks[1][[0, 0, -1, -1, 0]]
    frame = Frame.around(corners)
    labels = {name: np.array([side]) for side, name in enumerate(SIDES)}
    with naming_file_in_errors("mesh.periodic"):
        contour = with_twins(Contour(lines(SIDES, corners), np.zeros(4, int), labels), periodic)
    for layer in layers:
        layer.check(frame)
    widest = max(np.diff(along).max() for along in ticks)

    def width(points: Points) -> Floats:
        return np.full(len(points), widest)

    selections = {
        name: select_stretches(contour, condition, frame.extent, width)
        for name, condition in conditions.items()
    }
    knots = with_cuts(Knots.of(contour), *cuts_of(selections.values(), contour, frame.extent))
    boundary = BoundaryPolygons.through(frame, contour, knots)
    numbers = layer_numbers(
        boundary, layers, selections, [region.name for region in grid_regions.regions]
    )

    def thinnest(segments: Bools) -> Layer | None:
        found = [layers[number] for number in numbers[segments] if number >= 0]
        return min(found, key=lambda layer: layer.first, default=None)

    adapted = []
    for axis, (low_side, high_side) in enumerate([(3, 1), (0, 2)]):
        along = _with_layers(
            ticks[axis], thinnest(knots.piece == low_side), thinnest(knots.piece == high_side)
        )
        cuts = np.flatnonzero((knots.parameter > 0) & (knots.piece % 2 == axis))
        sides = grid_regions.sides(axis)
        positions = np.append(sides, as_pairs(boundary.actual[cuts])[:, axis])
        along, pins = _pin_lines(along, positions, len(sides))
        places = along[pins]
        along = grid_regions.grade_lines(axis, along, places)
        pins = np.searchsorted(along, places).tolist()
        ends = {}
        for cut, pin in zip(cuts, pins[len(sides) :], strict=True):
            if (numbers[cut - 1] < 0) != (numbers[cut] < 0):
                layer = layers[max(numbers[cut - 1], numbers[cut])]
                first = float(layer.width_at_end(along[pin + 1] - along[pin]))
                ends[pin] = Layer((), first, _GROWTH_FROM_AN_END)
        before, after = (
            ends | found for found in _layers_beside(grid_regions, axis, along, layers)
        )
        parts = [
            _with_layers(along[start : stop + 1], after.get(start), before.get(stop))[:-1]
            for start, stop in pairwise(sorted({0, *pins, len(along) - 1}))
        ]
        adapted.append(np.concatenate([*parts, along[-1:]]))
    return adapted


def _layers_beside(
    grid_regions: GridRegions, axis: int, ticks: Floats, layers: Sequence[Layer]
) -> list[dict[int, Layer]]:
    """The layers of regions that lie before a grid line, and those after it, by line number."""
    found: list[dict[int, Layer]] = [{}, {}]
    for layer in sorted(layers, key=lambda layer: -layer.first):
        for region, box in zip(grid_regions.regions, grid_regions.boxes, strict=True):
            if region.name in layer.on and (np.diff(box) > 0).all():
                for side, line in zip(found, np.searchsorted(ticks, box[axis]), strict=True):
                    side[int(line)] = layer
    return found


def _pin_lines(ticks: Floats, positions: Floats, exact: int) -> tuple[Floats, list[int]]:
    """The grid lines with one moved to each position, or else added there; and their numbers.

    The first `exact` positions are met to the last bit.
    """
    pinned = [ticks[0], ticks[-1]]
    for count, position in enumerate(positions):
        numbers = np.arange(len(ticks))
        index = float(np.interp(position, ticks, numbers))
        nearest = round(index)
        taken = np.searchsorted(ticks, pinned)
        if position == ticks[nearest] or (count >= exact and abs(index - nearest) < _ON_A_LINE):
            position = ticks[nearest]
        elif nearest in taken:
            ticks = np.insert(ticks, int(index) + 1, position)
        else:
            low = max(nearest - _LINES_MOVED, taken[taken < nearest].max())
            high = min(nearest + _LINES_MOVED, taken[taken > nearest].min())
            shifts = np.interp(numbers, [low, nearest, high], [0, index - nearest, 0])
            ticks = np.interp(numbers + shifts, numbers, ticks)
            ticks[nearest] = position
        pinned.append(position)
    return ticks, np.searchsorted(ticks, pinned[2:]).tolist()


def _with_layers(ticks: Floats, at_start: Layer | None, at_end: Layer | None) -> Floats:
    """The grid lines with layers at either end, which grow until they are as wide as the cells."""
    room = (ticks[-1] - ticks[0]) / (2 if at_start and at_end else 1)
    low = ticks[0] + _layer_lines(ticks - ticks[0], at_start, room)
    high = ticks[-1] - _layer_lines(ticks[-1] - ticks[::-1], at_end, room)
    if len(low) == len(high) == 1:
        return ticks
    numbers = np.arange(len(ticks))
    first, last = np.interp([low[-1], high[-1]], ticks, numbers)
    between = np.linspace(first, last, max(1, round(last - first)) + 1)[1:-1]
    return np.concatenate([low, np.interp(between, numbers, ticks), high[::-1]])


def _layer_lines(distances: Floats, layer: Layer | None, room: float) -> Floats:
    """The layers' lines, from 0, as long as they are closer together than `distances`."""
    if layer is None:
        return np.zeros(1)
    count = max(int(layer.count(room) - 0.5), 0)
    _check_count(count, layer.key)
    levels = np.append(0, layer.levels(count))
    present = np.diff(distances)[np.searchsorted(distances, levels[:-1], side="right") - 1]
    thinner = np.append(np.diff(levels) < present, False)
    return levels[: thinner.argmin() + 1]
