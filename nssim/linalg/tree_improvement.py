"""Improving a tree of cells by local changes.

Bisection sees only the cut, not the border that each half keeps, and cutting evenly is not always
best near walls. Here each node in turn is opened into a few subtrees, and they are put together
again in the way that makes the smallest factor, found by dynamic programming over their subsets.
On a graded mesh of a few hundred cells this saves a sixth of the factor and a third of the work.
"""

from typing import NamedTuple

import numpy as np

from nssim.linalg.dissection import DissectionTree
from nssim.linalg.native import Pointer, pointer
from nssim.support.arrays import Ints, offsets_of
from nssim.support.jit.compiled import helper, inlined, kernel

_PIECES = 6
"""The subtrees that are regrouped at once. The search takes three to this power."""
_SUBSETS = 1 << _PIECES
_PASSES = 3


class _Tree(NamedTuple):
    """A tree that can be relinked. A leaf has no children: -1.

    Attributes:
        perimeters: the edges between a node's cells and the others.
        first_edges: the start of the chain of the edges between a node's two children, or -1.
        next_edges: the next in an edge's chain, or -1.
        ends: the two leaves of each edge.
    """

    parents: Pointer
    counts: Pointer
    lefts: Pointer
    rights: Pointer
    perimeters: Pointer
    first_edges: Pointer
    next_edges: Pointer
    ends: Pointer


class _Window(NamedTuple):
    """Subtrees, the *pieces*, and the nodes above them. A subset of the pieces is a mask of bits.

    Attributes:
        pieces: (pieces,) nodes.
        joints: (pieces - 1,) the nodes above them, the highest first.
        bits: for each node of the tree, its mask if it is a piece, else 0.
        masks: for each edge of the joints, its two pieces.
        perimeters, costs: (subsets,).
        halves: (subsets,) one side of the best split.
        subsets: (pieces - 1,) the subset below each joint.
    """

    pieces: Pointer
    joints: Pointer
    bits: Pointer
    masks: Pointer
    perimeters: Pointer
    costs: Pointer
    halves: Pointer
    subsets: Pointer


@inlined
def _front_size(first: int, second: int, joined: int) -> int:
    """The relative storage of the front that joins two parts, from the three perimeters.

    The ends of a cut stay on the border, which makes its pivots a fifth of an edge fewer.
    """
    cut = (first + second - joined) >> 1
    return (5 * cut - 1) * (cut + 2 * joined + 1) if cut else 1


@helper
def _open_window(tree: _Tree, window: _Window, node: int) -> int:
    """Open the piece with the longest perimeter until there are enough. Returns their number."""
    window.pieces[0] = node
    count = 1
    while count < _PIECES:
        chosen = -1
        longest = -1
        for i in range(count):
            piece = window.pieces[i]
            if tree.lefts[piece] >= 0 and tree.perimeters[piece] > longest:
                longest = tree.perimeters[piece]
                chosen = i
        if chosen < 0:
            break
        joint = window.joints[count - 1] = window.pieces[chosen]
        window.pieces[chosen] = tree.lefts[joint]
        window.pieces[count] = tree.rights[joint]
        count += 1
    return count


@helper
def _measure_perimeters(tree: _Tree, window: _Window, count: int) -> None:
    """Find the pieces of each edge, and the perimeter of each subset."""
    perimeters = window.perimeters
    for subset in range(1 << count):
        perimeters[subset] = 0
    for i in range(count):
        window.bits[window.pieces[i]] = 1 << i
        perimeters[1 << i] = tree.perimeters[window.pieces[i]]
    for i in range(count - 1):
        edge = tree.first_edges[window.joints[i]]
        while edge >= 0:
            mask = 0
            for end in range(2 * edge, 2 * edge + 2):
                node = tree.ends[end]
                while not window.bits[node]:
                    node = tree.parents[node]
                mask |= window.bits[node]
            window.masks[edge] = mask
            perimeters[mask] -= 2
            edge = tree.next_edges[edge]
    for i in range(count):
        window.bits[window.pieces[i]] = 0
        for subset in range(1 << count):
            if subset >> i & 1:
                perimeters[subset] += perimeters[subset ^ 1 << i]


@helper
def _best_saving(tree: _Tree, window: _Window, count: int) -> int:
    """Find the best split of each subset. Returns what the best tree saves on the present one."""
    perimeters, costs = window.perimeters, window.costs
    for subset in range(1, 1 << count):
        costs[subset] = 0
        rest = half = subset & subset - 1
        while half:
            other = subset ^ half
            cost = _front_size(perimeters[half], perimeters[other], perimeters[subset])
            cost += costs[half] + costs[other]
            if half == rest or cost < costs[subset]:
                costs[subset] = cost
                window.halves[subset] = half
            half = half - 1 & rest
    gain = -costs[(1 << count) - 1]
    for i in range(count - 1):
        joint = window.joints[i]
        left = tree.perimeters[tree.lefts[joint]]
        gain += _front_size(left, tree.perimeters[tree.rights[joint]], tree.perimeters[joint])
    return gain


