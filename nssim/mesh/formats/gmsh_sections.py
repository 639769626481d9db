"""The nodes, entities and elements of Gmsh files of versions 2 and 4.1, as text or binary."""

from typing import NamedTuple

import numpy as np

from nssim.mesh.formats.common import three_d_error
from nssim.mesh.formats.scanner import Scanner
from nssim.mesh.raw import check_size
from nssim.support.arrays import Floats, Ints, ranges
from nssim.support.errors import InputError
from nssim.support.jit.compiled import kernel

# Gmsh's element types by rising degree, each with its number of corners, degree and nodes. The
# incomplete ones have no nodes inside.
_LINES = (1, 8, 26, 27, 28, 62, 63, 64, 65, 66)
_TRIANGLES = (2, 9, 21, 23, 25, 42, 43, 44, 45, 46)
_INCOMPLETE_TRIANGLES = (20, 22, 24, 52, 53, 54, 55, 56)
_QUADRANGLES = (3, 10, 36, 37, 38, 47, 48, 49, 50, 51)
_INCOMPLETE_QUADRANGLES = (16, 39, 40, 41, 57, 58, 59, 60, 61)
_SHAPES = {
    15: (1, 1, 1),
    **{kind: (2, p, p + 1) for p, kind in enumerate(_LINES, 1)},
    **{kind: (3, p, (p + 1) * (p + 2) // 2) for p, kind in enumerate(_TRIANGLES, 1)},
    **{kind: (3, p, 3 * p) for p, kind in enumerate(_INCOMPLETE_TRIANGLES, 3)},
    **{kind: (4, p, (p + 1) ** 2) for p, kind in enumerate(_QUADRANGLES, 1)},
    **{kind: (4, p, 4 * p) for p, kind in enumerate(_INCOMPLETE_QUADRANGLES, 2)},
}
_CORNERS, _DEGREES, _NODES = np.array(
    [_SHAPES.get(kind, (0, 0, 0)) for kind in range(max(_SHAPES) + 2)]
).T.copy()
_SOLIDS = {*range(4, 8), *range(11, 15), 17, 18, 19, *range(29, 34)}
_SOLIDS |= {*range(71, 84), *range(90, 133)}

_MOST_TAGS = 1000
"""An element of version 2 with more tags than this is taken for damage."""

_ENTITIES = "the entities"


class Elements(NamedTuple):
    """The elements of a Gmsh file, as arrays with one entry for each, except for `nodes`.

    Attributes:
        sizes: how many nodes each has on its outline. The corners come first.
        nodes: the tags of those nodes, joined.
        physical: the tag of a physical group, or 0; in version 4 the entities have the groups.
    """

    numbers: Ints
    corners: Ints
    degrees: Ints
    sizes: Ints
    nodes: Ints
    entity: Ints
    physical: Ints


def _unreadable(scanner: Scanner, kind: int, number: int | None = None) -> InputError:
    which = "it has elements" if number is None else f"element {number} is"
    if kind in _SOLIDS:
        return three_d_error(f"{which} of type {kind}, a volume")
    return scanner.error(f"{which} of type {kind}, which is no point, line, triangle or quadrangle")


def _elements(
    values: Ints, starts: Ints, types: Ints, firsts: Ints, entity: Ints, physical: Ints
) -> Elements:
    """Gather `Elements` from `values`, with their numbers at `starts` and nodes from `firsts`."""
    corners = _CORNERS[types]
    degrees = _DEGREES[types]
    sizes = np.where(corners > 2, corners * degrees, corners)
    nodes = values[ranges(firsts, sizes)]
    return Elements(values[starts], corners, degrees, sizes, nodes, entity, physical)


def nodes_v2(scanner: Scanner, *, parametric: bool) -> tuple[Ints, Floats]:
    count = scanner.count("$Nodes")
    check_size(nodes=count)
    if not scanner.order:
        rows = scanner.rows(count, "$Nodes")
        return rows.integers(0), rows.table(4)[:, 1:]
    if parametric:
        raise scanner.error(
            "binary $ParametricNodes are not read", remedy="Save with Mesh.SaveParametric = 0."
        )
    scanner.skip_line()
    table = scanner.records(count, [("tag", "i4"), ("x", "f8", 3)], "$Nodes")
    return table["tag"].astype(np.int64), table["x"]


@kernel
def _index_binary_elements(values: Ints, nodes: Ints, out: Ints, end: Ints) -> int:
    """Fill `out` with the start, type and count of tags of each binary element.

    Returns how many elements there were. `end[0]` gets where they end.
    """
    filled = 0
    at = 0
    while filled < len(out) and at + 3 <= len(values):
        kind, count, tags = values[at : at + 3]
        is_known = 0 < kind < len(nodes) and nodes[kind] > 0
        if not (is_known and 0 <= count <= len(out) - filled and 0 <= tags < _MOST_TAGS):
            break
        width = 1 + tags + nodes[kind]
        if at + 3 + count * width > len(values):
            at = len(values)
            break
        at += 3
        for _ in range(count):
            out[filled, 0] = at
            out[filled, 1] = kind
            out[filled, 2] = tags
            filled += 1
            at += width
    end[0] = at
    return filled


def elements_v2(scanner: Scanner) -> Elements:
    count = scanner.count("$Elements")
    check_size(cells=count // 2)
    if scanner.order:
        scanner.skip_line()
        start = scanner.at
        values = scanner.array((len(scanner.data) - start) // 4, "i4", "$Elements")
        table = np.empty((min(count, len(values)), 3), dtype=np.int64)
        stop = np.empty(1, dtype=np.int64)
        filled = _index_binary_elements(values, _NODES, table, stop)
        end = int(stop[0])
        scanner.at = start + 4 * end
        if filled < count and end + 3 < len(values):
            raise _unreadable(scanner, values[end])
        if filled < count:
            raise scanner.cut_short("$Elements")
        starts, types, tags = table.T
        first_tag = starts + 1
    else:
        rows = scanner.rows(count, "$Elements")
        values = rows.integers(0, rows.sizes)
        starts = rows.starts
        types = rows.integers(1)
        tags = rows.integers(2)
        first_tag = starts + 3
        if (unknown := _NODES[types.clip(0, len(_NODES) - 1)] == 0).any():
            raise _unreadable(scanner, types[unknown][0], values[starts[unknown][0]])
        rows.refuse(
            (tags < 0) | (rows.sizes != 3 + tags + _NODES[types]),
            "this element has too few or many numbers",
        )
    physical = np.where(tags >= 1, values[first_tag], 0)
    entity = np.where(tags >= 2, values[first_tag + np.minimum(tags, 1)], 0)
    return _elements(values, starts, types, first_tag + tags, entity, physical)


def entity_groups(
    scanner: Scanner, size_type: str, *, partitioned: bool
) -> dict[tuple[int, int], list[int]]:
    """The physical tags of each entity, by its dimension and tag."""

    def counted_integers(width: int = 1) -> list[int]:
        return scanner.integers(width * scanner.integer(size_type, _ENTITIES), "i4", _ENTITIES)

    if partitioned:
        scanner.integer(size_type, _ENTITIES)
        counted_integers(2)
    groups = {}
    for dimension, count in enumerate(scanner.integers(4, size_type, _ENTITIES)):
        for _ in range(count):
            tag = scanner.integer("i4", _ENTITIES)
            parent_dimension = dimension
            if partitioned:
                parent_dimension = scanner.integers(2, "i4", _ENTITIES)[0]
                counted_integers()
            scanner.array(6 if dimension else 3, "f8", _ENTITIES)
            physical = counted_integers()
            if dimension:
                counted_integers()
            # A cut between partitions has a surface for a parent.
            if dimension == parent_dimension:
                groups[dimension, tag] = [abs(group) for group in physical]
    return groups


def nodes_v4(scanner: Scanner, size_type: str) -> tuple[Ints, Floats]:
    blocks, total = scanner.integers(4, size_type, "$Nodes")[:2]
    check_size(nodes=total)
    tags = [np.empty(0, dtype=np.int64)]
    points = [np.empty((0, 3))]
    for _ in range(blocks):
        dimension, _, parametric = scanner.integers(3, "i4", "$Nodes")
        if not 0 <= dimension <= 3:
            raise scanner.error(f"a block of nodes has the dimension {dimension}")
        count = scanner.integer(size_type, "$Nodes")
        width = 3 + dimension if parametric else 3
        tags.append(scanner.array(count, size_type, "$Nodes"))
        points.append(scanner.array(count * width, "f8", "$Nodes").reshape(-1, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def elements_v4(scanner: Scanner, size_type: str) -> list[Elements]:
    blocks, total = scanner.integers(4, size_type, "$Elements")[:2]
    check_size(cells=total // 2)
    found = []
    for _ in range(blocks):
        _, entity, kind = scanner.integers(3, "i4", "$Elements")
        if not (0 < kind < len(_NODES) and _NODES[kind]):
            raise _unreadable(scanner, kind)
        count = scanner.integer(size_type, "$Elements")
        width = 1 + int(_NODES[kind])
        values = scanner.array(count * width, size_type, "$Elements")
        starts = width * np.arange(count)
        types = np.full(count, kind)
        entities = np.full(count, entity)
        found.append(_elements(values, starts, types, starts + 1, entities, np.zeros_like(types)))
    return found
