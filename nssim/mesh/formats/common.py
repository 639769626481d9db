"""Steps that several formats share."""

from collections.abc import Mapping

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import Notes, counted
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError

AGAIN = "Export the mesh again."


def damaged(problem: str) -> InputError:
    return InputError(f"{problem}. {AGAIN}")


def solid(what: str) -> InputError:
    return InputError(f"the mesh is 3-D: {what}. Use a 2-D mesh, such as one face of this one.")


def curved_note(count: int) -> Notes:
    notes = Notes()
    if count:
        notes.add(f"Kept only the corners of {counted(count, 'higher-order cell')}.")
    return notes


def whole(values: Floats, what: str) -> Ints:
    """`values` as integers, whatever type they were stored in."""
    if values.dtype.kind not in "iuf":
        raise damaged(f"{what} does not hold numbers")
    if values.dtype.kind == "f":
        with np.errstate(invalid="ignore"):
            bad = ~(np.abs(values) < 2.0**53) | (values != np.floor(values))
        if bad.any():
            raise damaged(f"{what} holds {values[bad][0]:g} where a whole number belongs")
    return values.astype(np.int64, copy=False)


def by_tag(
    pairs: Ints, tags: Ints, names: Mapping[int, str]
) -> tuple[dict[str, Ints], dict[str, str]]:
    """Labels and aliases from (n, 2) edges, the tag of each, and the names that some tags have."""
    order = np.argsort(tags, kind="stable")
    distinct, starts = np.unique(tags[order], return_index=True)
    labels: dict[str, Ints] = {}
    for tag, edges in zip(distinct.tolist(), np.split(pairs[order], starts[1:]), strict=False):
        name = names.get(tag) or str(tag)
        labels[name] = np.concatenate([labels[name], edges]) if name in labels else edges
    return labels, {str(tag): names[tag] for tag in distinct.tolist() if names.get(tag)}


def tagged_edges(mesh: Mesh) -> tuple[Ints, Ints, dict[int, str]]:
    """The inverse of `by_tag`. A label keeps the tag that it has, or else gets an unused one."""
    tags: dict[str, int] = {}
    for tag, name in [*((name, name) for name in mesh.labels), *mesh.aliases.items()]:
        if tag.isdecimal() and len(tag) < 10 and int(tag) not in tags.values():
            tags.setdefault(name, int(tag))
    for name in mesh.labels:
        tags.setdefault(name, max(tags.values(), default=0) + 1)
    pairs = np.concatenate([np.empty((0, 2), dtype=np.int64), *mesh.labels.values()])
    each = np.repeat(
        [tags[name] for name in mesh.labels], [len(edges) for edges in mesh.labels.values()]
    )
    return (
        pairs,
        each.astype(np.int64),
        {tag: name for name, tag in tags.items() if name != str(tag)},
    )


def rows_text(values: Ints, offsets: Ints, prefix: str = "") -> str:
    """One line of integers for each run of `values`."""
    sizes = np.diff(offsets)
    patterns = np.empty(sizes.max(initial=0) + 1, dtype=object)
    for size in np.unique(sizes).tolist():
        patterns[size] = prefix.format(size=size) + " ".join(["%d"] * size) + "\n"
    return "".join(patterns[sizes]) % tuple(values.tolist())


def points_text(points: Floats, prefix: str = "") -> str:
    """One line a point, with z = 0 and digits enough to read back the same numbers."""
    return (f"{prefix}%r %r 0\n" * len(points)) % tuple(points.ravel().tolist())


def segments(offsets: Ints, nodes: Ints) -> tuple[Ints, Ints]:
    """The (n, 2) edges of polylines, and the polyline of each."""
    owner = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    first = np.flatnonzero(owner[1:] == owner[:-1])
    return np.column_stack([nodes[first], nodes[first + 1]]), owner[first]
