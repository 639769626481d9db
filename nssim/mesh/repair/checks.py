"""The faults that cannot be repaired: self-intersection, overlap and separate pieces."""

from typing import NoReturn

import numpy as np
import shapely

from nssim.mesh.curves import cross
from nssim.mesh.repair.draft import GAP, RepairDraft, dot, length
from nssim.mesh.topology import connected_pieces
from nssim.support.arrays import Bools, Floats, Ints, ranges
from nssim.support.errors import InputError

_BATCH = 1 << 20
"""Pairs of a segment and a probe that are held in memory at once."""

_RINGS = 1 << 16
"""Cells that are handed to Shapely at once."""

_CONVEX = 2 * np.pi + 1e-6
"""A cell that turns through no more than one revolution, counting turns either way, is convex."""

_REVERSAL = np.pi - 1e-12
"""At such a turn, an outline runs back along itself."""

_PROBE_ALONG = 0.47
"""Where along a side its probe lies: off the middle, where other nodes tend to be level with it."""

_PROBE_DEPTH = 0.1
"""The farthest that a probe lies inside its side, in lengths of that side."""


def _rings(draft: RepairDraft, cells: Ints) -> Floats:
    mesh = draft.mesh
    corners = mesh.corners_of(cells)
    owner = np.repeat(np.arange(len(cells)), mesh.sides[cells])
    return shapely.linearrings(mesh.points[mesh.vertices[corners]], indices=owner)


def require_simple_cells(draft: RepairDraft) -> None:
    starts = draft.mesh.offsets[:-1]
    following = draft.side_vectors.take(draft.mesh.next_corner, axis=0)
    turn = np.abs(
        np.arctan2(cross(draft.side_vectors, following), dot(draft.side_vectors, following))
    )
    non_convex = np.flatnonzero(np.add.reduceat(turn, starts) > _CONVEX)
    bad = draft.flat | (draft.signed_areas <= 0) | (np.maximum.reduceat(turn, starts) > _REVERSAL)
    for start in range(0, len(non_convex), _RINGS):
        cells = non_convex[start : start + _RINGS]
        bad[cells] |= ~shapely.is_simple(_rings(draft, cells))
    if bad.any():
        raise InputError(
            f"{draft.describe_cell(int(bad.argmax()))} is self-intersecting: its outline crosses "
            "or touches itself. List its nodes in order round the cell, or split it."
        )


def _refuse_overlap(draft: RepairDraft, *cells: int) -> NoReturn:
    first, second = sorted(cells)
    raise InputError(
        f"{draft.describe_cell(first)} overlaps {draft.describe_cell(second)}. "
        "Remove the surplus cells, or mesh the region again."
    )


def _straddles(draft: RepairDraft, line: Ints, other: Ints) -> Bools:
    """Whether each `other` side has its ends clearly on opposite sides of its `line`."""
    origin = draft.ends(line)[0]
    along = draft.side_vectors[line]
    thickness = draft.thickness[draft.mesh.corner_cell[np.stack([line, other])]].min(axis=0)
    margin = GAP * thickness * length(along)
    a, b = (cross(along, end - origin) for end in draft.ends(other))
    return (np.minimum(a, b) < -margin) & (np.maximum(a, b) > margin)


def _winding(start: Floats, end: Floats, probes: Floats) -> Floats:
    """The winding number of the segments round each probe, from those that pass to its right."""
    order = np.argsort(probes[:, 1])
    probes = probes[order]
    low, high = np.searchsorted(probes[:, 1], np.sort([start[:, 1], end[:, 1]], axis=0))
    total = np.zeros(len(probes))
    cuts = np.flatnonzero(np.diff(np.cumsum(high - low) // _BATCH)) + 1
    for batch in np.split(np.arange(len(start)), cuts):
        sizes = (high - low)[batch]
        probe = ranges(low[batch], sizes)
        along = (end[batch] - start[batch]).repeat(sizes, axis=0)
        offset = probes.take(probe, axis=0) - start[batch].repeat(sizes, axis=0)
        sign = np.sign(along[:, 1])
        passes = sign * cross(along, offset) > 0
        total += np.bincount(probe, np.where(passes, sign, 0), len(probes))
    return total[np.argsort(order)]


def require_no_overlap(draft: RepairDraft) -> None:
    """Refuse a mesh that covers any point twice.

    Simple counter-clockwise cells cover a point as often as their open sides wind round it. If
    those sides do not cross, a region that is covered twice lies just inside one of them.
    """
    mesh = draft.mesh
    cell = mesh.corner_cell
    direction = 2 * mesh.corner_edge + np.where(mesh.vertices < draft.end_nodes, 1, 0)
    if (uses := np.bincount(direction)).max() > 1:
        _refuse_overlap(draft, *cell[direction == uses.argmax()][:2])
    if not len(draft.open_sides):
        _refuse_overlap(draft, 0, mesh.cells - 1)

    first, second = draft.near_sides
    if (crossing := _straddles(draft, first, second) & _straddles(draft, second, first)).any():
        _refuse_overlap(draft, cell[first[crossing][0]], cell[second[crossing][0]])

    start, end = draft.ends(draft.open_sides)
    along = end - start
    depth = np.minimum(2 * draft.gap / length(along), _PROBE_DEPTH)
    inward = np.column_stack([-along[:, 1], along[:, 0]]) * depth[:, None]
    probes = start + _PROBE_ALONG * along + inward
    if (twice := np.flatnonzero(_winding(start, end, probes) > 1)).size:
        probed = cell[draft.open_sides[twice[0]]]
        offset = mesh.points[mesh.vertices] - probes[twice[0]]
        ahead = offset[mesh.next_corner]
        cover = np.add.reduceat(
            np.arctan2(cross(offset, ahead), dot(offset, ahead)), mesh.offsets[:-1]
        )
        cover[probed] = -np.inf
        _refuse_overlap(draft, probed, int(cover.argmax()))


def require_one_piece(draft: RepairDraft, walls: Bools) -> None:
    piece = connected_pieces(draft.mesh)
    sizes = np.bincount(piece)
    if len(sizes) == 1:
        return
    largest = piece == sizes.argmax()
    remedy = "Join the pieces, or solve each from a file of its own."
    if walls.any():
        remedy += " A seam of duplicated nodes is joined only if it has no boundary label."
    raise InputError(
        f"the mesh is in {len(sizes)} disconnected pieces: no chain of shared edges leads from "
        f"{draft.describe_cell(int(largest.argmax()))} to "
        f"{draft.describe_cell(int(largest.argmin()))}. {remedy}"
    )
