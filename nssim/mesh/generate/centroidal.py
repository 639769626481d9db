"""Graded centroidal Voronoi meshes of an outline with holes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from nssim.mesh.generate.boundary import Knots
from nssim.mesh.generate.diagram import Degenerate
from nssim.mesh.generate.domain import Domain, Outline
from nssim.mesh.generate.features import Sources, periodic_images, subdivided
from nssim.mesh.generate.fronts import Front, Walls
from nssim.mesh.generate.layers import Layer, column_widths, layer_numbers
from nssim.mesh.generate.lloyd import relax
from nssim.mesh.generate.outlines import Hole, crossing
from nssim.mesh.generate.plane import Points, curve_order, place
from nssim.mesh.generate.regions import Region
from nssim.mesh.generate.seeding import Held, free_seeds, held_seeds, rings
from nssim.mesh.generate.selections import Condition, Selection, cuts_of, selected, with_cuts
from nssim.mesh.generate.sizing import Size, Sizing
from nssim.mesh.generate.tessellation import tessellate
from nssim.mesh.polygons import Mesh
from nssim.support import limits
from nssim.support.arrays import Floats
from nssim.support.errors import InputError

_LLOYD_STEPS = 40
_ATTEMPTS = 3

_KNOT_SPACING = 1 / 3
"""The most, in cell widths, on a curve or under layers. Borders of cells move to a knot."""

_PERIODIC_SPACING = 0.6
"""The same on periodic sides: wide, so that the cells on both mostly choose the same knots."""

_CELLS_A_SLOT = 2


def voronoi(
    outline: Floats | Outline,
    side_names: Sequence[str] = (),
    holes: Sequence[Hole] = (),
    *,
    cells: int | None = None,
    size: Size | None = None,
    seed: int = 0,
    approve: Callable[[float], None] = lambda cells: None,
    periodic: Sequence[tuple[str, str]] = (),
    layers: Sequence[Layer] = (),
    conditions: Mapping[str, Condition] | None = None,
    cells_before_grading: int | None = None,
    regions: Sequence[Region] = (),
) -> Mesh:
    """A centroidal Voronoi mesh of an `outline`, which may be an (n, 2) polygon, less its `holes`.

    Args:
        side_names: of a polygon, the label of the side from each vertex to the next.
        cells: the number of cells, without those in layers; or else
        size: the square root of a cell's area, as a number or a function of arrays x and y; or else
        cells_before_grading: the size is that which would give so many equal cells.
        seed: chooses among equally good meshes.
        approve: is told about how many cells there will be, before any costly work, and may raise.
        periodic: pairs of sides that get the same nodes.
        conditions: names for parts of the boundary. There is a node wherever one ends.
    """
    if regions:
        raise InputError(f'{regions[0].key}: needs kind = "quad" or "triangle".')
    _check_numbers(cells_before_grading if cells is None else cells, size, seed)
    if not isinstance(outline, Outline):
        outline = Outline.of_polygon(outline, side_names)
    domain = Domain(outline, holes, periodic)
    for layer in layers:
        layer.check(domain.frame)
    if cells is None and cells_before_grading:
        size = domain.frame.extent * np.sqrt(domain.boundary().shape.area / cells_before_grading)
    sizing = Sizing(domain, None if cells is None else int(cells), size)
    approve(max(1.0, sizing.cells))
    sizing.check()
    front, in_rings = _front(domain, sizing, layers, conditions or {})
    total = sizing.cells + front.cell_count(sizing)
    if total > limits.CELLS:
        raise InputError(
            f"mesh.layer: this gives about {total:.3g} cells, above the limit of {limits.CELLS:,}. "
            "Give a greater first or growth."
        )
    approve(max(1.0, total))
    wanted = None if cells is None else round(sizing.cells)
    mesh = _filled(front, sizing, in_rings, wanted, np.random.default_rng(int(seed)))
    notes = _notes(mesh.cells if not layers else wanted, cells, sizing, holes)
    return replace(mesh, notes=(*mesh.notes, *notes))


def _check_numbers(cells: int | None, size: Size | None, seed: int) -> None:
    if (cells is None) == (size is None):
        raise InputError("mesh.cells, mesh.size: give exactly one of the two.")
    if cells is not None and not (1 <= cells <= limits.CELLS and cells == int(cells)):
        raise InputError(
            f"mesh.cells: {cells} is out of range. Give a whole number from 1 to {limits.CELLS:,}."
        )
    if not (0 <= seed < np.inf and seed == int(seed)):
        raise InputError(f"mesh.seed: {seed} is not a seed. Give a whole number of at least 0.")


def _front(
    domain: Domain, sizing: Sizing, layers: Sequence[Layer], conditions: Mapping[str, Condition]
) -> tuple[Front, list[Held]]:
    """The final polygons, and the rings of seeds that go with them. It refines `sizing`."""
    contour, frame = domain.contour, domain.frame

    def actual_width(points: Points) -> Floats:
        return frame.extent * sizing(frame.normalised(points))

    selections = {
        name: selected(contour, condition, frame.extent, actual_width)
        for name, condition in conditions.items()
    }
    piece, parameter = cuts_of(selections.values(), contour, frame.extent)
    cuts = piece[contour.twin[piece] < 0], parameter[contour.twin[piece] < 0]

    def walls_at(knots: Knots) -> Walls:
        boundary = domain.boundary(knots)
        return Walls(boundary, layers, layer_numbers(boundary, layers, selections))

    rough = walls_at(with_cuts(Knots.of(contour), *cuts))
    slots = [_slots(domain, selection) for selection in selections.values()]
    sizing.refine(*slots, rough.end_sources(sizing.unwidened), rough.bend_sources())
    sizing.refine(periodic_images(domain, sizing.unwidened))

    layered = np.isin(np.arange(len(contour.pieces)), rough.boundary.piece[rough.layer >= 0])
    in_rings, counts = rings(domain, sizing, set(contour.loop[layered].tolist()))
    knots = with_cuts(Knots.of(contour, counts), *cuts)
    paired = contour.twin >= 0
    traced = (contour.curved | layered) & ~paired
    knots = subdivided(domain, knots, traced, lambda at: _KNOT_SPACING * sizing(at))
    knots = subdivided(domain, knots, paired, lambda at: _PERIODIC_SPACING * sizing(at))
    walls = walls_at(knots)
    if not walls.boundary.shape.is_valid:
        where = frame.actual(crossing(walls.boundary.shape))
        raise InputError(
            f"mesh: the boundary crosses or touches itself near {place(where)}. Leave a gap there."
        )
    if not layered.any():
        return Front.bare(walls.boundary), in_rings
    front = walls.front(domain, sizing)
    sizing.refine(_sizes_at_fronts(domain, front))
    return front, in_rings


def _slots(domain: Domain, selection: Selection) -> Sources:
    """Cells that resolve a named stretch in the middle of a side."""
    piece, spans = (own[selection.inner_ends.all(axis=1)] for own in selection)
    starts, ends = domain.local.at(piece, spans).T
    lengths = (spans[:, 1] - spans[:, 0]) * domain.local.lengths[piece]
    return Sources(starts, ends, lengths / _CELLS_A_SLOT)


def _sizes_at_fronts(domain: Domain, front: Front) -> Sources:
    """Columns are as wide as the cells on top of them, so those must keep to the wall's size."""
    boundary = front.boundary
    sizes = np.array([np.inf, *(hole.size or np.inf for hole in domain.holes)])[boundary.loop]
    below = np.diff(boundary.spans)[:, 0] * domain.contour.lengths[boundary.piece]
    bending = np.where(boundary.fixed, 0.0, np.abs(front.turns))
    unbent = column_widths(front.layers, front.layer, below, bending, boundary.following)
    sizes = np.minimum(sizes, unbent)
    own = (front.layer >= 0) & (below > 0)
    widths = sizes[own] * np.maximum(boundary.lengths[own] / below[own], 1 / domain.frame.extent)
    return Sources(boundary.points[own], boundary.ends[own], widths)


