"""The polygons within which seeds are placed: with nodes where conditions end, and above layers."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nssim.mesh.generate.cells.boundary import Knots
from nssim.mesh.generate.cells.seeds import HeldSeeds, ring_seeds
from nssim.mesh.generate.domain import Domain, FillArea
from nssim.mesh.generate.plane import Points, format_point
from nssim.mesh.generate.shapes.outlines import self_crossing_point
from nssim.mesh.generate.shapes.selections import (
    Selection,
    WherePredicate,
    cuts_of,
    select_stretches,
    with_cuts,
)
from nssim.mesh.generate.sizes.shape_features import Sources, periodic_images, subdivide_knots
from nssim.mesh.generate.sizes.size_field import SizeField
from nssim.mesh.generate.wall_layers.fronts import Front, LayeredWalls
from nssim.mesh.generate.wall_layers.layers import Layer, column_widths
from nssim.support.arrays import Floats
from nssim.support.errors import InputError

_KNOT_SPACING = 1 / 3
"""The widest spacing of knots on a curve or under layers, in cell widths.

The borders of cells move to a knot.
"""

_PERIODIC_SPACING = 0.6
"""The spacing on periodic sides: wide, so that both sides' cells mostly choose the same knots."""

_CELLS_PER_SLOT = 2
"""The cells along a slot: a named stretch in the middle of a side."""


class PreparedArea(NamedTuple):
    """The final polygons of an area, and the rings of seeds that go with them."""

    front: Front
    in_rings: list[HeldSeeds]


class _MarkedArea:
    """An area whose boundary is marked where conditions end, and where it has layers."""

    def __init__(
        self,
        area: FillArea,
        sizing: SizeField,
        layers: Sequence[Layer],
        conditions: Mapping[str, WherePredicate],
        regions: Collection[str],
    ) -> None:
        contour, frame = area.contour, area.frame

        def actual_width(points: Points) -> Floats:
            return frame.extent * sizing(frame.normalised(points))

        self._area, self._sizing, self._layers, self._regions = area, sizing, layers, regions
        self._selections = {
            name: select_stretches(contour, condition, frame.extent, actual_width)
            for name, condition in conditions.items()
        }
        piece, parameter = cuts_of(self._selections.values(), contour, frame.extent)
        self._cuts = piece[~area.is_periodic[piece]], parameter[~area.is_periodic[piece]]
        self._rough = self._walls_at(with_cuts(Knots.of(contour), *self._cuts))

    def _walls_at(self, knots: Knots) -> LayeredWalls:
        boundary = self._area.boundary(knots)
        numbers = self._area.layers_on(boundary, self._layers, self._selections, self._regions)
        return LayeredWalls(boundary, self._layers, numbers)

    def sources(self) -> Sources:
        """The cell widths that slots, and the ends and bends of layers, ask for."""
        slots = [_slot_sources(self._area, selection) for selection in self._selections.values()]
        ends = self._rough.end_sources(self._sizing.unwidened)
        return Sources.union(*slots, ends, self._rough.bend_sources())

    def prepare(self) -> PreparedArea:
        area, sizing, rough = self._area, self._sizing, self._rough
        contour = area.contour
        layered = np.isin(np.arange(len(contour.pieces)), rough.boundary.piece[rough.layer >= 0])
        in_rings, counts = ring_seeds(area, sizing, set(contour.loop[layered].tolist()))
        knots = with_cuts(Knots.of(contour, counts), *self._cuts)
        paired = contour.twin >= 0
        traced = (contour.curved | layered) & ~paired
        knots = subdivide_knots(area, knots, traced, lambda at: _KNOT_SPACING * sizing(at))
        knots = subdivide_knots(area, knots, paired, lambda at: _PERIODIC_SPACING * sizing(at))
        walls = self._walls_at(knots)
        if not walls.boundary.shape.is_valid:
            where = format_point(area.frame.actual(self_crossing_point(walls.boundary.shape)))
            raise InputError(
                f"mesh: the boundary crosses or touches itself near {where}. Leave a gap there."
            )
        front = walls.front(area, sizing) if layered.any() else Front.bare(walls.boundary)
        return PreparedArea(front, in_rings)


def prepare_areas(
    domain: Domain,
    areas: Sequence[FillArea],
    sizing: SizeField,
    layers: Sequence[Layer],
    conditions: Mapping[str, WherePredicate],
    regions: Collection[str],
) -> list[PreparedArea]:
    """The polygons and rings of seeds of each area of the domain. It also refines `sizing`."""
    if regions and layers:
        # This refuses layers on a periodic side.
        _MarkedArea(domain, sizing, layers, conditions, regions)
    marked = [_MarkedArea(area, sizing, layers, conditions, regions) for area in areas]
    sizing.refine(*(area.sources() for area in marked))
    sizing.refine(periodic_images(domain, sizing.unwidened))
    parts = [area.prepare() for area in marked]
    fronts = [(area, part.front) for area, part in zip(areas, parts, strict=True)]
    if any(front.layers for _, front in fronts):
        sizing.refine(*(_front_sources(area, front) for area, front in fronts if front.layers))
    return parts


def _slot_sources(domain: FillArea, selection: Selection) -> Sources:
    """The cell widths that resolve a named stretch in the middle of a side."""
    piece, spans = (column[selection.inner_ends.all(axis=1)] for column in selection)
    starts, ends = domain.local.at(piece, spans).T
    lengths = (spans[:, 1] - spans[:, 0]) * domain.local.lengths[piece]
    return Sources(starts, ends, lengths / _CELLS_PER_SLOT)


def _front_sources(domain: FillArea, front: Front) -> Sources:
    """The widths that the walls ask for, at the front: a column is as wide as the cell on top."""
    boundary = front.boundary
    sizes = np.full(len(boundary.perimeters), np.inf)
    sizes[1 : 1 + len(domain.holes)] = [hole.size or np.inf for hole in domain.holes]
    sizes = sizes[boundary.loop]
    for notch in domain.notches:
        beside = np.isin(boundary.piece, domain.contour.labels[notch.name]) & (boundary.loop == 0)
        sizes[beside] = np.minimum(sizes[beside], notch.size or np.inf)
    below = np.diff(boundary.spans)[:, 0] * domain.contour.lengths[boundary.piece]
    bending = np.where(boundary.fixed, 0.0, np.abs(front.turns))
    unbent = column_widths(front.layers, front.layer, below, bending, boundary.following)
    sizes = np.minimum(sizes, unbent)
    layered = (front.layer >= 0) & (below > 0)
    widths = sizes[layered] * np.maximum(
        boundary.lengths[layered] / below[layered], 1 / domain.frame.extent
    )
    return Sources(boundary.points[layered], boundary.ends[layered], widths)
