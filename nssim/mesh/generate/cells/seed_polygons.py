"""The polygons within which seeds are placed: with nodes where conditions end, and above layers."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from nssim.mesh.generate.cells.boundary import Knots
from nssim.mesh.generate.cells.seeds import FixedSeeds, rings
from nssim.mesh.generate.domain import Domain, FillArea
from nssim.mesh.generate.plane import Points, place
from nssim.mesh.generate.shapes.outlines import crossing
from nssim.mesh.generate.shapes.selections import Condition, Selection, cuts_of, selected, with_cuts
from nssim.mesh.generate.sizes.shape_features import Sources, periodic_images, subdivided
from nssim.mesh.generate.sizes.size_field import Sizing
from nssim.mesh.generate.wall_layers.fronts import Front, LayeredWalls
from nssim.mesh.generate.wall_layers.layers import Layer, column_widths
from nssim.support.arrays import Floats
from nssim.support.errors import InputError

_KNOT_SPACING = 1 / 3
"""The most, in cell widths, on a curve or under layers. Borders of cells move to a knot."""

_PERIODIC_SPACING = 0.6
"""The same on periodic sides: wide, so that the cells on both mostly choose the same knots."""

_CELLS_A_SLOT = 2


class Prepared(NamedTuple):
    """The final polygons of an area, and the rings of seeds that go with them."""

    front: Front
    in_rings: list[FixedSeeds]


class _Marked:
    """An area whose boundary is marked where conditions end, and where it has layers."""

    def __init__(
        self,
        area: FillArea,
        sizing: Sizing,
        layers: Sequence[Layer],
        conditions: Mapping[str, Condition],
        regions: Collection[str],
    ) -> None:
        contour, frame = area.contour, area.frame

        def actual_width(points: Points) -> Floats:
            return frame.extent * sizing(frame.normalised(points))

        self._area, self._sizing, self._layers, self._regions = area, sizing, layers, regions
        self._selections = {
            name: selected(contour, condition, frame.extent, actual_width)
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
        slots = [_slots(self._area, selection) for selection in self._selections.values()]
        ends = self._rough.end_sources(self._sizing.unwidened)
        return Sources.union(*slots, ends, self._rough.bend_sources())

    def prepared(self) -> Prepared:
        area, sizing, rough = self._area, self._sizing, self._rough
        contour = area.contour
        layered = np.isin(np.arange(len(contour.pieces)), rough.boundary.piece[rough.layer >= 0])
        in_rings, counts = rings(area, sizing, set(contour.loop[layered].tolist()))
        knots = with_cuts(Knots.of(contour, counts), *self._cuts)
        paired = contour.twin >= 0
        traced = (contour.curved | layered) & ~paired
        knots = subdivided(area, knots, traced, lambda at: _KNOT_SPACING * sizing(at))
        knots = subdivided(area, knots, paired, lambda at: _PERIODIC_SPACING * sizing(at))
        walls = self._walls_at(knots)
        if not walls.boundary.shape.is_valid:
            where = place(area.frame.actual(crossing(walls.boundary.shape)))
            raise InputError(
                f"mesh: the boundary crosses or touches itself near {where}. Leave a gap there."
            )
        front = walls.front(area, sizing) if layered.any() else Front.bare(walls.boundary)
        return Prepared(front, in_rings)


def prepared(
    domain: Domain,
    areas: Sequence[FillArea],
    sizing: Sizing,
    layers: Sequence[Layer],
    conditions: Mapping[str, Condition],
    regions: Collection[str],
) -> list[Prepared]:
    """For each of the `areas` that make up the domain. It refines `sizing`."""
    if regions and layers:
        _Marked(domain, sizing, layers, conditions, regions)  # Refuses layers on a periodic side.
    marked = [_Marked(area, sizing, layers, conditions, regions) for area in areas]
    sizing.refine(*(area.sources() for area in marked))
    sizing.refine(periodic_images(domain, sizing.unwidened))
    parts = [area.prepared() for area in marked]
    fronts = [(area, part.front) for area, part in zip(areas, parts, strict=True)]
    if any(front.layers for _, front in fronts):
        sizing.refine(*(_sizes_at_fronts(area, front) for area, front in fronts if front.layers))
    return parts


def _slots(domain: FillArea, selection: Selection) -> Sources:
    """Cells that resolve a named stretch in the middle of a side."""
    piece, spans = (column[selection.inner_ends.all(axis=1)] for column in selection)
    starts, ends = domain.local.at(piece, spans).T
    lengths = (spans[:, 1] - spans[:, 0]) * domain.local.lengths[piece]
    return Sources(starts, ends, lengths / _CELLS_A_SLOT)


def _sizes_at_fronts(domain: FillArea, front: Front) -> Sources:
    """Columns are as wide as the cells on top of them, so those must keep to the wall's size."""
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
