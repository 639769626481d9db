"""Lloyd's iteration with momentum: moving each seed towards the weighted centroid of its cell."""

from collections.abc import Callable

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons
from nssim.mesh.generate.cells.diagram import VoronoiDiagram
from nssim.mesh.generate.plane import Points, cross, dot
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.jit.compiled import kernel

_RELAXATION = 1.8
"""The over-relaxation of each move towards the centroid."""

_MOMENTUM = 0.7

_PLAIN_STEPS = 2
"""So many last steps have no over-relaxation or momentum, so that the seeds come to rest."""

_STEPS_BETWEEN_WIDTHS = 6
"""The wanted widths at the seeds are evaluated once in so many steps."""

_DRIFT = 0.556
"""The centroid of a regular hexagon under the density width^-4 is off its centre by this times the
mean, over its neighbours, of their offset times the fall in log(width)."""

_LONGEST_MOVE = 0.45
"""The longest move of a seed, as a share of the distance to its nearest neighbour."""

_AREA, _MOMENT, _PULL, _NEIGHBOURS, _AREA_BEYOND, _MOMENT_BEYOND = range(6)
"""The columns of a cell's sums. Areas are doubled, and moments about the seed are times six."""


@kernel
def _sum_whole_cells(
    seeds: Points,
    tail: Ints,
    twin: Ints,
    centres: Points,
    widths: Floats,
    sums: Points,
    nearest: Floats,
) -> None:
    """Add up the `sums` of the unclipped cells, and the squared distance to the `nearest` seed."""
    for edge in range(len(tail)):
        cell = tail[edge]
        if cell < len(widths):
            p, q = centres[twin[edge] // 3] - seeds[cell], centres[edge // 3] - seeds[cell]
            sums[cell, _AREA] += cross(p, q)
            sums[cell, _MOMENT] += cross(p, q) * (p + q)
            other = tail[twin[edge]]
            apart = seeds[other] - seeds[cell]
            nearest[cell] = min(nearest[cell], dot(apart, apart))
            if other < len(widths):
                both = widths[cell] + widths[other]
                if dot(apart, apart) < both * both:
                    sums[cell, _PULL] += apart * (2 * (widths[cell] - widths[other]) / both)
                    sums[cell, _NEIGHBOURS] += 1


@kernel
def _remove_shadows(
    seeds: Points,
    twin: Ints,
    leaving: Ints,
    turn: Ints,
    centres: Points,
    cells: Ints,
    starts: Points,
    ends: Points,
    sums: Points,
) -> None:
    """Subtract from each cell's sums the part that the boundary hides from its seed.

    Fluid on the far side of an obstacle is summed in separate columns.
    """
    for i in range(len(cells)):
        cell = cells[i]
        a, b = starts[i] - seeds[cell], ends[i] - seeds[cell]
        column = _AREA
        sign = -1.0
        if cross(a, b) < 0:
            a, b = b, a
            column = _AREA_BEYOND
            sign = 1.0
        area = -cross(a, b)
        if area > -1e-9 * dot(a, a):
            continue
        moment = area * (a + b)
        edge = leaving[cell]
        while True:
            p, q = centres[twin[edge] // 3] - seeds[cell], centres[edge // 3] - seeds[cell]
            for ray in (a, -b):
                at_p, at_q = cross(ray, p), cross(ray, q)
                if at_p < 0 and at_q < 0:
                    p = q = 0j
                elif at_p < 0:
                    p = q + (p - q) * (at_q / (at_q - at_p))
                elif at_q < 0:
                    q = p + (q - p) * (at_p / (at_p - at_q))
            area += cross(p, q)
            moment += cross(p, q) * (p + q)
            edge = turn[edge]
            if edge == leaving[cell]:
                break
        sums[cell, column] += sign * area
        sums[cell, column + 1] += sign * moment


@kernel
def _move_seeds(
    seeds: Points,
    free: Bools,
    sums: Points,
    nearest: Floats,
    cells: Ints,
    starts: Points,
    ends: Points,
    relaxation: float,
    momentum: float,
    moves: Points,
) -> None:
    """Move the free seeds, but neither out of their cells nor across the boundary."""
    for cell in range(len(free)):
        area = sums[cell, _AREA].real
        moment = sums[cell, _MOMENT]
        if area < 0.25 * sums[cell, _AREA_BEYOND].real:
            # Shadows overlap, so take all the fluid in the cell instead.
            area += sums[cell, _AREA_BEYOND].real
            moment += sums[cell, _MOMENT_BEYOND]
        move = 0j
        if free[cell] and area > 0:
            neighbours = max(sums[cell, _NEIGHBOURS].real, 1.0)
            pull = moment * (1 / (3 * area)) + sums[cell, _PULL] * (_DRIFT / neighbours)
            move = relaxation * pull + momentum * moves[cell]
            move *= min(1.0, _LONGEST_MOVE * np.sqrt(nearest[cell] / (dot(move, move) + 1e-300)))
        moves[cell] = move
    for i in range(len(cells)):
        a, b = starts[i] - seeds[cells[i]], ends[i] - seeds[cells[i]]
        move = moves[cells[i]]
        if cross(a, move) >= 0 and cross(move, b) >= 0 and cross(a, b) > 0:
            share = cross(a, b) / cross(move, b - a)
            if share < 2:
                moves[cells[i]] = move * (share / 2 if share > 0.2 else 0.0)
    for cell in range(len(free)):
        seeds[cell] += moves[cell]


def relax_seeds(
    boundary: BoundaryPolygons,
    seeds: Points,
    free: Bools,
    width: Callable[[Points], Floats],
    steps: int,
) -> Points:
    """The seeds after `steps` steps towards a centroidal diagram whose cells are `width` wide."""
    diagram = VoronoiDiagram(seeds, boundary)
    points = diagram.seeds
    tail, twin = diagram.tail, diagram.twin
    centres = diagram.centres
    moves = np.zeros_like(seeds)
    sums = np.empty((len(seeds), 6), dtype=complex)
    nearest = np.empty(len(seeds))
    along = boundary.ends - boundary.points
    for step in range(steps):
        if step % _STEPS_BETWEEN_WIDTHS == 0:
            widths = width(points[:-3])
        segment, cells, _, fraction = diagram.update()
        starts = boundary.points[segment] + fraction * along[segment]
        ends = boundary.ends[segment]
        np.copyto(ends[:-1], starts[1:], where=segment[1:] == segment[:-1])
        sums.fill(0)
        nearest.fill(np.inf)
        _sum_whole_cells(points, tail, twin, centres, widths, sums, nearest)
        moving = free[cells]
        walls = cells[moving], starts[moving], ends[moving]
        _remove_shadows(points, twin, diagram.leaving, diagram.turn, centres, *walls, sums)
        pace = (_RELAXATION, _MOMENTUM) if step < steps - _PLAIN_STEPS else (1.0, 0.0)
        _move_seeds(points, free, sums, nearest, *walls, *pace, moves)
    return points[:-3]
