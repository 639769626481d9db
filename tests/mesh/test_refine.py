"""The properties of a mesh that refinement must keep."""

import numpy as np
import pytest
from curved_meshes import MESH_KINDS, graded_grid, random_voronoi, ring
from helpers import polygon_mesh

from nssim.mesh.folds import folded_cells
from nssim.mesh.formats.ugrid import mesh_from_variables, mesh_variables
from nssim.mesh.refine import refine
from nssim.support.numerics.interval import gauss


def length(mesh, edges):
    points, weights = gauss(12)
    return (np.linalg.norm(mesh.normals_on(edges, points), axis=2) @ weights).sum()


def nearest_cell(mesh, point):
    return [np.hypot(*(mesh.centroids - point).T).argmin()]


def check_rounds(name, seed, rounds, per_round):
    mesh = first = MESH_KINDS[name]()
    random = np.random.default_rng(seed)
    focus = first.points[random.integers(len(first.points))]
    for _ in range(rounds):
        marked = np.append(random.integers(mesh.cells, size=per_round), nearest_cell(mesh, focus))
        fine, parents = refine(mesh, marked)
        assert (fine.points[: len(mesh.points)] == mesh.points).all()
        np.testing.assert_allclose(np.bincount(parents, fine.areas), mesh.areas, rtol=1e-8)
        shares = fine.areas / mesh.areas[parents]
        assert shares[np.isin(parents, marked)].max() <= 0.6
        assert shares.min() > 1e-3
        mesh = fine
    assert not len(folded_cells(mesh, np.arange(mesh.cells)))
    assert mesh.holes == first.holes
    assert (mesh.curved_edges >= 0).all()
    for label, edges in {"all": first.boundary_edges, **first.boundaries}.items():
        found = mesh.boundaries.get(label, mesh.boundary_edges)
        assert length(mesh, found) == pytest.approx(length(first, edges), rel=1e-9)


@pytest.mark.parametrize("name", MESH_KINDS)
def test_random_rounds_keep_the_domain_and_its_labels(name):
    check_rounds(name, seed=0, rounds=4, per_round=6)


@pytest.mark.validation
@pytest.mark.parametrize("name", MESH_KINDS)
def test_many_random_rounds(name):
    for seed in (1, 2):
        check_rounds(name, seed, rounds=14, per_round=20)


def test_a_grid_refined_cell_by_cell_becomes_the_finer_grid():
    mesh = graded_grid([0, 1, 3], [0, 1e-3, 1])
    for centroid in mesh.centroids:
        mesh = refine(mesh, nearest_cell(mesh, centroid)).mesh
    finer = graded_grid([0, 0.5, 1, 2, 3], [0, 5e-4, 1e-3, 0.5005, 1])
    assert (mesh.sides == 4).all()
    assert sorted(mesh.points.round(12).tolist()) == sorted(finer.points.tolist())


def test_thin_curved_layers_stay_between_circles():
    mesh = ring([1, 1.0002, 1.0005, 1.1], 12, layers=True)
    for cell in (0, 17, 3, 2, 40, 1):
        mesh = refine(mesh, [cell]).mesh
    points = mesh.points_on(np.arange(len(mesh.edges)), np.linspace(0, 1, 9)) @ [1, 1j]
    circular = np.ptp(abs(points), axis=1) < 1e-10
    radial = abs(np.angle(points / points[:, :1])).max(axis=1) < 1e-10
    assert (circular | radial).all()


def test_new_nodes_lie_on_the_given_curve_at_any_order():
    mesh = ring([1, 2], 8)
    for _ in range(2):
        mesh = refine(mesh.at_order(2), np.ones(mesh.cells, dtype=bool)).mesh
    points = mesh.points_on(mesh.boundaries["inner"], np.linspace(0, 1, 5))
    assert points.shape[0] == 32
    np.testing.assert_allclose(np.linalg.norm(points, axis=2), 1, atol=1e-11)


