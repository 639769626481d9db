"""The polygons that stand in for the exact boundary while seeds are placed and cells are cut."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from nssim.mesh.generate.plane import (
    Points,
    as_pairs,
    predecessors,
    segment_shapes,
    successors,
)
from nssim.mesh.generate.shapes.pieces import Contour
from nssim.support.arrays import Bools, Floats, Ints

FINEST = 1e-9
"""The smallest length that is meshed, as a share of the extent of the domain."""


@dataclass(frozen=True)
class Frame:
    """Normalised coordinates, in which the domain just fits the unit square about the origin."""

    centre: complex
    extent: float

    @classmethod
    def around(cls, points: Points) -> "Frame":
        low = complex(points.real.min(), points.imag.min())
        span = complex(points.real.max(), points.imag.max()) - low
        return cls(low + span / 2, max(span.real, span.imag))

    def normalised(self, points: Any) -> Any:
        return (points - self.centre) / self.extent

    def actual(self, points: Any) -> Any:
        return self.centre + self.extent * points

    @property
    def noise(self) -> float:
        """The smallest normalised length that the user's coordinates resolve well."""
        return max(FINEST, 1e-14 * abs(self.centre) / self.extent)


class Knots(NamedTuple):
    """The vertices of the polygons that trace a contour, in order. Each piece starts with one.

    Attributes:
        piece, parameter: where on the contour each knot lies.
        fixed: the knots that must be nodes of the mesh. The others only trace the piece.
    """

    piece: Ints
    parameter: Floats
    fixed: Bools

    @classmethod
    def of(cls, contour: Contour, even: Mapping[int, int] | None = None) -> "Knots":
        """The knots of the contour's pieces, but `even[n]` equally spaced ones on piece n."""
        parameters = [piece.knots[:-1] for piece in contour.pieces]
        for number, count in (even or {}).items():
            parameters[number] = np.arange(count) / count
        piece = np.repeat(np.arange(len(parameters)), [len(on_piece) for on_piece in parameters])
        parameter = np.concatenate(parameters)
        return cls(piece, parameter, parameter == 0)

    @property
    def spans(self) -> Floats:
        """(n, 2) the parameters from each knot to the next."""
        after = np.append(self.parameter[1:], 0)
        return np.column_stack([self.parameter, np.where(after == 0, 1, after)])

    def halved(self, segments: Bools) -> "Knots":
        """The knots with one more in the middle of each marked segment."""
        after = np.flatnonzero(segments) + 1
        return Knots(
            np.insert(self.piece, after, self.piece[segments]),
            np.insert(self.parameter, after, self.spans[segments].mean(axis=1)),
            np.insert(self.fixed, after, False),
        )


@dataclass(frozen=True)
class BoundaryPolygons:
    """The polygons that trace a contour: the outline first, and the fluid on their left.

    Segment i starts at vertex i.

    Attributes:
        contour: the exact boundary, in the user's coordinates.
        points: the vertices, normalised.
        actual: the vertices in the user's coordinates, exactly.
        piece, spans: each segment's piece of the contour, and its (n, 2) parameters there.
        fixed: the vertices that must be nodes of the mesh.
    """

    frame: Frame
    contour: Contour
    points: Points
    actual: Points
    piece: Ints
    spans: Floats
    fixed: Bools

    @classmethod
    def through(cls, frame: Frame, contour: Contour, knots: Knots) -> "BoundaryPolygons":
        actual = contour.at(knots.piece, knots.parameter)
        points = frame.normalised(actual)
        return cls(frame, contour, points, actual, knots.piece, knots.spans, knots.fixed)

    @cached_property
    def loop(self) -> Ints:
        return self.contour.loop[self.piece]

    @cached_property
    def following(self) -> Ints:
        return successors(self.loop)

    @cached_property
    def previous(self) -> Ints:
        return predecessors(self.following)

    @cached_property
    def ends(self) -> Points:
        return self.points[self.following]

    @cached_property
    def lengths(self) -> Floats:
        return np.abs(self.ends - self.points)

    @cached_property
    def tangents(self) -> Points:
        return (self.ends - self.points) / self.lengths

    @cached_property
    def turns(self) -> Floats:
        """The angle by which the boundary turns at each vertex: negative where it is re-entrant."""
        return np.angle(self.tangents / self.tangents[self.previous])

    @cached_property
    def perimeters(self) -> Floats:
        return np.bincount(self.loop, self.lengths)

    @cached_property
    def distances(self) -> Floats:
        """How far each vertex is along its loop."""
        total = np.cumsum(self.lengths) - self.lengths
        return total - total[np.searchsorted(self.loop, self.loop)]

    @cached_property
    def is_tracing(self) -> Bools:
        """Marks the short segments that only trace a piece. No cell should cut them."""
        return ~(self.fixed & self.fixed[self.following])

    @cached_property
    def shape(self) -> Any:
        """The area within the polygons, as a prepared Shapely polygon."""
        import shapely

        rings = shapely.linearrings(as_pairs(self.points), indices=self.loop)
        shape = shapely.polygons(rings, indices=[0] * len(rings))[0]
        shapely.prepare(shape)
        return shape

    @cached_property
    def tree(self) -> Any:
        """Shapely's index of the segments."""
        import shapely

        return shapely.STRtree(segment_shapes(self.points, self.ends))

    def contains(self, points: Points) -> Bools:
        import shapely

        return shapely.contains_xy(self.shape, points.real, points.imag)

    def first_hits(self, origins: Points, rays: Points) -> tuple[Floats, Ints]:
        """The share of each ray after which it leaves the fluid, and by which segment.

        The share is infinite and the segment -1 for a ray that stays inside.
        """
        ray, segment = self.tree.query(segment_shapes(origins, origins + rays))
        along = (self.ends - self.points)[segment]
        offset = self.points[segment] - origins[ray]
        outward = (rays[ray].conj() * along).imag
        with np.errstate(all="ignore"):
            share = (offset.conj() * along).imag / outward
            across = (offset.conj() * rays[ray]).imag / outward
        hit = (outward > 0) & (share > 1e-7) & (share <= 1) & (np.abs(across - 0.5) < 0.5 + 1e-9)
        order = np.flatnonzero(hit)[np.argsort(-share[hit], kind="stable")]
        shares, segments = np.full(len(rays), np.inf), np.full(len(rays), -1)
        shares[ray[order]] = share[order]
        segments[ray[order]] = segment[order]
        return shares, segments
