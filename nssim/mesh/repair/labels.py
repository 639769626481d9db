"""Following boundary labels through the repair, and naming the sides of the bounding box."""

from dataclasses import dataclass

import numpy as np
import shapely

from nssim.mesh.curves import cross
from nssim.mesh.raw import Notes, RawMesh, pluralise, short_list
from nssim.mesh.repair.draft import RepairDraft, boxes, dot, length
from nssim.support.arrays import Bools, Ints, ranges

_ON_BOX = 1e-6
"""A node nearer to a side of the bounding box than this part of the box's depth lies on it."""

_ON_THIN_BOX = 1e-8
"""The least such margin, as a part of the box's longer side, which sets the rounding in a very thin
box."""

_BOX_SIDES = {"left": (0, 0, -1), "right": (0, 1, 1), "bottom": (1, 0, 1), "top": (1, 1, -1)}
"""The constant axis, 0 for its low end or 1 for its high, and the sense of travel along it."""


@dataclass(frozen=True)
class LabelledEdges:
    """The labelled edges of a file, one a row.

    Attributes:
        names: the labels.
        label: (n,) positions in `names`, rising.
        pairs: (n, 2) end points.
        side: (n,) a stored side that joins them, or -1.
        walls: (stored sides,) whether each must stay open.
        named: as in `RawMesh`.
    """

    names: list[str]
    label: Ints
    pairs: Ints
    side: Ints
    walls: Bools
    named: bool


def locate(raw: RawMesh, stored: RepairDraft) -> LabelledEdges:
    pairs = np.concatenate([np.empty((0, 2)), *raw.labels.values()]).astype(np.int64)
    label = np.repeat(np.arange(len(raw.labels)), [len(edges) for edges in raw.labels.values()])
    edge = stored.mesh.find_edges(pairs)
    side = np.where(edge >= 0, stored.mesh.edge_corner[edge], -1)
    is_open = stored.is_open[side] & (side >= 0)
    walls = np.zeros(len(stored.source), dtype=bool)
    walls[side[is_open]] = raw.named
    return LabelledEdges(list(raw.labels), label, pairs, side, walls, raw.named)


def _lying_on(draft: RepairDraft, pairs: Ints) -> tuple[Ints, Ints]:
    """Rows of `pairs`, and the open sides that lie on the segments between them."""
    if not len(pairs):
        return pairs[:, 0], pairs[:, 0]
    start, end = draft.mesh.points[pairs.T]
    tree = shapely.STRtree(boxes(*draft.ends(draft.open_sides), draft.gap))
    row, found = tree.query(boxes(start, end, np.zeros(len(pairs))))
    along = (end - start)[row]
    span = length(along)
    side = draft.open_sides[found]
    margin = np.minimum(draft.gap[found], length(draft.side_vectors[side]) / 4) * span
    on = span > 0
    for point in draft.ends(side):
        position = dot(point - start[row], along)
        on &= np.abs(cross(point - start[row], along)) <= margin
        on &= (position >= -margin) & (position <= span**2 + margin)
    return row[on], side[on]


def _box_sides(draft: RepairDraft, sides: Ints) -> dict[str, Ints]:
    """The `sides` that lie on each side of the bounding box, by its name."""
    outline = draft.ends(draft.open_sides)[0]
    box = np.array([outline.min(axis=0), outline.max(axis=0)])
    depth = box[1] - box[0]
    margin = np.maximum(_ON_BOX * depth, _ON_THIN_BOX * depth.max())
    ends = draft.mesh.points[draft.pairs(sides)]
    along = draft.side_vectors[sides]
    found = {}
    for name, (axis, end, sense) in _BOX_SIDES.items():
        is_near = (np.abs(ends[..., axis] - box[end, axis]) <= margin[axis]).all(axis=1)
        runs_along = sense * along[:, 1 - axis] > np.abs(along[:, axis])
        found[name] = sides[is_near & runs_along]
    return found


def _tally(labelled: LabelledEdges, rows: Ints) -> str:
    """The labels of these rows, with how many each has."""
    labels, counts = np.unique(labelled.label[np.unique(rows)], return_counts=True)
    return short_list(
        [
            f"'{labelled.names[label]}' ({pluralise(count, 'edge')})"
            for label, count in zip(labels, counts, strict=True)
        ]
    )


def _repaired_sides(labelled: LabelledEdges, draft: RepairDraft, notes: Notes) -> tuple[Ints, Ints]:
    """Rows of `labelled`, and the sides that they have become."""
    first = np.searchsorted(draft.source, labelled.side, side="left")
    counts = np.searchsorted(draft.source, labelled.side, side="right") - first
    rows = np.repeat(np.arange(len(first)), counts)
    sides = ranges(first, counts)
    if inner := _tally(labelled, rows[~draft.is_open[sides]]):
        notes.add(f"Between two cells, and so walls only with a boundary condition: {inner}.")

    # An edge that has nodes of its own, spans several sides or lost its cell is found by position.
    lost = np.flatnonzero(counts == 0)
    placed, placed_sides = _lying_on(draft, labelled.pairs[lost])
    if stray := _tally(labelled, np.setdiff1d(np.flatnonzero(labelled.side < 0), lost[placed])):
        report = notes.warn if labelled.named else notes.add
        report(f"Not boundaries, as they lie on no side of a cell: {stray}.")
    return np.concatenate([rows, lost[placed]]), np.concatenate([sides, placed_sides])


def carry_over(labelled: LabelledEdges, draft: RepairDraft, notes: Notes) -> dict[str, Ints]:
    """Each label's edges in the repaired mesh. One on the boundary has the fluid on its left."""
    rows, sides = _repaired_sides(labelled, draft, notes)
    sides = draft.mesh.edge_corner[draft.mesh.corner_edge[sides]]
    keys = np.unique(labelled.label[rows] * len(draft.source) + sides)
    labels, sides = np.divmod(keys, len(draft.source))
    parts = np.split(sides, np.searchsorted(labels, np.arange(1, len(labelled.names))))
    named = dict(zip(labelled.names, parts, strict=False))

    taken = {name.casefold() for name, part in named.items() if len(part)}
    unlabelled = np.setdiff1d(draft.open_sides, sides) if labelled.named else draft.open_sides
    for name, part in _box_sides(draft, unlabelled).items():
        if name not in taken:
            named[name] = part
    return {name: draft.pairs(part) for name, part in named.items() if len(part)}
