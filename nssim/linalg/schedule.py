"""Sharing the fronts between threads, and placing their Schur complements in memory.

The tree is cut into *subtrees*, each the task of one thread, and the *top* fronts above them, on
each of which all threads work together. The cut depends on the layout alone, so the arithmetic is
the same for any number of threads.
"""

from typing import NamedTuple

import numpy as np

from nssim.linalg.fronts import Fronts
from nssim.support.arrays import Floats, Ints

ALIGNMENT = 8
"""Dense matrices start at multiples of this many numbers: BLAS may round by their alignment."""

_LARGEST_SHARE = 1 / 24
"""The most of all the work in one subtree: enough tasks to keep eight threads busy."""
_WORK_WORTH_A_TASK = 8e7
_FLOPS_A_NUMBER = 30
"""Summing one number into a front takes as long as this many operations of a matrix product."""
_NARROWEST_PART = 192
"""The fewest rows in a part of a top front. Each part reads all of L, which fewer do not repay."""
_MOST_PARTS = 8
_PANEL = 192
"""The pivots that one thread factorises at a time, in a front with at least four times as many."""


class Subtree(NamedTuple):
    """The fronts `range(start, stop)`, and the sizes of their workspaces, in numbers.

    The Schur complements below the root lie on two stacks. A front takes its children's from one
    and puts its own on the other, so that none is ever moved.
    """

    start: int
    stop: int
    stack_size: int
    front_size: int


class Schedule(NamedTuple):
    """The division of the fronts into tasks, and their places in memory.

    Attributes:
        subtrees: the most work first.
        top: the other fronts, in order.
        stack_offsets: (fronts,) where in its subtree's stacks each Schur complement lies.
        front_sizes: (fronts,) the numbers in each front outside its Schur complement.
    """

    subtrees: list[Subtree]
    top: list[int]
    stack_offsets: Ints
    front_sizes: Ints


def parts_of(height: int) -> int:
    """Into how many parts a top front of this many rows is cut: a power of two."""
    parts = 1
    while parts < _MOST_PARTS and height >= 2 * parts * _NARROWEST_PART:
        parts *= 2
    return parts


def panels_of(pivots: int) -> list[tuple[int, int]]:
    """The ranges in which a top front's pivots are factorised, or none if they go all at once."""
    if pivots < 4 * _PANEL:
        return []
    return [(start, min(start + _PANEL, pivots)) for start in range(0, pivots, _PANEL)]


def _sums_upward(values: Ints, above: Ints) -> Ints:
    """The sums along `above`, whose paths end at the last item. That has the value zero."""
    while (above < len(above) - 1).any():
        values = values + values[above]
        above = above[above]
    return values


def _cut(fronts: Fronts) -> tuple[list[tuple[int, int]], list[int]]:
    """The ranges of the subtrees, the most work first, and the top fronts."""
    heights = fronts.pivot_counts + fronts.border_counts
    before: Floats = np.append(0.0, np.cumsum(fronts.flops + _FLOPS_A_NUMBER * heights**2))
    limit = max(_LARGEST_SHARE * before[-1], _WORK_WORTH_A_TASK)
    subtrees = []
    top = []
    pending = [(0, len(heights))]
    while pending:
        start, stop = pending.pop()
        if before[stop] - before[start] <= limit:
            subtrees.append((start, stop))
        else:
            top.append(stop - 1)
            children = fronts.children[fronts.child_offsets[stop - 1] : fronts.child_offsets[stop]]
            stops = (children + 1).tolist()
            pending += zip([start, *stops], stops, strict=False)
    return sorted(subtrees, key=lambda span: before[span[0]] - before[span[1]]), sorted(top)


def schedule_of(fronts: Fronts) -> Schedule:
    spans, top = _cut(fronts)
    count = len(fronts.parents)
    border = fronts.border_counts
    front_sizes = fronts.pivot_counts * (fronts.pivot_counts + 2 * border)
    stacked = np.ones(count + 1, np.int64)
    stacked[[count, *top, *(stop - 1 for _, stop in spans)]] = 0
    above = np.where(stacked, np.append(fronts.parents, count), count)
    sizes = -(-(border**2) // ALIGNMENT) * ALIGNMENT * stacked[:-1]
    # A complement is stacked on its earlier siblings', which start where their grandparent's will.
    ends = np.append(0, np.cumsum(sizes[fronts.children]))
    sibling_offsets = np.zeros(count + 1, np.int64)
    sibling_offsets[fronts.children] = (
        ends[:-1] - ends[fronts.child_offsets[fronts.parents[fronts.children]]]
    )
    offsets = _sums_upward(sibling_offsets * stacked, above[above])[:-1]
    on_second = _sums_upward(stacked, above)[:-1] % 2 == 1
    subtrees = []
    for start, stop in spans:
        span = slice(start, stop)
        first_stack_size = np.max(offsets[span] + sizes[span], where=~on_second[span], initial=0)
        offsets[span] += np.where(on_second[span], first_stack_size, 0)
        stack_size = int(np.max(offsets[span] + sizes[span]))
        subtrees.append(Subtree(start, stop, stack_size, int(front_sizes[span].max())))
    return Schedule(subtrees, top, offsets, front_sizes)
