"""Points of the plane as complex numbers, and their order along a space-filling curve."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import inlined, kernel

Points = NDArray[Any]
"""complex128, x + iy."""


def as_points(pairs: Floats) -> Points:
    return np.ascontiguousarray(pairs, dtype=float).view(complex)[..., 0]


def as_pairs(points: Points) -> Floats:
    return np.stack([points.real, points.imag], axis=-1)


def direction(degrees: Any) -> Points:
    """Points of the unit circle, which are exact at every right angle."""
    quarters = np.rint(np.divide(degrees, 90)).astype(int)
    rest = np.radians(degrees - 90 * quarters)
    return np.array([1, 1j, -1, -1j])[quarters % 4] * np.exp(1j * rest)


@inlined
def cross(a: Any, b: Any) -> Any:
    """The cross product of two points in a kernel, or of arrays of points in Python."""
    return a.real * b.imag - a.imag * b.real


@inlined
def dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@kernel
def _hilbert_keys(points: Points, keys: Ints) -> None:
    for i in range(len(points)):
        x, y = int((points[i].real + 0.5001) * 1.0735e9), int((points[i].imag + 0.5001) * 1.0735e9)
        key = 0
        for bit in range(29, -1, -1):
            right, up = (x >> bit) & 1, (y >> bit) & 1
            key = 4 * key + ((3 * right) ^ up)
            swap, mirror = (x ^ y) & (up - 1), -right & (up - 1)
            x, y = x ^ swap ^ mirror, y ^ swap ^ mirror
        keys[i] = key


def hilbert_order(points: Points) -> Ints:
    """The order in which a Hilbert curve visits points of the unit square about the origin."""
    keys = np.empty(len(points), dtype=np.int64)
    _hilbert_keys(points, keys)
    return np.argsort(keys, kind="stable")


@kernel
def _follow_cycles(following: Ints, order: Ints, cycle: Ints) -> None:
    done = 0
    count = 0
    for first in range(len(following)):
        if cycle[first] < 0:
            item = first
            while cycle[item] < 0:
                cycle[item] = count
                order[done] = item
                done += 1
                item = following[item]
            count += 1


def cycles(following: Ints) -> tuple[Ints, Ints]:
    """The items of a permutation, cycle after cycle, and the cycle of each item."""
    order, cycle = np.empty_like(following), np.full_like(following, -1)
    _follow_cycles(following, order, cycle)
    return order, cycle


def successors(group: Ints) -> Ints:
    """For items sorted by `group`, the next item of the same group, or its first after its last."""
    last = np.append(np.flatnonzero(group[1:] != group[:-1]), len(group) - 1)
    following = np.arange(1, len(group) + 1)
    following[last] = np.append(0, last[:-1] + 1)
    return following


def predecessors(following: Ints) -> Ints:
    """The inverse of a permutation."""
    previous = np.empty_like(following)
    previous[following] = np.arange(len(following))
    return previous


def extent_of(points: Points) -> float:
    """The longer side of the bounding box."""
    return float(max(np.ptp(points.real), np.ptp(points.imag)))


def format_point(point: complex) -> str:
    """A point as text for a message."""
    return f"({point.real + 0.0:.6g}, {point.imag + 0.0:.6g})"


def segment_shapes(starts: Points, ends: Points) -> Any:
    """An array of Shapely lines."""
    import shapely

    return shapely.linestrings(as_pairs(np.column_stack([starts, ends])))
