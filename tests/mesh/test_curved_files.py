"""Higher-order cells keep their curves, whichever format holds them."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
import vtk

from nssim.mesh.formats import read_mesh, write_mesh
from nssim.mesh.formats.ugrid import mesh_from_variables, mesh_variables

SAMPLES = Path(__file__).parent / "samples"
ALONG = np.linspace(0, 1, 7)
OCTAGON = 2 * np.sqrt(2)
PARABOLIC_OCTAGON = OCTAGON + 8 * (2 / 3) * 2 * np.sin(np.pi / 8) * (1 - np.cos(np.pi / 8))
"""By Archimedes, a parabola adds two thirds of its chord times its height."""


@pytest.mark.parametrize(
    "name",
    [
        "disc/order2.msh",
        "disc/order2.vtk",
        "disc/order2.su2",
        "disc/order2.mesh",
        "xdmf/disc_meshio.xdmf",
        "xdmf/disc_dolfinx.xdmf",
    ],
)
def test_a_quadratic_disc_is_curved_on_its_rim_alone(name):
    mesh = read_mesh(SAMPLES / name)
    assert mesh.area == pytest.approx(PARABOLIC_OCTAGON, rel=1e-10)
    assert sorted(mesh.curved_edges) == sorted(mesh.boundary_edges)
    assert not mesh.warnings
    straight = read_mesh(SAMPLES / name, curved=False)
    assert straight.area == pytest.approx(OCTAGON, rel=1e-10)
    assert not straight.warnings


@pytest.mark.parametrize(("name", "error"), [("order3.mesh", 3e-4), ("order4.msh", 2e-6)])
def test_higher_orders_come_nearer_to_the_circle(name, error):
    mesh = read_mesh(SAMPLES / "disc" / name)
    radii = np.linalg.norm(mesh.points_on(mesh.boundary_edges, ALONG), axis=2)
    assert np.abs(radii - 1).max() < error
    assert len(mesh.curved_edges) == 8


def warped(places):
    """Moves each side of the unit square and triangle by a cubic that is not symmetric."""
    s, t = np.transpose(places)[:2]
    return np.column_stack([s + 0.2 * t**2 * (1 - t), t + 0.3 * s * (1 - s) ** 2, 0 * s])


def assert_follows_the_warp(mesh):
    for edge, (start, end) in enumerate(mesh.points[mesh.edges]):
        exact = warped(start + ALONG[:, None] * (end - start))[:, :2]
        np.testing.assert_allclose(mesh.points_on(np.array([edge]), ALONG)[0], exact, atol=1e-12)


def write_vtk_cell(path, kind, points):
    count = len(points)
    path.write_text(
        "# vtk DataFile Version 3.0\n\nASCII\nDATASET UNSTRUCTURED_GRID\n"
        f"POINTS {count} double\n{' '.join(map(repr, points.ravel().tolist()))}\n"
        f"CELLS 1 {count + 1}\n{count} {' '.join(map(str, range(count)))}\nCELL_TYPES 1\n{kind}\n"
    )
    return path


def vtk_places(kind, count):
    """Where VTK itself puts the nodes of a cell."""
    generic = vtk.vtkGenericCell()
    generic.SetCellType(kind)
    cell = generic.GetRepresentativeCell()
    cell.GetPointIds().SetNumberOfIds(count)
    cell.GetPoints().SetNumberOfPoints(count)
    if kind == vtk.VTK_LAGRANGE_QUADRILATERAL:
        cell.SetUniformOrderFromNumPoints(count)
    cell.Initialize()
    return np.reshape(cell.GetParametricCoords(), (-1, 3))


@pytest.mark.parametrize(("kind", "count"), [(69, 10), (69, 21), (70, 16), (70, 36)])
@pytest.mark.parametrize("mirrored", [False, True])
def test_lagrange_cells_in_the_order_of_vtk(tmp_path, kind, count, mirrored):
    places = vtk_places(kind, count)
    points = warped(places[:, [1, 0]] if mirrored else places)
    assert_follows_the_warp(read_mesh(write_vtk_cell(tmp_path / "a.vtk", kind, points)))


@pytest.mark.parametrize(("kind", "count"), [(22, 6), (34, 7), (23, 8), (28, 9), (30, 6)])
def test_quadratic_cells_in_the_order_of_vtk(tmp_path, kind, count):
    points = vtk_places(kind, count)
    points[np.isclose(points, [0.5, 0, 0]).all(axis=1), 1] = -0.15
    mesh = read_mesh(write_vtk_cell(tmp_path / "a.vtk", kind, points))
    assert mesh.area == pytest.approx(0.1 + (0.5 if kind in (22, 34) else 1))


def test_curves_that_are_not_understood_give_a_warning(tmp_path):
    bezier = read_mesh(write_vtk_cell(tmp_path / "a.vtk", 76, warped(vtk_places(69, 10))))
    assert "only the corners of 1 higher-order cell" in bezier.warnings[0]
    swapped = warped(vtk_places(69, 10))[[0, 1, 2, 4, 3, 5, 6, 7, 8, 9]]
    assert "Left 1 side" in read_mesh(write_vtk_cell(tmp_path / "a.vtk", 69, swapped)).warnings[0]


def test_a_curve_that_folds_its_cell_is_left_straight(tmp_path):
    points = vtk_places(23, 8)
    points[4, 1] = 1.5
    mesh = read_mesh(write_vtk_cell(tmp_path / "a.vtk", 23, points))
    assert mesh.area == 1
    assert "fold" in mesh.warnings[0]


def test_rounded_coordinates_make_no_curves(tmp_path):
    points = vtk_places(69, 10) @ np.array([[0.8, 0.6, 0], [-0.6, 0.8, 0], [0, 0, 0]]) / 7 + 30
    for rounded in (np.round(points, 4), np.float32(points)):
        assert not len(read_mesh(write_vtk_cell(tmp_path / "a.vtk", 69, rounded)).curved_edges)


def rows(points):
    return "".join(f"{x!r} {y!r} 0\n" for x, y, _ in points.tolist())


@pytest.mark.parametrize(("kind", "reach"), [(205, 3), (209, 6), (50209, 6)])
def test_the_cubic_cells_of_su2(tmp_path, kind, reach):
    places = np.array([(i, j) for j in range(4) for i in range(4) if i + j <= reach]) / 3
    (tmp_path / "a.su2").write_text(
        f"NDIME= 2\nNELEM= 1\n{kind} {' '.join(map(str, range(len(places))))}\n"
        f"NPOIN= {len(places)}\n{rows(warped(places))}"
        "NMARK= 1\nMARKER_TAG= floor\nMARKER_ELEMS= 1\n203 0 1 2 3\n"
    )
    mesh = read_mesh(tmp_path / "a.su2")
    assert_follows_the_warp(mesh)
    assert mesh.points[mesh.labels["floor"]].tolist() == [[[0, 0], [1, 0]]]


def test_medit_cells_in_the_order_that_the_file_declares(tmp_path):
    lattice = [(i, j) for j in range(4) for i in range(4 - j)]
    (tmp_path / "a.mesh").write_text(
        f"MeshVersionFormatted 2\nDimension 2\nVertices 10\n{rows(warped(np.array(lattice) / 3))}"
        "TrianglesP3 1\n1 2 3 4 5 6 7 8 9 10 0\nTrianglesP3Ordering 10\n"
        + "".join(f"{3 - i - j} {i} {j}\n" for i, j in lattice)
        + "End\n"
    )
    assert_follows_the_warp(read_mesh(tmp_path / "a.mesh"))


@pytest.mark.parametrize(
    ("nodes", "area", "sides"),
    [([1, 2, 3, 4, 5, 6], 0.6, 3), ([1, 2, 3, 5, 6, 4], 0.6, 3), ([1, 4, 2, 5, 3, 6], 0.575, 6)],
    ids=["PDE Toolbox", "opposite corners", "hexagon"],
)
def test_quadratic_triangles_of_matlab_are_told_from_hexagons(tmp_path, nodes, area, sides):
    points = np.array([[0, 1, 0, 0.5, 0.5, 0], [0, 0, 1, -0.15, 0.5, 0.5]])
    scipy.io.savemat(tmp_path / "a.mat", {"Nodes": points, "Elements": np.array([nodes]).T})
    mesh = read_mesh(tmp_path / "a.mat")
    assert mesh.area == pytest.approx(area)
    assert mesh.sides.tolist() == [sides]


@pytest.mark.parametrize("suffix", [".nc", ".vtu", ".vtk"])
def test_curves_survive_saving(tmp_path, suffix):
    mesh = read_mesh(SAMPLES / "disc/order4.msh")
    write_mesh(mesh, tmp_path / f"a{suffix}")
    again = read_mesh(tmp_path / f"a{suffix}")
    edges = np.arange(len(mesh.edges))
    np.testing.assert_allclose(
        again.points_on(edges, ALONG), mesh.points_on(edges, ALONG), atol=1e-14
    )
    assert (again.aliases, again.notes) == ({"7": "rim"}, ())


def test_a_format_without_curves_says_so(tmp_path, capsys):
    write_mesh(read_mesh(SAMPLES / "disc/order4.msh"), tmp_path / "a.obj")
    assert "8 edges became straight" in capsys.readouterr().err


def test_the_mesh_variables_hold_every_bit():
    mesh = read_mesh(SAMPLES / "disc/order4.msh")
    again = mesh_from_variables(mesh_variables(mesh))
    for name in ("points", "offsets", "vertices", "bends", "curved_edges"):
        assert np.array_equal(getattr(again, name), getattr(mesh, name))
    assert np.array_equal(again.labels["rim"], mesh.labels["rim"])
