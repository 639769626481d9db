"""FreeFem's .msh: three counts, then the vertices, the triangles and the labelled edges."""

import numpy as np

from nssim.mesh.formats.cell_tags import set_regions
from nssim.mesh.formats.common import group_by_tag, three_d_error
from nssim.mesh.formats.scanner import Scanner, plain_text
from nssim.mesh.raw import RawMesh, check_size


def read(data: bytes) -> RawMesh:
    scanner = Scanner(plain_text(data, "#"))
    nodes = scanner.count("the vertices")
    cells = scanner.count("the triangles")
    edges = scanner.count("the edges")
    check_size(nodes, cells)
    if scanner.words_left() == 4 * nodes + 5 * cells + 4 * edges:
        raise three_d_error("it has tetrahedra")
    # Each row ends in a label. That of a triangle is its region, for which 0 is a usual number.
    points = scanner.array(3 * nodes, "f8", "the vertices").reshape(-1, 3)[:, :2]
    triangles = scanner.array(4 * cells, "i8", "the triangles").reshape(-1, 4)
    labelled = scanner.array(3 * edges, "i8", "the edges").reshape(-1, 3)
    if scanner.word():
        raise scanner.error("the file holds more than its first line counts")
    labels, _ = group_by_tag(labelled[:, :2] - 1, labelled[:, 2], {})
    vertices = triangles[:, :3].ravel() - 1
    raw = RawMesh(points, 3 * np.arange(cells + 1), vertices, labels, noun="triangle")
    set_regions(raw, triangles[:, 3])
    return raw
