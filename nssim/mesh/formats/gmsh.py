"""Gmsh files. Physical curves are the boundaries; a file without any gives its elementary curves."""

import re
from dataclasses import dataclass, field

import numpy as np

from nssim.mesh.formats import gmsh_sections as sections
from nssim.mesh.formats.common import by_tag, curved_note, damaged, whole
from nssim.mesh.formats.gmsh_sections import Elements
from nssim.mesh.formats.scanning import Scanner, plain_text
from nssim.mesh.raw import RawMesh
from nssim.support.arrays import Floats, Ints, offsets_of, ranges
from nssim.support.errors import InputError

_SAVE = "Save it from Gmsh as version 4.1 or 2.2."
_SIDE_MASK = "skfem:b:"
"""scikit-fem stores a boundary as element data of this name, with a bit for each side of a cell."""


@dataclass
class _Content:
    names: dict[int, str] = field(default_factory=dict)
    groups: dict[int, list[int]] = field(default_factory=dict)
    nodes: list[tuple[Ints, Floats]] = field(default_factory=list)
    elements: list[Elements] = field(default_factory=list)
    masks: dict[str, tuple[Ints, Ints]] = field(default_factory=dict)


def _open(data: bytes) -> tuple[Scanner, int, str]:
    """The scanner after the header, the major version, and the type of size_t."""
    binary = re.search(rb"\$MeshFormat\s+\S+\s+1\s+\d+\s*?\n", data[:65536])
    scanner = Scanner(data if binary else plain_text(data))
    header = re.search(rb"(?i)\$MeshFormat\s+(\S+)\s+[01]\s+(\d+)[^\n]*\n", scanner.data)
    if not header:
        raise InputError(
            f"it has no whole $MeshFormat section, so it is not a Gmsh mesh of a known version. {_SAVE}"
        )
    if not re.fullmatch(rb"2(\.\d+)?|4\.1\d*", header[1]) or header[2] not in (b"4", b"8"):
        raise InputError(f"Gmsh format {header[1][:20].decode('latin-1')} is not read. {_SAVE}")
    scanner.at = header.end()
    if binary:
        scanner.order = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(data[scanner.at :][:4], "")
        if not scanner.order or data[scanner.at + 4 :].startswith(b"\r\n"):
            raise scanner.error(
                "its binary data have been changed as if they were text", scanner.at
            )
        scanner.at += 4
    _close(scanner, "$MeshFormat")
    return scanner, int(header[1][:1]), f"i{header[2].decode()}"


def _close(scanner: Scanner, section: str) -> None:
    if (line := scanner.line()).lower() != f"$end{section[1:].lower()}":
        if not scanner.sees(rb"\S"):
            raise scanner.cut_short(section)
        raise scanner.error(
            f"expected $End{section[1:]}, but found {line[:40]!r}. Perhaps a count is wrong"
        )


def _names(scanner: Scanner) -> dict[int, str]:
    names = {}
    for _ in range(scanner.count("$PhysicalNames")):
        if not (found := re.fullmatch(r"(?:([0-3])\s+)?-?([0-9]{1,18})\s+(.+)", scanner.line())):
            raise scanner.error('expected a dimension, a tag and a "name"')
        if found[1] in ("1", None):
            names[int(found[2])] = found[3].strip("\"'\u201c\u201d").strip()
    return names


def _side_mask(scanner: Scanner) -> dict[str, tuple[Ints, Ints]]:
    strings, _, integers = (
        [scanner.line() for _ in range(min(scanner.count("$ElementData"), 99))] for _ in range(3)
    )
    count = scanner.count("$ElementData", (integers[2:] or [""])[0])
    if scanner.order:
        row = np.dtype([("number", f"{scanner.order}i4"), ("mask", f"{scanner.order}f8")])
        if count * row.itemsize > len(scanner.data) - scanner.at:
            raise scanner.cut_short("$ElementData")
        table = np.frombuffer(scanner.data, row, count, scanner.at)
        numbers, masks = table["number"], table["mask"]
    else:
        numbers, masks = scanner.array(2 * count, "f8", "$ElementData").reshape(-1, 2).T
    return {strings[0].strip('"').removeprefix(_SIDE_MASK): (numbers, whole(masks, "$ElementData"))}


