"""Gmsh files. Physical curves are the boundaries or, if there are none, the elementary curves.

Physical surfaces are the regions.
"""

import re
from dataclasses import dataclass, field

import numpy as np

from nssim.mesh.formats import gmsh_sections as sections
from nssim.mesh.formats import layouts
from nssim.mesh.formats.cell_tags import set_regions
from nssim.mesh.formats.common import as_integers, damage_error, group_by_tag
from nssim.mesh.formats.gmsh_sections import Elements
from nssim.mesh.formats.scanner import BYTE_ORDERS, Scanner, plain_text
from nssim.mesh.raw import RawMesh, short_list
from nssim.support.arrays import Floats, Ints, offsets_of, ranges
from nssim.support.errors import InputError

_SAVE = "Save it from Gmsh as version 4.1 or 2.2."
_SIDE_MASK = "skfem:b:"
"""scikit-fem stores a boundary as element data of this name, with a bit for each side."""

_HEAD = 1 << 16
"""The bytes within which a binary file has its header."""

_MOST_HEADER_LINES = 99
"""The most header lines of each kind at the start of $ElementData. Real files have up to four."""


@dataclass
class _Sections:
    """The parsed sections of a Gmsh file.

    Attributes:
        names: the names of the physical groups, by dimension and tag.
        groups: the physical tags of each elementary entity, by its dimension and tag.
        masks: by boundary name, element numbers and the bits of their sides.
    """

    version: int
    names: dict[tuple[int, int], str] = field(default_factory=dict)
    groups: dict[tuple[int, int], list[int]] = field(default_factory=dict)
    nodes: list[tuple[Ints, Floats]] = field(default_factory=list)
    elements: list[Elements] = field(default_factory=list)
    masks: dict[str, tuple[Ints, Ints]] = field(default_factory=dict)

    def names_of(self, dimension: int) -> dict[int, str]:
        return {tag: name for (of, tag), name in self.names.items() if of == dimension}


def _read_header(data: bytes) -> tuple[Scanner, int, str]:
    """The scanner after the header, the major version, and the type of size_t."""
    binary = re.search(rb"\$MeshFormat\s+\S+\s+1\s+\d+\s*?\n", data[:_HEAD])
    scanner = Scanner(data if binary else plain_text(data))
    header = re.search(rb"(?i)\$MeshFormat\s+(\S+)\s+[01]\s+(\d+)[^\n]*\n", scanner.data)
    if not header:
        raise InputError(
            f"it has no whole $MeshFormat section, so it is not a Gmsh mesh of a known version. "
            f"{_SAVE}"
        )
    if not re.fullmatch(rb"2(\.\d+)?|4\.1\d*", header[1]) or header[2] not in (b"4", b"8"):
        raise InputError(f"Gmsh format {header[1][:20].decode('latin-1')} is not read. {_SAVE}")
    scanner.at = header.end()
    if binary:
        scanner.order = BYTE_ORDERS.get(data[scanner.at : scanner.at + 4], "")
        if not scanner.order or data.startswith(b"\r\n", scanner.at + 4):
            raise scanner.error(
                "its binary data have been changed as if they were text", scanner.at
            )
        scanner.at += 4
    _expect_end(scanner, "$MeshFormat")
    return scanner, int(header[1][:1]), f"i{header[2].decode()}"


def _expect_end(scanner: Scanner, section: str) -> None:
    if (line := scanner.line()).lower() != f"$end{section[1:].lower()}":
        if not scanner.next_matches(rb"\S"):
            raise scanner.cut_short(section)
        raise scanner.error(
            f"expected $End{section[1:]}, but found {line[:40]!r}. Perhaps a count is wrong"
        )


def _physical_names(scanner: Scanner) -> dict[tuple[int, int], str]:
    names = {}
    for _ in range(scanner.count("$PhysicalNames")):
        if not (found := re.fullmatch(r"(?:([0-3])\s+)?-?([0-9]{1,18})\s+(.+)", scanner.line())):
            raise scanner.error('expected a dimension, a tag and a "name"')
        for dimension in [int(found[1])] if found[1] else [1, 2]:
            names[dimension, int(found[2])] = found[3].strip("\"'\u201c\u201d").strip()
    return names


