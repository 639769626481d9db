"""Seams: cuts along the outlines of regions, whose two sides are both boundary edges."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from nssim.mesh.curves import Curves
from nssim.mesh.polygons import Mesh
from nssim.mesh.regions import aliases_of, memberships
from nssim.mesh.topology import fans, last_sides
from nssim.support.arrays import Ints
from nssim.support.errors import InputError, suggest
from nssim.support.numerics.graphs import connected_components

_SAME_CURVE = 1e-6
"""Two edges with the same ends are one curve if their middles agree to this share of a chord."""

_MIDDLE = np.array([0.5])


def cut_along_regions(mesh: Mesh, names: Iterable[str]) -> Mesh:
    """The mesh cut along the outlines of the named regions, the solids.

    Cells and nodes keep their numbers, and copies of nodes come last. The side of a cut that is
    in no solid gets the name of the solid that it faces, and the labels that lay on the cut.

    Args:
        names: the names or tags of the regions.

    Raises:
        InputError: if the mesh has no such region.
    """
    solids = list(dict.fromkeys(_region_name(mesh, name) for name in names))
    kinds = memberships(mesh, solids)[mesh.corner_cell]
    first, last = mesh.edge_corner, last_sides(mesh)
    is_cut = kinds[first] != kinds[last]
    if not is_cut.any():
        return mesh
    mesh = mesh.as_given()
    vertices, originals = _node_for_each_fan(mesh, fans(mesh, is_cut))

    def ends(corners: Ints) -> Ints:
        return np.column_stack([vertices[corners], vertices[mesh.next_corner[corners]]])

    outer = np.where(is_cut & (kinds[last] == 0), last, first)
    is_wetted = is_cut & (kinds[outer] == 0)
    labelled = {}
    for name, pairs in mesh.labels.items():
        edges = mesh.find_edges(pairs)
        labelled[name] = edges[(edges >= 0) & (is_wetted | ~is_cut)[edges]]
    wetted = np.flatnonzero(is_wetted)
    faced = mesh.corner_cell[(first + last - outer)[wetted]]
    for name in solids:
        face = wetted[np.isin(faced, mesh.regions[name])]
        labelled[name] = np.union1d(labelled.get(name, face), face)
    labels = {name: ends(outer[edges]) for name, edges in labelled.items() if len(edges)}

    curved = mesh.curved_edges
    doubled = is_cut[curved]
    return replace(
        mesh,
        points=mesh.points[originals],
        vertices=vertices,
        labels=labels,
        aliases=aliases_of(mesh.aliases, labels),
        curves=Curves(
            ends(np.append(first[curved], last[curved[doubled]])),
            np.concatenate([mesh.bends, mesh.bends[doubled, ::-1]]),
        ),
    )


def _region_name(mesh: Mesh, name: str) -> str:
    found = name if name in mesh.regions else mesh.region_aliases.get(name)
    if found is None:
        advice = suggest(name, mesh.regions) if mesh.regions else "Add a [[mesh.region]]."
        raise InputError(f"the mesh has no region '{name}'. {advice}")
    return found


def _node_for_each_fan(mesh: Mesh, fan: Ints) -> tuple[Ints, Ints]:
    """The new node of each corner, and the old node of each new one."""
    old = mesh.vertices[np.unique(fan, return_index=True)[1]]
    is_copy = np.ones(len(old), dtype=bool)
    is_copy[np.unique(old, return_index=True)[1]] = False
    new = np.where(is_copy, len(mesh.points) + np.cumsum(is_copy) - 1, old)
    return new[fan], np.append(np.arange(len(mesh.points)), old[is_copy])


def seam_edges(mesh: Mesh) -> Ints:
    """(n, 2) the pairs of boundary edges that were one edge. They run in opposite directions.

    The two edges coincide, and their cells differ both in their regions and in their piece of the
    mesh, which is not so at a thin wall. The lower number comes first, and rows are sorted.
    """
    if not mesh.regions:
        return np.empty((0, 2), dtype=np.int64)
    edges = mesh.boundary_edges
    ends = np.sort(mesh.points[mesh.edges[edges]] @ np.array([1, 1j]), axis=1)
    order = np.lexsort((ends[:, 1], ends[:, 0]))
    alike = (ends[order[1:]] == ends[order[:-1]]).all(axis=1)
    pairs = edges[np.column_stack([order[:-1][alike], order[1:][alike]])]
    if not len(pairs):
        return pairs
    one, other = mesh.cells_at(pairs.T)
    kinds = memberships(mesh, mesh.regions)
    here, there = (mesh.points_on(side, _MIDDLE)[:, 0] for side in pairs.T)
    allowed = _SAME_CURVE * np.hypot(*mesh.edge_normals[pairs[:, 0]].T)
    allowed += 8 * np.spacing(np.abs(here).max(axis=1))
    is_seam = (kinds[one] != kinds[other]) & (mesh.pieces[one] != mesh.pieces[other])
    pairs = pairs[is_seam & (np.hypot(*(here - there).T) <= allowed)]
    return pairs[np.argsort(pairs[:, 0])]


def _original_nodes(mesh: Mesh, seams: Ints) -> Ints:
    """(nodes,) for each node, the lowest number among its copies across seams."""
    here, there = mesh.edges[seams[:, 0]], mesh.edges[seams[:, 1], ::-1]
    group = connected_components(len(mesh.points), here.ravel(), there.ravel())
    return np.unique(group, return_index=True)[1][group]


def close_seams(mesh: Mesh) -> Mesh:
    """Undo `cut_along_regions`: remove the seams, and the names of wetted faces."""
    seams = seam_edges(mesh)
    if not len(seams):
        return mesh
    mesh = mesh.as_given()
    kept, number = np.unique(_original_nodes(mesh, seams), return_inverse=True)
    labels = {}
    for name, pairs in mesh.labels.items():
        if name in mesh.regions:
            pairs = pairs[~np.isin(mesh.find_edges(pairs), seams)]
        if len(pairs):
            labels[name] = number[pairs]
    single = ~np.isin(mesh.curved_edges, seams[:, 1])
    return replace(
        mesh,
        points=mesh.points[kept],
        vertices=number[mesh.vertices],
        labels=labels,
        aliases=aliases_of(mesh.aliases, labels),
        curves=Curves(number[mesh.curves.ends[single]], mesh.curves.bends[single]),
    )


def with_seams_of(before: Mesh, bent: Mesh) -> Mesh:
    """`bent`, a copy of `before` with some boundaries bent, with both sides of each seam alike."""
    seams = seam_edges(before)
    if not len(seams):
        return bent
    same = _original_nodes(before, seams)
    moved = np.flatnonzero((bent.points != before.points).any(axis=1))
    leader = np.full(len(same), -1)
    leader[same[moved]] = moved
    points = np.where(leader[same, None] >= 0, bent.points[leader[same]], bent.points)
    both_ways = np.concatenate([seams, seams[:, ::-1]])
    rows = bent.curve_of[both_ways]
    lone = (rows[:, 0] >= 0) & (rows[:, 1] < 0)
    curves = Curves(
        np.concatenate([bent.curves.ends, bent.edges[both_ways[lone, 1], ::-1]]),
        np.concatenate([bent.curves.bends, bent.bends[rows[lone, 0]]]),
    )
    return replace(bent, points=points, curves=curves)
