"""Geomview's Object File Format, with its variants that add colours, normals or a dimension."""

import re
from pathlib import Path

import numpy as np

from nssim.mesh.formats.common import points_text, rows_text
from nssim.mesh.formats.scanner import Scanner, plain_text, run_starts
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh, check_size
from nssim.support.arrays import Floats, Ints, offsets_of, ranges
from nssim.support.errors import InputError


def _surplus_error(scanner: Scanner, nodes: int, faces: int) -> InputError:
    counts = f"{nodes:,} vertices and {faces:,} faces"
    problem = f"the file holds more than the {counts} that its header counts"
    return scanner.error(problem, len(scanner.data.rstrip()))


def _by_lines(scanner: Scanner, nodes: int, faces: int, columns: int) -> tuple[Floats, Ints, Ints]:
    rows = scanner.rows(nodes, "the vertices")
    points = rows.table(2 if nodes and columns == 3 and rows.sizes.max() == 2 else columns)
    rows = scanner.rows(faces, "the faces")
    sizes = rows.integers(0)
    return points, sizes, rows.integers(1, sizes)


def _by_words(scanner: Scanner, nodes: int, faces: int, columns: int) -> tuple[Floats, Ints, Ints]:
    """Read the body regardless of line ends, which may fall anywhere in a file without colours."""
    points = scanner.array(nodes * columns, "f8", "the vertices").reshape(-1, columns)
    values = scanner.array(scanner.words_left(), "i8", "the faces")
    starts = run_starts(values, faces)
    if len(starts) < faces:
        raise scanner.cut_short(f"the faces, after {len(starts):,} of {faces:,}")
    sizes = values[starts - 1]
    if faces + sizes.sum() < len(values):
        raise _surplus_error(scanner, nodes, faces)
    return points, sizes, values[ranges(starts, sizes)]


def read(data: bytes) -> RawMesh:
    scanner = Scanner(plain_text(data, "#"))
    header = re.match(rb"\s*((?:ST)?C?N?)(4?)(n?)[Oo][Ff][Ff]", scanner.data)
    extras, homogeneous, general = header.groups() if header else (b"", b"", b"")
    scanner.at = header.end() if header else 0
    if scanner.next_matches(b"BINARY"):
        raise scanner.error("binary OFF is not read", remedy="Save the mesh as text.")
    dimension = scanner.count("the dimension") if general else 3
    if dimension not in (2, 3):
        raise scanner.error("the vertices must have 2 or 3 coordinates")
    columns = dimension + 1 if homogeneous else dimension
    nodes = scanner.count("the vertices")
    faces = scanner.count("the faces")
    check_size(nodes, faces)
    if re.compile(rb"[ \t]+\d|\s+\d+[ \t]*\n").match(scanner.data, scanner.at):
        scanner.word()  # The count of edges, which nothing uses.
    surplus = scanner.lines_left() - nodes - faces
    read_body = _by_lines if extras or not surplus else _by_words
    points, sizes, vertices = read_body(scanner, nodes, faces, columns)
    if scanner.word():
        raise _surplus_error(scanner, nodes, faces)
    with np.errstate(all="ignore"):
        points = points[:, :-1] / points[:, -1:] if homogeneous else points
    return RawMesh(points, offsets_of(sizes), vertices, numbers=np.arange(faces), noun="face")


def write(mesh: Mesh, path: Path) -> None:
    header = f"OFF\n{len(mesh.points)} {mesh.cells} {len(mesh.edges)}\n"
    path.write_text(
        header + points_text(mesh.points) + rows_text(mesh.vertices, mesh.offsets, "{size} ")
    )
