"""The regions of a mesh in pictures: their outlines, and their cells filled with one colour."""

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.typing import ColorType

from nssim.mesh.polygons import Mesh
from nssim.mesh.regions import memberships
from nssim.mesh.seams import seam_edges
from nssim.support.arrays import Ints, offsets_of

SOLID = "0.72"
"""The grey of a solid in which a field has no value."""
_CURVE_SEGMENTS = 12


def region_colours(mesh: Mesh) -> ListedColormap:
    """A colour for each number of `region`. Number 0, for no region, is white."""
    tints = colormaps["Set3"]
    return ListedColormap(np.vstack([np.ones(4), tints(np.arange(len(mesh.regions)) % tints.N)]))


def outline_edges(mesh: Mesh) -> Ints:
    """The edges between cells of different regions, with one side of each seam."""
    kinds = memberships(mesh, mesh.regions)[mesh.corner_cell]
    differs = kinds != kinds[mesh.edge_corner[mesh.corner_edge]]
    return np.union1d(mesh.corner_edge[differs], seam_edges(mesh)[:, 0])


def fill_cells(axes: Axes, mesh: Mesh, cells: Ints, colour: ColorType) -> PathPatch:
    """Fill cells with a colour, below any image. One path holds all, so no hairlines show."""
    corners = mesh.corners_of(cells)
    edges = mesh.corner_edge[corners]
    segments = _CURVE_SEGMENTS if mesh.curved_cells[cells].any() else 1
    sides = mesh.points_on(edges, np.linspace(0, 1, segments + 1))
    is_forward = mesh.edge_corner[edges] == corners
    points = np.where(is_forward[:, None, None], sides, sides[:, ::-1])[:, :-1].reshape(-1, 2)
    codes = np.full(len(points), Path.LINETO)
    codes[segments * offsets_of(mesh.sides[cells])[:-1]] = Path.MOVETO
    patch = PathPatch(Path(points, codes), facecolor=colour, linewidth=0, zorder=-1)
    axes.add_artist(patch)
    return patch
