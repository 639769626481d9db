"""The symbolic factorisation: which unknowns are eliminated at which node of the tree of cells.

An unknown is eliminated at the lowest node that holds all of its cells. The dense matrix of a node,
its front, has these *pivots* first and then its *border*: the unknowns that it shares with the rest
of the mesh. The mean pressures wait longer: see `pressures`.
"""

from typing import NamedTuple

import numpy as np

from nssim.linalg.blocks import Layout
from nssim.linalg.dissection import DissectionTree, dissect, distinct_pairs
from nssim.linalg.pressures import EdgeFluxes, pressure_elimination_nodes, seniority_of
from nssim.linalg.scaling import Equilibration
from nssim.linalg.tree_improvement import regrouped
from nssim.support.arrays import Bools, Floats, Ints, offsets_of
from nssim.support.jit.compiled import kernel

_FEWEST_PIVOTS = 4
"""A subtree with fewer joins its parent's front: a front of its own would cost more to visit."""


class Fronts(NamedTuple):
    """The fronts, each after those below it. A *rank* is a place in the order of elimination.

    Attributes:
        parents: (fronts,) the root, which is last, is its own parent.
        order: (size,) the unknown of each rank.
        pivot_offsets: (fronts + 1,) a front's pivots are consecutive ranks.
        border_offsets: (fronts + 1,) into `borders` and `border_places`.
        borders: int32, the ranks on each border, rising.
        border_places: int32, their rows in the parent's front.
        child_offsets: (fronts + 1,) into `children`.
        children: the fronts that are summed into each front.
        cell_offsets: (fronts + 1,) into `cells`.
        cells: the blocks that are summed into each front.
        block_places: int32, the row in its front of each row of each block, or -1.
        factor_offsets: (fronts + 1,) where a front's columns start in L, and its rows in U.
    """

    parents: Ints
    order: Ints
    pivot_offsets: Ints
    border_offsets: Ints
    borders: Ints
    border_places: Ints
    child_offsets: Ints
    children: Ints
    cell_offsets: Ints
    cells: Ints
    block_places: Ints
    factor_offsets: Ints

    @property
    def pivot_counts(self) -> Ints:
        return np.diff(self.pivot_offsets)

    @property
    def border_counts(self) -> Ints:
        return np.diff(self.border_offsets)

    @property
    def flops(self) -> Floats:
        """(fronts,) the operations that eliminate each front."""
        pivots = self.pivot_counts.astype(float)
        border = self.border_counts
        return 2 * pivots * (pivots**2 / 3 + pivots * border + border**2)

    @property
    def stored(self) -> int:
        """The numbers in a factor."""
        return 2 * int(self.factor_offsets[-1]) + len(self.order)


def _merge_small_nodes(tree: DissectionTree, elimination_nodes: Ints) -> tuple[Ints, Ints]:
    """(nodes,) the front that does the work of each node, and (fronts,) their parents."""
    nodes = np.arange(len(tree.parents))
    pivots = np.bincount(elimination_nodes, minlength=len(nodes))
    before = offsets_of(pivots)
    in_subtree = before[nodes + 1] - before[nodes + 2 - 2 * tree.counts]
    kept = (pivots > 0) & (in_subtree >= _FEWEST_PIVOTS)
    kept[-1] = True
    owners = np.where(kept, nodes, tree.parents)
    while not kept[owners].all():
        owners = owners[owners]
    fronts = (np.cumsum(kept) - 1)[owners]
    return fronts, fronts[tree.parents[kept]]


@kernel
def _trace_borders(
    rows: Ints, ranks: Ints, row_fronts: Ints, fronts: Fronts, counts: Ints, latest: Ints
) -> None:
    """Carry the unknown of each row of a block up to the front that eliminates it.

    The rows come by rising rank, so the borders need no sorting. While `fronts.borders` is empty,
    they are only counted.
    """
    firsts = fronts.pivot_offsets
    for row in rows:
        rank = ranks[row]
        front = row_fronts[row]
        entry = -1
        while True:
            is_pivot = rank < firsts[front + 1]
            is_new = not is_pivot and latest[front] != rank
            if is_new:
                latest[front] = rank
                counts[front] += 1
            place = (rank if is_pivot else firsts[front + 1] + counts[front] - 1) - firsts[front]
            if entry < 0:
                fronts.block_places[row] = place
            elif len(fronts.borders):
                fronts.borders[entry] = rank
                fronts.border_places[entry] = place
            if not is_new:
                break
            entry = fronts.border_offsets[front] + counts[front] - 1
            front = fronts.parents[front]


def _grouped(groups: Ints, count: int) -> tuple[Ints, Ints]:
    """The offsets of `count` groups, and their members."""
    return offsets_of(np.bincount(groups, minlength=count)), np.argsort(groups, kind="stable")


