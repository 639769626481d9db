"""Legacy VTK files up to version 5.1, as text or binary."""

import math
import re
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from nssim.mesh.formats.common import points_text, rows_text, three_d_error
from nssim.mesh.formats.scanner import Scanner, plain_text, run_starts
from nssim.mesh.formats.vtk_cells import GHOSTS, POLYDATA, QUAD, Grid, grid_of, raw_mesh
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh, check_size
from nssim.support.arrays import Floats, Ints, offsets_of, ranges

_SIZES = {"char": 1, "short": 2, "int": 4, "long": 8}
_KINDS = {
    **{name: f"i{size}" for name, size in _SIZES.items()},
    **{f"unsigned_{name}": f"u{size}" for name, size in _SIZES.items()},
    **{f"vtktypeint{8 * size}": f"i{size}" for size in _SIZES.values()},
    **{f"vtktypeuint{8 * size}": f"u{size}" for size in _SIZES.values()},
    "signed_char": "i1",
    "vtkidtype": "i4",
    "float": "f4",
    "double": "f8",
    "vtktypefloat32": "f4",
    "vtktypefloat64": "f8",
}
_LISTS = {
    "vertices": "verts",
    "lines": "lines",
    "polygons": "polys",
    "triangle_strips": "strips",
    "cells": "cells",
}
_COMPONENTS = {
    "vectors": 3,
    "normals": 3,
    "tensors": 9,
    "tensors6": 6,
    "global_ids": 1,
    "pedigree_ids": 1,
}
_HEADER = re.compile(rb"(?i)#\s*vtk[^\n]*\n(?:[^\n]*\n){0,9}?\s*(ASCII|BINARY)\s+DATASET\s+(\w+)")
_HEAD = 4096
"""The bytes within which the header lies. Its title has at most 256."""

_METADATA_END = re.compile(rb"\n[ \t\r]*\n(?!\s*(?:INFORMATION|NAME|DATA) )")


