"""Turning the polygons of any file into a valid `Mesh`, or saying why that cannot be done."""

from copy import deepcopy

import numpy as np

from nssim.mesh.folds import unfolded
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh, counted
from nssim.mesh.regions import aliases_of, inherited
from nssim.mesh.repair import checks, curved_sides, labels, seams, start


def repair(raw: RawMesh, *, curved: bool = True) -> Mesh:
    """The valid mesh that `raw` describes, with a note for each change.

    Nodes and cells keep their order, so a valid mesh comes back as it is.

    Args:
        curved: keep the curved sides, or else make them straight.

    Raises:
        InputError: naming the cell at fault, but not the file.
    """
    notes = deepcopy(raw.notes)
    points = start.planar_points(raw, notes)
    stored = start.oriented(raw, points, notes)
    found = labels.locate(raw, stored)

    draft = seams.merge_coincident(stored)
    draft = seams.drop_collapsed(draft, notes)
    checks.require_simple_cells(draft)
    draft = seams.close_gaps(draft, found.walls)
    draft = seams.adopt_hanging_nodes(draft, found.walls, notes)
    draft = seams.reopen_walls(draft, found.walls, notes)
    if draft is not stored:
        checks.require_simple_cells(draft)
    checks.require_no_overlap(draft)
    checks.require_one_piece(draft, found.walls)

    used = draft.used_nodes()
    if merged := int((stored.used_nodes() & ~used).sum()):
        notes.add(f"Merged or removed {counted(merged, 'coincident node')}.")
        seams.warn_of_closed_slits(stored, draft, notes)
    curves = curved_sides.carry_over(raw, stored, draft, notes, curved=curved)
    named = labels.carry_over(found, draft, notes)
    number = np.cumsum(used) - 1
    regions = inherited(raw.regions, stored.mesh.corner_cell[draft.source[draft.mesh.offsets[:-1]]])
    mesh = Mesh(
        points=points[used],
        offsets=draft.mesh.offsets,
        vertices=number[draft.mesh.vertices],
        labels={name: number[pairs] for name, pairs in named.items()},
        aliases=aliases_of(raw.aliases, named),
        notes=tuple(notes.sentences),
        curves=curves._replace(ends=number[curves.ends]),
        warnings=tuple(notes.warnings),
        regions=regions,
        region_aliases=aliases_of(raw.region_aliases, regions),
    )
    return unfolded(mesh) if len(curves.ends) else mesh
