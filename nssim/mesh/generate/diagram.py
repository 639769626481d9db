"""The Voronoi diagram of some seeds, and the path of a boundary through it.

It is stored as its dual, the Delaunay triangulation: half-edges 3t, 3t + 1 and 3t + 2 run anticlockwise round
triangle t. Lloyd's iteration needs a new one at every step, for which Qhull is some twenty times too slow.
"""

from typing import NamedTuple

import numpy as np

from nssim.mesh.generate.domain import Boundary
from nssim.mesh.generate.plane import Points, cross, dot
from nssim.support.arrays import Floats, Ints
from nssim.support.compiled import kernel

_FAR_SEEDS = np.array([-5.1 - 3.2j, 5.3 - 3.1j, 0.1 + 6.2j])


class Degenerate(Exception):
    """Round-off or a coincidence spoilt the cells; slightly different seeds will do."""


@kernel
def _triangulate(seeds: Points, order: Ints, tail: Ints, twin: Ints, stack: Ints) -> bool:
    """Insert seeds one by one into the triangle of the last three, flipping edges that are not Delaunay."""
    for k in range(3):
        tail[k], twin[k] = len(order) + k, -1
    used, at = 3, 0
    for new in order:
        point, passed, steps = seeds[new], 0, 0
        while passed < 3:
            after = at + 1 if at % 3 < 2 else at - 2
            if cross(seeds[tail[at]] - point, seeds[tail[after]] - point) < 0:
                at, passed, steps = twin[at], 0, steps + 1
                if at < 0 or steps > used:
                    return False
                after = at + 1 if at % 3 < 2 else at - 2
            at, passed = after, passed + 1
        # Every triangle at the new seed has its far side first, and the seed as its last vertex.
        at -= at % 3
        a, b, c, second, third = tail[at], tail[at + 1], tail[at + 2], twin[at + 1], twin[at + 2]
        tail[at + 2], tail[used], tail[used + 1], tail[used + 2] = new, b, c, new
        tail[used + 3], tail[used + 4], tail[used + 5] = c, a, new
        twin[used], twin[used + 3] = second, third
        if second >= 0:
            twin[second] = used
        if third >= 0:
            twin[third] = used + 3
        twin[at + 1], twin[used + 2], twin[used + 1] = used + 2, at + 1, used + 5
        twin[used + 5], twin[used + 4], twin[at + 2] = used + 1, at + 2, used + 4
        stack[0], stack[1], stack[2], waiting = at, used, used + 3, 3
        used += 6
        while waiting:
            waiting -= 1
            near = stack[waiting]
            across = twin[near]
            if across < 0:
                continue
            far = across - across % 3
            after = across + 1 if across < far + 2 else far
            before = across - 1 if across > far else far + 2
            b, c = tail[near + 1], tail[before]
            u, v, w = seeds[tail[near]] - point, seeds[c] - point, seeds[b] - point
            if dot(u, u) * cross(v, w) + dot(v, v) * cross(w, u) + dot(w, w) * cross(u, v) <= 0:
                continue
            first, second, third = twin[after], twin[before], twin[near + 1]
            tail[near + 1], tail[far], tail[far + 1], tail[far + 2] = c, c, b, new
            twin[near], twin[far], twin[far + 1], twin[third] = first, second, third, far + 1
            twin[near + 1], twin[far + 2] = far + 2, near + 1
            if first >= 0:
                twin[first] = near
            if second >= 0:
                twin[second] = far
            stack[waiting], stack[waiting + 1] = near, far
            waiting += 2
    return True


@kernel
def _dual(
    seeds: Points, tail: Ints, twin: Ints, leaving: Ints, turn: Ints, centres: Points
) -> None:
    for triangle in range(len(centres)):
        first = 3 * triangle
        origin = seeds[tail[first]]
        u, v = seeds[tail[first + 1]] - origin, seeds[tail[first + 2]] - origin
        if tail[first] >= len(seeds) - 3:  # Measuring from a far seed would lose digits.
            origin = seeds[tail[first + 1]]
            u, v = seeds[tail[first + 2]] - origin, seeds[tail[first]] - origin
        centres[triangle] = origin + (u * dot(v, v) - v * dot(u, u)) * (0.5j * (1 / cross(u, v)))
        for k in range(3):
            leaving[tail[first + k]], turn[first + k] = first + k, twin[first + (k + 2) % 3]