def _side_mask(scanner: Scanner) -> dict[str, tuple[Ints, Ints]]:
    def header_lines() -> list[str]:
        count = min(scanner.count("$ElementData"), _MOST_HEADER_LINES)
        return [scanner.line() for _ in range(count)]

    name = header_lines()[0].strip('"').removeprefix(_SIDE_MASK)
    header_lines()
    integers = header_lines()
    count = scanner.count("$ElementData", integers[2] if len(integers) > 2 else "")
    if scanner.order:
        table = scanner.records(count, [("number", "i4"), ("mask", "f8")], "$ElementData")
        return {name: (table["number"], as_integers(table["mask"], "$ElementData"))}
    numbers, masks = scanner.array(2 * count, "f8", "$ElementData").reshape(-1, 2).T
    return {name: (numbers, as_integers(masks, "$ElementData"))}


def _skip_section(scanner: Scanner, section: str) -> None:
    closing = re.compile(rb"\$End" + re.escape(section[1:].encode()) + rb"\b", re.IGNORECASE)
    if not (end := closing.search(scanner.data, scanner.at)):
        raise scanner.cut_short(section[:40])
    scanner.at = end.start()


def _read_sections(data: bytes) -> _Sections:
    scanner, version, size = _read_header(data)
    content = _Sections(version)
    while section := scanner.line():
        key = section.lower()
        if not section.startswith("$"):
            continue  # Gmsh ignores what stands between sections.
        if key == "$physicalnames":
            content.names |= _physical_names(scanner)
        elif key in ("$entities", "$partitionedentities") and version == 4:
            content.groups |= sections.entity_groups(scanner, size, partitioned=key != "$entities")
        elif key in ("$nodes", "$parametricnodes") and version == 2:
            content.nodes.append(sections.nodes_v2(scanner, parametric=key != "$nodes"))
        elif key == "$nodes":
            content.nodes.append(sections.nodes_v4(scanner, size))
        elif key == "$elements" and version == 2:
            content.elements.append(sections.elements_v2(scanner))
        elif key == "$elements":
            content.elements += sections.elements_v4(scanner, size)
        else:
            if key == "$elementdata" and scanner.next_matches(rb'1\s+"' + _SIDE_MASK.encode()):
                content.masks |= _side_mask(scanner)
            _skip_section(scanner, section)
        _expect_end(scanner, section)
    if not (content.nodes and content.elements):
        missing = "$Elements" if content.nodes else "$Nodes"
        raise scanner.cut_short(f"its sections: there are no {missing}")
    return content


def _node_indices(tags: Ints, elements: Elements) -> Ints:
    """`elements.nodes` as positions among the `tags` of the file's nodes."""
    order = np.argsort(tags, kind="stable")
    found = np.searchsorted(tags[order], elements.nodes)
    missing = (found == len(tags)) | (np.append(tags[order], 0)[found] != elements.nodes)
    if missing.any():
        at = missing.argmax()
        number = np.repeat(elements.numbers, elements.sizes)[at]
        raise damage_error(
            f"element {number} refers to node {elements.nodes[at]}, which the file lacks"
        )
    return order[found]


def _cells(elements: Elements, starts: Ints, nodes: Ints) -> tuple[Ints, Ints]:
    """The elements that are cells, and for each the first that is the same cell.

    Version 2 repeats a cell for each physical group that holds it.
    """
    cells = np.flatnonzero(elements.corners > 2)
    if len(np.unique(elements.physical[cells])) < 2:
        return cells, cells
    counts = elements.corners[cells, None]
    corners = nodes[starts[cells, None] + np.minimum(np.arange(4), counts - 1)]
    corners = np.sort(np.where(np.arange(4) < counts, corners, -1), axis=1)
    order = np.lexsort(corners.T)
    groups = elements.physical[cells[order]]
    repeated = (corners[order[1:]] == corners[order[:-1]]).all(axis=1)
    is_first = np.append(True, ~repeated | (groups[1:] == groups[:-1]))
    firsts = np.empty_like(cells)
    firsts[order] = cells[order[is_first]][np.cumsum(is_first) - 1]
    return cells, firsts


