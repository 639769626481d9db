"""Turning the polygons of any file into a valid `Mesh`, or saying why that cannot be done."""

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh, counted
from nssim.mesh.repair import checks, labels, seams, start


def repair(raw: RawMesh) -> Mesh:
    """The valid mesh that `raw` describes, with a note for each change.

    Nodes and cells keep their order, so a valid mesh comes back as it is.

    Raises:
        InputError: naming the cell at fault, but not the file.
    """
    notes = list(raw.notes)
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
        notes.append(f"Merged or removed {counted(merged, 'coincident node')}.")
    number = np.cumsum(used) - 1
    named = {name: number[pairs] for name, pairs in labels.carry_over(found, draft, notes).items()}
    aliases = {tag: name for tag, name in raw.aliases.items() if name in named and tag not in named}
    return Mesh(
        points[used], draft.mesh.offsets, number[draft.mesh.vertices], named, aliases, tuple(notes)
    )
