"""Graded centroidal Voronoi meshes of a polygon with holes."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from nssim.mesh.generate.diagram import Degenerate
from nssim.mesh.generate.domain import Boundary, Domain, Hole
from nssim.mesh.generate.lloyd import relax
from nssim.mesh.generate.plane import curve_order
from nssim.mesh.generate.seeding import free_seeds, held_seeds
from nssim.mesh.generate.sizing import Size, Sizing
from nssim.mesh.generate.tessellation import tessellate
from nssim.mesh.polygons import Mesh
from nssim.support import limits
from nssim.support.arrays import Bools, Floats
from nssim.support.errors import InputError

_LLOYD_STEPS = 40
_ATTEMPTS = 3


def _labels(domain: Domain, boundary: Boundary, side_names: Sequence[str]) -> dict[str, Bools]:
    if len(side_names) <= domain.sides.max():
        raise InputError(
            f"mesh.polygon: {len(side_names)} names are too few. Give one for each side."
        )
    names = [
        *(side_names[side] for side in np.sort(domain.sides)),
        *(hole.name for hole in domain.holes),
    ]
    code = {name: number for number, name in enumerate(dict.fromkeys(names))}
    of_hole = np.array([-1, *(code[hole.name] for hole in domain.holes)])
    of_segment = of_hole[boundary.loop]
    of_segment[: len(domain.sides)] = [code[side_names[side]] for side in domain.sides]
    return {name: of_segment == number for name, number in code.items()}


def _check_numbers(cells: int | None, size: Size | None, seed: int) -> None:
    if (cells is None) == (size is None):
        raise InputError("mesh.cells, mesh.size: give exactly one of the two.")
    if cells is not None and not (1 <= cells <= limits.CELLS and cells == int(cells)):
        raise InputError(
            f"mesh.cells: {cells} is out of range. Give a whole number from 1 to {limits.CELLS:,}."
        )
    if not (0 <= seed < np.inf and seed == int(seed)):
        raise InputError(f"mesh.seed: {seed} is not a seed. Give a whole number of at least 0.")


def _notes(mesh: Mesh, cells: int | None, sizing: Sizing, holes: Sequence[Hole]) -> tuple[str, ...]:
    notes = []
    if cells is not None and mesh.cells != cells:
        notes.append(
            f"The mesh has {mesh.cells} cells, not {cells}, because a cell cannot surround a hole."
        )
    if sizing.widening > 1.1 and any(hole.size for hole in holes):
        notes.append(
            f"Cells at holes are wider than their size, since {cells} cells are too few for it."
        )
    return tuple(notes)


def voronoi(
    outline: Floats,
    side_names: Sequence[str],
    holes: Sequence[Hole] = (),
    *,
    cells: int | None = None,
    size: Size | None = None,
    seed: int = 0,
    approve: Callable[[float], None] = lambda cells: None,
) -> Mesh:
    """A centroidal Voronoi mesh of the (n, 2) polygon `outline` less its `holes`.

    Args:
        side_names: the label of the side from each vertex to the next. A hole's edges get its name.
        cells: the number of cells, or else
        size: the square root of a cell's area, as a number or a function of arrays x and y.
        seed: chooses among equally good meshes.
        approve: is told about how many cells there will be, before any costly work, and may raise.
    """
    _check_numbers(cells, size, seed)
    cells = None if cells is None else int(cells)
    domain = Domain(outline, holes)
    sizing = Sizing(domain, cells, size)
    approve(max(1.0, sizing.cells))
    cover = sizing.cover()
    boundary, held = held_seeds(domain, sizing)
    labels = _labels(domain, boundary, side_names)
    count = cells or max(round(cover.cells.sum()), len(held.points), 1)
    random = np.random.default_rng(int(seed))
    for _ in range(_ATTEMPTS):
        # Seeds on one circle have no unique triangulation.
        fixed = held.points + 1e-6 * held.widths * np.exp(
            2j * np.pi * random.random(len(held.points))
        )
        seeds = np.append(fixed, free_seeds(domain, cover, held, count - len(fixed), random))
        order = curve_order(seeds)
        try:
            seeds = relax(boundary, seeds[order], order >= len(fixed), sizing, _LLOYD_STEPS)
            mesh = tessellate(boundary, seeds, sizing(seeds), cells, labels, random)
        except Degenerate:
            continue
        return replace(mesh, notes=_notes(mesh, cells, sizing, holes))
    raise InputError(
        f"{sizing.key}: round-off spoils cells this small in a domain of this size and position. Use larger "
        "cells, widen the narrowest gaps, or move the domain towards the origin."
    )
