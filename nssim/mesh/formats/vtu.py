"""VTK's XML files of unstructured grids (.vtu) and polygonal data (.vtp), in every encoding."""

import base64
import lzma
import re
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element
from xml.sax.saxutils import quoteattr

import numpy as np

from nssim.mesh.formats.cell_tags import may_hold_regions
from nssim.mesh.formats.common import as_integers, damage_error, is_whole
from nssim.mesh.formats.scanner import parse_numbers, parse_xml, plain_text
from nssim.mesh.formats.vtk_cells import GHOSTS, POLYDATA, Grid, grid_of, is_line, raw_mesh
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh, check_size
from nssim.support import limits
from nssim.support.arrays import Floats, Ints, offsets_of
from nssim.support.errors import InputError

_NAMES = {"i": "Int", "u": "UInt", "f": "Float"}
_TYPES = {
    f"{name}{8 * n}": f"{kind}{n}"
    for kind, name in _NAMES.items()
    for n in (1, 2, 4, 8)
    if kind != "f" or n > 2
}
_APPENDED = re.compile(rb"<AppendedData[^>]*?(raw|base64)[^>]*>\s*_")
_TAIL = 4096
"""The bytes at the end of a whole file within which its appended data are closed."""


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
        f"its compressor, {compressor[:40]}, is not known. "
        "Save it with zlib or without compression."
    )


def _from_base64(text: bytes) -> bytes:
    """A header and its data may be encoded apart, with padding in between."""
    return b"".join(
        base64.b64decode(part + b"==") for part in b"".join(text.split()).split(b"=") if part
    )


def _text(element: Element) -> bytes:
    """The text of an array, which may go on after child elements that describe it."""
    return " ".join([element.text or "", *(child.tail or "" for child in element)]).encode()


class _VtkFile:
    """The XML of a file, and the binary data that may follow it."""

    def __init__(self, data: bytes) -> None:
        found = _APPENDED.search(data)
        self._is_raw = bool(found and found[1] == b"raw")
        if not self._is_raw:
            data = plain_text(data)
            found = _APPENDED.search(data)
        self._appended = data[found.end() :] if found else b""
        if found and b"</AppendedData>" not in self._appended[-_TAIL:]:
            raise damage_error("it is cut short in its appended data")
        text = plain_text(data[: found.start()] + b"</VTKFile>") if found else data
        if b"<!DOCTYPE" in text:
            raise damage_error("it has a DOCTYPE, which VTK files do not")
        self.root = parse_xml(text)
        self._order = ">" if self.root.get("byte_order") == "BigEndian" else "<"
        header_type = "u8" if self.root.get("header_type") == "UInt64" else "u4"
        self._header = np.dtype(self._order + header_type)
        self._offsets = sorted(
            _integer(array, "offset") for array in self.root.iter() if "offset" in array.attrib
        )

    def _stored(self, element: Element) -> bytes:
        if element.get("format") != "appended":
            return _from_base64(_text(element))
        start = _integer(element, "offset")
        end = next((offset for offset in self._offsets if offset > start), None)
        data = self._appended[start:end]
        return data if self._is_raw else _from_base64(data.partition(b"<")[0])

    def _unpacked(self, data: bytes) -> bytes:
        """The bytes of an array, without its header and uncompressed.

        The header counts the bytes or, with a compressor, the blocks, and then gives their sizes.
        """
        width = self._header.itemsize
        compressor = self.root.get("compressor")
        count = int(np.frombuffer(data, self._header, 1)[0])
        if not compressor:
            if width + count > len(data):
                raise ValueError("it is cut short")
            return data[width : width + count]
        size, last, *packed = np.frombuffer(data, self._header, count + 2, width).tolist()
        if max(count * size, last) > limits.MESH_BYTES or (count and not size):
            raise ValueError("its size is beyond the limit")
        ends = (width * (count + 3) + offsets_of(np.array(packed, dtype=np.int64))).tolist()
        sizes = [size] * (count - 1) + [last or size]
        return b"".join(
            _inflate(compressor, data[ends[i] : ends[i + 1]], sizes[i]) for i in range(count)
        )

    def array(self, element: Element | None, what: str) -> Any:
        if element is None:
            raise damage_error(f"it has no array of {what}")
        if element.get("format", "ascii").lower() == "ascii":
            values = parse_numbers(_text(element))
            if values is None:
                raise damage_error(
                    f"the array of {what} holds something that is not a number, "
                    "such as a decimal comma"
                )
            return values
        try:
            return np.frombuffer(
                self._unpacked(self._stored(element)), self._order + _TYPES[element.get("type", "")]
            )
        except InputError:
            raise
        except (KeyError, ValueError, OverflowError, zlib.error, lzma.LZMAError) as error:
            raise damage_error(f"the array of {what} cannot be decoded ({error})") from error


