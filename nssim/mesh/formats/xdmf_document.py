"""The grids of an XDMF file, whose arrays stand in the XML, in HDF5 files or in binary files."""

import math
import re
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from nssim.mesh.formats import vtk_cells as vtk
from nssim.mesh.formats.common import as_integers, damage_error, file_bytes, three_d_error
from nssim.mesh.formats.scanner import parse_numbers
from nssim.mesh.formats.ugrid import LIBRARY_ERRORS
from nssim.mesh.formats.xinclude import ExpandedXml
from nssim.mesh.raw import check_size
from nssim.support import limits
from nssim.support.arrays import Floats, Ints, ranges
from nssim.support.errors import InputError, naming_file_in_errors
from nssim.support.system.netcdf_lock import netcdf_lock

_TYPES = {
    "polyvertex": (vtk.POLYVERTEX, 1),
    "polyline": (vtk.POLYLINE, 2),
    "polygon": (vtk.POLYGON, 0),
    "triangle": (vtk.TRIANGLE, 3),
    "quadrilateral": (vtk.QUAD, 4),
}
"""VTK's type, and the number of nodes unless the file gives another."""

_HIGHER_ORDER = {
    "edge": vtk.LAGRANGE_CURVE,
    "tri": vtk.LAGRANGE_TRIANGLE,
    "quad": vtk.LAGRANGE_QUAD,
}
_MIXED = {
    1: (vtk.POLYVERTEX, 0),
    2: (vtk.POLYLINE, 0),
    3: (vtk.POLYGON, 0),
    4: (vtk.TRIANGLE, 3),
    5: (vtk.QUAD, 4),
    34: (vtk.QUADRATIC_EDGE, 3),
    35: (vtk.BIQUADRATIC_QUAD, 9),
    36: (vtk.QUADRATIC_TRIANGLE, 6),
    37: (vtk.QUADRATIC_QUAD, 8),
}
"""By the code that opens a cell: VTK's type, and the number of nodes, or 0 if that comes next."""

_MIXED_SOLIDS = {6, 7, 8, 9, 16, *range(38, 42), *range(48, 73)}
_WIDEST_ROW = 16
"""No array of a mesh within the limits has more numbers than this for each node."""

_KINDS = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
_BYTE_ORDERS = {"big": ">", "little": "<"}


def _setting(element: Element, *names: str) -> str:
    """The first of these attributes that the element has, in lower case."""
    return next((element.attrib[name] for name in names if name in element.attrib), "").lower()


def _counts(element: Element, name: str) -> list[int]:
    words = element.get(name, "").split()
    if not all(re.fullmatch(r"[0-9]{1,18}", word) for word in words):
        raise damage_error(f"<{element.tag}> has {name}={element.attrib[name][:40]!r}, not counts")
    return [int(word) for word in words]


def topology_type(grid: Element) -> str:
    topology = grid.find("Topology")
    return "" if topology is None else _setting(topology, "TopologyType", "Type")


def _step_tag(element: Element) -> str | None:
    """The tag of the steps, if the element is a series in time."""
    return "Grid" if _setting(element, "CollectionType") == "temporal" else None


def _mixed_cells(values: Ints) -> tuple[Ints, Ints, Ints]:
    """VTK's types, the sizes and the nodes of the cells of a mixed topology."""
    numbers = values.tolist()
    cells: list[tuple[int, int, int]] = []
    at = 0
    while at < len(numbers):
        code = numbers[at]
        if code in _MIXED_SOLIDS:
            raise three_d_error(f"cell {len(cells)} is a volume")
        if code not in _MIXED:
            raise damage_error(f"cell {len(cells)} has the unknown type {code}")
        kind, size = _MIXED[code]
        at += 1
        if not size and at < len(numbers):
            size = numbers[at]
            at += 1
        if not 0 < size <= len(numbers) - at:
            raise damage_error(f"the topology is cut short in cell {len(cells)}")
        cells.append((kind, size, at))
        at += size
    types, sizes, starts = np.array(cells, dtype=np.int64).reshape(-1, 3).T
    return types, sizes, values[ranges(starts, sizes)]


