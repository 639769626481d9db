"""Joining the cells of compartments into one mesh, with the same nodes on both sides of borders."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nssim.mesh.curves import DEGREE, Curves
from nssim.mesh.folds import folded_cells, straighten_folded_edges
from nssim.mesh.generate.cells.diagram import DegenerateCells
from nssim.mesh.generate.cells.draft import BoundaryEdges, CellDraft
from nssim.mesh.generate.cells.periodic_nodes import nodes_on
from nssim.mesh.generate.plane import Points, successors
from nssim.mesh.generate.shapes.pieces import Contour
from nssim.mesh.generate.subdomains.compartments import DividedDomain
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints, offsets_of
from nssim.support.numerics.graphs import connected_components

_FREE, _IN_LAYERS, _FIXED, _FOOT = range(4)
"""The ranks of nodes. Of two that merge, the higher stays. A foot carries a column of layers."""

_NEAR = 0.6
"""Two nodes merge if they are closer than this share of the shorter edge at the one that moves."""

_SAME = 0.02
"""That share for two nodes that are both fixed."""

_ROUNDS = 8


class _BorderSide(NamedTuple):
    """The nodes of one compartment along a border, their parameters on it and their ranks."""

    nodes: Ints
    parameters: Floats
    ranks: Ints

    @property
    def room(self) -> Floats:
        steps = np.diff(self.parameters)
        return np.minimum(np.append(steps, np.inf), np.append(np.inf, steps))

    def nearest(self, parameters: Floats) -> Ints:
        places = np.interp(parameters, self.parameters, np.arange(len(self.nodes)))
        return np.rint(places).astype(np.int64)


def stitch_compartments(
    division: DividedDomain, drafts: Sequence[CellDraft], fixed: Points, names: Sequence[str]
) -> Mesh:
    """The mesh of the whole domain, with regions in the order of `names`.

    Args:
        drafts: the cells of each compartment.
        fixed: the points at which nodes must stay.

    Raises:
        DegenerateCells: if a cell is spoilt even though its nodes stay.
    """
    apart = _concatenate_drafts(division, drafts)
    ranks = np.concatenate([_ranks(draft, fixed) for draft in drafts])
    border = np.concatenate([compartment.border for compartment in division.compartments])
    owner = np.arange(len(drafts)).repeat([len(draft.contour.pieces) for draft in drafts])
    order = np.argsort(border, kind="stable")
    shared = np.column_stack([order[:-1], order[1:]])[np.diff(border[order]) == 0]
    images = order[np.searchsorted(border[order], division.twins)]
    images = images[owner[images[:, 0]] != owner[images[:, 1]]]

    for _ in range(_ROUNDS):
        draft, moved = _share_nodes(apart, ranks, shared, images)
        faulty = spoilt = draft.invalid_cells() | (np.diff(draft.offsets) < 3)
        mesh = None
        if np.diff(draft.offsets).min() >= 3:
            mesh, cells = draft.to_mesh()
            curved = np.flatnonzero(mesh.curved_cells)
            faulty = spoilt.copy()
            faulty[cells[folded_cells(mesh, curved)]] = True
            spoilt[cells[curved]] = False
        blamed = apart.node[faulty[apart.corner_cell]]
        blamed = blamed[moved[blamed] & (ranks[blamed] < _FIXED)]
        if not len(blamed):
            break
        ranks[blamed] = _FIXED
    if mesh is None or spoilt.any() or np.bincount(mesh.corner_edge).max() > 2:
        raise DegenerateCells
    numbers = [names.index(part.region) if part.region else -1 for part in division.compartments]
    of_cells = np.repeat(numbers, [len(draft.offsets) - 1 for draft in drafts])[cells]
    regions = {name: np.flatnonzero(of_cells == number) for number, name in enumerate(names)}
    mesh = replace(mesh, regions=regions)
    return straighten_folded_edges(mesh) if faulty.any() else mesh


def _concatenate_drafts(division: DividedDomain, drafts: Sequence[CellDraft]) -> CellDraft:
    """One draft of all the compartments, in which no two of them share a node yet."""
    nodes = offsets_of(np.array([len(draft.points) for draft in drafts]))
    pieces = offsets_of(np.array([len(draft.contour.pieces) for draft in drafts]))
    labels: dict[str, list[Ints]] = {}
    edge_parts, ends, bends = [], [np.empty((0, 2), dtype=np.int64)], [np.empty((0, DEGREE - 1, 2))]
    for number, (compartment, draft) in enumerate(zip(division.compartments, drafts, strict=True)):
        for name, members in draft.contour.labels.items():
            labels.setdefault(name, []).append(
                pieces[number] + members[~compartment.shared[members]]
            )
        edge_parts.append(
            BoundaryEdges(
                draft.boundary_edges.ends + nodes[number],
                draft.boundary_edges.piece + pieces[number],
                draft.boundary_edges.spans,
            )
        )
        if len(draft.parallels) and len((curves := draft.curves()).ends):
            keys = curves.ends @ [len(draft.points), 1]
            inner = np.isin(keys, draft.parallels[:, :2] @ [len(draft.points), 1])
            ends.append(curves.ends[inner] + nodes[number])
            bends.append(curves.bends[inner])
    named = {name: np.concatenate(parts) for name, parts in labels.items()}
    contour = Contour(
        [piece for draft in drafts for piece in draft.contour.pieces],
        np.arange(pieces[-1]),
        {name: members for name, members in named.items() if len(members)},
    )
    return CellDraft(
        drafts[0].frame,
        contour,
        np.concatenate([draft.points for draft in drafts]),
        np.concatenate([draft.local for draft in drafts]),
        np.concatenate([draft.node + first for draft, first in zip(drafts, nodes, strict=False)]),
        offsets_of(np.concatenate([np.diff(draft.offsets) for draft in drafts])),
        BoundaryEdges.union(edge_parts),
        inner_curves=Curves(np.concatenate(ends), np.concatenate(bends)),
    )


def _ranks(draft: CellDraft, fixed: Points) -> Ints:
    ranks = np.where(np.isin(draft.points, fixed), _FIXED, _FREE)
    ranks[draft.parallels[:, :2]] = _IN_LAYERS
    ranks[draft.boundary_edges.ends[draft.parallels[:, 2]]] = _FOOT
    return ranks


def _targets(here: _BorderSide, there: _BorderSide) -> tuple[Floats, Floats]:
    """The parameters to which the nodes of both sides move."""
    partner = there.nearest(here.parameters)
    one = np.flatnonzero(here.nearest(there.parameters)[partner] == np.arange(len(partner)))
    other = partner[one]
    ranks = np.array([here.ranks[one], there.ranks[other]])
    places = np.array([here.parameters[one], there.parameters[other]])
    moves = ranks <= ranks[::-1]
    room = np.where(moves, [here.room[one], there.room[other]], np.inf).min(axis=0)
    allowed = room * np.where(ranks.min(axis=0) >= _FIXED, _SAME, _NEAR)
    meet = np.abs(places[0] - places[1]) <= allowed
    goals = np.where(moves.all(axis=0), places.mean(axis=0), np.where(moves[0], *places[::-1]))
    found = here.parameters.copy(), there.parameters.copy()
    found[0][one[meet]] = found[1][other[meet]] = goals[meet]
    # The thin cells of a column should get no further node, so free nodes move to its feet.
    for side, opposite, targets in ((here, there, found[0]), (there, here, found[1])):
        nearest = opposite.nearest(side.parameters)
        drawn = (side.ranks == _FREE) & (opposite.ranks[nearest] == _FOOT)
        targets[drawn] = opposite.parameters[nearest[drawn]]
        targets[[0, -1]] = 0, 1
        targets[:] = np.maximum.accumulate(targets)
    return found


def _share_nodes(
    draft: CellDraft, ranks: Ints, shared: Ints, images: Ints
) -> tuple[CellDraft, Bools]:
    """The draft with the same nodes on each of (n, 2) pairs of pieces, and which old ones moved.

    The second of a pair runs the other way. Pieces that are `shared` become one.
    """
    contour = draft.contour
    count = len(draft.points)
    moved = np.zeros(count, dtype=bool)
    placed: list[tuple[Ints, Points]] = []
    nothing = np.empty((0, 3), dtype=np.int64)
    inserted, merged = [nothing], [nothing[:, :2]]
    pairs = np.concatenate([shared, images])
    edge_parts = [
        BoundaryEdges(
            *(
                column[~np.isin(draft.boundary_edges.piece, pairs)]
                for column in draft.boundary_edges
            )
        )
    ]
    for row, (one, other) in enumerate(pairs.tolist()):
        sides = []
        for piece, step in ((one, 1), (other, -1)):
            _, nodes, parameters = nodes_on(draft.boundary_edges, piece)
            along = parameters if step == 1 else 1 - parameters
            ranked = np.concatenate([[_FIXED], ranks[nodes[1:-1]], [_FIXED]])
            ranked[[0, -1]] = np.maximum(ranked[[0, -1]], ranks[nodes[[0, -1]]])
            sides.append(_BorderSide(nodes[::step], along[::step], ranked[::step]))
        targets = _targets(*sides)
        both = np.union1d(*targets)
        rows = []
        for side, goals, step in zip(sides, targets, (1, -1), strict=True):
            moved[side.nodes] |= goals != side.parameters
            places = np.searchsorted(both, goals)
            nodes = np.full(len(both), -1)
            nodes[places] = side.nodes
            merged.append(np.column_stack([side.nodes, nodes[places]]))
            new = np.flatnonzero(nodes < 0)
            nodes[new] = count + np.arange(len(new))
            count += len(new)
            after = np.searchsorted(places, new)
            edges = np.column_stack([side.nodes[after - 1], side.nodes[after]])[:, ::step]
            inserted.append(np.column_stack([edges, nodes[new]])[::step])
            rows.append(nodes)
        placed.append((rows[0], contour.pieces[one].at(both)))
        edge_parts.append(BoundaryEdges.along(rows[0], one, both))
        if row < len(shared):
            placed.append((rows[1], placed[-1][1]))
            merged.append(np.column_stack(rows))
        else:
            placed.append((rows[1], contour.pieces[other].reversed().at(both)))
            edge_parts.append(BoundaryEdges.along(rows[1][::-1], other, 1 - both[::-1]))

    points = np.append(draft.points, np.zeros(count - len(draft.points)))
    for nodes, positions in placed:
        points[nodes] = positions
    group = connected_components(count, *np.concatenate(merged).T)
    survivor = np.empty(count, dtype=np.int64)
    survivor[group] = np.arange(count)
    for nodes, _ in placed:
        survivor[group[nodes]] = nodes
    same = survivor[group]

    additions = np.concatenate(inserted)
    corners = draft.corners_of(additions[:, :2])
    node = same[np.insert(draft.node, corners + 1, additions[:, 2])]
    cell = np.insert(draft.corner_cell, corners + 1, draft.corner_cell[corners])
    kept = node != node[successors(cell)]
    all_edges = BoundaryEdges.union(edge_parts)
    sewn = replace(
        draft,
        points=points,
        local=draft.frame.normalised(points),
        node=node[kept],
        offsets=offsets_of(np.bincount(cell[kept], minlength=len(draft.offsets) - 1)),
        boundary_edges=all_edges._replace(ends=same[all_edges.ends]),
        inner_curves=draft.inner_curves._replace(ends=same[draft.inner_curves.ends]),
    )
    return sewn, moved
