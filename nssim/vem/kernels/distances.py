"""The distance of a point from the boundary of a cell.

Both kernels take pairs of a point and a cell, and fill in a `NearestSide`.
"""

from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import helper, kernel

_SAMPLES = 8
"""Newton's method starts from the nearest of this many steps along a curve."""

_MOST_ITERATIONS = 20


class NearestSide(NamedTuple):
    """The side of a cell that is nearest to a point, for each pair of a point and a cell.

    Attributes:
        distances: negative inside the cell.
        fractions: the parameter of the nearest point on the side, from 0 to 1.
    """

    distances: Floats
    sides: Ints
    fractions: Floats

    @classmethod
    def unknown(cls, count: int) -> "NearestSide":
        return cls(np.full(count, np.inf), np.zeros(count, np.int64), np.zeros(count))


@kernel
def to_polygons(
    x: Floats,
    y: Floats,
    cells: Ints,
    points: Floats,
    offsets: Ints,
    vertices: Ints,
    out: NearestSide,
) -> None:
    """Find the nearest sides of cells, taking every side as straight."""
    distances, sides, fractions = out
    for pair in range(len(x)):
        first, last = offsets[cells[pair]], offsets[cells[pair] + 1]
        nearest = np.inf
        inside = False
        for side in range(first, last):
            start, end = vertices[side], vertices[side + 1 if side + 1 < last else first]
            px, py = x[pair] - points[start, 0], y[pair] - points[start, 1]
            dx, dy = points[end, 0] - points[start, 0], points[end, 1] - points[start, 1]
            if (points[start, 1] > y[pair]) != (points[end, 1] > y[pair]) and px < dx * py / dy:
                inside = not inside
            along = min(1.0, max(0.0, (px * dx + py * dy) / (dx * dx + dy * dy)))
            squared = (px - along * dx) ** 2 + (py - along * dy) ** 2
            if squared < nearest:
                nearest = squared
                sides[pair] = side
                fractions[pair] = along
        distances[pair] = -np.sqrt(nearest) if inside else np.sqrt(nearest)


@helper
def _curve_at(powers: Floats, parameter: float) -> tuple[complex, complex, complex]:
    """A polynomial and its first two derivatives."""
    value = slope = bend = 0j
    for power in range(len(powers) - 1, -1, -1):
        bend = bend * parameter + 2 * slope
        slope = slope * parameter + value
        value = value * parameter + powers[power]
    return value, slope, bend


@helper
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@helper
def _nearest_parameter(powers: Floats, point: complex) -> float:
    """The parameter, from -1 to 1, of the point of a curve that is nearest to `point`."""
    parameter = 0.0
    least = np.inf
    for step in range(_SAMPLES + 1):
        gap = _curve_at(powers, 2 * step / _SAMPLES - 1)[0] - point
        if _dot(gap, gap) < least:
            least = _dot(gap, gap)
            parameter = 2 * step / _SAMPLES - 1
    for _ in range(_MOST_ITERATIONS):
        value, slope, bend = _curve_at(powers, parameter)
        speed = _dot(slope, slope)
        # Near the centre of curvature the second derivative of the distance vanishes.
        second = max(speed + _dot(value - point, bend), speed / 4)
        previous = parameter
        parameter = min(1.0, max(-1.0, parameter - _dot(value - point, slope) / second))
        if abs(parameter - previous) < 1e-14:
            break
    return parameter


@kernel
def to_curved_cells(
    points: Floats, firsts: Ints, counts: Ints, powers: Floats, out: NearestSide
) -> None:
    """Find the nearest sides of curved cells, numbered within each cell.

    Positions are complex numbers, relative to the cell's centroid.

    Args:
        firsts, counts: the rows of `powers` that hold the sides of each pair's cell.
        powers: (sides, degree + 1) from `powers_of`.
    """
    distances, sides, fractions = out
    for pair in range(len(points)):
        first, count = firsts[pair], counts[pair]
        for side in range(count):
            parameter = _nearest_parameter(powers[first + side], points[pair])
            distance = abs(_curve_at(powers[first + side], parameter)[0] - points[pair])
            if distance < distances[pair]:
                distances[pair] = distance
                sides[pair] = side
                fractions[pair] = (parameter + 1) / 2
        parameter = 2 * fractions[pair] - 1
        foot, tangent, _ = _curve_at(powers[first + sides[pair]], parameter)
        if (
            abs(parameter) == 1
        ):  # At a vertex, the mean of both sides' directions tells in from out.
            other = _curve_at(
                powers[first + (sides[pair] + count + int(parameter)) % count], -parameter
            )[1]
            tangent = tangent * abs(other) + other * abs(tangent)
        if _dot(1j * tangent, points[pair] - foot) > 0:
            distances[pair] = -distances[pair]
