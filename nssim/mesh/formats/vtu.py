"""VTK's XML files of unstructured grids (.vtu) and polygonal data (.vtp), in every encoding."""

import base64
import lzma
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.sax.saxutils import quoteattr

import numpy as np

from nssim.mesh.formats.common import damaged, whole
from nssim.mesh.formats.scanning import parse_numbers, plain_text
from nssim.mesh.formats.vtk_cells import POLYDATA, Grid, grid_of, raw_mesh, tag_array
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh, check_size
from nssim.support import limits
from nssim.support.arrays import offsets_of
from nssim.support.errors import InputError

_NAMES = {"i": "Int", "u": "UInt", "f": "Float"}
_TYPES = {
    f"{name}{8 * n}": f"{kind}{n}"
    for kind, name in _NAMES.items()
    for n in (1, 2, 4, 8)
    if kind != "f" or n > 2
}
_APPENDED = re.compile(rb"<AppendedData[^>]*?(raw|base64)[^>]*>\s*_")


def _inflate(compressor: str, block: bytes, size: int) -> bytes:
    if compressor == "vtkZLibDataCompressor":
        return zlib.decompressobj().decompress(block, size)
    if compressor == "vtkLZMADataCompressor":
        return lzma.LZMADecompressor().decompress(block, size)
    if compressor == "vtkLZ4DataCompressor":
        import lz4.block

        try:
            return lz4.block.decompress(block, size)  # type: ignore[no-any-return]
        except lz4.block.LZ4BlockError as error:
            raise ValueError(error) from error
    raise InputError(
        f"its compressor, {compressor[:40]}, is not known. Save it with zlib or without compression."
    )


def _from_base64(text: bytes) -> bytes:
    """A header and its data may be encoded apart, with padding in between."""
    return b"".join(
        base64.b64decode(part + b"==") for part in b"".join(text.split()).split(b"=") if part
    )


class _Document:
    def __init__(self, data: bytes) -> None:
        if not ((found := _APPENDED.search(data)) and found[1] == b"raw"):
            found = _APPENDED.search(data := plain_text(data))
        self._appended, self._raw = (
            (data[found.end() :], found[1] == b"raw") if found else (b"", False)
        )
        if found and b"</AppendedData>" not in self._appended[-4096:]:
            raise damaged("it is cut short in its appended data")
        text = plain_text(data[: found.start()] + b"</VTKFile>") if found else data
        if b"<!DOCTYPE" in text:
            raise damaged("it has a DOCTYPE, which VTK files do not")
        try:
            self.root = ElementTree.fromstring(re.sub(rb"\A\s*<\?xml[^>]*>", b"", text))
        except ElementTree.ParseError as error:
            raise damaged(
                f"line {error.position[0]}: it is cut short or not XML ({error.msg.split(':')[0]})"
            ) from None
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        self._header = np.dtype(
            self._order + ("u8" if self.root.get("header_type") == "UInt64" else "u4")
        )
        self._offsets = sorted(
            _integer(own, "offset") for own in self.root.iter() if "offset" in own.attrib
        )

    def _stored(self, element: Element) -> bytes:
        if element.get("format") != "appended":
            return _from_base64(
                "".join([element.text or "", *(own.tail or "" for own in element)]).encode()
            )
        start = _integer(element, "offset")
        data = self._appended[
            start : next((offset for offset in self._offsets if offset > start), None)
        ]
        return data if self._raw else _from_base64(data.partition(b"<")[0])

    def _unpacked(self, data: bytes) -> bytes:
        width, compressor = self._header.itemsize, self.root.get("compressor")
        count = int(np.frombuffer(data, self._header, 1)[0])
        if not compressor:
            if width + count > len(data):
                raise ValueError("it is cut short")
            return data[width : width + count]
        size, last, *packed = np.frombuffer(data, self._header, count + 2, width).tolist()
        if not (count * size <= limits.MESH_BYTES and last <= limits.MESH_BYTES) or (
            count and not size
        ):
            raise ValueError("its size is beyond the limit")
        ends = (width * (count + 3) + offsets_of(np.array(packed, dtype=np.int64))).tolist()
        sizes = [size] * (count - 1) + [last or size]
        return b"".join(
            _inflate(compressor, data[ends[i] : ends[i + 1]], sizes[i]) for i in range(count)
        )

    def array(self, element: Element | None, what: str) -> Any:
        if element is None:
            raise damaged(f"it has no array of {what}")
        if element.get("format", "ascii").lower() == "ascii":
            values = parse_numbers(
                " ".join([element.text or "", *(own.tail or "" for own in element)]).encode()
            )
            if values is None:
                raise damaged(
                    f"the array of {what} holds something that is not a number, such as a decimal comma"
                )
            return values
        try:
            return np.frombuffer(
                self._unpacked(self._stored(element)), self._order + _TYPES[element.get("type", "")]
            )
        except InputError:
            raise
        except (KeyError, ValueError, OverflowError, zlib.error, lzma.LZMAError) as error:
            raise damaged(f"the array of {what} cannot be decoded ({error})") from error


