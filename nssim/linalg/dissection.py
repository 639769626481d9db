"""Nested dissection: a binary tree of the cells, whose halves share few edges.

The cells are sorted once in several ways: along directions of the plane, along directions of the
plane in which the cells look round, and by layers from the walls. A part of the mesh is swept in
each of these orders, counting the edges that every cut would sever. The best cut is then improved
by moving single cells across it, after Fiduccia and Mattheyses.
"""

from typing import NamedTuple

import numpy as np

from nssim.linalg.native import Pointer, pointer
from nssim.support.arrays import Floats, Ints, offsets_of
from nssim.support.jit.compiled import helper, inlined, kernel

_PLAIN_DIRECTIONS = 4
_ROUNDED_DIRECTIONS = 6
_SMALLEST_SHARE = 0.25
"""The least share of a part's cells on either side of its cut. It bounds the tree's depth."""
_WORTH_IMPROVING = 16
"""The fewest cells of a part whose cut is improved. In a smaller one, the sweeps find the best."""
_PATIENCE = 2
"""The moves without gain, for each edge of the cut, after which a search ends."""


class DissectionTree(NamedTuple):
    """A binary tree whose leaves are the cells. A node follows all the nodes below it.

    Attributes:
        parents: (nodes,) the root, which is last, is its own parent.
        counts: (nodes,) the cells below each node.
        leaves: (cells,) the node of each cell.
    """

    parents: Ints
    counts: Ints
    leaves: Ints

    def common_ancestors(self, first: Ints, second: Ints) -> Ints:
        """The lowest node above each pair of nodes."""
        found = np.minimum(first, second)
        later = np.maximum(first, second)
        climbing = np.flatnonzero(found < later)
        while len(climbing):
            found[climbing] = self.parents[found[climbing]]
            climbing = climbing[found[climbing] < later[climbing]]
        return found


class _Graph(NamedTuple):
    """The adjacency graph of the cells, with workspace for cutting it.

    Cell c has the neighbours `adjacent[starts[c]:starts[c + 1]]`. The other fields are workspace,
    with one number a cell, which is zero outside the part that is being cut.
    """

    starts: Pointer
    adjacent: Pointer
    ranks: Pointer
    sides: Pointer
    gains: Pointer
    states: Pointer
    queue: Pointer
    moves: Pointer


_INSIDE, _QUEUED, _MOVED = range(3)


def distinct_pairs(neighbours: Ints, cells: int) -> Ints:
    """(pairs, 2) each pair of different cells once, the lower first, in rising order."""
    low = np.minimum(neighbours[:, 0], neighbours[:, 1])
    high = np.maximum(neighbours[:, 0], neighbours[:, 1])
    keys = np.sort((low * cells + high)[low != high])
    return np.column_stack(np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(cells, 1)))


@inlined
def _cost(cut: int, size: int, count: int) -> float:
    """The cost of cutting `size` of `count` cells off at `cut` edges. Ties go to even halves."""
    if size < _SMALLEST_SHARE * count or count - size < _SMALLEST_SHARE * count:
        return np.inf
    return (cut + 0.01) / (size * (count - size))


@helper
def _sweep(graph: _Graph, cells: Pointer, count: int, best: float) -> float:
    """Set `sides` to -1 and 1 if a cut in this order beats `best`. Returns the least cost."""
    for i in range(count):
        graph.ranks[cells[i]] = i + 1
    cut = 0
    size = 0
    for i in range(1, count):
        for link in range(graph.starts[cells[i - 1]], graph.starts[cells[i - 1] + 1]):
            rank = graph.ranks[graph.adjacent[link]]
            cut += 1 if rank > i else -1 if rank else 0
        cost = _cost(cut, i, count)
        if cost < best:
            best = cost
            size = i
    for i in range(count):
        graph.ranks[cells[i]] = 0
        if size:
            graph.sides[cells[i]] = -1 if i < size else 1
    return best


@helper
def _improve(graph: _Graph, cells: Pointer, count: int) -> bool:
    """Move cells across the cut, the best first and each once, through worse cuts if need be, and
    keep the best cut met. Returns whether that is a new one."""
    starts, adjacent, _, sides, gains, states, queue, moves = graph
    cut = size = queued = 0
    for i in range(count):
        cell = cells[i]
        gains[cell] = 0
        states[cell] = _INSIDE
        for link in range(starts[cell], starts[cell + 1]):
            gains[cell] -= sides[cell] * sides[adjacent[link]]
            if sides[cell] * sides[adjacent[link]] < 0:
                states[cell] = _QUEUED
                cut += 1
        if states[cell] == _QUEUED:
            queue[queued] = cell
            queued += 1
        if sides[cell] < 0:
            size += 1
    cut //= 2
    best = _cost(cut, size, count)
    patience = _PATIENCE * cut
    made = kept = 0
    while made - kept < patience:
        least = np.inf
        chosen = -1
        for i in range(queued):
            cost = _cost(cut - gains[queue[i]], size + sides[queue[i]], count)
            if cost <= least:
                least = cost
                chosen = i
        if least == np.inf:
            break
        cell = moves[made] = queue[chosen]
        made += 1
        queued -= 1
        queue[chosen] = queue[queued]
        cut -= gains[cell]
        size += sides[cell]
        sides[cell] = -sides[cell]
        states[cell] = _MOVED
        for link in range(starts[cell], starts[cell + 1]):
            other = adjacent[link]
            gains[other] -= 2 * sides[cell] * sides[other]
            if sides[other] and states[other] == _INSIDE:
                states[other] = _QUEUED
                queue[queued] = other
                queued += 1
        if least < best:
            best = least
            kept = made
    for i in range(kept, made):
        sides[moves[i]] = -sides[moves[i]]
    return kept > 0


