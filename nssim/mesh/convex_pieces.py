"""Cutting polygons into convex pieces that lie inside them."""

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import helper, kernel

_FLAT = 1e-12
"""A triangle with less than this share of its cell's area is round-off."""


@helper
def _turn(points: Floats, a: int, b: int, c: int) -> float:
    """Twice the signed area of a triangle."""
    bx, by = points[b, 0] - points[a, 0], points[b, 1] - points[a, 1]
    cx, cy = points[c, 0] - points[a, 0], points[c, 1] - points[a, 1]
    return bx * cy - by * cx


@helper
def _find_ear(points: Floats, ring: Ints, count: int, flat: float) -> int:
    """A convex vertex whose triangle holds no other vertex; failing that, the straightest."""
    straightest = 0
    least = np.inf
    for i in range(count):
        a, b, c = ring[(i + count - 1) % count], ring[i], ring[(i + 1) % count]
        turn = _turn(points, a, b, c)
        if abs(turn) < least:
            straightest = i
            least = abs(turn)
        empty = turn > flat
        for j in range(2, count - 1):
            if not empty:
                break
            other = ring[(i + j) % count]
            empty = (
                _turn(points, a, b, other) < -flat
                or _turn(points, b, c, other) < -flat
                or _turn(points, c, a, other) < -flat
            )
        if empty:
            return i
    return straightest


@kernel
def _cut_convex(points: Floats, offsets: Ints, vertices: Ints, areas: Floats, out: Ints) -> int:
    """Fill a row of `out` with each piece's cell and four nodes, and count them.

    `vertices` is overwritten.
    """
    written = 0
    for cell in range(len(areas)):
        ring = vertices[offsets[cell] : offsets[cell + 1]]
        count = len(ring)
        flat = _FLAT * areas[cell]
        convex = True
        for i in range(count):
            convex = convex and _turn(points, ring[i - 1], ring[i], ring[(i + 1) % count]) >= -flat
        while count > 2:
            if convex:
                a, b, c, d = ring[0], ring[max(count - 3, 1)], ring[count - 2], ring[count - 1]
                count -= 2
            else:
                ear = _find_ear(points, ring, count, flat)
                a, b, c = ring[(ear + count - 1) % count], ring[ear], ring[(ear + 1) % count]
                d = c
                count -= 1
                for i in range(ear, count):
                    ring[i] = ring[i + 1]
            if _turn(points, a, b, c) + _turn(points, a, c, d) > flat:
                out[written, 0] = cell
                out[written, 1], out[written, 2], out[written, 3], out[written, 4] = a, b, c, d
                written += 1
    return written


def convex_pieces(mesh: Mesh) -> tuple[Ints, Ints]:
    """The cell of each piece, in order, and its (pieces, 4) nodes. A triangle repeats one node.

    Curved sides count as their chords here; `strips` follows them.
    """
    table = np.empty((len(mesh.vertices), 5), dtype=np.int64)
    table = table[: _cut_convex(mesh.points, mesh.offsets, mesh.vertices.copy(), mesh.areas, table)]
    return table[:, 0].copy(), table[:, 1:]