def _integer(element: Element, name: str, default: str = "") -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text := element.get(name, default).strip()):
        raise damaged(f"<{element.tag}> has {name}={text[:40]!r} where a count belongs")
    return int(text)


def _named(parent: Element | None) -> dict[str, Element]:
    arrays = [] if parent is None else parent.findall("DataArray")
    return {own.get("Name", ""): own for own in arrays if own.get("type") in _TYPES}


def _piece(document: _Document, piece: Element) -> Grid:
    check_size(
        count := _integer(piece, "NumberOfPoints"), _integer(piece, "NumberOfCells", "0") // 2
    )
    points = document.array(piece.find("Points/DataArray"), "points")
    if len(points) not in (2 * count, 3 * count):
        raise damaged(f"it announces {count:,} points, but has {len(points):,} coordinates")
    with np.errstate(invalid="ignore"):
        points = points.astype(float).reshape(count, len(points) // count if count else 3)
    parts = [(np.empty(0, dtype=np.int64),) * 3]
    for key, kind in {"cells": 0, **POLYDATA}.items():
        if cells := _integer(piece, f"NumberOf{key.title()}", "0"):
            arrays = {name.lower(): own for name, own in _named(piece.find(key.title())).items()}
            wanted = ("offsets", "connectivity") if kind else ("offsets", "connectivity", "types")
            ends, nodes, *types = (
                whole(document.array(arrays.get(name), name), name) for name in wanted
            )
            ends = ends[1:] if len(ends) == cells + 1 and ends[0] == 0 else ends
            if len(ends) != cells:
                raise damaged(f"it announces {cells:,} {key}, but has {len(ends):,} offsets")
            parts.append(
                (types[0] if types else np.full(cells, kind), np.diff(ends, prepend=0), nodes)
            )
    types_of, sizes, nodes = (np.concatenate(own) for own in zip(*parts, strict=True))
    if ((nodes < 0) | (nodes >= count)).any() and sizes.min(initial=0) >= 0:
        cell = np.searchsorted(
            np.cumsum(sizes), ((nodes < 0) | (nodes >= count)).argmax(), side="right"
        )
        raise damaged(f"cell {cell} refers to a point that is not among the {count:,} of its piece")
    arrays = _named(piece.find("CellData"))
    tags = (
        document.array(arrays[name], name)
        if (name := tag_array(list(arrays)))
        else np.zeros(len(sizes))
    )
    return Grid(np.pad(points, ((0, 0), (0, 3 - points.shape[1]))), types_of, sizes, nodes, tags)


def read(data: bytes) -> RawMesh:
    document = _Document(data)
    body = next((own for own in document.root if own.tag in ("UnstructuredGrid", "PolyData")), None)
    if body is None or not body.findall("Piece"):
        kind = document.root.get("type", document.root.tag)[:40]
        raise InputError(
            f"it holds no UnstructuredGrid or PolyData (type {kind}). Save it as a single .vtu file."
        )
    pieces = [_piece(document, piece) for piece in body.findall("Piece")]
    firsts = offsets_of(np.array([len(piece.points) for piece in pieces]))
    pieces = [
        piece._replace(nodes=piece.nodes + first)
        for piece, first in zip(pieces, firsts, strict=False)
    ]
    fields = {
        name: document.array(own, name) for name, own in _named(body.find("FieldData")).items()
    }
    return raw_mesh(Grid(*(np.concatenate(parts) for parts in zip(*pieces, strict=True))), fields)


def _array(name: str, values: Any) -> str:
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    packed = zlib.compress(values.tobytes(), 1)
    header = np.array([1, values.nbytes, values.nbytes, len(packed)], "<u8").tobytes()
    return (
        f'<DataArray type="{_NAMES[values.dtype.kind]}{8 * values.itemsize}" Name={quoteattr(name)} format="binary" '
        f'NumberOfTuples="{len(values)}" NumberOfComponents="{values.size // len(values)}">'
        f"{base64.b64encode(header).decode()}{base64.b64encode(packed).decode()}</DataArray>\n"
    )


def encode(
    grid: Grid, fields: Mapping[str, Any], at_points: Mapping[str, Any], at_cells: Mapping[str, Any]
) -> bytes:
    """A .vtu file with arrays that belong to the whole, to the points and to the cells."""

    def section(tag: str, arrays: Mapping[str, Any]) -> str:
        return f"<{tag}>\n{''.join(_array(*pair) for pair in arrays.items())}</{tag}>\n"

    cells = {
        "connectivity": grid.nodes,
        "offsets": np.cumsum(grid.sizes),
        "types": grid.types.astype(np.uint8),
    }
    return (
        '<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
        f"{section('FieldData', fields) if fields else ''}"
        f'<Piece NumberOfPoints="{len(grid.points)}" NumberOfCells="{len(grid.types)}">\n'
        f"{section('Points', {'Points': grid.points})}{section('Cells', cells)}"
        f"{section('PointData', at_points)}{section('CellData', at_cells)}"
        "</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"
    ).encode()


def write(mesh: Mesh, path: Path) -> None:
    grid, fields = grid_of(mesh)
    path.write_bytes(encode(grid, fields, {}, {"boundary": grid.tags}))
