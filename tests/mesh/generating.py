"""Helpers that the tests of the mesh generator share."""

import numpy as np
import pytest
import shapely

from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.mesh.boundary import BoundaryWalk
from nssim.mesh.folds import folded_edges
from nssim.mesh.seams import seam_edges
from nssim.simulation.setup.mesh_source import make_mesh
from nssim.support.numerics.interval import gauss

BOTH_WAYS = [["left", "right"], ["bottom", "top"]]


def meshed(where=None, default_cells=None, **table):
    """The mesh of a [mesh] table, with the boundaries' conditions in `where`."""
    case = Case(mesh=table, fluid={"viscosity": 1})
    scope = Scope(case)
    conditions = {
        name: scope.function(formula, name).unchecked for name, formula in (where or {}).items()
    }
    return make_mesh(case.mesh, scope, 2, conditions, default_cells)


def naca(count=41, thickness=0.12, closed=True):
    """(count, 2) the upper surface of a symmetric four-digit section, from the nose."""
    x = (1 - np.cos(np.linspace(0, np.pi, count))) / 2
    return np.column_stack([x, half_thickness(x, thickness, closed)])


def half_thickness(x, thickness=0.12, closed=True):
    powers = np.polyval([-0.1036 if closed else -0.1015, 0.2843, -0.3516, -0.126, 0], x)
    return 5 * thickness * (0.2969 * np.sqrt(x) + powers)


def selig(upper):
    return np.concatenate([upper[::-1], upper[1:] * (1, -1)])


def saved(path, rows, title="NACA 0012"):
    np.savetxt(path, rows, fmt="%.7f", header=title, comments="")
    return path


def polygons(mesh):
    """The cells as Shapely polygons, with each curve drawn by 16 chords."""
    fractions = np.linspace(0, 1, 17)
    drawn = mesh.points_on(mesh.corner_edge, fractions)
    backwards = mesh.edges[mesh.corner_edge, 0] != mesh.vertices
    drawn[backwards] = drawn[backwards, ::-1]
    shown = (mesh.curve_of[mesh.corner_edge] >= 0)[:, None] | (fractions[:-1] == 0)
    cells = mesh.corner_cell[np.nonzero(shown)[0]]
    return shapely.polygons(shapely.linearrings(drawn[:, :-1][shown], indices=cells))


def lengths(mesh, edges=slice(None)):
    fractions, weights = gauss(8)
    normals = mesh.normals_on(np.arange(len(mesh.edges))[edges], fractions)
    return np.linalg.norm(normals, axis=2) @ weights


def along(mesh, name):
    """(n, 2) points on a boundary, at and between its nodes."""
    return mesh.points_on(mesh.boundaries[name], np.linspace(0, 1, 7)).reshape(-1, 2)


def cells_on(mesh, name):
    """The cell beside each edge of a boundary."""
    return mesh.cells_at(mesh.boundaries[name])


def check_tiling(mesh, area, holes, tolerance=1e-11):
    """Check that simple cells tile the area edge to edge, and that all the boundary is named."""
    cells = polygons(mesh)
    assert shapely.is_valid(cells).all()
    assert (mesh.areas > 0).all()
    assert not len(folded_edges(mesh))
    assert not mesh.warnings
    assert mesh.area == pytest.approx(area, rel=tolerance, abs=0)
    union = shapely.union_all(cells)
    assert union.area == pytest.approx(shapely.area(cells).sum(), rel=max(tolerance, 1e-9), abs=0)
    assert len(union.interiors) == mesh.holes == holes
    drawn_closely = 1e-3 if len(mesh.curves.ends) else tolerance
    perimeter = lengths(mesh, mesh.boundary_edges).sum()
    assert perimeter == pytest.approx(union.length, rel=drawn_closely, abs=0)
    assert np.array_equal(np.unique(mesh.vertices), np.arange(len(mesh.points)))
    assert len(np.unique(mesh.points, axis=0)) == len(mesh.points)
    assert np.bincount(mesh.corner_edge).max() <= 2
    named = np.sort(np.concatenate(list(mesh.boundaries.values())))
    assert np.array_equal(named, mesh.boundary_edges)


def star(random, count):
    angles = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.45, count)) / count
    return random.uniform(0.15, 1, (count, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])


def skyline(random, count):
    x = np.repeat(np.cumsum(random.choice([0.01, 0.125, 0.25, 0.5], count + 1)), 2)
    y = np.concatenate([[0], np.repeat(random.choice([0.02, 0.25, 0.5, 1], count), 2), [0]])
    return np.column_stack([x, y])


def region_areas(mesh):
    return {name: mesh.areas[cells].sum() for name, cells in mesh.regions.items()}


def check_seams(mesh, length):
    """Check that seams have this length and equal sides, and that the boundary never branches."""
    one, other = seam_edges(mesh).T
    along = np.linspace(0, 1, 5)
    assert np.allclose(mesh.points_on(one, along), mesh.points_on(other, 1 - along), atol=1e-14)
    assert lengths(mesh, one).sum() == pytest.approx(length, rel=1e-8)
    starts = mesh.edges[mesh.boundary_edges, 0]
    assert len(np.unique(starts)) == len(starts)
    assert np.array_equal(
        np.sort(BoundaryWalk(mesh).following[mesh.boundary_edges]), mesh.boundary_edges
    )
