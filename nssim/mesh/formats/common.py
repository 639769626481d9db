"""Helpers that several formats share: errors, whole numbers, tags and rows of text."""

from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.support import limits
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.errors import InputError

EXPORT_AGAIN = "Export the mesh again."

_EXACT_INTEGERS = 2.0**53
"""Below this, a float holds every whole number."""

_TAG_DIGITS = 9
"""A longer tag may not fit the 32 bits that files give it."""


def damage_error(problem: str) -> InputError:
    return InputError(f"{problem}. {EXPORT_AGAIN}")


def three_d_error(what: str) -> InputError:
    return InputError(f"the mesh is 3-D: {what}. Use a 2-D mesh, such as one face of this one.")


def file_bytes(path: Path, count: int = -1) -> bytes:
    """The first `count` bytes of a file, or all of them. An error does not name the file."""
    try:
        if path.exists() and not path.is_file():
            raise InputError("it is not a file. Give the path of a mesh file.")
        if (size := path.stat().st_size) > limits.MESH_BYTES:
            raise InputError(
                f"it has {size:,} bytes, and the limit is {limits.MESH_BYTES:,}. "
                "Use a coarser mesh."
            )
        with path.open("rb") as file:
            return file.read(count)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"it cannot be read ({reason}). Check the path and its permissions."
        ) from error


def is_whole(values: Floats) -> Bools:
    with np.errstate(invalid="ignore"):
        return (np.abs(values) < _EXACT_INTEGERS) & (values == np.floor(values))


def as_integers(values: Floats, what: str) -> Ints:
    """`values` as integers, whatever type they were stored in."""
    if values.dtype.kind not in "iuf":
        raise damage_error(f"{what} does not hold numbers")
    if values.dtype.kind == "f" and (bad := ~is_whole(values)).any():
        raise damage_error(f"{what} holds {values[bad][0]:g} where a whole number belongs")
    return values.astype(np.int64, copy=False)


def group_by_tag(
    members: Ints, tags: Ints, names: Mapping[int, str]
) -> tuple[dict[str, Ints], dict[str, str]]:
    """Group edges or cells by their `tags`, of which `names` names some.

    Returns the members of each label, and the aliases from tags to names.
    """
    order = np.argsort(tags, kind="stable")
    distinct, starts = np.unique(tags[order], return_index=True)
    labels: dict[str, Ints] = {}
    for tag, group in zip(distinct.tolist(), np.split(members[order], starts[1:]), strict=False):
        name = names.get(tag) or str(tag)
        labels[name] = np.concatenate([labels[name], group]) if name in labels else group
    return labels, {str(tag): names[tag] for tag in distinct.tolist() if names.get(tag)}


def tags_for(names: Collection[str], aliases: Mapping[str, str]) -> dict[str, int]:
    """A numeric tag for each name: its present one if that is positive, or else an unused one."""
    tags: dict[str, int] = {}
    taken = {0}
    for tag, name in [*((name, name) for name in names), *aliases.items()]:
        is_free = tag.isdecimal() and len(tag) <= _TAG_DIGITS and int(tag) not in taken
        if is_free and name not in tags:
            tags[name] = int(tag)
            taken.add(int(tag))
    untagged = [name for name in names if name not in tags]
    return tags | {name: tag for tag, name in enumerate(untagged, max(taken) + 1)}


def tagged_edges(mesh: Mesh) -> tuple[Ints, Ints, dict[int, str]]:
    """The inverse of `group_by_tag`, for the labels."""
    tags = tags_for(mesh.labels, mesh.aliases)
    pairs = np.concatenate([np.empty((0, 2), dtype=np.int64), *mesh.labels.values()])
    counts = [len(edges) for edges in mesh.labels.values()]
    edge_tags = np.repeat([tags[name] for name in mesh.labels], counts).astype(np.int64)
    return pairs, edge_tags, {tag: name for name, tag in tags.items() if name != str(tag)}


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


def polyline_edges(offsets: Ints, nodes: Ints) -> tuple[Ints, Ints]:
    """The (n, 2) edges of polylines, and the polyline of each."""
    polyline = np.repeat(np.arange(len(offsets) - 1), np.diff(offsets))
    first = np.flatnonzero(polyline[1:] == polyline[:-1])
    return np.column_stack([nodes[first], nodes[first + 1]]), polyline[first]