def _masked_sides(raw: RawMesh, numbers: Ints, masks: Ints) -> Ints:
    """(n, 2) the sides whose bits are set in the masks of the elements with these numbers."""
    assert raw.numbers is not None
    order = np.argsort(raw.numbers)
    cells = order[np.searchsorted(raw.numbers, numbers, sorter=order).clip(max=len(order) - 1)]
    masks = np.where(raw.numbers[cells] == numbers, masks, 0)
    rows, sides = np.nonzero((masks[:, None] >> np.arange(4)) & 1)
    first = raw.offsets[cells[rows], None]
    sizes = np.diff(raw.offsets)[cells[rows], None]
    return raw.vertices[first + (sides[:, None] + np.arange(2)) % sizes]


def _in_groups(
    content: _Sections, elements: Elements, chosen: Ints, dimension: int
) -> tuple[Ints, Ints]:
    """Elements, once for each physical group that holds them, and the tag of that group or 0."""
    members = [chosen]
    tags = [np.abs(elements.physical[chosen])]
    chosen = chosen[np.argsort(elements.entity[chosen], kind="stable")]
    entities, starts = np.unique(elements.entity[chosen], return_index=True)
    for entity, of_entity in zip(entities.tolist(), np.split(chosen, starts[1:]), strict=False):
        for tag in content.groups.get((dimension, entity), []):
            members.append(of_entity)
            tags.append(np.full(len(of_entity), tag))
    return np.concatenate(members), np.concatenate(tags)


def _warn_of_lost_tags(raw: RawMesh, content: _Sections) -> None:
    """Warn that physical tags are missing. With Mesh.SaveAll, version 2 writes 0 for them all."""
    remedy = "save the mesh as version 4.1, or without Mesh.SaveAll."
    if content.names_of(1):
        names = short_list([repr(name) for name in content.names_of(1).values()])
        raw.notes.warn(
            f"The physical curves {names} have lost their edges, so the tags are those of "
            f"elementary curves. To keep the physical tags, {remedy}"
        )
    else:
        raw.notes.warn(
            "The file has no physical tags, so the tags are those of elementary curves. If the "
            f"geometry has physical groups, SaveAll dropped them: {remedy}"
        )


def read(data: bytes) -> RawMesh:
    content = _read_sections(data)
    with np.errstate(invalid="ignore"):
        node_tags, points = (np.concatenate(parts) for parts in zip(*content.nodes, strict=True))
    elements = Elements(*(np.concatenate(parts) for parts in zip(*content.elements, strict=True)))
    nodes = _node_indices(node_tags, elements)
    starts = offsets_of(elements.sizes)
    listed_cells, firsts = _cells(elements, starts, nodes)
    cells = listed_cells[listed_cells == firsts]
    if not len(cells):
        raise InputError(
            "it holds no 2-D cells. Mesh it in 2-D, and put the surface in a Physical Surface."
        )
    corners = elements.corners[cells]
    degrees = elements.degrees[cells]
    raw = RawMesh(
        points=points,
        offsets=offsets_of(corners),
        vertices=nodes[ranges(starts[cells], corners)],
        numbers=elements.numbers[cells],
        noun="element",
    )
    for degree in np.unique(degrees[degrees > 1]).tolist():
        for count in (3, 4):
            alike = cells[(corners == count) & (degrees == degree)]
            layout = layouts.corners_first(count, degree)
            raw.side_nodes.append(layouts.side_nodes(nodes, starts[alike], layout))

    members, tags = _in_groups(content, elements, listed_cells, 2)
    members = np.searchsorted(cells, firsts[np.searchsorted(listed_cells, members[tags != 0])])
    set_regions(raw, tags[tags != 0], content.names_of(2), members)

    lines = np.flatnonzero(elements.corners == 2)
    members, tags = _in_groups(content, elements, lines, 1)
    raw.named = bool(tags.any() or content.masks)
    if not raw.named:
        members = lines
        tags = elements.entity[lines]
        if content.version == 2 and tags.any() and not elements.physical.any():
            _warn_of_lost_tags(raw, content)
    pairs = nodes[starts[members[tags != 0], None] + np.arange(2)]
    labels, raw.aliases = group_by_tag(
        pairs, tags[tags != 0], content.names_of(1) if raw.named else {}
    )
    raw.labels = {name: _masked_sides(raw, *mask) for name, mask in content.masks.items()} | labels
    return raw
