"""Carrying out cuts: new nodes on edges, then new cells."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nssim.mesh.curves import Curves, arc_parts, arcs_between
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints, offsets_of, ranges


class Cuts(NamedTuple):
    """The points on cells' boundaries from which cuts start, a row each.

    Attributes:
        cells: (n,) the cell that is cut.
        stations: (n,) where the cut starts: 2 c at corner c, or 2 c + 1 at the middle of its side.
        centres: (n, 2) where the cell's cuts meet; NaN if its two stations are joined directly.
        bends: (n, degree - 1, 2) of the cut from the station to the centre.
    """

    cells: Ints
    stations: Ints
    centres: Floats
    bends: Floats

    @classmethod
    def joined(cls, *parts: "Cuts") -> "Cuts":
        return cls(*(np.concatenate(arrays) for arrays in zip(*parts, strict=True)))

    def take(self, chosen: Ints | Bools) -> "Cuts":
        return Cuts(*(array[chosen] for array in self))


class Split(NamedTuple):
    """The result of cuts: the mesh, each cell's parent, and the (n, 2, 2) ends of twin edges."""

    mesh: Mesh
    parents: Ints
    twin_ends: Ints


def split(mesh: Mesh, cuts: Cuts, twin_ends: Ints) -> Split:
    cuts = cuts.take(np.argsort(cuts.stations))
    corners, at_middle = np.divmod(cuts.stations, 2)
    halved = np.zeros(len(mesh.edges), dtype=bool)
    halved[mesh.corner_edge[corners[at_middle == 1]]] = True
    twins = mesh.find_edges(twin_ends.reshape(-1, 2)).reshape(-1, 2)
    halved[twins[halved[twins].any(axis=1)]] = True
    middles = np.where(halved, len(mesh.points) + np.cumsum(halved) - 1, -1)

    starts = offsets_of(np.where(halved[mesh.corner_edge], 2, 1))
    vertices = np.repeat(middles[mesh.corner_edge], np.diff(starts))
    vertices[starts[:-1]] = mesh.vertices
    added = mesh.points_on(np.flatnonzero(halved), np.array([0.5]))[:, 0]
    # The two sides of a seam are known by their coordinates, which must agree to the last bit.
    on_seam = (mesh.points[twin_ends[:, 0]] == mesh.points[twin_ends[:, 1, ::-1]]).all(axis=(1, 2))
    here, there = middles[twins[on_seam & halved[twins[:, 0]]].T] - len(mesh.points)
    added[there] = added[here]
    with_middles = replace(
        mesh,
        points=np.concatenate([mesh.points, added]),
        offsets=starts[mesh.offsets],
        vertices=vertices,
        labels={name: _halved_pairs(mesh, middles, pairs) for name, pairs in mesh.labels.items()},
        curves=_halved_curves(mesh.curves, middles[mesh.curved_edges]),
    )
    # Twins run in opposite directions, as each has the fluid on its left.
    ones = _halved_pairs(mesh, middles, twin_ends[:, 0])
    others = _halved_pairs(mesh, middles, twin_ends[:, 1, ::-1])[:, ::-1]
    refined, parents = _cut_cells(with_middles, cuts, starts[corners] + at_middle)
    return Split(refined, parents, np.stack([ones, others], axis=1))


def _halved_pairs(mesh: Mesh, middles: Ints, pairs: Ints) -> Ints:
    edges = mesh.find_edges(pairs)
    return _split_pairs(pairs, np.where(edges >= 0, middles[edges], -1))


def _split_pairs(pairs: Ints, middles: Ints) -> Ints:
    """Pairs of nodes, each replaced by its two halves unless its middle node is -1."""
    halved = middles >= 0
    counts = np.where(halved, 2, 1)
    firsts = offsets_of(counts)[:-1][halved]
    halves = np.repeat(pairs, counts, axis=0)
    halves[firsts, 1] = halves[firsts + 1, 0] = middles[halved]
    return halves


def _halved_curves(curves: Curves, middles: Ints) -> Curves:
    halved = middles >= 0
    counts = np.where(halved, 2, 1)
    places = ranges(offsets_of(counts)[:-1][halved], counts[halved])
    ends = _split_pairs(curves.ends, middles)
    bends = np.repeat(curves.bends, counts, axis=0)
    # A chord's halves are straight, so only the bends matter, and they keep all their digits.
    origins = np.zeros((len(places), 2))
    starts = np.resize([0.0, 0.5], len(places))
    arcs = arc_parts(arcs_between(origins, origins, bends[places]), starts, starts + 0.5)
    bends[places] = Curves.through(ends[places], arcs).bends
    return Curves(ends, bends)


def _cut_cells(mesh: Mesh, cuts: Cuts, corners: Ints) -> tuple[Mesh, Ints]:
    """The mesh with its cells cut at `corners`, and the parent of each cell.

    A child runs from one of `corners` to the next, and then to the centre if there is one.
    """
    firsts = np.flatnonzero(np.diff(cuts.cells, prepend=-1))
    counts = np.diff(firsts, append=len(corners))
    following = np.roll(corners, -1)
    following[firsts + counts - 1] = corners[firsts] + mesh.sides[cuts.cells[firsts]]
    central = ~np.isnan(cuts.centres[:, 0])
    centres = cuts.centres[firsts[central[firsts]]]
    centre_nodes = (len(mesh.points) + np.cumsum(central[firsts]) - 1).repeat(counts)

    children = np.bincount(cuts.cells, minlength=mesh.cells)
    parents = np.repeat(np.arange(mesh.cells), np.maximum(children, 1))
    new = np.flatnonzero(children[parents])
    sides = mesh.sides[parents]
    sides[new] = following - corners + np.where(central, 2, 1)
    starts = np.zeros(len(parents), dtype=np.int64)
    starts[new] = corners - mesh.offsets[cuts.cells]
    owners = parents.repeat(sides)
    vertices = mesh.vertices[mesh.offsets[owners] + ranges(starts, sides) % mesh.sides[owners]]
    offsets = offsets_of(sides)
    vertices[offsets[new[central] + 1] - 1] = centre_nodes[central]

    bent = cuts.bends.any(axis=(1, 2))
    ends = np.column_stack([mesh.vertices[corners[bent]], centre_nodes[bent]])
    curves = Curves(
        np.concatenate([mesh.curves.ends, ends]),
        np.concatenate([mesh.curves.bends, cuts.bends[bent]]),
    )
    points = np.concatenate([mesh.points, centres])
    return replace(mesh, points=points, offsets=offsets, vertices=vertices, curves=curves), parents
