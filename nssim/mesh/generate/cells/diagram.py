"""The Voronoi diagram of some seeds, and the path of a boundary through it.

It is stored as its dual, the Delaunay triangulation: half-edges 3t, 3t + 1 and 3t + 2 run
anticlockwise round triangle t. Lloyd's iteration needs a new one at every step. SciPy's Qhull is
several times slower at that, and drops seeds that are within about 1e-6 of the domain's extent of
each other. `benchmarks/meshing.py` compares the speeds.
"""

from typing import NamedTuple

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons
from nssim.mesh.generate.plane import Points, cross, dot
from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import inlined, kernel

_FAR_SEEDS = np.array([-5.1 - 3.2j, 5.3 - 3.1j, 0.1 + 6.2j])
"""A triangle round the normalised domain, so that every cell is bounded."""


class DegenerateCells(Exception):
    """Raised when round-off or a coincidence spoils the cells. Slightly different seeds will do."""


@inlined
def _link(twin: Ints, edge: int, other: int) -> None:
    """Make two half-edges twins. `other` is -1 outside the first triangle."""
    twin[edge] = other
    if other >= 0:
        twin[other] = edge


@kernel
def _triangulate(seeds: Points, order: Ints, tail: Ints, twin: Ints, stack: Ints) -> bool:
    """Insert seeds one by one into the triangle of the last three, with Lawson's flips."""
    for k in range(3):
        tail[k], twin[k] = len(order) + k, -1
    used = 3
    at = 0
    for new in order:
        point = seeds[new]
        # Walk towards the seed until it is on the left of all three sides of a triangle.
        passed = 0
        steps = 0
        while passed < 3:
            after = at + 1 if at % 3 < 2 else at - 2
            if cross(seeds[tail[at]] - point, seeds[tail[after]] - point) < 0:
                at = twin[at]
                passed = 0
                steps += 1
                if at < 0 or steps > used:
                    return False
                after = at + 1 if at % 3 < 2 else at - 2
            at = after
            passed += 1
        # Every triangle at the new seed has its far side first, and the seed as its last vertex.
        at -= at % 3
        a, b, c = tail[at], tail[at + 1], tail[at + 2]
        second, third = twin[at + 1], twin[at + 2]
        tail[at + 2] = new
        tail[used], tail[used + 1], tail[used + 2] = b, c, new
        tail[used + 3], tail[used + 4], tail[used + 5] = c, a, new
        _link(twin, used, second)
        _link(twin, used + 3, third)
        _link(twin, at + 1, used + 2)
        _link(twin, used + 1, used + 5)
        _link(twin, used + 4, at + 2)
        stack[0], stack[1], stack[2] = at, used, used + 3
        waiting = 3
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
            tail[near + 1] = c
            tail[far], tail[far + 1], tail[far + 2] = c, b, new
            _link(twin, near, first)
            _link(twin, far, second)
            _link(twin, far + 1, third)
            _link(twin, near + 1, far + 2)
            stack[waiting], stack[waiting + 1] = near, far
            waiting += 2
    return True


@kernel
def _dualise(
    seeds: Points, tail: Ints, twin: Ints, leaving: Ints, turn: Ints, centres: Points
) -> None:
    """Fill `centres`, `leaving` and `turn`, as in `VoronoiDiagram`, from the triangulation."""
    for triangle in range(len(centres)):
        first = 3 * triangle
        origin = seeds[tail[first]]
        u, v = seeds[tail[first + 1]] - origin, seeds[tail[first + 2]] - origin
        if tail[first] >= len(seeds) - 3:  # Measuring from a far seed would lose digits.
            origin = seeds[tail[first + 1]]
            u, v = seeds[tail[first + 2]] - origin, seeds[tail[first]] - origin
        centres[triangle] = origin + (u * dot(v, v) - v * dot(u, u)) * (0.5j * (1 / cross(u, v)))
        for k in range(3):
            leaving[tail[first + k]] = first + k
            turn[first + k] = twin[first + (k + 2) % 3]


@kernel
def _trace_boundary(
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
    """Follow the boundary from cell to cell, and record its stretches as far as there is room."""
    count = 0
    cell = 0
    here = seeds[0]
    for segment in range(len(starts)):
        # Before a new loop there is a leg, which is not recorded, from where the last one ended.
        for leg in range(1 if here == starts[segment] else 0, 2):
            goal = ends[segment] if leg else starts[segment]
            crossed = -1
            reached = 0.0
            while True:
                if leg:
                    if count < len(fractions):
                        table[count, 0], table[count, 1], table[count, 2] = segment, cell, crossed
                        fractions[count] = reached
                    count += 1
                edge = leaving[cell]
                crossed = -1
                soonest = 1.0
                while True:
                    apart = seeds[tail[twin[edge]]] - seeds[cell]
                    rate = dot(apart, goal - here)
                    gap = dot(apart, seeds[cell] - here) + 0.5 * dot(apart, apart)
                    if rate > 0 and gap < soonest * rate:
                        crossed = edge
                        soonest = gap / rate
                    edge = turn[edge]
                    if edge == leaving[cell]:
                        break
                if crossed < 0:
                    break
                cell = tail[twin[crossed]]
                reached = max(soonest, reached)
                if cell >= len(seeds) - 3:
                    return -1
            here = goal
    return count


class BoundaryStretches(NamedTuple):
    """The boundary in order, cut wherever it turns or passes from one Voronoi cell into another.

    Attributes:
        entry: the half-edge from the last cell's seed to this one's; -1 where a segment starts.
        fraction: how far along its segment the stretch starts.
    """

    segment: Ints
    cell: Ints
    entry: Ints
    fraction: Floats


class VoronoiDiagram:
    """The Voronoi diagram of `count` seeds, which `update` computes.

    It is fastest for seeds in order along a space-filling curve.

    Attributes:
        seeds: the seeds, and three far ones that close all cells.
        tail, twin: the seed at which each half-edge starts, and the opposite half-edge.
        leaving, turn: a half-edge from each seed, and the next one anticlockwise from it.
        centres: the circumcentre of each triangle, which is a vertex of three cells.
    """

    def __init__(self, seeds: Points, boundary: BoundaryPolygons) -> None:
        self.count = len(seeds)
        self.boundary = boundary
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

    def update(self) -> BoundaryStretches:
        """Compute the diagram of the present `seeds`, and trace the boundary through it."""
        if not _triangulate(self.seeds, self._order, self.tail, self.twin, self.turn):
            raise DegenerateCells
        links = self.seeds, self.tail, self.twin, self.leaving, self.turn
        _dualise(*links, self.centres)
        while True:
            table = np.empty((self._capacity, 3), dtype=np.int64)
            fractions = np.empty(self._capacity)
            count = _trace_boundary(
                *links, self.boundary.points, self.boundary.ends, table, fractions
            )
            if count < 0:
                raise DegenerateCells
            if count <= self._capacity:
                segment, cell, entry = table[:count].T.copy()
                return BoundaryStretches(segment, cell, entry, fractions[:count])
            self._capacity = 2 * count
