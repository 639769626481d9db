"""SU2's native text format, with one zone."""

import re

import numpy as np

from nssim.mesh.formats import layouts
from nssim.mesh.formats import vtk_cells as vtk
from nssim.mesh.formats.common import three_d_error
from nssim.mesh.formats.scanner import NumberLines, Scanner, plain_text
from nssim.mesh.raw import RawMesh, check_size
from nssim.support.arrays import Ints, offsets_of, ranges

_CORNERS = {vtk.LINE: 2, vtk.TRIANGLE: 3, vtk.QUAD: 4}
_QUADRATIC = {
    vtk.QUADRATIC_EDGE: 2,
    vtk.QUADRATIC_TRIANGLE: 3,
    vtk.QUADRATIC_QUAD: 4,
    vtk.BIQUADRATIC_QUAD: 4,
}
"""The corners of VTK's quadratic types, which Gmsh writes."""

_SOLIDS = (10, 12, 13, 14, 24, 25, 26, 27, 29, 32)
_HIGHEST_DEGREE = 10
_NEXT_KEY = re.compile(rb"^[ \t]*[A-Za-z_]+[ \t]*=", re.MULTILINE)


def _setting(scanner: Scanner) -> tuple[str, str]:
    line = scanner.line()
    key, equals, value = line.partition("=")
    if line and not equals:
        raise scanner.error(
            f"expected KEY= VALUE, but found {line[:40]!r}. Perhaps the count above it is too small"
        )
    return key.strip().upper(), value.strip()


def _count(scanner: Scanner, key: str, value: str) -> int:
    return scanner.count(key, (value.split() or [""])[0])


def _layout(kind: int) -> Ints | None:
    """The layout of an element type, or None if it is unknown.

    SU2 adds 100 to a type for each further degree, and 10,000s for the degree of its solution.
    """
    if kind in _QUADRATIC:
        return layouts.corners_first(_QUADRATIC[kind], 2)
    further, linear = divmod(kind % 10_000, 100)
    if kind < 0 or linear not in _CORNERS or further >= _HIGHEST_DEGREE:
        return None
    layout = layouts.row_by_row if further else layouts.corners_first
    return layout(_CORNERS[linear], further + 1)


def _elements(rows: NumberLines, *, lines: bool) -> tuple[Ints, Ints, list[Ints]]:
    """The elements' numbers of corners, those corners, and the nodes along higher-order sides."""
    types = rows.integers(0)
    wanted = "line (3)" if lines else "triangle (5) or quadrangle (9)"
    corners = np.zeros(len(types), dtype=np.int64)
    lengths = np.zeros(len(types), dtype=np.int64)
    by_type = {}
    for kind in np.unique(types).tolist():
        layout = _layout(kind)
        if layout is None or (len(layout) == 1) != lines:
            raise rows.error(types == kind, f"this element is no {wanted} of any order")
        by_type[kind] = layout
        corners[types == kind] = max(len(layout), 2)
        lengths[types == kind] = layout.max() + 1
    nodes = rows.integers(1, lengths)
    vertices = np.empty(corners.sum(), dtype=np.int64)
    side_nodes = []
    for kind, layout in by_type.items():
        alike = np.flatnonzero(types == kind)
        sides = layouts.side_nodes(nodes, offsets_of(lengths)[alike], layout)
        places = ranges(offsets_of(corners)[alike], corners[alike])
        vertices[places] = sides[:, [0, -1]].ravel() if lines else sides[:, 0]
        if layout.shape[1] > 2:
            side_nodes.append(sides)
    return corners, vertices, side_nodes


def _markers(scanner: Scanner, count: int) -> dict[str, Ints]:
    labels: dict[str, Ints] = {}
    for _ in range(count):
        first_key, name = _setting(scanner)
        second_key, size = _setting(scanner)
        if not second_key:
            raise scanner.cut_short(f"the markers, of which NMARK counts {count}")
        if (first_key, second_key) != ("MARKER_TAG", "MARKER_ELEMS"):
            raise scanner.error("expected MARKER_TAG= and then MARKER_ELEMS=")
        rows = scanner.rows(_count(scanner, second_key, size), f"marker '{name}'")
        pairs = _elements(rows, lines=True)[1].reshape(-1, 2)
        name = name.strip("\"'")
        labels[name] = np.concatenate([labels.get(name, pairs[:0]), pairs])
    return labels


def read(data: bytes) -> RawMesh:
    scanner = Scanner(plain_text(data, "%"))
    nodes = cells = labels = None
    dimension = 2
    while (setting := _setting(scanner))[0]:
        key, value = setting
        if key == "NZONE" and _count(scanner, key, value) > 1:
            raise scanner.error(
                "the mesh has several zones", remedy="Save the zone of the fluid by itself."
            )
        if key == "NDIME":
            dimension = _count(scanner, key, value)
            if dimension not in (2, 3):
                raise scanner.error(f"NDIME is {dimension}, and must be 2")
        elif key == "NPOIN":
            check_size(nodes=_count(scanner, key, value))
            nodes = scanner.rows(_count(scanner, key, value), "the points")
        elif key == "NELEM":
            check_size(cells=_count(scanner, key, value))
            cells = scanner.rows(_count(scanner, key, value), "the elements")
            if (solids := np.isin(cells.integers(0) % 100, _SOLIDS)).any():
                raise three_d_error(f"element {solids.argmax()} is a volume")
        elif key == "NMARK":
            labels = _markers(scanner, _count(scanner, key, value))
        elif key == "MARKER_TAG":
            raise scanner.error("there are more markers than NMARK counts")
        else:  # Free-form deformation boxes, periodic transformations and the like
            following = _NEXT_KEY.search(scanner.data, scanner.at)
            scanner.at = following.start() if following else len(scanner.data)
    if nodes is None or cells is None:
        missing = "NPOIN" if nodes is None else "NELEM"
        raise scanner.cut_short(f"its sections: there is no {missing}=")
    sizes, vertices, side_nodes = _elements(cells, lines=False)
    raw = RawMesh(
        points=nodes.table(dimension),
        offsets=offsets_of(sizes),
        vertices=vertices,
        labels=labels or {},
        numbers=np.arange(len(sizes)),
        noun="element",
        side_nodes=side_nodes,
    )
    if labels is None:
        raw.notes.warn("The file has no NMARK section; it may have been cut short.")
    return raw
