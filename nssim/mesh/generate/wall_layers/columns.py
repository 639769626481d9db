"""Filling the space between a wall and its front with a column of thin cells under each edge."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nssim.mesh.generate.cells.draft import CellDraft, Rim
from nssim.mesh.generate.plane import Points, predecessors, successors
from nssim.mesh.generate.wall_layers.layers import Layer
from nssim.support.arrays import Floats, Ints, offsets_of


class _Stacks:
    """The nodes on the straight line from the wall to each node of the front, made on demand."""

    def __init__(
        self, draft: CellDraft, layers: Sequence[Layer], layer: Ints, heights: Floats
    ) -> None:
        self.points: list[complex] = []
        self.rims: list[Rim] = []
        self._draft = draft
        self._layers = layers
        self._layer = layer
        self._heights = heights
        self._previous = predecessors(successors(draft.contour.loop[draft.rim.piece]))
        self._places = draft.contour.at(draft.rim.piece, draft.rim.spans)
        self._feet: dict[complex, int] = {}
        self._made: dict[int, list[int]] = {}

    def _added(self, points: Points | list[complex]) -> list[int]:
        first = len(self._draft.points) + len(self.points)
        self.points.extend(points)
        return list(range(first, first + len(points)))

    def under(self, row: int) -> list[int]:
        """From the wall up to the node at which a row of the rim starts."""
        if row not in self._made:
            self._made[row] = self._stack(row)
        return self._made[row]

    def _stack(self, row: int) -> list[int]:
        rim = self._draft.rim
        top = int(rim.ends[row, 0])
        height = self._heights[row]
        if height == 0:
            return [top]
        before = self._previous[row]
        foot = self._places[row, 0] if self._layer[row] >= 0 else self._places[before, 1]
        if foot not in self._feet:
            self._feet[foot] = self._added([foot])[0]
        numbers = [number for number in self._layer[[before, row]] if number >= 0]
        layer = min((self._layers[number] for number in numbers), key=lambda own: own.first)
        shares = layer.levels(max(round(float(layer.count(height))) - 1, 0)) / height
        if len(numbers) == 2:
            inner = self._added(foot + shares * (self._draft.points[top] - foot))
            return [self._feet[foot], *inner, top]

        # The layers end here, so the stack lies on the next side.
        leaves = self._layer[row] < 0
        piece = rim.piece[row if leaves else before]
        corner, reached = (0, rim.spans[row, 0]) if leaves else (1, rim.spans[before, 1])
        parameters = np.concatenate([[corner], corner + shares * (reached - corner), [reached]])
        inner = self._added(self._draft.contour.pieces[piece].at(parameters[1:-1]))
        stack = [self._feet[foot], *inner, top]
        step = 1 if leaves else -1
        self.rims.append(Rim.along(np.array(stack[::step]), piece, parameters[::step]))
        return stack


def _column(left: list[int], right: list[int]) -> tuple[list[list[int]], list[tuple[int, int]]]:
    """The cells between two stacks, and the edge on top of each.

    The last cell takes the nodes that one stack has more. A stack of one node serves every level.
    """
    left, right = (
        own * max(len(left), len(right), 2) if len(own) == 1 else own for own in (left, right)
    )
    last = min(len(left), len(right)) - 2
    cells = [[left[j], right[j], right[j + 1], left[j + 1]] for j in range(last)]
    cells.append([left[last], *right[last:], *left[:last:-1]])
    tops = [*zip(left[1 : last + 1], right[1 : last + 1], strict=True), (left[-1], right[-1])]
    return [list(dict.fromkeys(cell)) for cell in cells], tops


def with_columns(
    draft: CellDraft, layers: Sequence[Layer], layer: Ints, heights: Floats
) -> tuple[CellDraft, Ints]:
    """The draft with its rim moved down to the walls, and the row of the rim under each new cell.

    Args:
        layer: for each row of the rim, the number of its layer, or -1.
        heights: for each row, the distance of its first node from the wall.
    """
    rows = np.flatnonzero(layer >= 0).tolist()
    if not rows:
        return draft, np.empty(0, dtype=np.int64)
    following = successors(draft.contour.loop[draft.rim.piece]).tolist()
    stacks = _Stacks(draft, layers, layer, heights)
    ends = draft.rim.ends.copy()
    cells, parallels = [], []
    for row in rows:
        left, right = stacks.under(row), stacks.under(following[row])
        ends[row] = left[0], right[0]
        column, tops = _column(left, right)
        cells += column
        parallels += [(*top, row) for top in tops]
    layered = replace(
        draft.with_points(np.array(stacks.points, dtype=complex)),
        node=np.append(draft.node, [node for cell in cells for node in cell]),
        offsets=offsets_of(np.append(np.diff(draft.offsets), [len(cell) for cell in cells])),
        rim=Rim.union([draft.rim._replace(ends=ends), *stacks.rims]),
        parallels=np.array(parallels),
    )
    return layered, layered.parallels[:, 2]
