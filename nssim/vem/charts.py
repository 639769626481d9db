"""Parts of cells, and edges, as polynomial maps of the unit square."""

from functools import cached_property

import numpy as np

from nssim.mesh.curves import arc_points
from nssim.mesh.polygons import Mesh
from nssim.mesh.strips import curved_strips, straight_strips
from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.interval import lobatto


def _coefficients(values: Floats, degree: int) -> Floats:
    """(degree + 1, 2, n) coefficients in s of curves with (n, points, 2) Gauss-Lobatto values.

    The chord is taken out first, so that a slight bend keeps its digits.
    """
    count = values.shape[1]
    s = lobatto(count - 1)[0]
    start, chord = values[:, :1], values[:, -1:] - values[:, :1]
    bends = np.linalg.solve(np.vander(s, increasing=True), values - start - s[:, None] * chord)
    bends[:, :2] += np.concatenate([start, chord], axis=1)
    coefficients = np.zeros((degree + 1, 2, len(values)))
    coefficients[:count] = bends.transpose(1, 2, 0)
    return coefficients


def _horner(coefficients: Floats, charts: Ints, s: Floats) -> Floats:
    total = coefficients[-1].take(charts, axis=1)
    for coefficient in coefficients[-2::-1]:
        total = total * s + coefficient.take(charts, axis=1)
    return total


class Charts:
    """Maps `rail(s) + t ruling(s)` from the unit square to strips of cells, or to edges.

    The rail is the lower side of a strip, and the ruling leads from there to the upper side. The
    methods take a chart and its parameters for each point.

    Attributes:
        rows: (charts,) the cell, or the place in a list of edges, that each belongs to.
    """

    def __init__(self, rows: Ints, rails: Floats, rulings: Floats) -> None:
        self.rows = rows
        self._rails = rails
        self._rulings = rulings

    @classmethod
    def of_cells(cls, mesh: Mesh) -> "Charts":
        kinds = [straight_strips(mesh)]
        if mesh.curved_cells.any():
            kinds.append(curved_strips(mesh))
        degree = kinds[-1].rails.shape[2] - 1
        rails, rulings = [], []
        for strips in kinds:
            s = lobatto(strips.rails.shape[2] - 1)[0]
            lower, upper = (arc_points(strips.rails[:, side], s) for side in range(2))
            rails.append(_coefficients(lower + mesh.centroids[strips.cells, None], degree))
            rulings.append(_coefficients(upper - lower, degree))
        rows = np.concatenate([strips.cells for strips in kinds])
        return cls(rows, np.concatenate(rails, axis=2), np.concatenate(rulings, axis=2))

    @classmethod
    def of_edges(cls, mesh: Mesh, edges: Ints) -> "Charts":
        """One chart for each edge. These charts do not depend on t."""
        degree = mesh.curves.degree if (mesh.curve_of[edges] >= 0).any() else 1
        rails = _coefficients(mesh.points_on(edges, lobatto(degree)[0]), degree)
        return cls(np.arange(len(edges)), rails, np.zeros_like(rails))

    def points(self, charts: Ints, s: Floats, t: Floats) -> Floats:
        """(2, ...) x and y."""
        return _horner(self._rails, charts, s) + t * _horner(self._rulings, charts, s)

    def tangents(self, charts: Ints, s: Floats, t: Floats) -> Floats:
        """(2, ...) the derivative along s."""
        powers = np.arange(1, len(self._rails))[:, None, None]
        rail, ruling = (
            _horner(powers * part[1:], charts, s) for part in (self._rails, self._rulings)
        )
        return rail + t * ruling

    def jacobians(self, charts: Ints, s: Floats, t: Floats) -> Floats:
        along, across = self.tangents(charts, s, t), _horner(self._rulings, charts, s)
        return along[0] * across[1] - along[1] * across[0]

    @cached_property
    def _bending(self) -> Floats:
        """(2, charts) a bound on the second derivative along s."""
        powers = np.arange(len(self._rails))[:, None, None]
        sides = np.abs([self._rails, self._rails + self._rulings])
        return (powers * (powers - 1) * sides).sum(axis=1).max(axis=0)

    def bulges(self, charts: Ints, spans: Floats) -> Floats:
        """(2, ...) how far a line over a range `spans` of s may stray from its chord."""
        return self._bending.take(charts, axis=1) * spans**2 / 8
