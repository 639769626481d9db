"""MATLAB files with `node` and `elem`, as mVEM, iFEM, PolyMesher and the PDE Toolbox have them."""

import io
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from nssim.mesh.formats import layouts
from nssim.mesh.formats.cell_tags import may_hold_regions, set_regions_from_arrays
from nssim.mesh.formats.common import as_integers, damage_error
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh
from nssim.support import limits
from nssim.support.arrays import Floats, Ints, offsets_of
from nssim.support.errors import InputError
from nssim.support.jit.compiled import kernel
from nssim.support.text.text_files import decode

_NODES = ("node", "nodes", "vertices", "coordinates")
_CELLS = ("elem", "elems", "element", "elements", "faces")
_SAVE = "Save it with save('mesh.mat', 'node', 'elem', '-v7')."

# The format of version 5: a header, then elements that each open with a type and a size.
_HEADER = 128
_MATRIX = 14
_COMPRESSED = 15
_LAST_TYPE = 18
_RESERVED_TYPES = (8, 10, 11)
_DEEPEST = 64
"""More levels of arrays within arrays are taken for damage."""

_QUADRATIC = {
    6: (layouts.corners_first(3, 2), layouts.opposite_corners()),
    8: (layouts.corners_first(4, 2),),
    9: (layouts.corners_first(4, 2),),
}
"""By the number of nodes, the layouts that a quadratic cell may have."""

_MID_SIDE = 0.45
"""A mid-side node is within this part of its side's length from the middle of the chord. No
polygon has all of its later vertices so near to the sides between its first."""


@kernel
def _well_nested(words: Ints) -> bool:
    """Whether every element has a known type and ends within the array that holds it."""
    ends = np.full(_DEEPEST, len(words))
    depth = 0
    at = 0
    while at < len(words):
        while at == ends[depth]:
            depth -= 1
        # An element of up to four bytes has its size beside its type.
        small_size = words[at] >> 16
        kind = words[at] & 0xFFFF
        size = 0 if small_size or at + 1 == len(words) else (words[at + 1] + 7) // 8 * 2
        if not 0 < kind <= _LAST_TYPE or kind in _RESERVED_TYPES or kind == _COMPRESSED:
            return False
        if small_size > 4 or at + 2 + size > ends[depth] or depth == _DEEPEST - 1:
            return False
        if kind == _MATRIX and size:
            depth += 1
            ends[depth] = at + 2 + size
            size = 0
        at += 2 + size
    return True


def _checked_and_inflated(data: bytes) -> bytes:
    """Uncompress a file of version 5 and check its elements: SciPy crashes on a damaged type."""
    order = {b"IM": "<", b"MI": ">"}.get(data[_HEADER - 2 : _HEADER])
    if order is None or not all(data[:4]):
        return data
    parts = [data[:_HEADER]]
    at = _HEADER
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        part = data[at : at + 8 + size]
        at += 8 + size
        if kind == _COMPRESSED:
            inflater = zlib.decompressobj()
            part = inflater.decompress(part[8:], limits.MESH_BYTES)
            if not inflater.eof:
                raise ValueError("a compressed variable has no end")
        parts.append(part + bytes(-len(part) % 8))
        if not _well_nested(np.frombuffer(parts[-1], f"{order}u4").astype(np.int64)):
            raise ValueError("the parts of a variable do not fit together")
    return b"".join(parts)


