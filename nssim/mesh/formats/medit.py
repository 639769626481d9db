"""Medit (libMeshb) files, as text and binary. References of edges and cells are tags; 0 is none."""

import re
from typing import Any

import numpy as np

from nssim.mesh.formats import layouts
from nssim.mesh.formats.cell_tags import set_nonzero_regions
from nssim.mesh.formats.common import damage_error, group_by_tag, three_d_error
from nssim.mesh.formats.scanner import BYTE_ORDERS, Scanner, plain_text
from nssim.mesh.raw import RawMesh, check_size
from nssim.support.arrays import Ints, offsets_of

_ELEMENTS = {
    "edges": (2, 1),
    "triangles": (3, 1),
    "quadrilaterals": (4, 1),
    "quadrangles": (4, 1),
    **{f"edgesp{degree}": (2, degree) for degree in (2, 3, 4)},
    **{f"trianglesp{degree}": (3, degree) for degree in (2, 3, 4)},
    **{f"quadrilateralsq{degree}": (4, degree) for degree in (2, 3, 4)},
}
"""Keyword to the number of corners and the degree."""

_ORDERING = "ordering"
"""Added to an element's keyword, it names the table of where in the element each node lies."""

_ORDERING_WIDTHS = {2: 1, 3: 3, 4: 2}
_SOLIDS = re.compile(r"(tetrahedra|hexahedra|prisms|pyramids|pentahedra)([pq]\d)?")
_CODES = {
    3: "dimension",
    4: "vertices",
    5: "edges",
    6: "triangles",
    7: "quadrilaterals",
    8: "tetrahedra",
    9: "prisms",
    10: "hexahedra",
    24: "trianglesp2",
    25: "edgesp2",
    27: "quadrilateralsq2",
    54: "end",
    88: "quadrilateralsq3",
    89: "quadrilateralsq4",
    90: "trianglesp3",
    91: "trianglesp4",
    92: "edgesp3",
    93: "edgesp4",
    125: "bezierbasis",
    127: "edgesp2ordering",
    128: "edgesp3ordering",
    129: "trianglesp2ordering",
    130: "trianglesp3ordering",
    131: "quadrilateralsq2ordering",
    132: "quadrilateralsq3ordering",
    142: "edgesp4ordering",
    144: "trianglesp4ordering",
    146: "quadrilateralsq4ordering",
}
_NEXT_KEYWORD = re.compile(rb'(?:\s+|"[^"\n]*"|[^A-Za-z\s"]\S*)*+')
_FROM_GMSH = re.compile(rb" MeshVersionFormatted \d\s*\n Dimension\s*\n")
"""The start of a file from Gmsh, which alone indents its keywords like this."""


