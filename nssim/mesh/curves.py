"""Curved edges, each a polynomial in the parameter that runs from 0 to 1 along it."""

from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.interval import lagrange, lagrange_slopes, lobatto

DEGREE = 8
"""Of the edges that follow a given curve. It holds an arc of 45 degrees to 1e-12 of its radius."""


class Curves(NamedTuple):
    """How far edges lie from their chords. Any edge may be curved, also one between two cells.

    Attributes:
        ends: (n, 2) the nodes at the parameters 0 and 1.
        bends: (n, degree - 1, 2) at each inner Gauss-Lobatto parameter, the point of the curve
            less that of the chord.
    """

    ends: Ints
    bends: Floats

    @classmethod
    def through(cls, ends: Ints, points: Floats) -> "Curves":
        """From (n, degree + 1, 2) points at the Gauss-Lobatto parameters, the ends included."""
        inner = lobatto(points.shape[1] - 1)[0][1:-1, None]
        from_start = points - points[:, :1]
        return cls(ends, from_start[:, 1:-1] - inner * from_start[:, -1:])

    @property
    def degree(self) -> int:
        return self.bends.shape[1] + 1

    def at_degree(self, degree: int) -> "Curves":
        """The polynomials of another degree that meet these at their own Gauss-Lobatto points."""
        return Curves(self.ends, bends_at(self.bends, lobatto(degree)[0][1:-1]))


STRAIGHT = Curves(np.empty((0, 2), dtype=np.int64), np.empty((0, 1, 2)))


def bends_at(bends: Floats, fractions: Floats) -> Floats:
    """(n, fractions, 2) the curves less their chords."""
    return lagrange(bends.shape[1] + 1, fractions)[:, 1:-1] @ bends


def bend_slopes_at(bends: Floats, fractions: Floats) -> Floats:
    """(n, fractions, 2) the derivatives of `bends_at` along the parameter."""
    return lagrange_slopes(bends.shape[1] + 1, fractions)[:, 1:-1] @ bends