def _variables(data: bytes) -> dict[str, Any]:
    """Variables by lower-case name, and the fields of structs whose names are still free."""
    if data.startswith(b"MATLAB 7.3"):
        raise InputError(f"MATLAB v7.3 files are not read. {_SAVE}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            stored = scipy.io.loadmat(io.BytesIO(_checked_and_inflated(data)))
    except Exception as error:  # SciPy reports damage with a dozen kinds of exception.
        raise InputError(
            f"it is cut short, damaged or not a MATLAB file ({str(error)[:200]}). {_SAVE}"
        ) from error
    found = {name.lower(): value for name, value in stored.items() if isinstance(value, np.ndarray)}
    for value in list(found.values()):
        for name in (value.dtype.names or ()) if value.size == 1 else ():
            if isinstance(member := value[name].item(), np.ndarray):
                found.setdefault(name.lower(), member)
    return found


def _cell_array(cells: Any, what: str) -> tuple[Ints, Ints]:
    rows = cells.ravel(order="F")
    try:
        values = np.concatenate([np.empty(0), *rows], axis=None, dtype=float)
        sizes = np.fromiter(map(np.size, rows), np.int64, len(rows))
    except (TypeError, ValueError) as error:
        raise damage_error(f"each entry of '{what}' must be a list of node numbers") from error
    return offsets_of(sizes), as_integers(values, f"'{what}'")


def _matrix(table: Any, what: str) -> tuple[Ints, Ints]:
    """Offsets and nodes from a matrix with a cell in each row, padded with NaN or numbers <= 0."""
    if table.ndim != 2 or table.dtype.kind not in "iuf":
        raise damage_error(f"'{what}' must be a cell array or a matrix of node numbers")
    present = table > 0
    if (gap := (present[:, 1:] & ~present[:, :-1]).any(axis=1)).any():
        raise InputError(
            f"row {gap.argmax() + 1} of '{what}' holds a node number below 1. Count nodes from 1."
        )
    return offsets_of(present.sum(axis=1)), as_integers(table[present], f"'{what}'")


def _strings(cells: Any) -> list[str]:
    return [
        decode("".join(map(str, np.ravel(entry))).encode(errors="replace"))
        for entry in cells.ravel()
    ]


def _labels(variables: dict[str, Any]) -> dict[str, Ints]:
    if "boundary_names" not in variables or "boundary_edges" not in variables:
        return {}
    names = _strings(variables["boundary_names"])
    edges = variables["boundary_edges"].ravel()
    if len(names) != len(edges) or any(np.shape(pairs)[1:] != (2,) for pairs in edges):
        raise damage_error(
            "'boundary_edges' must hold an n-by-2 matrix for each of 'boundary_names'"
        )
    return {
        name: as_integers(np.asarray(pairs), "'boundary_edges'") - 1
        for name, pairs in zip(names, edges, strict=True)
    }


def _set_regions(raw: RawMesh, variables: dict[str, Any]) -> None:
    """Set the regions that nssim wrote, or else those of a vector with a tag for each cell."""
    count = len(raw.offsets) - 1
    if "region_names" not in variables or "region_cells" not in variables:
        vectors = {
            name: values.ravel()
            for name, values in variables.items()
            if values.dtype.kind in "iuf" and values.size == count and count in values.shape
            if may_hold_regions(name)
        }
        set_regions_from_arrays(raw, vectors, {})
        return
    names = _strings(variables["region_names"])
    offsets, cells = _cell_array(variables["region_cells"], "region_cells")
    if len(offsets) != len(names) + 1 or ((cells < 1) | (cells > count)).any():
        raise damage_error(
            "'region_cells' must hold a list of cell numbers for each of 'region_names'"
        )
    raw.regions = dict(zip(names, np.split(cells - 1, offsets[1:-1]), strict=False))
    tags = _strings(variables.get("region_tags", np.empty(0)))
    raw.region_aliases = {tag: name for tag, name in zip(tags, names, strict=False) if tag}


def _are_mid_side(points: Floats, sides: Ints) -> bool:
    """Whether the second of each of (n, 3) nodes lies about midway between the others."""
    start, middle, end = points[sides.T].astype(float)
    with np.errstate(all="ignore"):
        misses = np.linalg.norm(middle - (start + end) / 2, axis=1)
        return bool((misses < _MID_SIDE * np.linalg.norm(end - start, axis=1)).all())


def _find_quadratic_cells(raw: RawMesh) -> None:
    """Treat the cells as quadratic if their later nodes lie midway along their sides.

    Nothing else tells them from polygons with as many vertices.
    """
    sizes = np.unique(np.diff(raw.offsets)).tolist()
    in_range = (raw.vertices >= 0) & (raw.vertices < len(raw.points))
    if len(sizes) != 1 or not in_range.all():
        return
    for layout in _QUADRATIC.get(sizes[0], ()):
        sides = layouts.side_nodes(raw.vertices, raw.offsets[:-1], layout)
        if _are_mid_side(raw.points, sides):
            raw.offsets = len(layout) * np.arange(len(raw.offsets))
            raw.vertices = sides[:, 0]
            raw.side_nodes.append(sides)
            return


def read(data: bytes) -> RawMesh:
    variables = _variables(data)
    node = next((name for name in _NODES if name in variables), None)
    elem = next((name for name in _CELLS if name in variables), None)
    if node is None or elem is None:
        held = ", ".join(variables)[:200] or "none"
        raise InputError(f"it needs the variables 'node' and 'elem', and has: {held}. {_SAVE}")
    points = variables[node]
    cells = variables[elem]
    if points.ndim != 2 or points.dtype.kind not in "iuf":
        raise damage_error(f"'{node}' must be a matrix of real coordinates, one node a row")
    if len(points) == 2 or (len(points) == 3 and points.shape[1] > 3):
        points = points.T
        cells = cells.T
    offsets, vertices = (_cell_array if cells.dtype == object else _matrix)(cells, elem)
    tags = _strings(variables.get("boundary_tags", np.empty(0)))
    names = _strings(variables.get("boundary_names", np.empty(0)))
    aliases = {tag: name for tag, name in zip(tags, names, strict=False) if tag}
    raw = RawMesh(points, offsets, vertices - 1, _labels(variables), aliases)
    _find_quadratic_cells(raw)
    _set_regions(raw, variables)
    return raw


def _column(entries: list[Any]) -> Any:
    return np.fromiter(entries, dtype=object, count=len(entries))[:, None]


def write(mesh: Mesh, path: Path) -> None:
    variables = {
        "node": mesh.points,
        "elem": _column(np.split(mesh.vertices + 1.0, mesh.offsets[1:-1])),
    }
    if mesh.labels:
        tags = {name: tag for tag, name in mesh.aliases.items()}
        variables["boundary_names"] = _column(list(mesh.labels))
        variables["boundary_edges"] = _column([pairs + 1.0 for pairs in mesh.labels.values()])
        variables["boundary_tags"] = _column([tags.get(name, "") for name in mesh.labels])
    if mesh.regions:
        tags = {name: tag for tag, name in mesh.region_aliases.items()}
        variables["region_names"] = _column(list(mesh.regions))
        variables["region_cells"] = _column([cells + 1.0 for cells in mesh.regions.values()])
        variables["region_tags"] = _column([tags.get(name, "") for name in mesh.regions])
    with path.open("wb") as file:
        scipy.io.savemat(file, variables, do_compression=True)
