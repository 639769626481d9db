"""The nodes, entities and elements of Gmsh files of versions 2 and 4.1, as text or binary."""

from typing import NamedTuple

import numpy as np

from nssim.mesh.formats.common import solid
from nssim.mesh.formats.scanning import Scanner
from nssim.mesh.raw import check_size
from nssim.support.arrays import Floats, Ints, ranges
from nssim.support.compiled import kernel
from nssim.support.errors import InputError

# By the number of corners: Gmsh's element types, and how many nodes each has.
_TYPES = {
    1: {15: 1},
    2: {1: 2, 8: 3, 26: 4, 27: 5, 28: 6, 62: 7, 63: 8, 64: 9, 65: 10, 66: 11},
    3: {
        2: 3,
        9: 6,
        20: 9,
        21: 10,
        22: 12,
        23: 15,
        24: 15,
        25: 21,
        42: 28,
        43: 36,
        44: 45,
        45: 55,
        46: 66,
    }
    | {52: 18, 53: 21, 54: 24, 55: 27, 56: 30},
    4: {
        3: 4,
        10: 9,
        16: 8,
        36: 16,
        37: 25,
        38: 36,
        39: 12,
        40: 16,
        41: 20,
        47: 49,
        48: 64,
        49: 81,
        50: 100,
    }
    | {51: 121, 57: 24, 58: 28, 59: 32, 60: 36, 61: 40},
}
_SOLIDS = {
    4,
    5,
    6,
    7,
    11,
    12,
    13,
    14,
    17,
    18,
    19,
    29,
    30,
    31,
    32,
    33,
    *range(71, 84),
    *range(90, 133),
}
_CORNERS, _NODES = np.zeros((2, 68), dtype=np.int64)
for _corners, _counts in _TYPES.items():
    _CORNERS[list(_counts)], _NODES[list(_counts)] = _corners, list(_counts.values())


class Elements(NamedTuple):
    """One entry an element, but for `vertices`, which joins the node tags of their corners.

    Attributes:
        physical: the tag of a physical group, or 0; always 0 in version 4, whose entities have the groups.
        curved: it has more nodes than corners.
    """

    numbers: Ints
    corners: Ints
    vertices: Ints
    entity: Ints
    physical: Ints
    curved: Ints


def _unreadable(scanner: Scanner, kind: int, number: int | None = None) -> InputError:
    which = "it has elements" if number is None else f"element {number} is"
    if kind in _SOLIDS:
        return solid(f"{which} of type {kind}, a volume")
    return scanner.error(f"{which} of type {kind}, which is no point, line, triangle or quadrangle")


def _elements(
    values: Ints, starts: Ints, types: Ints, firsts: Ints, entity: Ints, physical: Ints
) -> Elements:
    """`starts` and `firsts` are the places in `values` of each element's number and of its first node."""
    corners = _CORNERS[types]
    return Elements(
        values[starts],
        corners,
        values[ranges(firsts, corners)],
        entity,
        physical,
        _NODES[types] > corners,
    )


def nodes_2(scanner: Scanner, *, parametric: bool) -> tuple[Ints, Floats]:
    check_size(nodes=(count := scanner.count("$Nodes")))
    if not scanner.order:
        rows = scanner.rows(count, "$Nodes")
        return rows.integers(0), rows.table(4)[:, 1:]
    if parametric:
        raise scanner.error(
            "binary $ParametricNodes are not read", remedy="Save with Mesh.SaveParametric = 0."
        )
    scanner.skip_line()
    row = np.dtype([("tag", f"{scanner.order}i4"), ("x", f"{scanner.order}f8", 3)])
    start, scanner.at = scanner.at, scanner.at + count * row.itemsize
    if scanner.at > len(scanner.data):
        raise scanner.cut_short("$Nodes")
    table = np.frombuffer(scanner.data, row, count, start)
    return table["tag"].astype(np.int64), table["x"]


@kernel
def _walk(values: Ints, nodes: Ints, out: Ints) -> tuple[int, int]:
    """Fill `out` with the start, type and count of tags of each binary element. Returns how many, and the end."""
    made, at = 0, 0
    while made < len(out) and at + 3 <= len(values):
        kind, count, tags = values[at], values[at + 1], values[at + 2]
        if not (
            0 < kind < len(nodes)
            and nodes[kind]
            and 0 <= count <= len(out) - made
            and 0 <= tags < 1000
        ):
            break
        if at + 3 + count * (1 + tags + nodes[kind]) > len(values):
            return made, len(values)
        at += 3
        for _ in range(count):
            out[made, 0], out[made, 1], out[made, 2] = at, kind, tags
            made, at = made + 1, at + 1 + tags + nodes[kind]
    return made, at