def _content(data: bytes) -> _Content:
    (scanner, version, size), content = _open(data), _Content()
    while section := scanner.line():
        key = section.lower()
        if not section.startswith("$"):
            continue  # Gmsh ignores what stands between sections.
        if key == "$physicalnames":
            content.names |= _names(scanner)
        elif key in ("$entities", "$partitionedentities") and version == 4:
            content.groups |= sections.curve_groups(scanner, size, partitioned=key != "$entities")
        elif key in ("$nodes", "$parametricnodes") and version == 2:
            content.nodes.append(sections.nodes_2(scanner, parametric=key != "$nodes"))
        elif key == "$nodes":
            content.nodes.append(sections.nodes_4(scanner, size))
        elif key == "$elements":
            content.elements += (
                sections.elements_4(scanner, size)
                if version == 4
                else [sections.elements_2(scanner)]
            )
        else:
            if key == "$elementdata" and scanner.sees(rb'1\s+"' + _SIDE_MASK.encode()):
                content.masks |= _side_mask(scanner)
            end = re.compile(rb"\$End" + re.escape(key[1:].encode()) + rb"\b", re.I).search(
                scanner.data, scanner.at
            )
            if not end:
                raise scanner.cut_short(section[:40])
            scanner.at = end.start()
        _close(scanner, section)
    if not (content.nodes and content.elements):
        raise scanner.cut_short(
            f"its sections: there are no {'$Elements' if content.nodes else '$Nodes'}"
        )
    return content


def _node_indices(tags: Ints, elements: Elements) -> Ints:
    order = np.argsort(tags, kind="stable")
    found = np.searchsorted(tags[order], elements.vertices)
    if (missing := np.append(tags[order], -1)[found] != elements.vertices).any() or not len(tags):
        at = int(missing.argmax()) if len(missing) else 0
        number = np.repeat(elements.numbers, elements.corners)[at:][:1].sum()
        raise damaged(
            f"element {number} refers to node {elements.vertices[at:][:1].sum()}, which the file lacks"
        )
    return order[found.clip(max=len(tags) - 1)]


def _cells(elements: Elements, starts: Ints, vertices: Ints) -> Ints:
    """Version 2 repeats a cell for each physical group that holds it."""
    cells = np.flatnonzero(elements.corners > 2)
    if len(np.unique(elements.physical[cells])) < 2:
        return cells
    nodes = vertices[
        starts[cells, None] + np.minimum(np.arange(4), elements.corners[cells, None] - 1)
    ]
    nodes = np.sort(np.where(np.arange(4) < elements.corners[cells, None], nodes, -1), axis=1)
    order = np.lexsort(nodes.T)
    groups = elements.physical[cells[order]]
    repeated = (nodes[order[1:]] == nodes[order[:-1]]).all(axis=1) & (groups[1:] != groups[:-1])
    return np.delete(cells, order[1:][repeated])


def _masked_sides(raw: RawMesh, numbers: Ints, masks: Ints) -> Ints:
    assert raw.numbers is not None
    order = np.argsort(raw.numbers)
    cells = order[np.searchsorted(raw.numbers, numbers, sorter=order).clip(max=len(order) - 1)]
    rows, sides = np.nonzero((masks * (raw.numbers[cells] == numbers))[:, None] >> np.arange(4) & 1)
    first, sizes = raw.offsets[cells[rows]], np.diff(raw.offsets)[cells[rows]]
    return np.column_stack(
        [raw.vertices[first + sides % sizes], raw.vertices[first + (sides + 1) % sizes]]
    )


def read(data: bytes) -> RawMesh:
    content = _content(data)
    with np.errstate(invalid="ignore"):
        tags, points = (np.concatenate(parts) for parts in zip(*content.nodes, strict=True))
    elements = Elements(*(np.concatenate(parts) for parts in zip(*content.elements, strict=True)))
    vertices, starts = _node_indices(tags, elements), offsets_of(elements.corners)
    cells, lines = _cells(elements, starts, vertices), np.flatnonzero(elements.corners == 2)
    if not len(cells):
        raise InputError(
            "it holds no 2-D cells. Mesh it in 2-D, and put the surface in a Physical Surface."
        )

    rows, groups = [lines], [np.abs(elements.physical[lines])]
    for curve in np.unique(elements.entity[lines]).tolist():
        for tag in content.groups.get(curve, []):
            rows.append(lines[elements.entity[lines] == curve])
            groups.append(np.full(len(rows[-1]), tag))
    row, group = np.concatenate(rows), np.concatenate(groups)
    if not (named := bool(group.any() or content.masks)):
        row, group = lines, elements.entity[lines]
    row, group = row[group != 0], group[group != 0]
    labels, aliases = by_tag(
        vertices[starts[row, None] + np.arange(2)], group, content.names if named else {}
    )

    sizes, notes = elements.corners[cells], curved_note(int(elements.curved[cells].sum()))
    own = vertices[ranges(starts[cells], sizes)]
    raw = RawMesh(
        points,
        offsets_of(sizes),
        own,
        labels,
        aliases,
        notes,
        elements.numbers[cells],
        "element",
        named,
    )
    raw.labels = {name: _masked_sides(raw, *mask) for name, mask in content.masks.items()} | labels
    return raw
