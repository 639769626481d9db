"""Making neighbouring cells share their nodes and edges, except across a labelled wall.

`walls` says, for each stored side, whether it was open and had a label that the user chose.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from nssim.mesh.curves import cross
from nssim.mesh.raw import Notes, pluralise
from nssim.mesh.repair.draft import COINCIDENT, GAP, RepairDraft, dot, length
from nssim.mesh.topology import connected_pieces, fans
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.errors import InputError
from nssim.support.numerics.graphs import connected_components

_NEIGHBOURS = 6
"""Each node is compared with this many nearest ones. A larger cluster joins up through chains."""

_PARALLEL = 0.05
"""Sides that meet at a smaller angle, in radians, may lie along each other."""

_ROUNDING = 8
"""Units in the last place by which two computed copies of a coordinate may differ."""


def _close_pairs(points: Floats, nodes: Ints, reach: Floats) -> tuple[Ints, Ints]:
    """Enough pairs of `nodes` to connect all that lie within each other's `reach`."""
    if len(nodes) < 2:
        return nodes[:0], nodes[:0]
    nodes = nodes[np.lexsort(points[nodes].T)]
    repeat = np.flatnonzero((points[nodes[1:]] == points[nodes[:-1]]).all(axis=1)) + 1
    distinct = np.delete(nodes, repeat)
    distance, other = KDTree(points[distinct], balanced_tree=False).query(
        points[distinct], k=_NEIGHBOURS, distance_upper_bound=reach[distinct].max()
    )
    row, column = np.nonzero(distance <= reach[distinct, None])
    first = distinct[row]
    second = distinct[other[row, column]]
    mutual = (distance[row, column] <= reach[second]) & (first != second)
    first = np.concatenate([nodes[repeat], first[mutual]])
    second = np.concatenate([nodes[repeat - 1], second[mutual]])
    return first, second


def _merge(draft: RepairDraft, first: Ints, second: Ints) -> RepairDraft:
    if not len(first):
        return draft
    count = len(draft.mesh.points)
    group = connected_components(count, first, second)
    lowest = np.full(count, count)
    np.minimum.at(lowest, group, np.arange(count))
    return draft.with_vertices(lowest[group][draft.mesh.vertices])


def _nodes_of(draft: RepairDraft, sides: Ints) -> Bools:
    touched = np.zeros(len(draft.mesh.points), dtype=bool)
    touched[draft.pairs(sides)] = True
    return touched


def merge_coincident(draft: RepairDraft) -> RepairDraft:
    """Join the ends of vanishing edges, and nodes of open sides that are in the same place."""
    mesh = draft.mesh
    thickness = draft.node_thickness
    rounding = _ROUNDING * np.spacing(np.abs(mesh.points).max(axis=1))
    reach = np.maximum(COINCIDENT * thickness, np.minimum(rounding, GAP * thickness))
    short = length(draft.side_vectors) <= np.minimum(reach[mesh.vertices], reach[draft.end_nodes])
    first, second = _close_pairs(
        mesh.points, np.flatnonzero(_nodes_of(draft, draft.open_sides)), reach
    )
    return _merge(
        draft,
        np.concatenate([first, mesh.vertices[short]]),
        np.concatenate([second, draft.end_nodes[short]]),
    )


def drop_collapsed(draft: RepairDraft, notes: Notes) -> RepairDraft:
    """Remove cells without area, and sides that end where they start."""
    sizes = np.add.reduceat(
        draft.mesh.vertices != draft.end_nodes, draft.mesh.offsets[:-1], dtype=np.int64
    )
    flat = draft.flat | (sizes < 3)
    if flat.all():
        raise InputError(
            f"no cell has any area, from {draft.describe_cell(0)} on. Check the coordinates."
        )
    gone = flat[draft.mesh.corner_cell]
    collapsed = (draft.mesh.vertices == draft.end_nodes) & ~gone
    if flat.any():
        first = draft.describe_cell(int(flat.argmax()))
        notes.add(f"Removed {pluralise(int(flat.sum()), 'cell')} without area, first {first}.")
    if collapsed.any():
        notes.add(f"Removed {pluralise(int(collapsed.sum()), 'collapsed side')}.")
    removed = gone | collapsed
    return draft.with_corners(np.flatnonzero(~removed)) if removed.any() else draft


def close_gaps(draft: RepairDraft, walls: Bools) -> RepairDraft:
    """Join nodes across unlabelled seams whose two sides were rounded differently."""
    sides = draft.open_sides
    reach = GAP * draft.node_thickness
    for nodes in (draft.mesh.vertices[sides], draft.end_nodes[sides]):
        np.minimum.at(reach, nodes, length(draft.side_vectors[sides]) / 4)
    free = np.flatnonzero(_nodes_of(draft, sides[~walls[draft.source[sides]]]))
    return _merge(draft, *_close_pairs(draft.mesh.points, free, reach))


