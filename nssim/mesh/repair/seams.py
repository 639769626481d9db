"""Making neighbouring cells share their nodes and edges, except across a labelled wall.

`walls` says, for each stored side, whether it was open and had a label that the user chose.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from nssim.mesh.raw import counted
from nssim.mesh.repair.draft import COINCIDENT, GAP, Draft, cross, dot, groups, length
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.errors import InputError

_NEIGHBOURS = 6
_PARALLEL = 0.05


def _close_pairs(points: Floats, nodes: Ints, reach: Floats) -> tuple[Ints, Ints]:
    """Pairs of `nodes` that join all those which lie within each other's `reach`."""
    if len(nodes) < 2:
        return nodes[:0], nodes[:0]
    nodes = nodes[np.lexsort(points[nodes].T)]
    repeat = np.flatnonzero((points[nodes[1:]] == points[nodes[:-1]]).all(axis=1)) + 1
    distinct = np.delete(nodes, repeat)
    distance, other = KDTree(points[distinct], balanced_tree=False).query(
        points[distinct], k=_NEIGHBOURS, distance_upper_bound=reach[distinct].max()
    )
    row, column = np.nonzero(distance <= reach[distinct, None])
    first, second = distinct[row], distinct[other[row, column]]
    mutual = (distance[row, column] <= reach[second]) & (first != second)
    return np.concatenate([nodes[repeat], first[mutual]]), np.concatenate(
        [nodes[repeat - 1], second[mutual]]
    )


def _merge(draft: Draft, first: Ints, second: Ints) -> Draft:
    if not len(first):
        return draft
    count = len(draft.mesh.points)
    group = groups(count, first, second)
    lowest = np.full(count, count)
    np.minimum.at(lowest, group, np.arange(count))
    return draft.with_vertices(lowest[group][draft.mesh.vertices])


def _nodes_of(draft: Draft, sides: Ints) -> Bools:
    touched = np.zeros(len(draft.mesh.points), dtype=bool)
    touched[draft.mesh.vertices[sides]] = touched[draft.heads[sides]] = True
    return touched


def merge_coincident(draft: Draft) -> Draft:
    """Join the ends of vanishing edges, and nodes of open sides that are in the same place."""
    mesh, thickness = draft.mesh, draft.node_thickness
    rounding = 8 * np.spacing(np.abs(mesh.points).max(axis=1))
    reach = np.maximum(COINCIDENT * thickness, np.minimum(rounding, GAP * thickness))
    short = length(draft.along) <= np.minimum(reach[mesh.vertices], reach[draft.heads])
    first, second = _close_pairs(
        mesh.points, np.flatnonzero(_nodes_of(draft, draft.open_sides)), reach
    )
    return _merge(
        draft,
        np.concatenate([first, mesh.vertices[short]]),
        np.concatenate([second, draft.heads[short]]),
    )


def drop_collapsed(draft: Draft, notes: list[str]) -> Draft:
    """Remove cells without area, and sides that end where they start."""
    sizes = np.add.reduceat(
        draft.mesh.vertices != draft.heads, draft.mesh.offsets[:-1], dtype=np.int64
    )
    flat = draft.flat | (sizes < 3)
    if flat.all():
        raise InputError(f"no cell has any area, from {draft.name(0)} on. Check the coordinates.")
    gone = flat[draft.mesh.corner_cell]
    collapsed = (draft.mesh.vertices == draft.heads) & ~gone
    if flat.any():
        notes.append(
            f"Removed {counted(int(flat.sum()), 'cell')} without area, first {draft.name(int(flat.argmax()))}."
        )
    if collapsed.any():
        notes.append(f"Removed {counted(int(collapsed.sum()), 'collapsed side')}.")
    return (
        draft.with_corners(np.flatnonzero(~gone & ~collapsed))
        if (gone | collapsed).any()
        else draft
    )


