"""Finds the node of the tree of cells at which each mean pressure can be eliminated.

A constant pressure in a connected group of cells does no work on the velocities inside the group,
so one pressure of each group would be a zero pivot. That one, the group's *leader*, waits until an
edge joins its group to another.

An edge that is very short beside the others of its cells, as at the end of a stretched cell, would
give a tiny pivot instead of a zero one. Such a *weak* edge joins two groups only once they have no
other edges left.
"""

import numpy as np

from nssim.linalg.blocks import Layout
from nssim.linalg.dissection import DissectionTree
from nssim.linalg.scaling import Equilibration
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.jit.compiled import kernel

_WEAK = 1 / 32
"""An edge is weak if its flux is below this share of the largest of its cell. Entries grow by the
inverse square of the share."""


@kernel
def _join_groups(
    pairs: Ints, ancestors: Ints, seniority: Ints, leaders: Ints, elimination_nodes: Ints
) -> None:
    """Join groups along `pairs`, in order. The junior leader is eliminated where the two meet."""
    for pair in range(len(pairs)):
        kept = pairs[pair, 0]
        while leaders[kept] != kept:
            leaders[kept] = leaders[leaders[kept]]
            kept = leaders[kept]
        other = pairs[pair, 1]
        while leaders[other] != other:
            leaders[other] = leaders[leaders[other]]
            other = leaders[other]
        if kept != other:
            if seniority[other] > seniority[kept]:
                kept, other = other, kept
            leaders[other] = kept
            elimination_nodes[other] = ancestors[pair]


def distances(centres: Floats, pairs: Ints) -> Floats:
    return np.hypot(*(centres[pairs[:, 0]] - centres[pairs[:, 1]]).T)


def seniority_of(centres: Floats, pairs: Ints) -> Ints:
    """(cells,) ranks that rise with the distance to the nearest neighbour. A leader's equation
    gathers the round-off of its whole group, so it should be that of a large cell."""
    nearest = np.full(len(centres), np.inf)
    np.minimum.at(nearest, pairs.ravel(), distances(centres, pairs).repeat(2))
    ranks = np.empty(len(centres), np.int64)
    ranks[np.argsort(np.where(nearest < np.inf, nearest, 0.0), kind="stable")] = np.arange(
        len(ranks)
    )
    return ranks


def pressure_elimination_nodes(
    tree: DissectionTree, pairs: Ints, weak: Bools, seniority: Ints
) -> Ints:
    """(cells,) the node at which each pressure is eliminated."""
    leaders = np.arange(len(seniority))
    elimination_nodes = np.full(len(seniority), len(tree.parents) - 1)

    def join(joined: Ints, nodes: Ints) -> Ints:
        ancestors = tree.common_ancestors(*nodes[joined.T])
        rising = np.argsort(ancestors, kind="stable")
        _join_groups(joined[rising], ancestors[rising], seniority, leaders, elimination_nodes)
        return ancestors

    ancestors = join(pairs[~weak], tree.leaves)
    if weak.any():
        while (leaders != leaders[leaders]).any():
            leaders[:] = leaders[leaders]
        complete = tree.leaves.copy()
        np.maximum.at(complete, leaders[pairs[~weak, 0]], ancestors)
        join(pairs[weak], complete[leaders])
    return elimination_nodes


class EdgeFluxes:
    """The entries of the pressures' rows that belong to the inside of an edge between two cells.

    Attributes:
        positions: where they lie in the entries.
        unknowns: their columns.
        weights: the weights of their columns.
        ends: their cells, as places in the flattened (pairs, 2) `distinct_pairs`.
    """

    def __init__(self, layout: Layout, pairs: Ints) -> None:
        self._pairs = pairs
        self._cells = layout.cells
        cells = layout.row_cells
        low = np.full(layout.size + 1, layout.cells)
        high = np.zeros(layout.size + 1, np.int64)
        np.minimum.at(low, layout.unknowns, cells)
        np.maximum.at(high, layout.unknowns, cells)
        of_two = low < high
        of_two[
            layout.unknowns[(low[layout.unknowns] < cells) & (cells < high[layout.unknowns])]
        ] = False
        of_two[-1] = False
        rows = np.flatnonzero(of_two[layout.unknowns])
        keys = (low * layout.cells + high)[layout.unknowns[rows]]
        known = np.append(pairs[:, 0] * layout.cells + pairs[:, 1], layout.cells**2)
        found = np.searchsorted(known, keys)
        listed = known[found] == keys
        rows = rows[listed]
        self.positions = (layout.entry_offsets - layout.offsets)[cells[rows] + 1] + rows
        self.unknowns = layout.unknowns[rows]
        self.weights = layout.weights[rows]
        self.ends = 2 * found[listed] + (cells[rows] == high[self.unknowns])

    def scaled(self, entries: Floats, scales: Equilibration) -> Floats:
        """The values of these entries, for scaled unknowns."""
        return entries[self.positions] * self.weights * scales.columns[self.unknowns]

    def weak(self, entries: Floats, scales: Equilibration) -> Bools:
        """(pairs,) whether an edge is weak for both of its cells."""
        fluxes = np.zeros(self._pairs.size)
        np.maximum.at(fluxes, self.ends, np.abs(self.scaled(entries, scales)))
        largest = np.zeros(self._cells)
        np.maximum.at(largest, self._pairs.ravel(), fluxes)
        weak = fluxes < _WEAK * largest[self._pairs.ravel()]
        return weak[0::2] & weak[1::2]
