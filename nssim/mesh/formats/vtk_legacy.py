"""Legacy VTK files up to version 5.1, as text or binary."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import numpy as np

from nssim.mesh.formats.common import points_text, rows_text, solid
from nssim.mesh.formats.scanning import Scanner, plain_text, run_starts
from nssim.mesh.formats.vtk_cells import POLYDATA, QUAD, Grid, grid_of, raw_mesh, tag_array
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh, check_size
from nssim.support.arrays import Floats, Ints, offsets_of, ranges

_KINDS = {
    "char": "i1",
    "short": "i2",
    "int": "i4",
    "long": "i8",
    "float": "f4",
    "double": "f8",
    "vtkidtype": "i4",
}
_KINDS |= {
    "signed_char": "i1",
    **{f"unsigned_{name}": f"u{_KINDS[name][1]}" for name in list(_KINDS)[:4]},
}
_KINDS |= {
    f"vtktype{name}{8 * size}": f"{name[0]}{size}"
    for name in ("int", "uint")
    for size in (1, 2, 4, 8)
}
_KINDS |= {"vtktypefloat32": "f4", "vtktypefloat64": "f8"}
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


class _Reader(Scanner):
    def values(self, count: int, kind: str, what: str) -> Any:
        """An array that starts on the next line, and its metadata."""
        kind = kind.lower()
        if self.order:
            self.skip_line()
        if kind in ("string", "utf8_string"):
            values = self._strings(count)
        elif kind == "bit":
            values = self.array((count + 7) // 8 if self.order else count, "u1", what)[:0]
        elif kind in _KINDS:
            values = self.array(
                count, _KINDS[kind] if self.order or what != "POINTS" else "f8", what
            )
        else:
            raise (
                self.error(f"{what} has the unknown data type {kind[:40]!r}")
                if kind
                else self.cut_short(what)
            )
        if self.sees(b"METADATA"):
            end = re.compile(rb"\n[ \t\r]*\n(?!\s*(?:INFORMATION|NAME|DATA) )").search(
                self.data, self.at + 8
            )
            self.at = end.end() if end else len(self.data)
        return values

    def _strings(self, count: int) -> Floats:
        for _ in range(min(count + (not self.order), len(self.data))):
            if not self.order:
                self.skip_line()
                continue
            width = 8 >> (self.data[self.at :][:1] or b"\0")[0] // 64
            self.at += width + int.from_bytes(self.data[self.at : self.at + width]) % (
                1 << 8 * width - 2
            )
            if self.at > len(self.data):
                raise self.cut_short("an array of strings")
        return np.empty(0)

    def cell_list(self, what: str) -> tuple[Ints, Ints]:
        """The sizes of the cells, and their nodes."""
        count, length = self.count(what), self.count(what)
        check_size(cells=count // 2)
        if self.sees(b"OFFSETS"):
            self.word()
            offsets = self.values(count, self.word(), "OFFSETS")
            if self.word().upper() != "CONNECTIVITY":
                raise self.error("expected CONNECTIVITY after the OFFSETS")
            return np.diff(offsets).astype(np.int64), self.values(
                length, self.word(), "CONNECTIVITY"
            ).astype(np.int64)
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
        name, colours = self.word(), "unsigned_char" if self.order else "float"
        if key == "scalars":
            kind, count = self.word(), count * (self.count(name) if self._more_on_line() else 1)
            if self.sees(b"LOOKUP_TABLE"):
                self.word(), self.word()
            return {unquote(name): self.values(count, kind, name)}
        if key in ("color_scalars", "lookup_table"):
            self.values(self.count(name) * (count if key == "color_scalars" else 4), colours, name)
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
    found: dict[str, Any] = {"field": {}, "cell_data": {}, "point_data": {}}
    owner, count = "", 0
    while key := reader.word().lower():
        if key in ("cell_data", "point_data"):
            owner, count = key, reader.count(key.upper())
        elif key == "points" or re.fullmatch("[xyz]_coordinates", key):
            check_size(nodes=(size := reader.count(key.upper())))
            found[key] = reader.values(
                size * (3 if key == "points" else 1), reader.word(), key.upper()
            )
        elif key in _LISTS:
            found[_LISTS[key]] = reader.cell_list(key.upper())
        elif key == "cell_types":
            found[key] = reader.values(reader.count("CELL_TYPES"), "int", "CELL_TYPES")
        elif key == "dimensions":
            found[key] = [reader.count("DIMENSIONS") for _ in range(3)]
        elif key in ("origin", "spacing", "aspect_ratio"):
            words = " ".join(reader.word() for _ in range(3)).encode()
            found["origin" if key == "origin" else "spacing"] = reader.parse(
                words, 3, key.upper(), reader.at
            )
        else:
            found[owner or "field"] |= reader.attribute(key, count)
    return found


def _structured(reader: _Reader, found: dict[str, Any]) -> Grid:
    shape = found["dimensions"]
    if min(shape) > 1:
        raise solid("its DIMENSIONS all exceed 1")
    check_size(shape[0] * shape[1] * shape[2], shape[0] * shape[1] * shape[2] // 2)
    if "points" in found:
        points = found["points"].reshape(-1, 3)
    else:
        origin, spacing = found.get("origin", np.zeros(3)), found.get("spacing", np.ones(3))
        regular = [
            start + step * np.arange(n * bool(min(shape)))
            for start, step, n in zip(origin, spacing, shape)
        ]  # noqa: B905
        axes = [
            found.get(f"{name}_coordinates", own) for name, own in zip("xyz", regular, strict=True)
        ]
        if [len(axis) for axis in axes] != shape:
            raise reader.error("its coordinates do not agree with its DIMENSIONS")
        points = np.stack(np.meshgrid(*axes[::-1], indexing="ij")[::-1], axis=-1).reshape(-1, 3)
    if not 0 < len(points) == shape[0] * shape[1] * shape[2]:
        raise reader.error("its POINTS do not agree with its DIMENSIONS")
    index = np.arange(len(points)).reshape(-1, next((count for count in shape if count > 1), 1))
    nodes = np.stack(
        [index[:-1, :-1], index[:-1, 1:], index[1:, 1:], index[1:, :-1]], axis=-1
    ).ravel()
    return Grid(points, np.full(len(nodes) // 4, QUAD), np.full(len(nodes) // 4, 4), nodes)


def read(data: bytes) -> RawMesh:
    header = _HEADER.search(data[:4096])
    reader = (
        _Reader(data, ">")
        if header and header[1].upper() == b"BINARY"
        else _Reader(plain_text(data))
    )
    if not (header := _HEADER.search(reader.data[:4096])):
        raise reader.error(
            "expected '# vtk DataFile Version', a title, ASCII or BINARY, and DATASET, a line each"
        )
    reader.at = header.end()
    found = _sections(reader)
    if "dimensions" in found:
        return raw_mesh(_structured(reader, found), {})
    lists = [found[key] for key in ("cells", *POLYDATA) if key in found]
    if "points" not in found or not lists or ("cells" in found and "cell_types" not in found):
        raise reader.cut_short(
            "its sections: it needs POINTS, and POLYGONS or CELLS and CELL_TYPES"
        )
    types = [np.full(len(found[key][0]), kind) for key, kind in POLYDATA.items() if key in found]
    sizes, nodes = (np.concatenate(parts) for parts in zip(*lists, strict=True))
    tags = found["cell_data"].get(tag_array(list(found["cell_data"])))
    types = [found["cell_types"], *types] if "cells" in found else types
    return raw_mesh(
        Grid(found["points"].reshape(-1, 3), np.concatenate(types), sizes, nodes, tags),
        found["field"],
    )


def write(mesh: Mesh, path: Path) -> None:
    grid, fields = grid_of(mesh)
    count = len(grid.types)
    parts = ["# vtk DataFile Version 3.0\nnssim mesh\nASCII\nDATASET UNSTRUCTURED_GRID\n"]
    parts += [f"FIELD FieldData {len(fields)}\n"] * bool(fields)
    parts += [f"{quote(name)} 1 2 int\n{tag} 1\n" for name, (tag, _) in fields.items()]
    parts += [f"POINTS {len(mesh.points)} double\n", points_text(mesh.points)]
    parts += [
        f"CELLS {count} {count + len(grid.nodes)}\n",
        rows_text(grid.nodes, offsets_of(grid.sizes), "{size} "),
    ]
    parts += [f"CELL_TYPES {count}\n", rows_text(grid.types, np.arange(count + 1))]
    parts += [f"CELL_DATA {count}\nSCALARS boundary int 1\nLOOKUP_TABLE default\n"]
    path.write_text("".join([*parts, rows_text(grid.tags, np.arange(count + 1))]))