def _integer(element: Element, name: str, default: str = "") -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text := element.get(name, default).strip()):
        raise damage_error(f"<{element.tag}> has {name}={text[:40]!r} where a count belongs")
    return int(text)


def _arrays_by_name(parent: Element | None) -> dict[str, Element]:
    arrays = [] if parent is None else parent.findall("DataArray")
    return {array.get("Name", ""): array for array in arrays if array.get("type") in _TYPES}


class _Piece(NamedTuple):
    """A `Piece` of a file: its grid, its cell arrays and the ghost flags of its points."""

    grid: Grid
    at_cells: dict[str, Any]
    point_ghosts: Any


def _points(document: _VtkFile, piece: Element) -> Floats:
    """(nodes, 3) the points of a piece."""
    count = _integer(piece, "NumberOfPoints")
    check_size(count, _integer(piece, "NumberOfCells", "0") // 2)
    values = document.array(piece.find("Points/DataArray"), "points")
    if len(values) not in (2 * count, 3 * count):
        raise damage_error(f"it announces {count:,} points, but has {len(values):,} coordinates")
    width = len(values) // count if count else 3
    with np.errstate(invalid="ignore"):
        return np.pad(values.astype(float).reshape(count, width), ((0, 0), (0, 3 - width)))


def _cell_list(document: _VtkFile, piece: Element, key: str) -> tuple[Ints, Ints, Ints]:
    """The types, sizes and nodes of the cells of an unstructured grid, or a list of a PolyData."""
    count = _integer(piece, f"NumberOf{key.title()}", "0")
    arrays = {
        name.lower(): array for name, array in _arrays_by_name(piece.find(key.title())).items()
    }

    def integers(name: str) -> Ints:
        if not count:
            return np.empty(0, dtype=np.int64)
        return as_integers(document.array(arrays.get(name), name), name)

    ends = integers("offsets")
    if len(ends) == count + 1 and ends[0] == 0:
        ends = ends[1:]
    if len(ends) != count:
        raise damage_error(f"it announces {count:,} {key}, but has {len(ends):,} offsets")
    types = np.full(count, POLYDATA[key]) if key in POLYDATA else integers("types")
    return types, np.diff(ends, prepend=0), integers("connectivity")


def _grid(document: _VtkFile, piece: Element) -> Grid:
    points = _points(document, piece)
    lists = [_cell_list(document, piece, key) for key in ("cells", *POLYDATA)]
    types, sizes, nodes = (np.concatenate(parts) for parts in zip(*lists, strict=True))
    missing = (nodes < 0) | (nodes >= len(points))
    if missing.any() and sizes.min(initial=0) >= 0:
        cell = np.searchsorted(np.cumsum(sizes), missing.argmax(), side="right")
        raise damage_error(
            f"cell {cell} refers to a point that is not among the {len(points):,} of its piece"
        )
    return Grid(points, types, sizes, nodes)


def _piece(document: _VtkFile, piece: Element) -> _Piece:
    """Read a piece. Without lines to tag, only arrays of ghosts or possible regions are read."""
    grid = _grid(document, piece)
    has_lines = is_line(grid.types).any()
    at_cells = {}
    for name, array in _arrays_by_name(piece.find("CellData")).items():
        holds_integers = "Int" in array.get("type", "")
        if has_lines or holds_integers or name == GHOSTS or may_hold_regions(name):
            values = document.array(array, name)
            is_from_text = holds_integers and values.dtype.kind == "f" and is_whole(values).all()
            at_cells[name] = values.astype(np.int64) if is_from_text else values
    ghosts = _arrays_by_name(piece.find("PointData")).get(GHOSTS)
    if ghosts is None:
        return _Piece(grid, at_cells, np.zeros(len(grid.points)))
    return _Piece(grid, at_cells, document.array(ghosts, GHOSTS))


def _joined(pieces: list[_Piece]) -> _Piece:
    firsts = offsets_of(np.array([len(piece.grid.points) for piece in pieces]))
    grids = [
        piece.grid._replace(nodes=piece.grid.nodes + first)
        for piece, first in zip(pieces, firsts, strict=False)
    ]
    at_cells = {
        name: np.concatenate(
            [piece.at_cells.get(name, np.zeros_like(piece.grid.types)) for piece in pieces]
        )
        for name in dict.fromkeys(name for piece in pieces for name in piece.at_cells)
    }
    grid = Grid(*(np.concatenate(parts) for parts in zip(*grids, strict=True)))
    return _Piece(grid, at_cells, np.concatenate([piece.point_ghosts for piece in pieces]))


def read(data: bytes) -> RawMesh:
    document = _VtkFile(data)
    bodies = [child for child in document.root if child.tag in ("UnstructuredGrid", "PolyData")]
    if not bodies or not bodies[0].findall("Piece"):
        kind = document.root.get("type", document.root.tag)[:40]
        raise InputError(
            f"it holds no UnstructuredGrid or PolyData (type {kind}). "
            "Save it as a single .vtu file."
        )
    joined = _joined([_piece(document, piece) for piece in bodies[0].findall("Piece")])
    fields = {
        name: document.array(array, name)
        for name, array in _arrays_by_name(bodies[0].find("FieldData")).items()
    }
    return raw_mesh(joined.grid, fields, joined.at_cells, joined.point_ghosts)


def _encode_array(name: str, values: Any) -> str:
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("<"))
    packed = zlib.compress(values.tobytes(), 1)
    header = np.array([1, values.nbytes, values.nbytes, len(packed)], "<u8").tobytes()
    return (
        f'<DataArray type="{_NAMES[values.dtype.kind]}{8 * values.itemsize}" '
        f'Name={quoteattr(name)} format="binary" '
        f'NumberOfTuples="{len(values)}" NumberOfComponents="{values.size // len(values)}">'
        f"{base64.b64encode(header).decode()}{base64.b64encode(packed).decode()}</DataArray>\n"
    )