def _with_borders(fronts: Fronts, unknowns: Ints, row_fronts: Ints) -> Fronts:
    ranks = np.full(len(fronts.order) + 1, -1)
    ranks[fronts.order] = np.arange(len(fronts.order))
    ranks = ranks[unknowns]
    rows = np.argsort(ranks)[np.count_nonzero(ranks < 0) :]

    def trace(traced: Fronts) -> Ints:
        counts = np.zeros(len(traced.parents), np.int64)
        _trace_borders(rows, ranks, row_fronts, traced, counts, np.full(len(counts), -1))
        return counts

    counts = trace(fronts)
    pivots = fronts.pivot_counts
    fronts = fronts._replace(
        border_offsets=offsets_of(counts),
        borders=np.empty(counts.sum(), np.int32),
        border_places=np.empty(counts.sum(), np.int32),
        factor_offsets=offsets_of(pivots * counts + pivots * (pivots - 1) // 2),
    )
    trace(fronts)
    return fronts


def _fronts_of(
    layout: Layout, tree: DissectionTree, pressure_nodes: Ints, seniority: Ints
) -> Fronts:
    """The fronts of a tree, given the node at which each pressure is eliminated."""
    root = len(tree.parents) - 1
    row_leaves = tree.leaves[layout.row_cells]
    earliest = np.full(layout.size + 1, root)
    latest = np.zeros(layout.size + 1, np.int64)
    np.minimum.at(earliest, layout.unknowns, row_leaves)
    np.maximum.at(latest, layout.unknowns, row_leaves)
    elimination_nodes = tree.common_ancestors(earliest, latest)
    elimination_nodes[layout.pressures] = pressure_nodes
    # In a front the pressures follow the velocities, which give them their pivots.
    earliest[layout.pressures] = root + 1 + seniority
    elimination_nodes = elimination_nodes[:-1]
    node_fronts, parents = _merge_small_nodes(tree, elimination_nodes)
    count = len(parents)
    child_offsets, children = _grouped(parents[:-1], count)
    cell_offsets, cells = _grouped(node_fronts[tree.leaves[: layout.cells]], count)
    without_borders = Fronts(
        parents=parents,
        order=np.argsort(
            node_fronts[elimination_nodes] * (root + 1 + layout.cells) + earliest[:-1],
            kind="stable",
        ),
        pivot_offsets=offsets_of(np.bincount(node_fronts[elimination_nodes], minlength=count)),
        border_offsets=np.zeros(count + 1, np.int64),
        borders=np.empty(0, np.int32),
        border_places=np.empty(0, np.int32),
        child_offsets=child_offsets,
        children=children,
        cell_offsets=cell_offsets,
        cells=cells,
        block_places=np.full(len(layout.unknowns), -1, np.int32),
        factor_offsets=np.zeros(count + 1, np.int64),
    )
    return _with_borders(without_borders, layout.unknowns, node_fronts[row_leaves])


class Ordering:
    """The dissection of a layout, and the fronts that follow from it.

    Attributes:
        fronts: the fronts for the latest matrix. At first they assume that no edge is weak.
        seniority: as in `Analysis`, whichever edges are weak.
    """

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        pairs = distinct_pairs(layout.neighbours, layout.cells)
        walls = np.flatnonzero(np.bincount(layout.row_cells[layout.unknowns < 0]))
        centres = layout.centres if layout.cells else np.zeros((1, 2))
        self._tree = regrouped(dissect(centres, pairs, walls), pairs)
        self._pairs = pairs[:0]
        if layout.multipliers:
            self._pairs = pairs[(layout.pressures[pairs] >= 0).all(axis=1)]
        self.seniority = seniority_of(layout.centres[: len(layout.pressures)], self._pairs)
        self._fluxes = EdgeFluxes(layout, self._pairs)
        self._latest = self._with_weak_edges(np.zeros(len(self._pairs), bool))

    @property
    def fronts(self) -> Fronts:
        return self._latest[1]

    def _with_weak_edges(self, weak: Bools) -> tuple[Bools, Fronts]:
        pressure_nodes = pressure_elimination_nodes(self._tree, self._pairs, weak, self.seniority)
        return weak, _fronts_of(self._layout, self._tree, pressure_nodes, self.seniority)

    def fronts_for(self, entries: Floats, scales: Equilibration) -> Fronts:
        """The fronts for a matrix. They depend on it alone, not on those before it."""
        weak = self._fluxes.weak(entries, scales)
        latest = self._latest
        if not np.array_equal(weak, latest[0]):
            self._latest = latest = self._with_weak_edges(weak)
        return latest[1]
