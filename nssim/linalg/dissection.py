"""Nested dissection: a binary tree of the cells, whose halves share few edges.

The cells are sorted once along several directions. Each part of the mesh is swept in each of these
orders, counting the edges that every cut would sever, and split at the best.
"""

from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints, offsets_of
from nssim.support.compiled import kernel

_DIRECTIONS = 6
_SMALLEST_SHARE = 0.25


class CellTree(NamedTuple):
    """A binary tree whose leaves are the cells. A node follows all the nodes below it.

    Attributes:
        parents: (nodes,) the root, which is last, is its own parent.
        counts: (nodes,) the cells below each node.
        leaves: (cells,) the node of each cell.
    """

    parents: Ints
    counts: Ints
    leaves: Ints

    def common_ancestors(self, earlier: Ints, later: Ints) -> Ints:
        """The lowest node above each pair of nodes, `earlier <= later`."""
        found = earlier.copy()
        climbing = np.flatnonzero(found < later)
        while len(climbing):
            found[climbing] = self.parents[found[climbing]]
            climbing = climbing[found[climbing] < later[climbing]]
        return found


def distinct_pairs(neighbours: Ints, cells: int) -> Ints:
    """(pairs, 2) each pair of different cells once, the lower first."""
    low = np.minimum(neighbours[:, 0], neighbours[:, 1])
    high = np.maximum(neighbours[:, 0], neighbours[:, 1])
    keys = np.sort((low * cells + high)[low != high])
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(cells, 1)))


@kernel
def _bisect(orders: Ints, starts: Ints, adjacent: Ints, tree: CellTree, work: Ints) -> None:
    cells = orders.shape[1]
    firsts, ranks, spare = work[0], work[1], work[2]
    root = 2 * cells - 2
    tree.parents[root] = root
    tree.counts[root] = cells
    for node in range(root, -1, -1):
        first = firsts[node]
        count = tree.counts[node]
        last = first + count
        if count == 1:
            tree.leaves[orders[0, first]] = node
            continue
        best = np.inf
        chosen = 0
        size = 0
        for way in range(len(orders)):
            for i in range(first, last):
                ranks[orders[way, i]] = i + 1
            cut = 0
            for i in range(first + 1, last):
                cell = orders[way, i - 1]
                for link in range(starts[cell], starts[cell + 1]):
                    rank = ranks[adjacent[link]]
                    if rank:
                        cut += 1 if rank > i else -1
                if min(i - first, last - i) >= _SMALLEST_SHARE * count:
                    cost = (cut + 0.01) / ((i - first) * (last - i))
                    if cost < best:
                        best = cost
                        chosen = way
                        size = i - first
        for i in range(first, last):
            ranks[orders[chosen, i]] = 1 if i < first + size else 2
        for way in range(len(orders)):
            low = first
            high = 0
            for i in range(first, last):
                cell = orders[way, i]
                if ranks[cell] == 1:
                    orders[way, low] = cell
                    low += 1
                else:
                    spare[high] = cell
                    high += 1
            for i in range(high):
                orders[way, low + i] = spare[i]
        for i in range(first, last):
            ranks[orders[0, i]] = 0
        right = node - 1
        left = node - 2 * (count - size)
        tree.parents[left] = tree.parents[right] = node
        tree.counts[left] = size
        tree.counts[right] = count - size
        firsts[left] = first
        firsts[right] = first + size


def dissect(centres: Floats, pairs: Ints) -> CellTree:
    """The tree of at least one cell, from (cells, 2) centres and `distinct_pairs`."""
    cells = len(centres)
    ends = pairs.ravel()
    starts = offsets_of(np.bincount(ends, minlength=cells))
    adjacent = pairs[:, ::-1].ravel()[np.argsort(ends, kind="stable")]
    angles = np.pi * np.arange(_DIRECTIONS) / _DIRECTIONS
    keys = np.cos(angles)[:, None] * centres[:, 0] + np.sin(angles)[:, None] * centres[:, 1]
    nodes = 2 * cells - 1
    tree = CellTree(np.empty(nodes, np.int64), np.empty(nodes, np.int64), np.empty(cells, np.int64))
    _bisect(np.argsort(keys, kind="stable"), starts, adjacent, tree, np.zeros((3, nodes), np.int64))
    return tree