def elements_2(scanner: Scanner) -> Elements:
    check_size(cells=(count := scanner.count("$Elements")) // 2)
    if scanner.order:
        scanner.skip_line()
        start = scanner.at
        values = scanner.array((len(scanner.data) - start) // 4, "i4", "$Elements")
        table = np.empty((min(count, len(values)), 3), dtype=np.int64)
        made, end = _walk(values, _NODES, table)
        scanner.at = start + 4 * end
        if made < count:
            raise (
                _unreadable(scanner, values[end])
                if end + 3 < len(values)
                else scanner.cut_short("$Elements")
            )
        starts, types, tags = table.T
        first_tag = starts + 1
    else:
        rows = scanner.rows(count, "$Elements")
        values, starts = rows.integers(0, rows.sizes), rows.starts
        types, tags, first_tag = rows.integers(1), rows.integers(2), rows.starts + 3
        if (unknown := _NODES[types.clip(0, len(_NODES) - 1)] == 0).any():
            raise _unreadable(scanner, types[unknown][0], values[starts[unknown][0]])
        rows.refuse(
            (tags < 0) | (rows.sizes != 3 + tags + _NODES[types]),
            "this element has too few or many numbers",
        )
    physical, entity = (
        np.where(tags > i, values[first_tag + np.minimum(i, tags)], 0) for i in range(2)
    )
    return _elements(values, starts, types, first_tag + tags, entity, physical)


def curve_groups(scanner: Scanner, size: str, *, partitioned: bool) -> dict[int, list[int]]:
    """The physical tags of each curve of $Entities or $PartitionedEntities. `size` is the type of size_t."""

    def listed(width: int = 1) -> list[int]:
        return scanner.integers(
            width * scanner.integers(1, size, "the entities")[0], "i4", "the entities"
        )

    if partitioned:
        scanner.integers(1, size, "the entities")
        listed(2)
    groups = {}
    for dimension, count in enumerate(scanner.integers(4, size, "the entities")):
        for _ in range(count):
            tag, *parent = scanner.integers(3 if partitioned else 1, "i4", "the entities")
            if partitioned:
                listed()
            scanner.array(6 if dimension else 3, "f8", "the entities")
            physical = listed()
            if dimension:
                listed()
            if dimension == 1 and parent[:1] in (
                [],
                [1],
            ):  # A cut between partitions has a surface for a parent.
                groups[tag] = [abs(group) for group in physical]
    return groups


def nodes_4(scanner: Scanner, size: str) -> tuple[Ints, Floats]:
    blocks, total = scanner.integers(4, size, "$Nodes")[:2]
    check_size(nodes=total)
    tags, points = [np.empty(0, dtype=np.int64)], [np.empty((0, 3))]
    for _ in range(blocks):
        dimension, _, parametric = scanner.integers(3, "i4", "$Nodes")
        if not 0 <= dimension <= 3:
            raise scanner.error(f"a block of nodes has the dimension {dimension}")
        count, width = scanner.integers(1, size, "$Nodes")[0], 3 + dimension * bool(parametric)
        tags.append(scanner.array(count, size, "$Nodes"))
        points.append(scanner.array(count * width, "f8", "$Nodes").reshape(-1, width)[:, :3])
    return np.concatenate(tags), np.concatenate(points)


def elements_4(scanner: Scanner, size: str) -> list[Elements]:
    blocks, total = scanner.integers(4, size, "$Elements")[:2]
    check_size(cells=total // 2)
    found = []
    for _ in range(blocks):
        _, entity, kind = scanner.integers(3, "i4", "$Elements")
        if not (0 < kind < len(_NODES) and _NODES[kind]):
            raise _unreadable(scanner, kind)
        count, width = scanner.integers(1, size, "$Elements")[0], 1 + int(_NODES[kind])
        values = scanner.array(count * width, size, "$Elements")
        starts, ones = width * np.arange(count), np.ones(count, dtype=np.int64)
        found.append(_elements(values, starts, kind * ones, starts + 1, entity * ones, 0 * ones))
    return found