def test_a_tiny_side_makes_no_sliver():
    corners = [(0, 0), (1, 0), (1, 0.99), (0.99, 1), (0, 1)]
    fine = refine(polygon_mesh(corners, [range(5)]), [0]).mesh
    np.testing.assert_allclose(fine.areas, [0.25] * 4, rtol=0.01)


def test_cells_keep_their_shape_however_deep_the_refinement():
    def roundness(mesh):
        return (mesh.thicknesses**2 / mesh.areas).min()

    mesh = first = random_voronoi(25)
    for _ in range(20):
        mesh = refine(mesh, nearest_cell(mesh, first.points[7])).mesh
    assert roundness(mesh) > roundness(first) / 3
    assert mesh.sides.max() <= 14
    assert mesh.cells < 25 * 20


def test_neighbours_follow_until_no_side_has_three_hanging_nodes():
    mesh = graded_grid(np.arange(4.0), np.arange(4.0))
    for _ in range(8):
        mesh = refine(mesh, nearest_cell(mesh, (1 - 1e-9, 1.5 - 1e-9))).mesh
    lengths = np.hypot(*mesh.edge_normals.T)[mesh.corner_edge]
    assert (4.001 * lengths > np.sqrt(mesh.areas)[mesh.corner_cell]).all()
    assert mesh.cells < 100


def test_twin_edges_are_split_alike():
    def twins(mesh):
        pairs = []
        for one, other, axis in (("left", "right", 1), ("bottom", "top", 0)):
            sides = [mesh.boundaries[name] for name in (one, other)]
            places = [mesh.points[mesh.edges[edges], axis].mean(axis=1) for edges in sides]
            assert sorted(places[0]) == sorted(places[1])
            pairs.append(np.column_stack([sides[i][places[i].argsort()] for i in range(2)]))
        return np.concatenate(pairs)

    mesh = graded_grid([0, 0.4, 1], [0, 0.3, 1], triangles=True)
    for _ in range(7):
        mesh = refine(mesh, nearest_cell(mesh, (0, 0.1)), twins(mesh)).mesh
    twins(mesh)
    assert mesh.areas[mesh.centroids[:, 0] > 0.9].min() < 1e-3  # Balance reaches across.


@pytest.mark.parametrize("name", ["voronoi", "wavy_comb", "layers"])
def test_a_stored_mesh_refines_to_the_same_bits(name):
    mesh = refine(MESH_KINDS[name](), [0, 3]).mesh
    stored = mesh_from_variables(mesh_variables(mesh))
    one, other = (refine(same, [1, 2, 5, 8]).mesh for same in (mesh, stored))
    assert one.points.tobytes() == other.points.tobytes()
    assert one.vertices.tobytes() == other.vertices.tobytes()
    assert one.curves.bends.tobytes() == other.curves.bends.tobytes()


def test_nothing_marked_changes_nothing_and_round_off_ends_refinement():
    mesh = graded_grid([1, 1 + 1e-9], [1, 1 + 1e-9])
    assert refine(mesh, []).mesh is mesh
    for _ in range(12):
        mesh = refine(mesh, [0]).mesh
    assert refine(mesh, [0]).mesh is mesh
    assert mesh.areas.min() > 0


def test_a_layer_is_halved_only_across_and_only_so_far():
    first = mesh = polygon_mesh(
        [(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1)], [[0, 1, 4, 3], [1, 2, 5, 4]]
    )
    for rounds in range(1, 9):
        lowest = mesh.centroids[:, 1] == mesh.centroids[:, 1].min()
        mesh = refine(mesh, lowest, roughness=lambda cells, vectors: np.abs(vectors[:, 1])).mesh
        assert (mesh.cells == 2 + 2 * rounds) == (rounds <= 6)
    assert mesh.area == pytest.approx(2) and (mesh.areas / mesh.thicknesses**2).max() < 110
    assert refine(first, [0], roughness=lambda cells, vectors: np.hypot(*vectors.T)).mesh.cells == 5
