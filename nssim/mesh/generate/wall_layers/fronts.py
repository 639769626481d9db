"""The front: the boundary moved into the fluid by the thickness of the layers on it.

Voronoi cells fill what lies within the front. Each vertex moves along a straight ray.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons, Knots
from nssim.mesh.generate.domain import FillArea
from nssim.mesh.generate.plane import Points, cross, format_point
from nssim.mesh.generate.shapes.outlines import self_crossing_point
from nssim.mesh.generate.sizes.shape_features import Sources, Width
from nssim.mesh.generate.wall_layers.layers import Layer, column_widths
from nssim.support.arrays import Bools, Floats, Ints, offsets_of, ranges
from nssim.support.errors import InputError

_ABUTTING_TURNS = np.radians([30, 150])
"""Layers abut the next side if the boundary's turn is in this range. Otherwise they taper off."""

_FAN_TURN = np.radians(50)
"""Rays fan out from a corner that juts into the fluid by more than this."""

_FAN_STEP = np.radians(6)

_SHARE_OF_GAP = 0.3
"""The greatest share of the distance to the opposite wall that layers may take."""

_SLOPE = 0.4
"""The steepest change of the thickness along a wall."""

_LEANING_LENGTH = 3.5
"""Rays lean like the one at a corner, less and less, over this many times its sideways reach."""

_LEAST_LEAN = np.radians(2)
_MOST_LEAN = 0.85
"""The greatest lean, as a share of the angle at which a ray would lie along the wall."""

_LEAST_SPREAD = 0.55
"""Neighbouring rays stay this share of their distance at the wall apart."""

_RETREAT = 0.7
"""The factor on the thickness, in each round, where the front is crowded."""

_ROUNDS = 60


@dataclass(frozen=True)
class Front:
    """The boundary of the Voronoi cells: the top of the layers, or the wall where there are none.

    Attributes:
        boundary: its pieces and spans are those of the wall below. A fan's spans are empty.
        layer: (segments,) the number of the layer below each, or -1.
        heights: (vertices,) the distance from that wall, in the user's units.
        turns: (vertices,) by how much that wall turns there, or a fan's rays do.
    """

    boundary: BoundaryPolygons
    layers: Sequence[Layer]
    layer: Ints
    heights: Floats
    turns: Floats

    @classmethod
    def bare(cls, boundary: BoundaryPolygons) -> "Front":
        """The front of a boundary without layers."""
        count = len(boundary.points)
        return cls(boundary, (), np.full(count, -1), np.zeros(count), boundary.turns)

    def cell_count(self, width: Width) -> float:
        """The approximate number of cells in the layers."""
        total = 0.0
        for number, layer in enumerate(self.layers):
            in_layer = self.layer == number
            columns = self.boundary.lengths[in_layer] / width(self.boundary.points[in_layer])
            total += columns @ layer.count(self.heights[in_layer])
        return total


