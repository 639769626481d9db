"""The geometry of meshes with curved edges, against that of circles."""

import numpy as np
import pytest
from curved_meshes import disc, polygonal_ring, ring, with_circles
from helpers import polygon_mesh

from nssim.mesh.curves import Curves
from nssim.mesh.folds import folded_edges, straighten_folded_edges
from nssim.mesh.formats.ugrid import mesh_from_variables, mesh_variables
from nssim.mesh.polygons import Mesh


def test_areas_centroids_and_bounds_are_those_of_the_sectors():
    mesh = ring([1, 1.001, 2], 9, layers=True)
    inner, outer = np.repeat([[1, 1.001], [1.001, 2]], 9, axis=0).T
    half = np.pi / 9
    np.testing.assert_allclose(mesh.areas, half * (outer**2 - inner**2), rtol=1e-11)
    reach = 2 / 3 * (outer**3 - inner**3) / (outer**2 - inner**2) * np.sin(half) / half
    centroids = reach * np.exp(1j * half * (2 * np.arange(18) + 1))
    np.testing.assert_allclose(mesh.centroids @ [1, 1j], centroids, rtol=1e-11)
    np.testing.assert_allclose(mesh.bounds, [-2, 2, -2, 2], rtol=1e-11)
    assert disc(30).area == pytest.approx(np.pi, rel=1e-12)


def test_points_and_normals_follow_the_circle_whichever_way_a_curve_is_stored():
    mesh = ring([1, 2], 8)
    backward = mesh.with_curves(Curves(mesh.curves.ends[:, ::-1], mesh.curves.bends[:, ::-1]))
    fractions = np.linspace(0, 1, 7)
    for same in (mesh, backward):
        for name, radius, outward in (("inner", 1, -1), ("outer", 2, 1)):
            points = same.points_on(same.boundaries[name], fractions)
            normals = same.normals_on(same.boundaries[name], fractions)
            np.testing.assert_allclose(np.linalg.norm(points, axis=2), radius, rtol=1e-11)
            np.testing.assert_allclose(normals, outward * np.pi / 4 * points, atol=1e-9)


def test_every_order_starts_from_the_given_curves():
    mesh = ring([1, 2], 8)
    lowest = mesh.at_order(2)
    assert lowest.curves.degree == 2
    assert lowest.at_order(2) is lowest
    assert (lowest.at_order(5).curves.bends == mesh.at_order(5).curves.bends).all()
    assert lowest.as_given().curves is mesh.curves
    straight = polygonal_ring([1, 2], 8)
    assert straight.at_order(3) is straight


def test_curves_are_stored_bit_for_bit():
    mesh = ring([1, 1.1, 2], 8, layers=True)
    assert (mesh_from_variables(mesh_variables(mesh)).areas == mesh.areas).all()


@pytest.mark.parametrize("radii", [[1, 2], [1, 1.00001, 1.00003, 1.01, 2]])
def test_layers_that_curve_together_do_not_fold(radii):
    mesh = ring(radii, 8, layers=True)
    assert not len(folded_edges(mesh))
    assert straighten_folded_edges(mesh) is mesh


def test_a_wall_that_bulges_through_its_cell_is_made_straight():
    sagitta = 1 - np.cos(np.pi / 8)
    assert not len(folded_edges(ring([1, 1 + 1.2 * sagitta, 2], 8)))
    mesh = ring([1, 1 + 0.9 * sagitta, 2], 8)
    assert folded_edges(mesh).tolist() == mesh.boundaries["inner"].tolist()
    mended = straighten_folded_edges(mesh)
    assert sorted(mended.curved_edges) == mesh.boundaries["outer"].tolist()
    assert "8 curved edges were left straight" in mended.warnings[0]
    assert mended.notes == mended.warnings


def test_straightening_goes_through_a_stack_of_thin_cells():
    mesh = ring([1, 1.001, 1.002, 1.003, 2], 8, layers=True)
    (missing,) = mesh.find_edges(np.array([[24, 25]]))
    mended = straighten_folded_edges(with_circles(mesh, np.setdiff1d(mesh.curved_edges, missing)))
    assert len(mended.curved_edges) == 40 - 4
    assert not len(folded_edges(mended))


def test_a_curve_that_leaves_its_corner_outside_the_cell_folds_it():
    def bent(height):
        mesh = polygon_mesh([(0, 0), (1, 0), (1, 0.4)], [[0, 1, 2]])
        return mesh.with_curves(Curves(np.array([[0, 1]]), np.array([[[0, height]]])))

    assert not len(folded_edges(bent(0.098)))  # The slope at the corner is 4 times the height.
    assert len(folded_edges(bent(0.1001))) == 1


def test_a_fold_at_the_lowest_order_alone_counts():
    """The parabola through the ends and middle of the outer arc dips below the two inner arcs."""

    def sector(thickness):
        points = np.exp(1j * np.array([0, 0, 1, 1, 0.5])) * [1, 1 + thickness, 1 + thickness, 1, 1]
        return with_circles(polygon_mesh(np.column_stack([points.real, points.imag]), [range(5)]))

    assert not len(folded_edges(sector(1e-2)))
    assert len(folded_edges(sector(1e-3)))


def test_each_label_costs_only_its_own_edges(monkeypatch):
    mesh = polygonal_ring([1, 1.5, 2], 300)
    labels = {f"part{edge}": mesh.edges[[edge, edge], ::-1] for edge in range(len(mesh.edges))}
    labels["nowhere"] = np.array([[0, 150]])
    expected = {f"part{edge}": [edge] for edge in mesh.boundary_edges}
    monkeypatch.setattr(Mesh, "boundary_edges", None)  # Searching them for each label is quadratic.
    found = mesh.with_labels(labels).boundaries
    assert {name: edges.tolist() for name, edges in found.items()} == expected