@kernel
def _trace(
    seeds: Points,
    tail: Ints,
    twin: Ints,
    leaving: Ints,
    turn: Ints,
    starts: Points,
    ends: Points,
    table: Ints,
    fractions: Floats,
) -> int:
    count, cell, here = 0, 0, seeds[0]
    for segment in range(len(starts)):
        # Before a new loop there is a leg, which is not recorded, from where the last one ended.
        for leg in range(1 if here == starts[segment] else 0, 2):
            goal = ends[segment] if leg else starts[segment]
            crossed, reached = -1, 0.0
            while True:
                if leg:
                    if count < len(fractions):
                        table[count, 0], table[count, 1], table[count, 2] = segment, cell, crossed
                        fractions[count] = reached
                    count += 1
                edge, crossed, soonest = leaving[cell], -1, 1.0
                while True:
                    apart = seeds[tail[twin[edge]]] - seeds[cell]
                    rate = dot(apart, goal - here)
                    gap = dot(apart, seeds[cell] - here) + 0.5 * dot(apart, apart)
                    if rate > 0 and gap < soonest * rate:
                        crossed, soonest = edge, gap / rate
                    edge = turn[edge]
                    if edge == leaving[cell]:
                        break
                if crossed < 0:
                    break
                cell, reached = tail[twin[crossed]], max(soonest, reached)
                if cell >= len(seeds) - 3:
                    return -1
            here = goal
    return count


class Stretches(NamedTuple):
    """The boundary, in order, cut wherever it turns or passes from one cell into another.

    Attributes:
        entry: the half-edge, from the last cell's seed to this one's, or -1 at the start of a segment.
        fraction: how far along its segment the stretch starts.
    """

    segment: Ints
    cell: Ints
    entry: Ints
    fraction: Floats


class Diagram:
    """The cells of `count` seeds, which should follow a space-filling curve; `update` computes them.

    Attributes:
        seeds: the seeds, and three far ones that close all cells.
        tail, twin: the seed at which each half-edge starts, and the half-edge that runs the other way.
        leaving, turn: a half-edge from each seed, and the next one anticlockwise from the same seed.
        centres: the circumcentre of each triangle, which is a vertex of three cells.
    """

    def __init__(self, seeds: Points, boundary: Boundary) -> None:
        self.count, self.boundary = len(seeds), boundary
        self.seeds = np.append(seeds, _FAR_SEEDS)
        self.centres = np.empty(2 * self.count + 1, dtype=complex)
        self.tail, self.twin, self.turn = np.empty((3, 3 * len(self.centres)), dtype=np.int64)
        self.leaving = np.empty(len(self.seeds), dtype=np.int64)
        # Ever denser subsets keep both the searches and the runs of flips short.
        index = np.arange(self.count)
        self._order = np.argsort(
            -sum(index % 6**level == 0 for level in range(1, 8)), kind="stable"
        )
        self._capacity = 2 * len(boundary.points) + 8 * int(self.count**0.5)

    def update(self) -> Stretches:
        if not _triangulate(self.seeds, self._order, self.tail, self.twin, self.turn):
            raise Degenerate
        links = self.seeds, self.tail, self.twin, self.leaving, self.turn
        _dual(*links, self.centres)
        while True:
            table, fractions = (
                np.empty((self._capacity, 3), dtype=np.int64),
                np.empty(self._capacity),
            )
            count = _trace(*links, self.boundary.points, self.boundary.ends, table, fractions)
            if count < 0:
                raise Degenerate
            if count <= self._capacity:
                segment, cell, entry = table[:count].T.copy()
                return Stretches(segment, cell, entry, fractions[:count])
            self._capacity = 2 * count
