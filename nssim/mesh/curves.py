"""Curved edges, each a polynomial in the parameter that runs from 0 to 1 along it.

An array of arcs is (n, degree + 1, 2): the points of such polynomials at the Gauss-Lobatto
parameters, the ends included.
"""

from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyvander

from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import kernel
from nssim.support.numerics.interval import lagrange, lagrange_slopes, lobatto

DEGREE = 8
"""The degree of curved edges. It follows an arc of 45 degrees to 1e-12 of its radius."""

_HALVINGS = 52
"""So many bisections find every bit of a parameter."""


class Curves(NamedTuple):
    """The curved edges of a mesh, as offsets from their chords. Inner edges may be curved too.

    Attributes:
        ends: (n, 2) the nodes at the parameters 0 and 1.
        bends: (n, degree - 1, 2) at each inner Gauss-Lobatto parameter, the point of the curve
            less that of the chord.
    """

    ends: Ints
    bends: Floats

    @classmethod
    def through(cls, ends: Ints, points: Floats) -> "Curves":
        """The curves of the arcs `points`, which join the (n, 2) nodes `ends`."""
        inner = lobatto(points.shape[1] - 1)[0][1:-1, None]
        from_start = points - points[:, :1]
        return cls(ends, from_start[:, 1:-1] - inner * from_start[:, -1:])

    @property
    def degree(self) -> int:
        return self.bends.shape[1] + 1

    def at_degree(self, degree: int) -> "Curves":
        """The curves interpolated at the Gauss-Lobatto points of another degree."""
        return Curves(self.ends, bends_at(self.bends, lobatto(degree)[0][1:-1]))


STRAIGHT = Curves(np.empty((0, 2), dtype=np.int64), np.empty((0, 1, 2)))


@lru_cache(maxsize=64)
def _inner_basis(degree: int, fractions: tuple[float, ...]) -> tuple[Floats, Floats]:
    """Values and slopes of the inner Lagrange polynomials. The same few rules come up often."""
    points = np.array(fractions, dtype=float)
    return lagrange(degree, points)[:, 1:-1], lagrange_slopes(degree, points)[:, 1:-1]


def bends_at(bends: Floats, fractions: Floats) -> Floats:
    """(n, fractions, 2) the offsets of curves from their chords at these parameters."""
    return _inner_basis(bends.shape[1] + 1, tuple(fractions.tolist()))[0] @ bends


def bend_slopes_at(bends: Floats, fractions: Floats) -> Floats:
    """(n, fractions, 2) the derivatives of `bends_at` along the parameter."""
    return _inner_basis(bends.shape[1] + 1, tuple(fractions.tolist()))[1] @ bends


def bulges(bends: Floats) -> Floats:
    """(n,) how far each curve gets from its chord, to within a few per cent."""
    return np.linalg.norm(bends_at(bends, np.linspace(0, 1, 17)), axis=2).max(axis=1)


def arcs_between(starts: Floats, ends: Floats, bends: Floats) -> Floats:
    """The arcs with these (n, 2) end points and these bends."""
    fractions = lobatto(bends.shape[1] + 1)[0][:, None]
    arcs = (1 - fractions) * starts[:, None] + fractions * ends[:, None]
    arcs[:, 1:-1] += bends
    return arcs


@cache
def _to_powers(degree: int) -> Floats:
    return np.linalg.inv(polyvander(2 * lobatto(degree)[0] - 1, degree))


def powers_of(arcs: Floats) -> Floats:
    """(..., degree + 1, 2) the coefficients of arcs in powers of 2 * parameter - 1."""
    starts = arcs[..., :1, :]
    powers = _to_powers(arcs.shape[-2] - 1) @ (arcs - starts)
    powers[..., :1, :] += starts
    return powers


def _horner(powers: Floats, fractions: Floats) -> Floats:
    centred = 2 * fractions[..., None] - 1
    values = np.zeros_like(centred)
    for power in reversed(range(powers.shape[-2])):
        values = values * centred + powers[..., power, None, :]
    return values


def arc_points(arcs: Floats, fractions: Floats) -> Floats:
    """(n, m, 2) positions at (m,) parameters, or at (n, m) that differ from arc to arc."""
    return _horner(powers_of(arcs), fractions)


def _slope_powers(arcs: Floats) -> Floats:
    return powers_of(arcs)[..., 1:, :] * 2 * np.arange(1, arcs.shape[-2])[:, None]


def arc_slopes(arcs: Floats, fractions: Floats) -> Floats:
    """The derivatives of `arc_points` along the parameter."""
    return _horner(_slope_powers(arcs), fractions)


def arc_parts(arcs: Floats, starts: Floats, ends: Floats) -> Floats:
    """The part of each arc between two of its parameters, as an arc."""
    fractions = lobatto(arcs.shape[1] - 1)[0]
    return arc_points(arcs, starts[:, None] + fractions * (ends - starts)[:, None])


@kernel
def _bisect(powers: Floats, levels: Floats, lows: Floats, width: float) -> None:
    """Move each of `lows` to where its row of `powers` rises through its level, within `width`."""
    for row in range(len(lows)):
        low, high = lows[row], lows[row] + width
        for _ in range(_HALVINGS):
            middle = (low + high) / 2
            value = 0.0
            for power in range(powers.shape[1] - 1, -1, -1):
                value = value * (2 * middle - 1) + powers[row, power]
            if value > levels[row]:
                high = middle
            else:
                low = middle
        lows[row] = (low + high) / 2


def turning_points(arcs: Floats, axis: int) -> tuple[Ints, Floats]:
    """Where a coordinate turns from rising to falling or back: the arcs, and the parameters."""
    slopes = _slope_powers(arcs[..., axis, None])
    samples = np.linspace(0, 1, 17)
    rising = _horner(slopes, samples)[..., 0] > 0
    rows, steps = np.nonzero(rising[:, 1:] != rising[:, :-1])
    signs = np.where(rising[rows, steps, None], -1.0, 1.0)
    fractions = samples[steps]
    _bisect(np.ascontiguousarray(signs * slopes[rows, :, 0]), 0 * fractions, fractions, samples[1])
    return rows, fractions


def parameters_at(arcs: Floats, x: Floats) -> Floats:
    """(n,) where each arc, along which the first coordinate rises, reaches its `x`."""
    powers = np.ascontiguousarray(powers_of(arcs[..., :1])[..., 0])
    fractions = np.zeros(len(x))
    _bisect(powers, np.ascontiguousarray(x), fractions, 1.0)
    return fractions


def cross(first: Floats, second: Floats) -> Floats:
    """The cross products of (..., 2) vectors."""
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