def _filled(
    front: Front,
    sizing: Sizing,
    in_rings: list[Held],
    cells: int | None,
    random: np.random.Generator,
) -> Mesh:
    boundary = front.boundary
    cover = sizing.cover(boundary if front.layers else None)
    held = held_seeds(boundary, sizing, in_rings)
    count = cells or max(round(cover.cells.sum()), len(held.points), 1)
    for _ in range(_ATTEMPTS):
        # Seeds on one circle have no unique triangulation.
        nudges = 1e-6 * held.widths * np.exp(2j * np.pi * random.random(len(held.points)))
        free = free_seeds(boundary, cover, held, count - len(held.points), random)
        seeds = np.append(held.points + nudges, free)
        order = curve_order(seeds)
        try:
            seeds = relax(boundary, seeds[order], order >= len(held.points), sizing, _LLOYD_STEPS)
            return tessellate(front, seeds, sizing(seeds), cells, random)
        except Degenerate:
            continue
    raise InputError(
        f"{sizing.key}: round-off spoils cells this small in a domain of this size and position. "
        "Use larger cells, widen the narrowest gaps, or move the domain towards the origin."
    )


def _notes(made: int | None, cells: int | None, sizing: Sizing, holes: Sequence[Hole]) -> list[str]:
    notes = []
    if cells is not None and made != cells:
        reason = (
            "fewer would have too many sides along a polygon"
            if sizing.cells > cells
            else "a cell cannot surround a hole"
        )
        notes.append(f"The mesh has {made} cells, not {cells}, because {reason}.")
    if sizing.widening > 1.1 and any(hole.size for hole in holes):
        notes.append(
            f"Cells at holes are wider than their size, since {cells} cells are too few for it."
        )
    return notes
