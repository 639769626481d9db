"""The files of Triangle: .node and .ele, with the markers of a .poly or .edge file beside them."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from nssim.mesh.formats import layouts
from nssim.mesh.formats.cell_tags import set_nonzero_regions
from nssim.mesh.formats.common import file_bytes, group_by_tag, is_whole, three_d_error
from nssim.mesh.formats.scanner import NumberLines, Scanner, plain_text
from nssim.mesh.raw import RawMesh, check_size
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError, naming_file_in_errors

_SUFFIXES = (".node", ".ele", ".poly", ".edge")

_DEFAULT_MARKER = 1
"""The marker that Triangle gives to whatever lies on the boundary and has no other."""


class _Vertices(NamedTuple):
    """The vertices of a .node or .poly file.

    `first` is the number of the first one, 0 or 1, from which the other files count too.
    """

    points: Floats
    first: int
    markers: Ints


def _files(path: Path) -> dict[str, Path]:
    """The files of the mesh that exist, by suffix."""
    found = {}
    for suffix in _SUFFIXES:
        for spelling in (suffix.upper(), suffix):
            if path.with_suffix(spelling).is_file():
                found[suffix] = path.with_suffix(spelling)
    return found | {path.suffix.lower(): path}


def companions(path: Path) -> list[Path]:
    return [other for other in _files(path).values() if other != path]


def _open(path: Path) -> Scanner:
    return Scanner(plain_text(file_bytes(path), "#"))


def _header(scanner: Scanner, what: str, defaults: list[int]) -> list[int]:
    """A count, and the settings that may follow it on its line."""
    words = scanner.line().split() or [""]
    given = [scanner.count(what, word) for word in words[: 1 + len(defaults)]]
    return given + defaults[len(given) - 1 :]


def _require_end(scanner: Scanner, what: str) -> None:
    if scanner.word():
        raise scanner.error(f"the file holds more {what} than its first line counts")


def _vertices(scanner: Scanner) -> _Vertices:
    count, dimension, attributes, marked = _header(scanner, "the vertices", [2, 0, 0])
    if dimension == 3:
        raise three_d_error("its vertices have three coordinates")
    check_size(nodes=count)
    rows = scanner.rows(count, "the vertices")
    numbers = rows.integers(0)
    first = int(numbers[0]) if count else 0
    rows.refuse(numbers != first + np.arange(count), "the vertices are not numbered in order")
    has_markers = marked and (rows.sizes > 3 + attributes).all()
    markers = rows.integers(3 + attributes) if has_markers else numbers[:0]
    return _Vertices(rows.table(3)[:, 1:], first, markers)


def _triangles(scanner: Scanner) -> tuple[NumberLines, int, int]:
    """The triangles' rows, and the numbers of nodes and of attributes that each has."""
    count, size, attributes = _header(scanner, "the triangles", [3, 0])
    if size not in (3, 6):
        raise scanner.error(f"a triangle has 3 or 6 nodes, not {size}")
    check_size(cells=count)
    rows = scanner.rows(count, "the triangles")
    _require_end(scanner, "triangles")
    return rows, size, attributes


def _marked_edges(scanner: Scanner) -> Ints:
    """(n, 3) two vertices and a marker other than 0, from a list of edges or segments."""
    count, marked = _header(scanner, "the edges", [0])
    rows = scanner.rows(count, "the edges")
    if not marked:
        return np.empty((0, 3), dtype=np.int64)
    table = rows.integers(1, 3).reshape(-1, 3)
    return table[table[:, 2] != 0]


def _markers(files: dict[str, Path], vertices: _Vertices) -> tuple[Floats, Ints]:
    """The points, and (n, 3) marked edges between them, counted from zero."""
    points = vertices.points
    edges = np.empty((0, 3), dtype=np.int64)
    is_input = False
    if ".poly" in files:
        with naming_file_in_errors(files[".poly"].name):
            scanner = _open(files[".poly"])
            outline = _vertices(scanner)
            edges = _marked_edges(scanner)
        # A .poly that Triangle wrote has no vertices. Its input has, and maybe longer segments.
        is_input = len(outline.points) > 0 and not np.array_equal(outline.points, points)
        edges[:, :2] -= outline.first - len(points) if is_input else vertices.first
        points = np.concatenate([points, outline.points]) if is_input else points
    if ".edge" in files and (is_input or not len(edges)):
        with naming_file_in_errors(files[".edge"].name):
            listed = _marked_edges(_open(files[".edge"]))
        if len(listed):
            listed[:, :2] -= vertices.first
            return vertices.points, listed
    return points, edges


def read_files(path: Path) -> RawMesh:
    files = _files(path)
    if ".ele" not in files:
        raise InputError(
            f"there is no {path.with_suffix('.ele').name} beside it. Run Triangle, and give the "
            f"file that it writes, such as {path.stem}.1.ele."
        )
    node_file = files.get(".node") or files.get(".poly")
    if node_file is None:
        raise InputError(f"there is no {path.with_suffix('.node').name} beside it. Put it there.")
    with naming_file_in_errors(node_file.name):
        scanner = _open(node_file)
        vertices = _vertices(scanner)
        if not len(vertices.points):
            raise InputError(f"it has no vertices. Put them in {path.with_suffix('.node').name}.")
        if ".node" in files:
            _require_end(scanner, "vertices")
    with naming_file_in_errors(files[".ele"].name):
        rows, size, attributes = _triangles(_open(files[".ele"]))
        numbers = rows.integers(0)
        nodes = rows.integers(1, size).reshape(-1, size) - vertices.first
    points, edges = _markers(files, vertices)
    raw = RawMesh(
        points=points,
        offsets=3 * np.arange(len(nodes) + 1),
        vertices=nodes[:, :3].ravel(),
        labels=group_by_tag(edges[:, :2], edges[:, 2], {})[0],
        numbers=numbers,
        noun="triangle",
        named=bool((edges[:, 2] != _DEFAULT_MARKER).any()),
    )
    if attributes and len(nodes) and (rows.sizes > size + attributes).all():
        regional = rows.values[rows.starts + size + attributes]  # Triangle's -A adds it last.
        if is_whole(regional).all():
            set_nonzero_regions(raw, regional)
    if size == 6:
        raw.side_nodes.append(nodes[:, layouts.opposite_corners()].reshape(-1, 3))
    if not len(edges) and not np.isin(vertices.markers, [0, _DEFAULT_MARKER]).all():
        raw.notes.warn(
            "The markers of vertices name no boundaries. Those of edges do: put the .poly or "
            ".edge file that Triangle writes beside the .ele file."
        )
    return raw
