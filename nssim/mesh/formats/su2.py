"""SU2's native text format, with one zone."""

import re

import numpy as np

from nssim.mesh.formats.common import solid
from nssim.mesh.formats.scanning import Scanner, plain_text
from nssim.mesh.raw import Notes, RawMesh, check_size
from nssim.support.arrays import Ints, offsets_of

_LINE, _TRIANGLE, _QUADRILATERAL = 3, 5, 9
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


def _markers(scanner: Scanner, count: int) -> dict[str, Ints]:
    labels: dict[str, Ints] = {}
    for _ in range(count):
        (first, name), (second, size) = _setting(scanner), _setting(scanner)
        if not second:
            raise scanner.cut_short(f"the markers, of which NMARK counts {count}")
        if (first, second) != ("MARKER_TAG", "MARKER_ELEMS"):
            raise scanner.error("expected MARKER_TAG= and then MARKER_ELEMS=")
        rows = scanner.rows(_count(scanner, second, size), f"marker '{name}'")
        rows.refuse(
            rows.integers(0) != _LINE, f"a marker of a 2-D mesh holds lines, of type {_LINE}"
        )
        pairs, name = rows.integers(1, 2).reshape(-1, 2), name.strip("\"'")
        labels[name] = np.concatenate([labels.get(name, pairs[:0]), pairs])
    return labels


def read(data: bytes) -> RawMesh:
    scanner = Scanner(plain_text(data, "%"))
    nodes, cells, labels, dimension = None, None, None, 2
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
            if (solids := np.isin(cells.integers(0), [10, 12, 13, 14])).any():
                raise solid(f"element {solids.argmax()} is a volume")
        elif key == "NMARK":
            labels = _markers(scanner, _count(scanner, key, value))
        elif key == "MARKER_TAG":
            raise scanner.error("there are more markers than NMARK counts")
        else:  # Free-form deformation boxes, periodic transformations and the like
            following = _NEXT_KEY.search(scanner.data, scanner.at)
            scanner.at = following.start() if following else len(scanner.data)
    if nodes is None or cells is None:
        raise scanner.cut_short(
            f"its sections: there is no {'NPOIN' if nodes is None else 'NELEM'}="
        )
    types = cells.integers(0)
    cells.refuse(
        (types != _TRIANGLE) & (types != _QUADRILATERAL),
        "this element is no triangle (5) or quadrangle (9)",
    )
    sizes = np.where(types == _TRIANGLE, 3, 4)
    notes = Notes()
    if labels is None:
        notes.warn("The file has no NMARK section; it may have been cut short.")
    points, vertices = nodes.table(dimension), cells.integers(1, sizes)
    return RawMesh(
        points,
        offsets_of(sizes),
        vertices,
        labels or {},
        {},
        notes,
        np.arange(len(sizes)),
        "element",
    )