@helper
def _split(graph: _Graph, cells: Pointer, count: int) -> int:
    """Bring the cells of the side -1 to the front, in order. Returns how many they are."""
    low = high = 0
    for i in range(count):
        if graph.sides[cells[i]] < 0:
            cells[low] = cells[i]
            low += 1
        else:
            graph.queue[high] = cells[i]
            high += 1
    for i in range(high):
        cells[low + i] = graph.queue[i]
    return low


@helper
def _add_layers(graph: _Graph, order: Pointer, found: int, cells: int) -> None:
    """Complete an order of all cells from its first `found`, breadth first."""
    for i in range(found):
        graph.ranks[order[i]] = 1
    unreached = 0
    for i in range(cells):
        if i == found:
            while graph.ranks[unreached]:
                unreached += 1
            order[found] = unreached
            graph.ranks[unreached] = 1
            found += 1
        for link in range(graph.starts[order[i]], graph.starts[order[i] + 1]):
            other = graph.adjacent[link]
            if not graph.ranks[other]:
                graph.ranks[other] = 1
                order[found] = other
                found += 1
    for i in range(cells):
        graph.ranks[i] = 0


@kernel
def _bisect(
    orders: Ints, walls: int, starts: Ints, adjacent: Ints, tree: DissectionTree, workspace: Ints
) -> None:
    """Fill `tree` by recursive bisection.

    The first of the (order_count, cells) `orders` starts with `walls` cells, and is completed here.
    `workspace` is (8, cells) zeros.
    """
    order_count, cells = orders.shape
    graph = _Graph(
        pointer(starts, 0),
        pointer(adjacent, 0),
        pointer(workspace, 0),
        pointer(workspace, cells),
        pointer(workspace, 2 * cells),
        pointer(workspace, 3 * cells),
        pointer(workspace, 4 * cells),
        pointer(workspace, 5 * cells),
    )
    firsts = pointer(workspace, 6 * cells)
    _add_layers(graph, pointer(orders, 0), walls, cells)
    root = 2 * cells - 2
    tree.parents[root] = root
    tree.counts[root] = cells
    for node in range(root, -1, -1):
        first = firsts[node]
        count = tree.counts[node]
        part = pointer(orders, first)
        if count == 1:
            tree.leaves[part[0]] = node
            continue
        best = np.inf
        for order in range(order_count):
            best = _sweep(graph, pointer(part, order * cells), count, best)
        while count >= _WORTH_IMPROVING and _improve(graph, part, count):
            pass
        size = 0
        for order in range(order_count):
            size = _split(graph, pointer(part, order * cells), count)
        for i in range(count):
            graph.sides[part[i]] = 0
        right = node - 1
        left = node - 2 * (count - size)
        tree.parents[left] = tree.parents[right] = node
        tree.counts[left] = size
        tree.counts[right] = count - size
        firsts[left] = first
        firsts[right] = first + size


def _directions(count: int) -> Floats:
    angles = np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _coordinates(centres: Floats, pairs: Ints) -> Floats:
    """(directions, cells) the positions of the centres along each direction."""
    x, y = (centres - centres[0]).T
    ends = pairs.T
    # The square of a step, as a complex number, has twice its angle and does not mind its sign.
    steps = (x + 1j * y)[ends[0]] - (x + 1j * y)[ends[1]]
    turn = np.exp(-0.5j * np.angle(np.sum(steps**2)))
    along = (turn * (x + 1j * y)).real * np.abs((turn * steps).imag).sum()
    across = (turn * (x + 1j * y)).imag * np.abs((turn * steps).real).sum()
    plain = [c * x + s * y for c, s in _directions(_PLAIN_DIRECTIONS)]
    return np.array(plain + [c * along + s * across for c, s in _directions(_ROUNDED_DIRECTIONS)])


def dissect(centres: Floats, pairs: Ints, walls: Ints) -> DissectionTree:
    """The tree of at least one cell, from (cells, 2) centres, `distinct_pairs` and the cells that
    lie at walls."""
    cells = len(centres)
    ends = pairs.ravel()
    starts = offsets_of(np.bincount(ends, minlength=cells))
    adjacent = pairs[:, ::-1].ravel()[np.argsort(ends, kind="stable")]
    layers = np.zeros(cells, np.int64)
    layers[: len(walls)] = walls
    orders = np.vstack([layers, np.argsort(_coordinates(centres, pairs), kind="stable")])
    nodes = 2 * cells - 1
    tree = DissectionTree(
        np.empty(nodes, np.int64), np.empty(nodes, np.int64), np.empty(cells, np.int64)
    )
    _bisect(orders, len(walls), starts, adjacent, tree, np.zeros((8, cells), np.int64))
    return tree
