"""Graded centroidal Voronoi meshes of an outline with holes and regions."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from nssim.mesh.generate.cells.curved_mesh import FinishedMesh
from nssim.mesh.generate.cells.diagram import DegenerateCells
from nssim.mesh.generate.cells.lloyd import relax_seeds
from nssim.mesh.generate.cells.seed_polygons import PreparedArea, prepare_areas
from nssim.mesh.generate.cells.seeds import HeldSeeds, free_seeds, held_seeds
from nssim.mesh.generate.cells.tessellation import tessellate
from nssim.mesh.generate.cells.wedges import wedge_seeds, with_wedge_seeds
from nssim.mesh.generate.domain import Domain, Outline
from nssim.mesh.generate.plane import hilbert_order
from nssim.mesh.generate.shapes.outlines import Hole
from nssim.mesh.generate.shapes.selections import WherePredicate
from nssim.mesh.generate.sizes.cover import Cover
from nssim.mesh.generate.sizes.region_sizes import apportion, cells_along, grade_to_regions
from nssim.mesh.generate.sizes.size_field import Size, SizeField
from nssim.mesh.generate.subdomains.arrangement import outline_of
from nssim.mesh.generate.subdomains.border_nodes import stitch_compartments
from nssim.mesh.generate.subdomains.compartments import DividedDomain, divide_domain
from nssim.mesh.generate.subdomains.regions import Region
from nssim.mesh.generate.wall_layers.fronts import Front
from nssim.mesh.generate.wall_layers.layers import Layer
from nssim.mesh.polygons import Mesh
from nssim.support import limits
from nssim.support.arrays import Floats
from nssim.support.errors import InputError

_LLOYD_STEPS = 40
_ATTEMPTS = 3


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
    conditions: Mapping[str, WherePredicate] | None = None,
    cells_before_grading: int | None = None,
    regions: Sequence[Region] = (),
) -> Mesh:
    """A centroidal Voronoi mesh of an `outline`, which may be an (n, 2) polygon, less its `holes`.

    Args:
        side_names: for a polygon, the label of the side from each vertex to the next.
        cells: the number of cells, without those in layers; or else
        size: the square root of a cell's area, as a number or a function of arrays x and y; or else
        cells_before_grading: the size is that which would give so many equal cells.
        seed: chooses among equally good meshes.
        approve: is called with the rough number of cells before any costly work, and may raise.
        periodic: pairs of sides that get the same nodes.
        conditions: names for parts of the boundary. There is a node wherever one ends.
        regions: shapes whose outlines the cells follow. A later one lies on top.
    """
    _check_numbers(cells_before_grading if cells is None else cells, size, seed)
    if not isinstance(outline, Outline):
        outline = Outline.of_polygon(outline, side_names)
    domain = Domain(outline, holes, periodic)
    for layer in layers:
        layer.check(domain.frame)
    if cells is None and cells_before_grading:
        size = domain.frame.extent * np.sqrt(domain.boundary().shape.area / cells_before_grading)
    sizing = SizeField(domain, None if cells is None else int(cells), size)
    approve(max(1.0, sizing.cells))
    sizing.check()
    names = list(dict.fromkeys(region.name for region in regions))
    division = None
    if regions:
        outlines = [outline_of(region) for region in regions]
        division = divide_domain(domain, regions, outlines, periodic)
        grade_to_regions(sizing, domain, division.compartments, regions, outlines, cells)
        approve(max(1.0, sizing.cells))
        sizing.check()
    areas = division.compartments if division else [domain]
    parts = prepare_areas(domain, areas, sizing, layers, conditions or {}, names)
    total = sizing.cells + sum(part.front.cell_count(sizing) for part in parts)
    if total > limits.CELLS:
        raise InputError(
            f"mesh.layer: this gives about {total:.3g} cells, above the limit of {limits.CELLS:,}. "
            "Give a greater first or growth."
        )
    approve(max(1.0, total))
    wanted = None if cells is None else round(sizing.cells)
    random = np.random.default_rng(int(seed))
    if division:
        mesh = _fill_compartments(division, parts, names, sizing, wanted, random)
    else:
        front, in_rings = parts[0]
        cover = sizing.cover(front.boundary if front.layers else None)
        held = held_seeds(front.boundary, sizing, in_rings, sizing.cells)
        count = wanted or max(round(cover.cells.sum()), len(held.points), 1)
        mesh = _fill(front, sizing, cover, held, count, random, exactly=bool(wanted)).mesh
    notes = _notes(
        mesh.cells if not layers else wanted, cells, sizing, [*holes, *outline.notches], regions
    )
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


def _fill_compartments(
    division: DividedDomain,
    parts: Sequence[PreparedArea],
    names: Sequence[str],
    sizing: SizeField,
    cells: int | None,
    random: np.random.Generator,
) -> Mesh:
    """The mesh of a domain with regions: each compartment is filled, then all are stitched."""
    boundaries = [part.front.boundary for part in parts]
    covers = [sizing.cover(boundary) for boundary in boundaries]
    by_area = np.array([cover.cells.sum() for cover in covers])
    needs = np.maximum(by_area, [cells_along(boundary, sizing) for boundary in boundaries])
    counts = apportion(needs, cells)
    fixed = np.concatenate([boundary.actual[boundary.fixed] for boundary in boundaries])
    held = [
        with_wedge_seeds(
            held_seeds(boundary, sizing, part.in_rings, count),
            wedge_seeds(boundary, sizing, count - 1 if count > 2 else 0),
            count,
        )
        for part, boundary, count in zip(parts, boundaries, counts, strict=True)
    ]
    for _ in range(_ATTEMPTS):
        drafts = [
            _fill(part.front, sizing, cover, seeds, count, random, exactly=bool(cells)).draft
            for part, cover, seeds, count in zip(parts, covers, held, counts, strict=True)
        ]
        with suppress(DegenerateCells):
            return stitch_compartments(division, drafts, fixed, names)
    raise InputError(
        "mesh.region: the cells on the two sides of an outline cannot be made to fit. Use smaller "
        "cells or another seed, or widen the narrowest gaps."
    )


def _fill(
    front: Front,
    sizing: SizeField,
    cover: Cover,
    held: HeldSeeds,
    count: int,
    random: np.random.Generator,
    *,
    exactly: bool,
) -> FinishedMesh:
    """The cells of `count` seeds, `held` included. With `exactly`, that many cells if possible."""
    boundary = front.boundary
    for _ in range(_ATTEMPTS):
        # Seeds on one circle have no unique triangulation.
        nudges = 1e-6 * held.widths * np.exp(2j * np.pi * random.random(len(held.points)))
        free = free_seeds(boundary, cover, held, count - len(held.points), random)
        seeds = np.append(held.points + nudges, free)
        order = hilbert_order(seeds)
        try:
            seeds = relax_seeds(
                boundary, seeds[order], order >= len(held.points), sizing, _LLOYD_STEPS
            )
            return tessellate(front, seeds, sizing(seeds), count if exactly else None, random)
        except DegenerateCells:
            continue
    raise InputError(
        f"{sizing.key}: round-off spoils cells this small in a domain of this size and position. "
        "Use larger cells, widen the narrowest gaps, or move the domain towards the origin."
    )


def _notes(
    made: int | None,
    cells: int | None,
    sizing: SizeField,
    holes: Sequence[Hole],
    regions: Sequence[Region],
) -> list[str]:
    notes = []
    if cells is not None and made != cells:
        reason = (
            "fewer would have too many sides along a polygon"
            if sizing.cells > cells
            else f"a cell cannot surround a hole{' or a region, or lie in two' if regions else ''}"
        )
        notes.append(f"The mesh has {made} cells, not {cells}, because {reason}.")
    if sizing.widening > 1.1 and any(hole.size for hole in holes):
        notes.append(
            f"Cells at holes are wider than their size, since {cells} cells are too few for it."
        )
    if sizing.widening > 1.1 and any(region.size for region in regions):
        notes.append(
            f"Cells in regions are wider than their size, since {cells} cells are too few for it."
        )
    return notes
