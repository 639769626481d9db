"""A half section turned about its axis, as tetrahedra."""

import numpy as np

from nssim.mesh.axis import Axis
from nssim.mesh.formats.vtk_cells import Grid
from nssim.support.arrays import Floats, Ints

_TETRAHEDRON = 10
_ROUND_OFF = 1e-12

_PRISM = np.array([[0, 1, 2, 5], [0, 1, 4, 5], [0, 3, 4, 5]])
"""The tetrahedra between a triangle, 0 to 2, and the next. They fit those of its neighbours if
all triangles list their points in rising order."""


def _triangles(grid: Grid) -> tuple[Ints, Ints]:
    """The (n, 3) points of triangles that fill the polygons, and the polygon of each."""
    import shapely

    polygons = np.repeat(np.arange(len(grid.sizes)), grid.sizes)
    corners = grid.points[grid.nodes, :2]
    if (grid.sizes == 4).all():  # Cut along the diagonal that lies inside.
        a, b, c, d = (corners @ np.array([1, 1j])).reshape(-1, 4).T
        is_inside = (
            np.minimum(((b - a).conj() * (c - a)).imag, ((c - a).conj() * (d - a)).imag) >= 0
        )
        quads = grid.nodes.reshape(-1, 4)
        quads = np.where(is_inside[:, None], quads, np.roll(quads, 1, axis=1))
        return quads[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3), polygons[::2]
    shapes = shapely.polygons(shapely.linearrings(corners, indices=polygons))
    parts, owners = shapely.get_parts(
        shapely.constrained_delaunay_triangles(shapes), return_index=True
    )
    found = shapely.get_coordinates(parts).reshape(-1, 4, 2)[:, :3].reshape(-1, 2)
    rows = np.column_stack([np.append(polygons, owners.repeat(3)), np.vstack([corners, found])])
    _, first, same = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    return grid.nodes[first[same.ravel()[len(corners) :]]].reshape(-1, 3), owners


def vectors_in_3d(
    axis: Axis, u: Floats, v: Floats, swirl: Floats | float, angles: Floats | float
) -> Floats:
    """(n, 3) vectors, turned out of the plane z = 0 by the right-hand rule about the axis."""
    axial, radial = (u, v) if axis.radial else (v, u)
    turned = (radial + 1j * swirl) * np.exp(1j * angles)
    if axis.radial:
        return np.column_stack([axial, turned.real, turned.imag])
    return np.column_stack([turned.real, axial, -turned.imag])


class RevolvedGrid:
    """A mesh of tetrahedra, made by turning a half section about its axis in `sectors` steps.

    A point on the axis is shared by all the sectors.

    Attributes:
        points, angles: for each point of `grid`, the section's point and how far it is turned.
        cells: for each tetrahedron, the section's polygon.
    """

    def __init__(self, section: Grid, axis: Axis, sectors: int) -> None:
        plane = section.points[:, :2].copy()
        noise = _ROUND_OFF * np.abs(plane).max()
        is_off = plane[:, axis.radial] > noise
        plane[~is_off, axis.radial] = 0.0
        copies = np.where(is_off, sectors, 1)
        firsts = np.cumsum(copies) - copies
        self.points = np.repeat(np.arange(len(plane)), copies)
        self.angles = 2 * np.pi / sectors * (np.arange(copies.sum()) - firsts[self.points])
        places = vectors_in_3d(axis, plane[self.points, 0], plane[self.points, 1], 0.0, self.angles)

        triangles, owners = _triangles(section)
        sides = plane[triangles[:, 1:]] - plane[triangles[:, :1]]
        has_area = np.abs(np.linalg.det(sides)) > noise * np.abs(sides).max(axis=(1, 2))
        triangles = np.sort(triangles[has_area], axis=1)[:, None]
        faces = firsts[triangles] + is_off[triangles] * np.arange(sectors)[:, None]
        prisms = np.concatenate([faces, np.roll(faces, -1, axis=1)], axis=2)
        nodes = prisms[..., _PRISM].reshape(-1, 4)
        has_volume = np.diff(np.sort(nodes, axis=1)).all(axis=1)
        nodes = nodes[has_volume]
        self.cells = owners[has_area].repeat(len(_PRISM) * sectors)[has_volume]
        is_inverted = np.linalg.det(places[nodes[:, 1:]] - places[nodes[:, :1]]) < 0
        nodes[is_inverted] = nodes[is_inverted][:, [1, 0, 2, 3]]
        count = len(nodes)
        self.grid = Grid(places, np.full(count, _TETRAHEDRON), np.full(count, 4), nodes.ravel())
