"""Medit (libMeshb) files, as text and binary. The references of `Edges` are boundary tags; 0 is none."""

import re
from typing import Any

import numpy as np

from nssim.mesh.formats.common import by_tag, curved_note, damaged, solid
from nssim.mesh.formats.scanning import Scanner, plain_text
from nssim.mesh.raw import RawMesh, check_size
from nssim.support.arrays import offsets_of

# Keyword to nodes and corners. A reference follows the nodes.
_ELEMENTS = {
    "edges": (2, 2),
    "edgesp2": (3, 2),
    "edgesp3": (4, 2),
    "edgesp4": (5, 2),
    "triangles": (3, 3),
    "trianglesp2": (6, 3),
    "trianglesp3": (10, 3),
    "trianglesp4": (15, 3),
    "quadrilaterals": (4, 4),
    "quadrangles": (4, 4),
    "quadrilateralsq2": (9, 4),
    "quadrilateralsq3": (16, 4),
    "quadrilateralsq4": (25, 4),
}
_SOLIDS = re.compile(r"(tetrahedra|hexahedra|prisms|pyramids|pentahedra)([pq]\d)?")
_CODES = {
    3: "dimension",
    4: "vertices",
    5: "edges",
    6: "triangles",
    7: "quadrilaterals",
    8: "tetrahedra",
}
_CODES |= {
    9: "prisms",
    10: "hexahedra",
    24: "trianglesp2",
    25: "edgesp2",
    27: "quadrilateralsq2",
    54: "end",
}
_NEXT_KEYWORD = re.compile(rb'(?:\s+|"[^"\n]*"|[^A-Za-z\s"]\S*)*+')


def _text_sections(scanner: Scanner) -> dict[str, Any]:
    sections: dict[str, Any] = {"dimension": 3}
    if scanner.sees(b"MFEM"):
        raise scanner.error("this is an MFEM mesh, not a Medit one", remedy="Convert it to VTK.")
    while (word := scanner.word()) and (key := word.lower()) != "end":
        if not word[0].isalpha():
            raise scanner.error(
                f"expected a keyword, but found {word[:40]!r}. Perhaps the count above is too small"
            )
        if key == "dimension":
            sections[key] = _dimension(scanner, scanner.count(word))
        elif key == "vertices" or key in _ELEMENTS:
            count = _checked(key, scanner.count(word))
            width = 1 + (sections["dimension"] if key == "vertices" else _ELEMENTS[key][0])
            table = scanner.array(count * width, "f8" if key == "vertices" else "i8", word).reshape(
                -1, width
            )
            sections[key] = (
                np.concatenate([sections[key], table])
                if key in sections.keys() - {"vertices"}
                else table
            )
        elif _SOLIDS.fullmatch(key) and scanner.count(word):
            raise solid(f"it has {word}")
        else:
            scanner.at = _NEXT_KEYWORD.match(scanner.data, scanner.at).end()  # type: ignore[union-attr]
    return sections | ({"end": True} if word else {})


def _binary_sections(scanner: Scanner) -> dict[str, Any]:
    version = scanner.integers(2, "i4", "the header")[1]
    if not 1 <= version <= 4:
        raise scanner.error(f"binary version {version} is not known")
    real, integer, position = (
        "f8" if version > 1 else "f4",
        "i8" if version > 3 else "i4",
        f"i{4 + 4 * (version > 2)}",
    )
    sections: dict[str, Any] = {"dimension": 3, "end": True}
    while (
        key := _CODES.get(scanner.integers(1, "i4", "a keyword")[0], "another section")
    ) != "end":
        following = scanner.integers(1, position, key)[0]
        if key == "dimension":
            sections[key] = _dimension(scanner, scanner.integers(1, "i4", key)[0])
        elif key in _CODES.values() and (
            count := _checked(key, scanner.integers(1, integer, key)[0])
        ):
            if _SOLIDS.fullmatch(key):
                raise solid(f"it has {key}")
            if key == "vertices":
                row = np.dtype(
                    [("x", scanner.order + real, sections["dimension"]), ("reference", integer)]
                )
                if not 0 < count * row.itemsize <= len(scanner.data) - scanner.at:
                    raise scanner.cut_short(key)
                sections[key] = np.frombuffer(scanner.data, row, count, scanner.at)["x"]
            else:
                sections[key] = scanner.array(
                    count * (_ELEMENTS[key][0] + 1), integer, key
                ).reshape(count, -1)
        if following < scanner.at:
            raise scanner.error(f"the position of the section after {key} is wrong")
        scanner.at = following
    return sections


def _dimension(scanner: Scanner, dimension: int) -> int:
    if dimension not in (2, 3):
        raise scanner.error(f"the dimension is {dimension}, and must be 2 or 3")
    return dimension


def _checked(key: str, count: int) -> int:
    check_size(*((count, 0) if key == "vertices" else (0, count)))
    return count


def read(data: bytes) -> RawMesh:
    if order := {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}.get(data[:4]):
        sections = _binary_sections(Scanner(data, order))
    else:
        sections = _text_sections(Scanner(plain_text(data, "#")))
    if "vertices" not in sections:
        raise damaged("it has no Vertices, so it is cut short or not a Medit file")
    tables = [(sections[key], *_ELEMENTS[key]) for key in sections if key in _ELEMENTS]
    cells = [table[:, :corners] - 1 for table, _, corners in tables if corners > 2]
    sizes = np.repeat([table.shape[1] for table in cells], [len(table) for table in cells]).astype(
        np.int64
    )
    edges = np.concatenate(
        [np.empty((0, 3), int), *(table[:, [0, 1, -1]] for table, _, n in tables if n == 2)]
    )
    edges = edges[edges[:, 2] != 0]
    notes = curved_note(sum(len(table) for table, nodes, corners in tables if nodes > corners > 2))
    if "end" not in sections:
        notes.warn("The file has no End; it may have been cut short.")
    vertices = np.concatenate([np.empty(0, int), *cells], axis=None)
    points = sections["vertices"][:, : sections["dimension"]]
    return RawMesh(
        points, offsets_of(sizes), vertices, *by_tag(edges[:, :2] - 1, edges[:, 2], {}), notes
    )
