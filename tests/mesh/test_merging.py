"""Cells merge back into their parents."""

import numpy as np
import pytest
from curved_meshes import MESH_KINDS

from nssim.mesh.generate import structured
from nssim.mesh.periodic import twin_edges
from nssim.mesh.refine import refine
from nssim.mesh.refine.tree import RefinementTree

NO_TWINS = np.empty((0, 2), dtype=np.int64)


def grown(tree, seed):
    marked = np.random.default_rng(seed).integers(tree.finest.cells, size=6)
    return tree.with_refinement(refine(tree.finest, marked))


def assert_same_cells(one, other):
    np.testing.assert_array_equal(one.points, other.points)
    np.testing.assert_array_equal(one.edges, other.edges)
    np.testing.assert_allclose(one.areas, other.areas, rtol=1e-11)
    edges, along = np.arange(len(one.edges)), np.array([0.3])
    gaps = one.points_on(edges, along) - other.points_on(edges, along)
    assert abs(gaps).max() < 1e-13 * one.extent
    assert {n: e.tolist() for n, e in one.boundaries.items()} == {
        n: e.tolist() for n, e in other.boundaries.items()
    }


@pytest.mark.parametrize("name", MESH_KINDS)
def test_merging_gives_back_every_earlier_mesh(name):
    trees = [RefinementTree.of(MESH_KINDS[name]())]
    for seed in range(3):
        trees.append(grown(trees[-1], seed))
    for earlier in trees[:-1]:
        np.testing.assert_array_equal(trees[-1].leaves_at(len(earlier.parents)), earlier.cut)
        assert_same_cells(trees[-1].with_cut(earlier.cut, NO_TWINS).mesh, earlier.mesh)


@pytest.mark.parametrize("name", MESH_KINDS)
def test_any_cut_covers_the_domain_with_unions_of_the_finest_cells(name):
    tree = RefinementTree.of(MESH_KINDS[name]())
    random = np.random.default_rng(0)
    for seed in range(4):
        tree = grown(tree, seed)
    for _ in range(3):
        families = tree.families()
        tree = tree.with_cut(
            tree.cut_with_parents(families[random.random(len(families)) < 0.6]), NO_TWINS
        )
        areas = np.bincount(tree.containing_cells(tree.leaves, tree.cut), tree.finest.areas)
        np.testing.assert_allclose(tree.mesh.areas, areas, rtol=1e-11)
        np.testing.assert_array_equal(tree.mesh.points, tree.finest.points[tree.nodes])
        assert tree.mesh.holes == tree.finest.holes
    assert tree.is_merged


def test_a_node_stays_while_its_periodic_image_is_needed():
    mesh = structured((0, 3, 0, 1), (3, 1), triangles=False)
    tree = RefinementTree.of(mesh).with_refinement(
        refine(mesh, [0, 2], twin_edges(mesh, "left", "right"))
    )
    twins = twin_edges(tree.finest, "left", "right")
    half = tree.with_cut(tree.cut_with_parents(np.array([0])), twins)
    assert len(twin_edges(half.mesh, "left", "right")) == 2
    assert_same_cells(half.with_cut(half.cut_with_parents(np.array([2])), twins).mesh, mesh)


def test_no_merged_cell_borders_on_far_smaller_ones():
    tree = RefinementTree.of(structured((0, 2, 0, 1), (2, 1), triangles=False))
    for _ in range(4):
        tree = tree.with_refinement(refine(tree.finest, np.arange(tree.finest.cells)))
    right = tree.finest.centroids[:, 0] > 1
    mesh = tree.with_cut(np.concatenate([[0], tree.leaves[right]]), NO_TWINS).mesh
    assert mesh.sides.max() <= 8
    assert mesh.cells < right.sum() + 50
