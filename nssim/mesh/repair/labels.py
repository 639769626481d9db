"""Following boundary labels through the repair, and naming the sides of the bounding box."""

from dataclasses import dataclass

import numpy as np
import shapely

from nssim.mesh.raw import RawMesh, counted
from nssim.mesh.repair.draft import Draft, boxes, cross, dot, length
from nssim.support.arrays import Bools, Ints, ranges


@dataclass(frozen=True)
class Located:
    """The labelled edges of a file, one a row.

    Attributes:
        names: the labels.
        label: (n,) positions in `names`, rising.
        pairs: (n, 2) end points.
        side: (n,) a stored side that joins them, or -1.
        walls: (stored sides,) those that must stay open.
        named: as in `RawMesh`.
    """

    names: list[str]
    label: Ints
    pairs: Ints
    side: Ints
    walls: Bools
    named: bool


def _open_mask(draft: Draft) -> Bools:
    mask = np.zeros(len(draft.source), dtype=bool)
    mask[draft.open_sides] = True
    return mask


def locate(raw: RawMesh, stored: Draft) -> Located:
    pairs = np.concatenate([np.empty((0, 2)), *raw.labels.values()]).astype(np.int64)
    label = np.repeat(np.arange(len(raw.labels)), [len(edges) for edges in raw.labels.values()])
    edge = stored.mesh.find_edges(pairs)
    side = np.where(edge >= 0, stored.mesh.edge_corner[edge], -1)
    is_open = _open_mask(stored)[side] & (side >= 0)
    walls = np.zeros(len(stored.source), dtype=bool)
    walls[side[is_open]] = raw.named
    return Located(list(raw.labels), label, pairs, side, walls, raw.named)


def _lying_on(draft: Draft, pairs: Ints) -> tuple[Ints, Ints]:
    """Rows of `pairs`, and the open sides that lie on the segments between them."""
    if not len(pairs):
        return pairs[:, 0], pairs[:, 0]
    start, end = draft.mesh.points[pairs.T]
    tree = shapely.STRtree(boxes(*draft.ends(draft.open_sides), draft.gap))
    row, found = tree.query(boxes(start, end, np.zeros(len(pairs))))
    along = (end - start)[row]
    span, side = length(along), draft.open_sides[found]
    margin = np.minimum(draft.gap[found], length(draft.along[side]) / 4) * span
    on = span > 0
    for point in draft.ends(side):
        position = dot(point - start[row], along)
        on &= np.abs(cross(point - start[row], along)) <= margin
        on &= (position >= -margin) & (position <= span**2 + margin)
    return row[on], side[on]


def _box_sides(draft: Draft, sides: Ints) -> dict[str, Ints]:
    outline = draft.ends(draft.open_sides)[0]
    low, high = outline.min(axis=0), outline.max(axis=0)
    margin = np.maximum(1e-6 * (high - low), 1e-8 * (high - low).max())
    (start, end), along = draft.ends(sides), draft.along[sides]
    found = {}
    for name, axis, level, heading in (
        ("left", 0, low, -1),
        ("right", 0, high, 1),
        ("bottom", 1, low, 1),
        ("top", 1, high, -1),
    ):
        away = np.maximum(np.abs(start[:, axis] - level[axis]), np.abs(end[:, axis] - level[axis]))
        found[name] = sides[
            (away <= margin[axis]) & (heading * along[:, 1 - axis] > np.abs(along[:, axis]))
        ]
    return found


def carry_over(found: Located, draft: Draft, notes: list[str]) -> dict[str, Ints]:
    """Each label's boundary edges in the repaired mesh, as end points with the fluid on the left."""
    first, last = (np.searchsorted(draft.source, found.side, side=end) for end in ("left", "right"))
    row, side = np.repeat(np.arange(len(first)), last - first), ranges(first, last - first)
    is_open = _open_mask(draft)[side]
    inner = np.bincount(found.label[np.unique(row[~is_open])], minlength=len(found.names))
    # An edge that has nodes of its own, spans several sides or lost its cell is found by position.
    lost = np.flatnonzero(first == last)
    placed, placed_side = _lying_on(draft, found.pairs[lost])
    nowhere = np.setdiff1d(np.flatnonzero(found.side < 0), lost[placed])
    stray = np.bincount(found.label[nowhere], minlength=len(found.names))

    row, side = (
        np.concatenate([row[is_open], lost[placed]]),
        np.concatenate([side[is_open], placed_side]),
    )
    label, side = np.divmod(
        np.unique(found.label[row] * len(draft.source) + side), len(draft.source)
    )
    named = dict(
        zip(
            found.names,
            np.split(side, np.searchsorted(label, np.arange(1, len(found.names)))),
            strict=False,
        )
    )
    for counts, where in ((inner, "between two cells"), (stray, "on no boundary side of a cell")):
        listed = [
            f"'{found.names[i]}' ({counted(counts[i], 'edge')})" for i in np.flatnonzero(counts)
        ]
        if listed:
            more = f" and {len(listed) - 8} more" if len(listed) > 8 else ""
            notes.append(f"Not boundaries, as they lie {where}: {', '.join(listed[:8])}{more}.")

    taken = {name.casefold() for name, sides in named.items() if len(sides)}
    for name, sides in _box_sides(
        draft, np.setdiff1d(draft.open_sides, side if found.named else [])
    ).items():
        if name not in taken:
            named[name] = sides
    return {
        name: np.column_stack([draft.mesh.vertices[sides], draft.heads[sides]])
        for name, sides in named.items()
        if len(sides)
    }