@helper
def _relink(tree: _Tree, window: _Window, count: int) -> None:
    """Give the joints the best splits, and hand each edge to the lowest joint that holds it."""
    joints, subsets = window.joints, window.subsets
    subsets[0] = (1 << count) - 1
    used = 1
    loose = -1
    for i in range(count - 1):
        joint = joints[i]
        tree.perimeters[joint] = window.perimeters[subsets[i]]
        half = window.halves[subsets[i]]
        for side in range(2):
            child = -1
            for piece in range(count):
                if half == 1 << piece:
                    child = window.pieces[piece]
            if child < 0:
                child = joints[used]
                subsets[used] = half
                used += 1
            (tree.rights if side else tree.lefts)[joint] = child
            tree.parents[child] = joint
            half ^= subsets[i]
        while tree.first_edges[joint] >= 0:
            edge = tree.first_edges[joint]
            tree.first_edges[joint] = tree.next_edges[edge]
            tree.next_edges[edge] = loose
            loose = edge
    for i in range(count - 2, -1, -1):
        joint = joints[i]
        tree.counts[joint] = tree.counts[tree.lefts[joint]] + tree.counts[tree.rights[joint]]
    while loose >= 0:
        edge = loose
        loose = tree.next_edges[edge]
        i = count - 2
        while window.masks[edge] & ~subsets[i]:
            i -= 1
        tree.next_edges[edge] = tree.first_edges[joints[i]]
        tree.first_edges[joints[i]] = edge


@kernel
def _regroup(by_node: Ints, by_edge: Ints, ends: Ints, by_subset: Ints, numbers: Ints) -> None:
    """Regroup the tree, and find new `numbers` that put each node after those below it.

    The rows of `by_node` are the first six of a `_Tree` and zeros. `by_edge` has the node of each
    edge, and two rows of workspace. `by_subset` is workspace.
    """
    nodes = len(numbers)
    edges = by_edge.shape[1]
    tree = _Tree(
        pointer(by_node, 0),
        pointer(by_node, nodes),
        pointer(by_node, 2 * nodes),
        pointer(by_node, 3 * nodes),
        pointer(by_node, 4 * nodes),
        pointer(by_node, 5 * nodes),
        pointer(by_edge, edges),
        pointer(ends, 0),
    )
    window = _Window(
        pointer(by_subset, 0),
        pointer(by_subset, _SUBSETS),
        pointer(by_node, 6 * nodes),
        pointer(by_edge, 2 * edges),
        pointer(by_subset, 2 * _SUBSETS),
        pointer(by_subset, 3 * _SUBSETS),
        pointer(by_subset, 4 * _SUBSETS),
        pointer(by_subset, 5 * _SUBSETS),
    )
    for edge in range(edges):
        tree.next_edges[edge] = tree.first_edges[by_edge[0, edge]]
        tree.first_edges[by_edge[0, edge]] = edge
    for _ in range(_PASSES):
        for node in range(nodes):
            if tree.counts[node] > 2:
                count = _open_window(tree, window, node)
                _measure_perimeters(tree, window, count)
                if _best_saving(tree, window, count) > 0:
                    _relink(tree, window, count)
    queue = window.bits
    queue[0] = numbers[nodes - 1] = nodes - 1
    queued = 1
    for i in range(nodes):
        node = queue[i]
        if tree.lefts[node] >= 0:
            left = queue[queued] = tree.lefts[node]
            right = queue[queued + 1] = tree.rights[node]
            queued += 2
            numbers[right] = numbers[node] - 1
            numbers[left] = numbers[node] - 2 * tree.counts[right]


def regrouped(tree: DissectionTree, pairs: Ints) -> DissectionTree:
    """A tree of the same cells whose factor is no larger, by the count of the edges `pairs`."""
    nodes = np.arange(len(tree.parents))
    ends = tree.leaves[pairs]
    ancestors = tree.common_ancestors(ends[:, 0], ends[:, 1])
    opened = np.bincount(ends.ravel(), minlength=len(nodes))
    still_open = offsets_of(opened - 2 * np.bincount(ancestors, minlength=len(nodes)))
    perimeters = still_open[nodes + 1] - still_open[nodes + 2 - 2 * tree.counts]
    lefts = np.where(tree.counts > 1, nodes - 2 * tree.counts[nodes - 1], -1)
    rights = np.where(tree.counts > 1, nodes - 1, -1)
    no_edges = np.full_like(nodes, -1)
    by_node = np.array([*tree[:2], lefts, rights, perimeters, no_edges, np.zeros_like(nodes)])
    numbers = np.empty_like(nodes)
    workspace = np.zeros((6, _SUBSETS), np.int64)
    _regroup(by_node, np.tile(ancestors, (3, 1)), ends.ravel(), workspace, numbers)
    former = np.empty_like(nodes)
    former[numbers] = nodes
    return DissectionTree(numbers[by_node[0, former]], by_node[1, former], numbers[tree.leaves])