def _hanging_nodes(draft: RepairDraft, walls: Bools) -> tuple[Ints, Ints]:
    """Open sides, rising, and the nodes of facing sides that lie within them, in order."""
    mesh = draft.mesh
    side, other_side = draft.near_sides
    along = draft.side_vectors[side]
    opposite = draft.side_vectors[other_side]
    facing = np.abs(cross(along, opposite)) < -_PARALLEL * dot(along, opposite)
    facing &= ~walls[draft.source[side]] & ~walls[draft.source[other_side]]
    node = draft.pairs(other_side[facing]).ravel()
    side = side[facing].repeat(2)
    other_side = other_side[facing].repeat(2)

    along = draft.side_vectors[side]
    offset = mesh.points[node] - mesh.points[mesh.vertices[side]]
    span = length(along)
    position = dot(offset, along) / span
    distance = np.abs(cross(offset, along)) / span
    thickness = draft.thickness[mesh.corner_cell[np.stack([side, other_side])]].min(axis=0)
    lies_on = distance <= GAP * thickness
    lies_on &= distance < _PARALLEL * np.minimum(position, span - position)
    lies_on &= node != draft.end_nodes[side]
    found = np.flatnonzero(lies_on)
    found = found[np.unique(side[found] * len(mesh.points) + node[found], return_index=True)[1]]
    found = found[np.lexsort([position[found], side[found]])]
    return side[found], node[found]


def adopt_hanging_nodes(draft: RepairDraft, walls: Bools, notes: Notes) -> RepairDraft:
    """Where two open sides face each other, add the ends of each to the other as vertices."""
    mesh = draft.mesh
    side, node = _hanging_nodes(draft, walls)
    if not len(node):
        return draft
    hanging = pluralise(len(np.unique(node)), "hanging node")
    notes.add(f"Made {hanging} part of the neighbouring cell.")

    corners = np.repeat(
        np.arange(len(mesh.vertices)), 1 + np.bincount(side, minlength=len(mesh.vertices))
    )
    added = np.flatnonzero(np.diff(corners) == 0) + 1
    grown = draft.with_corners(corners)
    vertices = grown.mesh.vertices.copy()
    vertices[added] = node
    stored_node = grown.stored_node.copy()
    stored_node[added] = len(mesh.points)
    return replace(grown.with_vertices(vertices), stored_node=stored_node)


def reopen_walls(draft: RepairDraft, walls: Bools, notes: Notes) -> RepairDraft:
    """Give the cells on each side of a labelled wall their own nodes back."""
    mesh = draft.mesh
    count = len(mesh.points)
    walled = np.flatnonzero(walls[draft.source])
    merged = np.zeros(count, dtype=bool)
    merged[mesh.vertices[mesh.vertices != draft.stored_node]] = True
    corners = np.flatnonzero((merged & _nodes_of(draft, walled))[mesh.vertices])
    if not len(corners):
        return draft
    barriers = np.zeros(len(mesh.edges), dtype=bool)
    barriers[mesh.corner_edge[walled]] = True
    fan = fans(mesh, barriers)[corners]
    lowest = np.full(len(mesh.vertices), count)
    np.minimum.at(lowest, fan, draft.stored_node[corners])
    vertices = mesh.vertices.copy()
    vertices[corners] = np.where(lowest[fan] < count, lowest[fan], vertices[corners])
    if kept := len(np.unique(vertices[corners])) - len(np.unique(mesh.vertices[corners])):
        notes.add(
            f"Kept {pluralise(kept, 'duplicated node')} on a labelled wall of zero thickness."
        )
    return draft.with_vertices(vertices)


def warn_of_closed_slits(stored: RepairDraft, draft: RepairDraft, notes: Notes) -> None:
    """Warn of a seam closed within one piece of the file: it may have been meant as a thin wall."""
    twin = draft.mesh.edge_corner[draft.mesh.corner_edge]
    closed = np.flatnonzero(stored.is_open[draft.source] & (twin != np.arange(len(twin))))
    piece = connected_pieces(stored.mesh)[stored.mesh.corner_cell[draft.source]]
    slit = closed[piece[closed] == piece[twin[closed]]]
    if len(slit):
        beside = draft.describe_cell(int(draft.mesh.corner_cell[slit[0]]))
        notes.warn(
            f"Closed a slit of {pluralise(len(slit), 'edge')} beside {beside}, so the fluid "
            "crosses it. If it is a thin wall, give it a boundary label in the file."
        )
