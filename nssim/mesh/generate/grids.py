"""Structured meshes of a rectangle."""

from collections.abc import Sequence

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.support import limits
from nssim.support.arrays import Floats
from nssim.support.errors import InputError


def _ticks(low: float, high: float, count: int, stretch: float) -> Floats:
    even = np.arange(count + 1) / count
    ticks = low + (high - low) * (even - stretch * np.sin(2 * np.pi * even) / (2 * np.pi))
    ticks[-1] = high
    if not (np.diff(ticks) > 0).all():
        raise InputError(
            f"mesh.cells: {count} cells between {low!r} and {high!r} are thinner than the round-off of their "
            "coordinates. Use fewer cells or less stretch, or move the rectangle towards the origin."
        )
    return ticks


def structured(
    rectangle: Sequence[float], cells: Sequence[int], *, triangles: bool, stretch: float = 0
) -> Mesh:
    """`cells` = (nx, ny) rectangles on `rectangle` = (x0, x1, y0, y1), each cut in two if `triangles`.

    `stretch` moves the grid line at the fraction s of a side to s - stretch sin(2 pi s) / (2 pi).
    """
    x0, x1, y0, y1 = map(float, rectangle)
    if not (0 < x1 - x0 < np.inf and 0 < y1 - y0 < np.inf):
        raise InputError(
            f"mesh.rectangle: {[x0, x1, y0, y1]} has no area. Give finite [x0, x1, y0, y1] with x0 < x1 and y0 < y1."
        )
    if not all(1 <= count < np.inf and count == int(count) for count in cells):
        raise InputError(
            f"mesh.cells: {list(cells)} is not a grid. Give two whole numbers of at least 1."
        )
    nx, ny = map(int, cells)
    if (total := nx * ny * (2 if triangles else 1)) > limits.CELLS:
        raise InputError(
            f"mesh.cells: {total:,} cells exceed the limit of {limits.CELLS:,}. Use fewer."
        )
    if not -1 <= stretch <= 1:
        raise InputError(
            f"mesh.stretch: {stretch} would fold the grid. Give a number from -1 to 1."
        )
    x, y = np.meshgrid(_ticks(x0, x1, nx, stretch), _ticks(y0, y1, ny, stretch))
    node = np.arange(x.size).reshape(x.shape)
    a, b, c, d = node[:-1, :-1], node[:-1, 1:], node[1:, 1:], node[1:, :-1]
    vertices = np.stack([a, b, c, a, c, d] if triangles else [a, b, c, d], axis=-1).ravel()
    sides = {"left": node[::-1, 0], "right": node[:, -1], "bottom": node[0], "top": node[-1, ::-1]}
    return Mesh(
        np.column_stack([x.ravel(), y.ravel()]),
        np.arange(total + 1) * (3 if triangles else 4),
        vertices,
        {name: np.column_stack([run[:-1], run[1:]]) for name, run in sides.items()},
    )