def _width(key: str) -> int:
    """The integers in a row of a section, with a cell's reference; 0 if the section is unused."""
    if key.removesuffix(_ORDERING) not in _ELEMENTS:
        return 0
    corners, degree = _ELEMENTS[key.removesuffix(_ORDERING)]
    if key.endswith(_ORDERING):
        return _ORDERING_WIDTHS[corners]
    nodes = {2: degree + 1, 3: (degree + 1) * (degree + 2) // 2, 4: (degree + 1) ** 2}
    return nodes[corners] + 1


def _dimension(scanner: Scanner, dimension: int) -> int:
    if dimension not in (2, 3):
        raise scanner.error(f"the dimension is {dimension}, and must be 2 or 3")
    return dimension


def _add_table(sections: dict[str, Any], scanner: Scanner, key: str, count: int, kind: str) -> None:
    check_size(cells=count)
    table = scanner.array(count * _width(key), kind, key).reshape(-1, _width(key))
    sections[key] = np.concatenate([sections.get(key, table[:0]), table])


def _corrected_keyword(scanner: Scanner, key: str) -> str:
    """The keyword that fits the rows: Gmsh writes some higher-order elements as linear ones."""
    if key not in _ELEMENTS or not _FROM_GMSH.match(scanner.data):
        return key
    start = scanner.at
    width = len(scanner.line().split())
    scanner.at = start
    return next((name for name in _ELEMENTS if name.startswith(key) and _width(name) == width), key)


def _text_sections(scanner: Scanner) -> dict[str, Any]:
    sections: dict[str, Any] = {"dimension": 3}
    if scanner.next_matches(b"MFEM"):
        raise scanner.error("this is an MFEM mesh, not a Medit one", remedy="Convert it to VTK.")
    while word := scanner.word():
        key = word.lower()
        if not word[0].isalpha():
            raise scanner.error(
                f"expected a keyword, but found {word[:40]!r}. Perhaps the count above is too small"
            )
        if key == "end":
            return sections | {"end": True}
        if key == "dimension":
            sections[key] = _dimension(scanner, scanner.count(word))
        elif key == "bezierbasis":
            sections[key] = scanner.count(word)
        elif key == "vertices":
            count = scanner.count(word)
            check_size(nodes=count)
            width = sections["dimension"] + 1
            sections[key] = scanner.array(count * width, "f8", word).reshape(-1, width)
        elif _width(key):
            count = scanner.count(word)
            _add_table(sections, scanner, _corrected_keyword(scanner, key), count, "i8")
        elif _SOLIDS.fullmatch(key) and scanner.count(word):
            raise three_d_error(f"it has {word}")
        elif skipped := _NEXT_KEYWORD.match(scanner.data, scanner.at):
            scanner.at = skipped.end()
    return sections


def _binary_sections(scanner: Scanner) -> dict[str, Any]:
    version = scanner.integers(2, "i4", "the header")[1]
    if not 1 <= version <= 4:
        raise scanner.error(f"binary version {version} is not known")
    real = "f8" if version >= 2 else "f4"
    position = "i8" if version >= 3 else "i4"
    integer = "i8" if version >= 4 else "i4"
    sections: dict[str, Any] = {"dimension": 3, "end": True}
    while (key := _CODES.get(scanner.integer("i4", "a keyword"), "another section")) != "end":
        following = scanner.integer(position, key)
        if key == "dimension":
            sections[key] = _dimension(scanner, scanner.integer("i4", key))
        elif key == "bezierbasis":
            sections[key] = scanner.integer("i4", key)
        elif key == "vertices":
            count = scanner.integer(integer, key)
            check_size(nodes=count)
            columns = [("x", real, sections["dimension"]), ("reference", integer)]
            sections[key] = scanner.records(count, columns, key)["x"]
        elif _width(key):
            _add_table(sections, scanner, key, scanner.integer(integer, key), integer)
        elif _SOLIDS.fullmatch(key) and scanner.integer(integer, key):
            raise three_d_error(f"it has {key}")
        if following < scanner.at:
            raise scanner.error(f"the position of the section after {key} is wrong")
        scanner.at = following
    return sections


def _layout(sections: dict[str, Any], key: str) -> Ints:
    corners, degree = _ELEMENTS[key]
    if key + _ORDERING not in sections:
        return layouts.corners_first(corners, degree)
    table = sections[key + _ORDERING][: _width(key) - 1]
    # A triangle has three barycentric places, an edge one.
    places = [(row[0], 0) if corners == 2 else (row[-2], row[-1]) for row in table.tolist()]
    try:
        return layouts.on_lattice(places, corners, degree)
    except ValueError as error:
        raise damage_error(f"the ordering of its {key} leaves out a node of a side") from error


def _has_curve_numbers(vertices: Any, edges: Ints) -> bool:
    """Whether the tags of Gmsh's edges are those of its curves, which the nodes always have."""
    ends = edges[:, :2].clip(0, len(vertices) - 1)
    is_within = (edges[:-1, 2] == edges[1:, 2]) & (ends[:-1, 1] == ends[1:, 0])
    agrees = vertices[ends[:-1, 1], -1] == edges[:-1, 2]
    return bool(agrees[is_within].all())


def read(data: bytes) -> RawMesh:
    order = BYTE_ORDERS.get(data[:4], "")
    scanner = Scanner(data if order else plain_text(data, "#"), order)
    sections = _binary_sections(scanner) if order else _text_sections(scanner)
    if not len(sections.get("vertices", [])):
        raise damage_error("it has no Vertices, so it is cut short or not a Medit file")
    nothing = np.empty(0, dtype=np.int64)
    raw = RawMesh(sections["vertices"][:, : sections["dimension"]], nothing, nothing)
    sizes = references = nothing
    edges = nothing.reshape(0, 3)
    for key in (key for key in sections if key in _ELEMENTS):
        table = sections[key]
        corners, degree = _ELEMENTS[key]
        sides = table[:, _layout(sections, key)] - 1
        if corners == 2:
            edges = np.vstack([edges, np.column_stack([sides[:, 0, [0, -1]], table[:, -1]])])
            continue
        raw.vertices = np.append(raw.vertices, sides[:, :, 0])
        sizes = np.append(sizes, np.full(len(table), corners))
        references = np.append(references, table[:, -1])
        if degree > 1 and sections.get("bezierbasis"):
            raw.unread_curves += len(table)
        elif degree > 1:
            raw.side_nodes.append(sides.reshape(-1, degree + 1))
    raw.offsets = offsets_of(sizes)
    set_nonzero_regions(raw, references)
    edges = edges[edges[:, 2] != 0]
    raw.labels, _ = group_by_tag(edges[:, :2], edges[:, 2], {})

    if "end" not in sections:
        raw.notes.warn("The file has no End; it may have been cut short.")
    is_from_gmsh = len(edges) and _FROM_GMSH.match(scanner.data)
    if is_from_gmsh and _has_curve_numbers(sections["vertices"], edges):
        raw.notes.warn(
            "The tags are those of Gmsh's elementary curves, not its physical tags, which this "
            "export drops. If you mean physical tags, save it with Mesh.SaveElementTagType = 2, "
            "or as .msh."
        )
    return raw
