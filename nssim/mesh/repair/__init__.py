"""Turning the polygons of any file into a valid `Mesh`, or saying why that cannot be done."""

from copy import deepcopy

import numpy as np

from nssim.mesh.folds import straighten_folded_edges
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh, pluralise
from nssim.mesh.regions import aliases_of, inherited_regions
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
    labelled = labels.locate(raw, stored)

    draft = seams.merge_coincident(stored)
    draft = seams.drop_collapsed(draft, notes)
    checks.require_simple_cells(draft)
    draft = seams.close_gaps(draft, labelled.walls)
    draft = seams.adopt_hanging_nodes(draft, labelled.walls, notes)
    draft = seams.reopen_walls(draft, labelled.walls, notes)
    if draft is not stored:
        checks.require_simple_cells(draft)
    checks.require_no_overlap(draft)
    checks.require_one_piece(draft, labelled.walls)

    used = draft.used_nodes()
    if merged := int((stored.used_nodes() & ~used).sum()):
        notes.add(f"Merged or removed {pluralise(merged, 'coincident node')}.")
        seams.warn_of_closed_slits(stored, draft, notes)
    curves = curved_sides.carry_over(raw, stored, draft, notes, curved=curved)
    edges_by_label = labels.carry_over(labelled, draft, notes)
    new_index = np.cumsum(used) - 1
    regions = inherited_regions(
        raw.regions, stored.mesh.corner_cell[draft.source[draft.mesh.offsets[:-1]]]
    )
    mesh = Mesh(
        points=points[used],
        offsets=draft.mesh.offsets,
        vertices=new_index[draft.mesh.vertices],
        labels={name: new_index[pairs] for name, pairs in edges_by_label.items()},
        aliases=aliases_of(raw.aliases, edges_by_label),
        notes=tuple(notes.sentences),
        curves=curves._replace(ends=new_index[curves.ends]),
        warnings=tuple(notes.warnings),
        regions=regions,
        region_aliases=aliases_of(raw.region_aliases, regions),
    )
    return straighten_folded_edges(mesh) if len(curves.ends) else mesh
