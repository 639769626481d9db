"""Filling the space between a wall and its front with a column of thin cells under each edge."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nssim.mesh.generate.cells.draft import BoundaryEdges, CellDraft
from nssim.mesh.generate.plane import Points, predecessors, successors
from nssim.mesh.generate.wall_layers.layers import Layer
from nssim.support.arrays import Floats, Ints, offsets_of


class _Stacks:
    """The nodes on the straight line from the wall to each node of the front, made on demand."""

    def __init__(
        self, draft: CellDraft, layers: Sequence[Layer], layer: Ints, heights: Floats
    ) -> None:
        self.points: list[complex] = []
        self.side_edges: list[BoundaryEdges] = []
        self._draft = draft
        self._layers = layers
        self._layer = layer
        self._heights = heights
        self._previous = predecessors(successors(draft.contour.loop[draft.boundary_edges.piece]))
        self._places = draft.contour.at(draft.boundary_edges.piece, draft.boundary_edges.spans)
        self._feet: dict[complex, int] = {}
        self._stacks: dict[int, list[int]] = {}

    def _add_nodes(self, points: Points | list[complex]) -> list[int]:
        first = len(self._draft.points) + len(self.points)
        self.points.extend(points)
        return list(range(first, first + len(points)))

    def nodes_below(self, row: int) -> list[int]:
        """The nodes from the wall up to the node at which a boundary edge of the draft starts."""
        if row not in self._stacks:
            self._stacks[row] = self._make_stack(row)
        return self._stacks[row]

    def _make_stack(self, row: int) -> list[int]:
        edges = self._draft.boundary_edges
        top = int(edges.ends[row, 0])
        height = self._heights[row]
        if height == 0:
            return [top]
        before = self._previous[row]
        foot = self._places[row, 0] if self._layer[row] >= 0 else self._places[before, 1]
        if foot not in self._feet:
            self._feet[foot] = self._add_nodes([foot])[0]
        numbers = [number for number in self._layer[[before, row]] if number >= 0]
        layer = min((self._layers[number] for number in numbers), key=lambda spec: spec.first)
        shares = layer.levels(max(round(float(layer.count(height))) - 1, 0)) / height
        if len(numbers) == 2:
            inner = self._add_nodes(foot + shares * (self._draft.points[top] - foot))
            return [self._feet[foot], *inner, top]

        # The layers end here, so the stack lies on the next side.
        leaves = self._layer[row] < 0
        piece = edges.piece[row if leaves else before]
        corner, reached = (0, edges.spans[row, 0]) if leaves else (1, edges.spans[before, 1])
        parameters = np.concatenate([[corner], corner + shares * (reached - corner), [reached]])
        inner = self._add_nodes(self._draft.contour.pieces[piece].at(parameters[1:-1]))
        stack = [self._feet[foot], *inner, top]
        step = 1 if leaves else -1
        self.side_edges.append(
            BoundaryEdges.along(np.array(stack[::step]), piece, parameters[::step])
        )
        return stack


def _column(left: list[int], right: list[int]) -> tuple[list[list[int]], list[tuple[int, int]]]:
    """The cells between two stacks, and the edge on top of each.

    The last cell takes the extra nodes of the taller stack. A single node serves every level.
    """
    left, right = (
        stack * max(len(left), len(right), 2) if len(stack) == 1 else stack
        for stack in (left, right)
    )
    last = min(len(left), len(right)) - 2
    cells = [[left[j], right[j], right[j + 1], left[j + 1]] for j in range(last)]
    cells.append([left[last], *right[last:], *left[:last:-1]])
    tops = [*zip(left[1 : last + 1], right[1 : last + 1], strict=True), (left[-1], right[-1])]
    return [list(dict.fromkeys(cell)) for cell in cells], tops


def with_columns(
    draft: CellDraft, layers: Sequence[Layer], layer: Ints, heights: Floats
) -> tuple[CellDraft, Ints]:
    """The draft with columns down to the walls, and the boundary edge under each new cell.

    Args:
        layer: for each boundary edge, the number of its layer, or -1.
        heights: for each boundary edge, the distance of its first node from the wall.
    """
    rows = np.flatnonzero(layer >= 0).tolist()
    if not rows:
        return draft, np.empty(0, dtype=np.int64)
    following = successors(draft.contour.loop[draft.boundary_edges.piece]).tolist()
    stacks = _Stacks(draft, layers, layer, heights)
    ends = draft.boundary_edges.ends.copy()
    cells, parallels = [], []
    for row in rows:
        left, right = stacks.nodes_below(row), stacks.nodes_below(following[row])
        ends[row] = left[0], right[0]
        column, tops = _column(left, right)
        cells += column
        parallels += [(*top, row) for top in tops]
    layered = replace(
        draft.with_points(np.array(stacks.points, dtype=complex)),
        node=np.append(draft.node, [node for cell in cells for node in cell]),
        offsets=offsets_of(np.append(np.diff(draft.offsets), [len(cell) for cell in cells])),
        boundary_edges=BoundaryEdges.union(
            [draft.boundary_edges._replace(ends=ends), *stacks.side_edges]
        ),
        parallels=np.array(parallels),
    )
    return layered, layered.parallels[:, 2]