def encode(
    grid: Grid, fields: Mapping[str, Any], at_points: Mapping[str, Any], at_cells: Mapping[str, Any]
) -> bytes:
    """A .vtu file with arrays that belong to the whole, to the points and to the cells."""

    def section(tag: str, arrays: Mapping[str, Any]) -> str:
        return f"<{tag}>\n{''.join(_encode_array(*pair) for pair in arrays.items())}</{tag}>\n"

    cells = {
        "connectivity": grid.nodes,
        "offsets": np.cumsum(grid.sizes),
        "types": grid.types.astype(np.uint8),
    }
    return (
        '<?xml version="1.0"?>\n'
        '<VTKFile type="UnstructuredGrid" version="1.0" byte_order="LittleEndian" '
        'header_type="UInt64" compressor="vtkZLibDataCompressor">\n<UnstructuredGrid>\n'
        f"{section('FieldData', fields) if fields else ''}"
        f'<Piece NumberOfPoints="{len(grid.points)}" NumberOfCells="{len(grid.types)}">\n'
        f"{section('Points', {'Points': grid.points})}{section('Cells', cells)}"
        f"{section('PointData', at_points)}{section('CellData', at_cells)}"
        "</Piece>\n</UnstructuredGrid>\n</VTKFile>\n"
    ).encode()


def write(mesh: Mesh, path: Path) -> None:
    grid, at_cells, fields = grid_of(mesh)
    path.write_bytes(encode(grid, fields, {}, at_cells))
