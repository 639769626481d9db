"""Breadth-first search and connected components, without importing `scipy.sparse.csgraph`.

That import would outlast a small solve. `python -m benchmarks stand_ins` compares the two.
"""

import numpy as np

from nssim.support.arrays import Ints, offsets_of
from nssim.support.jit.compiled import kernel


@kernel
def _search(offsets: Ints, neighbours: Ints, roots: Ints, order: Ints, parents: Ints) -> int:
    """Breadth first from each root that is not yet reached. A root is its own parent."""
    done = reached = 0
    for root in roots:
        if parents[root] < 0:
            parents[root] = order[reached] = root
            reached += 1
        while done < reached:
            for other in neighbours[offsets[order[done]] : offsets[order[done] + 1]]:
                if parents[other] < 0:
                    parents[other] = order[done]
                    order[reached] = other
                    reached += 1
            done += 1
    return reached


def spanning_forest(count: int, first: Ints, second: Ints, roots: Ints) -> tuple[Ints, Ints]:
    """The nodes that can be reached from `roots`, each after its parent, and (count,) parents.

    Each of `first` is joined to its `second`. A root is its own parent.
    """
    starts = np.concatenate([first, second], dtype=np.int64)
    ends = np.concatenate([second, first], dtype=np.int64)
    offsets = offsets_of(np.bincount(starts, minlength=count))
    neighbours = ends[np.argsort(starts, kind="stable")]
    order, parents = np.full((2, count), -1)
    return order[: _search(offsets, neighbours, roots, order, parents)], parents


def connected_components(count: int, first: Ints, second: Ints) -> Ints:
    """(count,) the connected component of each node. Each of `first` is joined to its `second`.

    Components are numbered in the order of their first nodes.
    """
    order, parents = spanning_forest(count, first, second, np.arange(count))
    numbers = np.empty(count, dtype=np.int64)
    numbers[order] = np.cumsum(parents[order] == order) - 1
    return numbers