def close_gaps(draft: Draft, walls: Bools) -> Draft:
    """Join nodes across unlabelled seams whose two sides were rounded differently."""
    sides = draft.open_sides
    reach = GAP * draft.node_thickness
    for nodes in (draft.mesh.vertices[sides], draft.heads[sides]):
        np.minimum.at(reach, nodes, length(draft.along[sides]) / 4)
    free = np.flatnonzero(_nodes_of(draft, sides[~walls[draft.source[sides]]]))
    return _merge(draft, *_close_pairs(draft.mesh.points, free, reach))


def adopt_hanging_nodes(draft: Draft, walls: Bools, notes: list[str]) -> Draft:
    """Where two open sides face each other along a line, make the ends of each vertices of the other."""
    mesh = draft.mesh
    host, guest = draft.near_sides
    a, b = draft.along[host], draft.along[guest]
    facing = np.abs(cross(a, b)) < -_PARALLEL * dot(a, b)
    facing &= ~walls[draft.source[host]] & ~walls[draft.source[guest]]
    host, guest = host[facing], guest[facing]
    node = np.concatenate([mesh.vertices[guest], draft.heads[guest]])
    host, guest = np.tile(host, 2), np.tile(guest, 2)

    along, offset = draft.along[host], mesh.points[node] - mesh.points[mesh.vertices[host]]
    span = length(along)
    position, distance = dot(offset, along) / span, np.abs(cross(offset, along)) / span
    thickness = np.minimum(
        draft.thickness[mesh.corner_cell[host]], draft.thickness[mesh.corner_cell[guest]]
    )
    on = (distance <= GAP * thickness) & (
        distance < _PARALLEL * np.minimum(position, span - position)
    )
    on &= node != draft.heads[host]
    if not on.any():
        return draft
    once = np.unique(host[on] * len(mesh.points) + node[on], return_index=True)[1]
    host, node, position = host[on][once], node[on][once], position[on][once]
    node = node[np.lexsort([position, host])]
    notes.append(
        f"Made {counted(len(np.unique(node)), 'hanging node')} part of the neighbouring cell."
    )

    corners = np.repeat(
        np.arange(len(mesh.vertices)), 1 + np.bincount(host, minlength=len(mesh.vertices))
    )
    added = np.flatnonzero(np.diff(corners) == 0) + 1
    grown = draft.with_corners(corners)
    vertices, stored_node = grown.mesh.vertices.copy(), grown.stored_node.copy()
    vertices[added], stored_node[added] = node, len(mesh.points)
    return replace(grown.with_vertices(vertices), stored_node=stored_node)


def reopen_walls(draft: Draft, walls: Bools, notes: list[str]) -> Draft:
    """Give the cells on each side of a labelled wall their own nodes back."""
    mesh, count = draft.mesh, len(draft.mesh.points)
    walled = np.flatnonzero(walls[draft.source])
    merged = np.zeros(count, dtype=bool)
    merged[mesh.vertices[mesh.vertices != draft.stored_node]] = True
    corners = np.flatnonzero((merged & _nodes_of(draft, walled))[mesh.vertices])
    if not len(corners):
        return draft
    # The corners round a node fall into fans, which meet only across walls or not at all.
    side = np.arange(len(mesh.vertices))
    twin = mesh.edge_corner[mesh.corner_edge]
    joined = (twin != side) & ~walls[draft.source] & ~walls[draft.source[twin]]
    side, twin = side[joined], twin[joined]
    fan = groups(
        len(mesh.vertices),
        np.concatenate([side, twin]),
        np.concatenate([mesh.next_corner[twin], mesh.next_corner[side]]),
    )[corners]
    lowest = np.full(len(mesh.vertices), count)
    np.minimum.at(lowest, fan, draft.stored_node[corners])
    vertices = mesh.vertices.copy()
    vertices[corners] = np.where(lowest[fan] < count, lowest[fan], vertices[corners])
    if kept := len(np.unique(vertices[corners])) - len(np.unique(mesh.vertices[corners])):
        notes.append(
            f"Kept {counted(kept, 'duplicated node')} on a labelled wall of zero thickness."
        )
    return draft.with_vertices(vertices)
