"""Integrals over the boundaries of cells with curved sides.

On a straight side the Gauss-Lobatto rule at the nodes integrates v n times P(k-1) exactly. On a
curved side it gives only the flux exactly, so `Batches.corrections` holds what it misses. Without
that, a uniform flow would have a gradient.
"""

from typing import NamedTuple

from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import helper, inlined, kernel
from nssim.support.numerics.interval import gauss, lagrange, lagrange_slopes, lobatto
from nssim.vem.kernels.cells import Batches, matrix_of, nodes_of
from nssim.vem.kernels.dense import add_scaled, monomial_table
from nssim.vem.kernels.lanes import Lanes, in_lanes, zeros
from nssim.vem.polynomials import dimension


class CurveRule(NamedTuple):
    """A rule on [0, 1]: its weights, and (points, k + 1) values and slopes of the nodal basis."""

    weights: Floats
    values: Floats
    slopes: Floats


def curve_rules(order: int) -> tuple[CurveRule, CurveRule]:
    """The rule at the nodes, and one that is exact for the moments of degree 3k - 1."""
    nodal, exact = (
        CurveRule(weights, lagrange(order, points), lagrange_slopes(order, points))
        for points, weights in (lobatto(order), gauss(order * (3 * order + 1) // 2))
    )
    return nodal, exact


@helper
def _side_points(arc: Lanes, frame: Lanes, area: Lanes, rule: CurveRule) -> Lanes:
    """(5, points) xi, eta, the weighted normal over the area, and its product with the position."""
    out = zeros((5, len(rule.weights)))
    for point in range(len(rule.weights)):
        x = y = dx = dy = 0.0
        for node in range(len(arc)):
            x += rule.values[point, node] * arc[node, 0]
            y += rule.values[point, node] * arc[node, 1]
            dx += rule.slopes[point, node] * (arc[node, 0] - arc[0, 0])
            dy += rule.slopes[point, node] * (arc[node, 1] - arc[0, 1])
        out[0, point] = frame[0, 0] * x + frame[0, 1] * y
        out[1, point] = frame[1, 0] * x + frame[1, 1] * y
        out[2, point] += rule.weights[point] * dy / area
        out[3, point] -= rule.weights[point] * dx / area
        out[4, point] = x * out[2, point] + y * out[3, point]
    return out


@helper
def _add_side(
    points: Lanes, rule: CurveRule, side: int, order: int, moments: Lanes, fluxes: Lanes
) -> None:
    """Add one side's part of the cell's `moments` and of the boundary integrals in `fluxes`."""
    table = monomial_table(points, 3 * order - 1)
    row = 0
    for degree in range(3 * order):
        for _ in range(degree + 1):
            total = 0.0
            for point in range(table.shape[1]):
                total += table[row, point] * points[4, point]
            moments[row] += total / (degree + 2)  # Euler's identity for homogeneous functions
            row += 1
    count = fluxes.shape[1] // 2
    for j in range(order + 1):
        node = (side * order + j) % count
        for row in range(len(fluxes)):
            for point in range(table.shape[1]):
                value = rule.values[point, j] * table[row, point]
                fluxes[row, node] += value * points[2, point]
                fluxes[row, count + node] += value * points[3, point]


@kernel
def integrate_curved(
    start: int,
    stop: int,
    cells: Batches,
    chosen: Ints,
    arcs: Floats,
    rules: tuple[CurveRule, CurveRule],
    all_fluxes: Floats,
) -> None:
    """Fill the zeroed `nodes`, `moments` and `corrections` of the `chosen` batches.

    Args:
        arcs: (their sides, k + 1, 2, LANES) relative to the centroids.
        all_fluxes: gets (N(k+1), 2 m) per batch, the boundary integrals of (v . n) times P(k+1)
            over the area. It is laid out by `curved_offsets`.
    """
    order = cells.order
    nodal, exact = rules
    for index in range(start, stop):
        batch = chosen[index]
        first, last = cells.curved_offsets[batch], cells.curved_offsets[batch + 1]
        nodes = nodes_of(cells, batch)
        count = nodes.shape[1]
        fluxes = matrix_of(all_fluxes, dimension(order + 1), first, last)
        frame = in_lanes(cells.frames[batch])
        area = in_lanes(cells.areas)[batch]
        for side in range(count // order):
            arc = in_lanes(arcs[first // (2 * order) + side])
            points = _side_points(arc, frame, area, nodal)
            for axis in range(2):
                for j in range(order):
                    nodes[axis, side * order + j] = points[axis, j]
                for j in range(order + 1):
                    nodes[2 + axis, (side * order + j) % count] += points[2 + axis, j]
            points = _side_points(arc, frame, area, exact)
            _add_side(points, exact, side, order, in_lanes(cells.moments[batch]), fluxes)
        corrections = _corrections_of(cells, batch)
        add_scaled(corrections, 1.0, fluxes)
        table = monomial_table(nodes, order - 1)
        for row in range(len(table)):
            for node in range(count):
                corrections[row, node] -= table[row, node] * nodes[2, node]
                corrections[row, count + node] -= table[row, node] * nodes[3, node]


@inlined
def is_curved(cells: Batches, batch: int) -> bool:
    return cells.curved_offsets[batch + 1] > cells.curved_offsets[batch]


@inlined
def _corrections_of(cells: Batches, batch: int) -> Lanes:
    first, last = cells.curved_offsets[batch], cells.curved_offsets[batch + 1]
    return matrix_of(cells.corrections, dimension(cells.order - 1), first, last)


@helper
def correct_gradient_matrix(cells: Batches, batch: int, moments: Lanes) -> None:
    """Correct the (2, 2, N(k-1), n) result of `gradient_moments`."""
    corrections = _corrections_of(cells, batch)
    count = corrections.shape[1] // 2
    for i in range(2):
        for j in range(2):
            for row in range(len(corrections)):
                for node in range(count):
                    moments[i, j, row, i * count + node] += corrections[row, j * count + node]


@helper
def correct_gradient(cells: Batches, batch: int, u: Lanes, moments: Lanes) -> None:
    """Correct the (4, N(k-1)) moments of the gradient of u; row 2 i + j has du_i/dx_j."""
    corrections = _corrections_of(cells, batch)
    count = corrections.shape[1] // 2
    for row in range(len(corrections)):
        for i in range(2):
            along_x = along_y = 0.0
            for node in range(count):
                along_x += corrections[row, node] * u[i * count + node]
                along_y += corrections[row, count + node] * u[i * count + node]
            moments[2 * i, row] += along_x
            moments[2 * i + 1, row] += along_y


@helper
def correct_tested_gradient(cells: Batches, batch: int, stress: Lanes, out: Lanes) -> None:
    """The transpose of `correct_gradient`: add to `out` the correction of (stress, grad v)."""
    corrections = _corrections_of(cells, batch)
    count = corrections.shape[1] // 2
    for row in range(len(corrections)):
        for i in range(2):
            for node in range(count):
                out[i * count + node] += (
                    stress[2 * i, row] * corrections[row, node]
                    + stress[2 * i + 1, row] * corrections[row, count + node]
                )