class LayeredWalls:
    """The stretches of a boundary that have layers, from which their `Front` is built.

    Attributes:
        layer: (segments,) the number of the layer on each, or -1.
        abutments: marks the vertices at which layers end on the next side.
        tapers: marks the vertices at which layers run out to a point.
        fans: marks the vertices from which several rays start.
    """

    def __init__(self, boundary: BoundaryPolygons, layers: Sequence[Layer], layer: Ints) -> None:
        self.boundary = boundary
        self.layers = layers
        self.layer = layer
        after = layer >= 0
        before = after[boundary.previous]
        turns = boundary.turns
        self._starts = after & ~before
        self._stops = before & ~after
        self._moving = before | after
        self.abutments = (
            (before != after) & (turns > _ABUTTING_TURNS[0]) & (turns < _ABUTTING_TURNS[1])
        )
        self.tapers = (before != after) & ~self.abutments
        self.fans = before & after & (turns < -_FAN_TURN)
        self._mitres = before & after & ~self.fans
        self._vertex_layer = np.where(after, layer, layer[boundary.previous])

    def end_sources(self, width: Width) -> Sources:
        """Sources of small cells where layers taper off."""
        extent = self.boundary.frame.extent
        parts = []
        for number, layer in enumerate(self.layers):
            points = self.boundary.points[self.tapers & (self._vertex_layer == number)]
            parts.append(Sources.at(points, layer.width_at_end(width(points) * extent) / extent))
        return Sources.union(*parts)

    def bend_sources(self) -> Sources:
        """Sources that keep columns so narrow that their thin cells are nearly straight."""
        boundary = self.boundary
        bending = np.where(boundary.fixed, 0.0, np.abs(boundary.turns))
        lengths = boundary.lengths * boundary.frame.extent
        widths = column_widths(self.layers, self.layer, lengths, bending, boundary.following)
        return Sources(boundary.points, boundary.ends, widths / boundary.frame.extent)

    def front(self, domain: FillArea, width: Width) -> Front:
        """The front, as far from the walls as the layers need or as there is room for."""
        heights = self._smooth_heights(self._wanted_heights(width))
        for _ in range(2):  # The rays lean less once they are shorter.
            heights = self._smooth_heights(heights * self._room(heights))
        for _ in range(_ROUNDS):
            front, origin = self._front_at(domain, heights)
            crowded = self._crowded_segments(front, origin)
            if not crowded.any():
                return front
            retreating = np.zeros(len(heights), dtype=bool)
            retreating[origin[crowded]] = True
            retreating[origin[front.boundary.following[crowded]]] = True
            heights = self._smooth_heights(np.where(retreating, _RETREAT * heights, heights))
        where = self.boundary.frame.actual(self_crossing_point(front.boundary.shape))
        raise InputError(
            f"{self.layers[0].key}: there is no room for layers near {format_point(where)}. "
            "Widen the gap there, or leave that boundary without layers."
        )

    def _wanted_heights(self, width: Width) -> Floats:
        """(vertices,) the thickness, normalised. It is infinite where there are no layers."""
        wall = self.boundary
        extent = wall.frame.extent
        heights = np.full(len(wall.points), np.inf)
        for number, layer in enumerate(self.layers):
            in_layer = self._moving & (self._vertex_layer == number)
            heights[in_layer] = layer.thickness(width(wall.points[in_layer]) * extent) / extent
        heights[self.tapers] = 0
        stretch = np.cumsum(wall.fixed) - 1
        to_next_node = np.bincount(stretch, wall.lengths)[stretch[self._abutted_segments]]
        room = _SHARE_OF_GAP * to_next_node * np.sin(wall.turns[self.abutments])
        heights[self.abutments] = np.minimum(heights[self.abutments], room)
        return heights

    @cached_property
    def _abutted_segments(self) -> Ints:
        """For each abutment, the segment without layers that meets it."""
        segments = np.arange(len(self.layer))
        return np.where(self._stops, segments, self.boundary.previous)[self.abutments]

    @cached_property
    def _loops(self) -> list[slice]:
        """The vertices of each loop that has layers."""
        offsets = offsets_of(np.bincount(self.boundary.loop))
        return [slice(*offsets[n : n + 2]) for n in np.unique(self.boundary.loop[self._moving])]

    def _smooth_heights(self, heights: Floats) -> Floats:
        """The heights, lowered until they change gently and agree across periodic sides."""
        wall = self.boundary
        contour = wall.contour
        first_vertex = np.flatnonzero(wall.spans[:, 0] == 0)
        one, other = np.concatenate([contour.twins, contour.twins[:, ::-1]]).T
        here, there = first_vertex[one], first_vertex[contour.following[other]]
        paired = self.abutments[here] & self.abutments[there]
        here, there = here[paired], there[paired]
        for _ in range(2 if paired.any() else 1):
            heights[here] = heights[there] = np.minimum(heights[here], heights[there])
            for loop in self._loops:
                heights[loop] = _limit_slope(
                    heights[loop], wall.lengths[loop], self.layer[loop] >= 0
                )
        return heights

    def _leans(self, heights: Floats) -> Floats:
        """(vertices,) the angle by which each ray is turned, so as to clear those at corners."""
        wall = self.boundary
        turns = wall.turns
        ahead = np.select(
            [self._mitres, self.abutments & self._starts], [-turns / 2, np.pi / 2 - turns]
        )
        behind = np.select(
            [self._mitres, self.abutments & self._stops], [turns / 2, turns - np.pi / 2]
        )
        steepest = np.maximum(np.abs(ahead), np.abs(behind))
        leans = np.zeros(len(turns))
        for loop in self._loops:
            count = loop.stop - loop.start
            perimeter = wall.perimeters[wall.loop[loop.start]]
            along = (wall.distances[loop] + perimeter * np.arange(-1, 2)[:, None]).ravel()
            for corner in np.flatnonzero(wall.fixed[loop] & (steepest[loop] > _LEAST_LEAN)):
                vertex = loop.start + corner
                reach = min(
                    _LEANING_LENGTH * heights[vertex] * np.tan(steepest[vertex]), perimeter / 2
                )
                at = along[count + corner]
                near = np.arange(*np.searchsorted(along, [at - reach, at + reach]))
                offsets = along[near] - at
                full = np.select([offsets > 0, offsets < 0], [ahead[vertex], behind[vertex]])
                leans[loop.start + near % count] += full * (1 - np.abs(offsets) / reach)
        most = _MOST_LEAN * (np.pi - np.where(self._mitres, np.abs(turns), 0)) / 2
        return np.where(self.abutments, ahead + behind, np.clip(leans, -most, most))

    def _rays(self, heights: Floats) -> tuple[Ints, Points]:
        """The vertex from which each ray starts, and the ray, which is 0 if the vertex stays."""
        wall = self.boundary
        turns = wall.turns
        leans = self._leans(heights)
        steps = np.where(self.fans, np.ceil(-turns / _FAN_STEP), 0).astype(np.int64)
        origin = np.repeat(np.arange(len(turns)), steps + 1)
        swept = ranges(0 * steps, steps + 1) / np.maximum(steps, 1)[origin]
        # Angles count from the normal of the segment that leaves the vertex.
        normal = np.select([self._mitres, self._starts], [-turns / 2, 0], -turns)
        angles = (normal + leans)[origin] + swept * turns[origin]
        slant = np.cos(leans) * np.where(self._mitres, np.cos(turns / 2), 1)
        lengths = np.where(self._moving, heights, 0) / slant
        return origin, (1j * wall.tangents * lengths)[origin] * np.exp(1j * angles)

    def _room(self, heights: Floats) -> Floats:
        """(vertices,) the share of its height for which there is room before the next wall."""
        origin, rays = self._rays(heights)
        cast = (rays != 0) & ~self.abutments[origin]
        origin = origin[cast]
        wall = self.boundary
        shares = wall.first_hits(wall.points[origin], rays[cast] / _SHARE_OF_GAP)[0]
        room = np.ones(len(heights))
        np.minimum.at(room, origin, shares)
        return room

    def _front_at(self, domain: FillArea, heights: Floats) -> tuple[Front, Ints]:
        """The front at these heights, and the wall's vertex under each of the front's vertices."""
        wall = self.boundary
        origin, rays = self._rays(heights)
        points = wall.points[origin] + rays
        actual = wall.actual[origin] + wall.frame.extent * rays

        # Layers that end on a side take a bit of it.
        abutments = np.flatnonzero(self.abutments[origin])
        side = wall.piece[self._abutted_segments]
        taken = np.abs(rays[abutments]) / domain.local.lengths[side]
        from_start = self._stops[self.abutments]
        limits = np.tile([0.0, 1.0], (len(wall.contour.pieces), 1))
        parameters = np.where(from_start, taken, 1 - taken)
        limits[side, np.where(from_start, 0, 1)] = parameters
        points[abutments] = domain.local.at(side, parameters)
        actual[abutments] = wall.contour.at(side, parameters)
        start, stop = wall.spans.T
        low, high = limits[wall.piece].T
        margin = (stop - start) / 3
        clear = ((low == 0) | (start > low + margin)) & ((high == 1) | (start < high - margin))
        stays = wall.fixed | self._moving | clear
        spans = wall.spans.copy()
        spans[stays] = Knots(wall.piece[stays], start[stays], wall.fixed[stays]).spans
        spans = np.clip(spans, low[:, None], high[:, None])[origin]

        in_fan = np.append(origin[1:] == origin[:-1], False)
        spans[in_fan, 1] = spans[in_fan, 0]
        fixed = wall.fixed[origin] & ~(in_fan & np.roll(in_fan, 1))
        kept = stays[origin]
        origin = origin[kept]
        boundary = BoundaryPolygons(
            wall.frame,
            wall.contour,
            points[kept],
            actual[kept],
            wall.piece[origin],
            spans[kept],
            fixed[kept],
        )
        distances = np.where(self._moving, heights, 0)[origin] * wall.frame.extent
        turns = wall.turns[origin] / np.bincount(origin)[origin]
        return Front(boundary, self.layers, self.layer[origin], distances, turns), origin

    def _crowded_segments(self, front: Front, origin: Ints) -> Bools:
        """Marks the segments of a front whose rays converge too much, or that cross another."""
        moved = front.boundary
        feet = self.boundary.points[origin]
        rays = moved.points - feet
        below = feet[moved.following] - feet
        crowded = np.zeros(len(origin), dtype=bool)
        for ray in (rays, rays[moved.following]):
            spread = cross(moved.ends - moved.points, ray) - _LEAST_SPREAD * cross(below, ray)
            crowded |= (front.layer >= 0) & (spread < 0)
        if crowded.any() or moved.shape.is_valid:
            return crowded
        one, other = moved.tree.query(moved.tree.geometries, predicate="intersects")
        apart = (one != other) & (moved.following[one] != other) & (moved.following[other] != one)
        crowded[one[apart]] = True
        return crowded if (crowded & (front.layer >= 0)).any() else front.layer >= 0


def _limit_slope(heights: Floats, lengths: Floats, linked: Bools) -> Floats:
    """The greatest heights up to those given that keep to the slope along `linked` segments."""
    finite = heights[np.isfinite(heights)]
    rises = np.where(linked, _SLOPE * lengths, finite.max())
    climbed = np.cumsum(np.tile(rises, 3)) - np.tile(rises, 3)
    thrice = np.tile(heights, 3)
    forwards = np.minimum.accumulate(thrice - climbed) + climbed
    backwards = np.minimum.accumulate((thrice + climbed)[::-1])[::-1] - climbed
    lowest = np.minimum(forwards, backwards)[len(heights) : 2 * len(heights)]
    return np.where(lowest < heights * (1 - 1e-6), np.maximum(lowest, 0), heights)