def _uniform_type(name: str) -> tuple[int, int]:
    """VTK's type, and the usual number of nodes."""
    if name in _TYPES:
        return _TYPES[name]
    if name in ("quad_8", "quadrilateral_8"):
        return vtk.QUADRATIC_QUAD, 8
    if found := re.fullmatch(r"(edge|tri|quad)[a-z]*_([0-9]{1,3})", name):
        return _HIGHER_ORDER[found[1]], int(found[2])
    if name.startswith(("tet", "hex", "wedge", "pyramid", "polyhedron", "3d")):
        raise three_d_error(f"its topology is of type {name[:40]}")
    raise InputError(f"the topology {name[:40]!r} is not read. Save it as an unstructured grid.")


class XdmfDocument:
    """An XDMF file, with access to the points, cells and arrays of its grids.

    Attributes:
        grids: those that have a topology, and first those that do not include it from another.
            Of a series in time, only the first.
        files: the other files that have been read for it.
        failed_includes: the includes that could not be followed.
    """

    def __init__(self, path: Path) -> None:
        self._folder = path.parent
        self._xml = ExpandedXml(path, only_first=_step_tag)
        grids = [grid for grid in self._xml.root.iter("Grid") if topology_type(grid)]
        self.grids = sorted(grids, key=lambda grid: grid.find("Topology") in self._xml.included)
        self.files = self._xml.files
        self.failed_includes = self._xml.failed_includes

    def _target(self, element: Element) -> Element | None:
        """The element itself, or the one that it refers to."""
        reference = element.get("Reference")
        if reference is None:
            return element
        path = (element.text or "") if reference == "XML" else reference
        try:
            return self._xml.find("." + path.strip().removeprefix("/Xdmf"), element)
        except (SyntaxError, LookupError, TypeError):
            return None

    def _data_file(self, name: str, item: Element) -> Path:
        """The data file that `item` names, from the folder of this file or of that which holds it.

        A file that was moved along with this one is found by its last name.
        """
        folders = (self._folder, self._xml.source(item).parent)
        for candidate in (name, re.split(r"[/\\]", name)[-1]):
            paths = [folder / candidate for folder in folders if (folder / candidate).is_file()]
            if paths:
                break
        else:
            raise InputError(f"its data file {name[:200]} is missing. Put it beside this one.")
        if not paths[0].samefile(paths[-1]):
            raise InputError(
                f"its data file {name[:200]} may be {paths[0]} or {paths[-1]}. Rename the other."
            )
        if paths[0] not in self.files:
            self.files.append(paths[0])
        return paths[0]

    def _from_hdf5(self, item: Element, text: str) -> Any:
        import netCDF4  # It reads plain HDF5 too.

        name, _, inside = text.rpartition(":")
        path = self._data_file(name.strip() or text, item)
        try:
            with netcdf_lock(), netCDF4.Dataset(path.absolute()) as dataset:
                variable = dataset[inside.strip().lstrip("/")]
                check_size(nodes=variable.size // _WIDEST_ROW)
                variable.set_auto_maskandscale(False)
                return np.asarray(variable[...])
        except InputError:
            raise
        except LIBRARY_ERRORS as error:
            reason = getattr(error, "strerror", None) or error
            raise damage_error(f"{text[:200]} cannot be read ({reason})") from error

    def _from_binary(self, item: Element, name: str, count: int) -> Any:
        number_type = _setting(item, "NumberType", "DataType") or "float"
        width = 1 if number_type.endswith("char") else (_counts(item, "Precision") or [4])[0]
        order = _BYTE_ORDERS.get(_setting(item, "Endian"), "=")
        path = self._data_file(name, item)
        with naming_file_in_errors(path.name):
            data = file_bytes(path)
        start = sum(_counts(item, "Seek"))
        try:
            return np.frombuffer(data, f"{order}{_KINDS[number_type]}{width}", count, start)
        except (KeyError, TypeError, ValueError) as error:
            raise damage_error(
                f"{path.name} does not hold the {count:,} numbers announced"
            ) from error

    def _array(self, item: Element | None, what: str) -> Any:
        item = None if item is None else self._target(item)
        if item is None:
            raise damage_error(f"it has no DataItem for {what}")
        if _setting(item, "ItemType") not in ("", "uniform"):
            raise InputError(f"the DataItem of {what} is computed. Save it as a plain array.")
        shape = _counts(item, "Dimensions")
        count = math.prod(shape)
        if count > limits.MESH_BYTES:
            raise damage_error(f"the size of {what} is beyond the limit")
        text = (item.text or "").strip()
        storage = _setting(item, "Format") or "xml"
        if storage == "hdf":
            values = self._from_hdf5(item, text)
        elif storage == "binary":
            values = self._from_binary(item, text, count)
        else:
            values = parse_numbers(text.encode())
        if values is None or values.dtype.kind not in "iuf":
            raise damage_error(f"the array of {what} holds something that is not a number")
        if not shape:
            return values
        if values.size != count:
            raise damage_error(f"the array of {what} has {values.size:,} numbers, not {count:,}")
        return values.reshape(shape)

    def points(self, grid: Element) -> Floats | None:
        """(nodes, 3) the points of a grid, or None if it takes them from another."""
        geometry = grid.find("Geometry")
        geometry = None if geometry is None else self._target(geometry)
        if geometry is None:
            return None
        kind = _setting(geometry, "GeometryType", "Type") or "xyz"
        arrays = [self._array(item, "points").ravel() for item in geometry.findall("DataItem")]
        if kind in ("xy", "xyz") and len(arrays) == 1 and not len(arrays[0]) % len(kind):
            points = arrays[0].reshape(-1, len(kind))
        elif kind in ("x_y", "x_y_z") and len(arrays) > 1 and len(set(map(len, arrays))) == 1:
            points = np.column_stack(arrays[:3])
        else:
            raise damage_error(
                f"its points do not fit the geometry {kind[:40]!r}, or that is not read"
            )
        with np.errstate(invalid="ignore"):
            return np.pad(points.astype(float), ((0, 0), (0, 3 - points.shape[1])))

    def cells(self, grid: Element) -> tuple[Ints, Ints, Ints]:
        """VTK's types, the sizes and the nodes."""
        topology = grid.find("Topology")
        assert topology is not None
        name = topology_type(grid)
        kind, size = (0, 0) if name == "mixed" else _uniform_type(name)
        table = as_integers(self._array(topology.find("DataItem"), "cells"), "the topology")
        first = sum(_counts(topology, "BaseOffset"))
        if name == "mixed":
            types, sizes, nodes = _mixed_cells(table.ravel())
            return types, sizes, nodes - first
        if table.ndim == 2 and table.shape[1] > 1:
            size = table.shape[1]
        else:
            size = sum(_counts(topology, "NodesPerElement")) or size
        if not size or table.size % size:
            raise damage_error(
                f"the topology's {table.size:,} numbers do not make cells of type {name}"
            )
        count = table.size // size
        return np.full(count, kind), np.full(count, size), table.ravel() - first

    def integer_names(self, grid: Element) -> set[str]:
        """The names of the arrays that are declared as integers, which text values do not show."""
        return {
            array.get("Name", "")
            for array in grid.findall("Attribute")
            for item in array.findall("DataItem")[:1]
            if _KINDS.get(_setting(item, "NumberType", "DataType"), "f") != "f"
        }

    def at_cells(self, grid: Element) -> dict[str, Any]:
        """The scalar arrays on the cells, by name."""
        return {
            array.get("Name", ""): self._array(array.find("DataItem"), "cell data").ravel()
            for array in grid.findall("Attribute")
            if _setting(array, "Center") in ("cell", "edge", "face")
            and _setting(array, "AttributeType", "Type") in ("", "scalar")
        }