class _Reader(Scanner):
    """A `Scanner` that also reads the arrays and sections of a legacy VTK file."""

    def values(self, count: int, kind: str, what: str) -> Any:
        """An array that starts on the next line, and its metadata."""
        kind = kind.lower()
        if self.order:
            self.skip_line()
        if kind in ("string", "utf8_string"):
            values = self._skip_strings(count)
        elif kind == "bit":
            values = self.array((count + 7) // 8 if self.order else count, "u1", what)[:0]
        elif kind in _KINDS:
            values = self.array(
                count, _KINDS[kind] if self.order or what != "POINTS" else "f8", what
            )
        elif kind:
            raise self.error(f"{what} has the unknown data type {kind[:40]!r}")
        else:
            raise self.cut_short(what)
        if self.next_matches(b"METADATA"):
            end = _METADATA_END.search(self.data, self.at + len("METADATA"))
            self.at = end.end() if end else len(self.data)
        return values

    def _skip_strings(self, count: int) -> Floats:
        """Pass over an array of strings, and return an empty array."""
        if not self.order:
            for _ in range(min(count + 1, len(self.data))):
                self.skip_line()
            return np.empty(0)
        for _ in range(min(count, len(self.data))):
            # Each opens with its length, whose first two bits say how many bytes that has.
            width = 8 >> (int.from_bytes(self.data[self.at : self.at + 1]) >> 6)
            length = int.from_bytes(self.data[self.at : self.at + width]) % 2 ** (8 * width - 2)
            self.at += width + length
            if self.at > len(self.data):
                raise self.cut_short("an array of strings")
        return np.empty(0)

    def cell_list(self, what: str) -> tuple[Ints, Ints]:
        """The sizes of the cells, and their nodes."""
        count = self.count(what)
        length = self.count(what)
        check_size(cells=count // 2)
        if self.next_matches(b"OFFSETS"):
            self.word()
            offsets = self.values(count, self.word(), "OFFSETS")
            if self.word().upper() != "CONNECTIVITY":
                raise self.error("expected CONNECTIVITY after the OFFSETS")
            nodes = self.values(length, self.word(), "CONNECTIVITY")
            return np.diff(offsets).astype(np.int64), nodes.astype(np.int64)
        values = self.values(length, "int", what)
        starts = run_starts(values, count)
        if len(starts) < count or count + values[starts - 1].sum() != length:
            raise self.error(
                f"{what} does not hold the {count:,} cells in {length:,} numbers that it announces"
            )
        return values[starts - 1], values[ranges(starts, values[starts - 1])]

    def field(self) -> dict[str, Any]:
        arrays = {}
        self.word()
        for _ in range(self.count("FIELD")):
            if (name := self.word()) != "NULL_ARRAY":
                count = self.count(name) * self.count(name)
                arrays[unquote(name)] = self.values(count, self.word(), name)
        return arrays

    def attribute(self, key: str, count: int) -> dict[str, Any]:
        """A section of CELL_DATA or POINT_DATA."""
        if key == "field":
            return self.field()
        name = self.word()
        if key == "scalars":
            kind = self.word()
            if self._more_on_line():
                count *= self.count(name)
            if self.next_matches(b"LOOKUP_TABLE"):
                self.word()
                self.word()
            return {unquote(name): self.values(count, kind, name)}
        if key in ("color_scalars", "lookup_table"):
            size = self.count(name) * (count if key == "color_scalars" else 4)
            self.values(size, "unsigned_char" if self.order else "float", name)
        elif key in _COMPONENTS or key in ("texture_coordinates", "edge_flags"):
            width = self.count(name) if key == "texture_coordinates" else _COMPONENTS.get(key, 1)
            self.values(count * width, self.word(), name)
        else:
            raise self.error(
                f"expected a keyword, but found {key[:40]!r}. Perhaps the count above is too small"
            )
        return {}

    def _more_on_line(self) -> bool:
        return bool(re.compile(rb"[ \t]+\d").match(self.data, self.at))


def _sections(reader: _Reader) -> dict[str, Any]:
    sections: dict[str, Any] = {"field": {}, "cell_data": {}, "point_data": {}}
    owner = "field"
    count = 0
    while key := reader.word().lower():
        if key in ("cell_data", "point_data"):
            owner = key
            count = reader.count(key.upper())
        elif key == "points" or re.fullmatch("[xyz]_coordinates", key):
            size = reader.count(key.upper())
            check_size(nodes=size)
            width = 3 if key == "points" else 1
            sections[key] = reader.values(size * width, reader.word(), key.upper())
        elif key in _LISTS:
            sections[_LISTS[key]] = reader.cell_list(key.upper())
        elif key == "cell_types":
            sections[key] = reader.values(reader.count("CELL_TYPES"), "int", "CELL_TYPES")
        elif key == "dimensions":
            sections[key] = [reader.count("DIMENSIONS") for _ in range(3)]
        elif key in ("origin", "spacing", "aspect_ratio"):
            words = " ".join(reader.word() for _ in range(3)).encode()
            sections["origin" if key == "origin" else "spacing"] = reader.parse(
                words, 3, key.upper(), reader.at
            )
        else:
            sections[owner] |= reader.attribute(key, count)
    return sections


def _lattice_points(reader: _Reader, sections: dict[str, Any]) -> Floats:
    """(nodes, 3) the points of a rectilinear grid or an image, with x running fastest."""
    shape = sections["dimensions"]
    origin = sections.get("origin", np.zeros(3))
    spacing = sections.get("spacing", np.ones(3))
    axes = [
        sections.get(f"{name}_coordinates", origin[axis] + spacing[axis] * np.arange(shape[axis]))
        for axis, name in enumerate("xyz")
    ]
    if [len(axis) for axis in axes] != shape:
        raise reader.error("its coordinates do not agree with its DIMENSIONS")
    return np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)


def _structured(reader: _Reader, sections: dict[str, Any]) -> Grid:
    shape = sections["dimensions"]
    if min(shape) > 1:
        raise three_d_error("its DIMENSIONS all exceed 1")
    count = math.prod(shape)
    if not count:
        raise reader.error("one of its DIMENSIONS is 0")
    check_size(count, count // 2)
    points = (
        sections["points"].reshape(-1, 3)
        if "points" in sections
        else _lattice_points(reader, sections)
    )
    if len(points) != count:
        raise reader.error("its POINTS do not agree with its DIMENSIONS")
    index = np.arange(count).reshape(-1, next((size for size in shape if size > 1), 1))
    quads = np.stack([index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=-1)
    cells = quads.size // 4
    return Grid(points, np.full(cells, QUAD), np.full(cells, 4), quads.ravel())


def _unstructured(reader: _Reader, sections: dict[str, Any]) -> Grid:
    lists = [sections[key] for key in ("cells", *POLYDATA) if key in sections]
    if (
        "points" not in sections
        or not lists
        or ("cells" in sections and "cell_types" not in sections)
    ):
        raise reader.cut_short(
            "its sections: it needs POINTS, and POLYGONS or CELLS and CELL_TYPES"
        )
    types = [sections["cell_types"]] if "cells" in sections else []
    types += [
        np.full(len(sections[key][0]), kind) for key, kind in POLYDATA.items() if key in sections
    ]
    sizes, nodes = (np.concatenate(parts) for parts in zip(*lists, strict=True))
    return Grid(sections["points"].reshape(-1, 3), np.concatenate(types), sizes, nodes)


def read(data: bytes) -> RawMesh:
    header = _HEADER.search(data[:_HEAD])
    is_binary = header and header[1].upper() == b"BINARY"
    reader = _Reader(data, ">") if is_binary else _Reader(plain_text(data))
    if not (header := _HEADER.search(reader.data[:_HEAD])):
        raise reader.error(
            "expected '# vtk DataFile Version', a title, ASCII or BINARY, and DATASET, a line each"
        )
    reader.at = header.end()
    sections = _sections(reader)
    grid = (
        _structured(reader, sections)
        if "dimensions" in sections
        else _unstructured(reader, sections)
    )
    return raw_mesh(
        grid, sections["field"], sections["cell_data"], sections["point_data"].get(GHOSTS)
    )


def write(mesh: Mesh, path: Path) -> None:
    grid, at_cells, fields = grid_of(mesh)
    count = len(grid.types)
    one_a_line = np.arange(count + 1)
    parts = [
        "# vtk DataFile Version 3.0\nnssim mesh\nASCII\nDATASET UNSTRUCTURED_GRID\n",
        f"FIELD FieldData {len(fields)}\n" if fields else "",
        *(f"{quote(name)} 1 2 int\n{tag} {of}\n" for name, (tag, of) in fields.items()),
        f"POINTS {len(grid.points)} double\n",
        points_text(grid.points[:, :2]),
        f"CELLS {count} {count + len(grid.nodes)}\n",
        rows_text(grid.nodes, offsets_of(grid.sizes), "{size} "),
        f"CELL_TYPES {count}\n",
        rows_text(grid.types, one_a_line),
        f"CELL_DATA {count}\n",
        *(
            f"SCALARS {name} int 1\nLOOKUP_TABLE default\n{rows_text(tags, one_a_line)}"
            for name, tags in at_cells.items()
        ),
    ]
    path.write_text("".join(parts))
