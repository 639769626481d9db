"""Marking against a search of all subsets, and the cells and orders that follow from it."""

from itertools import combinations
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nssim.mesh.curves import Curves
from nssim.mesh.generate import structured
from nssim.mesh.refine.tree import RefinementTree
from nssim.physics.conditions import Periodic
from nssim.physics.flow import Flow
from nssim.solver.marking import (
    best_order,
    cells_touching,
    highest_order,
    marking_threshold,
    periodic_twins,
    refine_marked,
)

FLOW = Flow(1.0)
NO_POINTS = np.empty(0, dtype=np.int64)


def squares_tree(count):
    """Of `count` by `count` unit squares."""
    return RefinementTree.of(structured((0, count, 0, count), (count, count), triangles=False))


def ratios_at(mesh, point, ratio):
    """Zero but in the cell whose centroid is at the point."""
    return np.where(np.isclose(mesh.centroids, point).all(axis=1), ratio, 0.0)


@settings(max_examples=150)
@given(st.lists(st.integers(1, 1000), min_size=1, max_size=8), st.integers(0, 3000))
def test_the_marked_set_is_the_smallest_that_holds_the_bulk(squares, budget):
    """It leaves at most the budget or 5 %, has at least one cell, and takes in ties to 1 %."""
    total = sum(squares)
    subsets = (
        subset
        for size in range(1, len(squares) + 1)
        for subset in combinations(sorted(squares, reverse=True), size)
    )
    smallest = next(s for s in subsets if total - sum(s) <= max(budget, total / 20))
    least = marking_threshold(np.array(squares, dtype=float), (budget + 0.5) ** 0.5)
    assert least == pytest.approx(0.99 * min(smallest))


def test_cells_that_differ_by_round_off_are_marked_alike():
    squares = np.array([1 + 1e-9, 1e-3, 1.0, 0.9, 1 - 1e-9])
    assert np.flatnonzero(squares >= marking_threshold(squares, aim=1.8)).tolist() == [0, 2, 4]


def test_a_tighter_accuracy_never_takes_a_lower_order():
    orders = [best_order(accuracy) for accuracy in np.logspace(0, -12, 49)]
    assert orders == sorted(orders)
    assert set(orders) == set(range(3, 9))


@pytest.mark.parametrize(("bulge", "order"), [(0.5, 8), (2, 5), (20, 4), (100, 3), (400, 2)])
def test_a_thin_cell_that_bulges_bounds_the_order(bulge, order):
    """Both long sides of the cell bend by `bulge` times its height."""
    mesh = structured((0, 1, 0, 1e-4), (1, 1), triangles=False)
    long_sides = mesh.edges[np.ptp(mesh.points[mesh.edges, 0], axis=1) > 0]
    bends = np.tile([0, 1e-4 * bulge], (2, 1, 1))
    assert highest_order(mesh.with_curves(Curves(long_sides, bends))) == order


def test_a_yield_stress_bounds_the_order():
    mesh = squares_tree(2).mesh
    assert highest_order(mesh) == highest_order(mesh, FLOW) == 8
    assert highest_order(mesh, SimpleNamespace(has_yield_stress=True)) == 4


def test_cells_touch_the_points_that_are_their_vertices():
    mesh = squares_tree(3).mesh
    for points in [], [0], [5], [3, 10]:
        distances = np.abs(mesh.centroids[:, None] - mesh.points[points]).max(axis=2)
        expected = (distances < 0.6).any(axis=1)
        assert cells_touching(mesh, np.array(points, dtype=np.int64)).tolist() == expected.tolist()


@settings(max_examples=20)
@given(st.lists(st.sampled_from([0.0, 0.999, 1.0, 1e6]), min_size=9, max_size=9))
def test_just_the_marked_cells_are_quartered(ratios):
    tree, ratios = squares_tree(3), np.array(ratios)
    mesh = refine_marked(tree, FLOW, ratios, NO_POINTS).mesh
    for centre, ratio in zip(tree.mesh.centroids, ratios, strict=True):
        inside = np.abs(mesh.centroids - centre).max(axis=1) < 0.5
        assert mesh.areas[inside] == pytest.approx([0.25] * 4 if ratio >= 1 else [1.0])


@pytest.mark.parametrize(
    ("ratio", "splits"), [(0.5, 0), (15, 1), (16, 2), (63, 2), (64, 3), (256, 4), (1e9, 4)]
)
def test_a_cell_at_a_singular_vertex_is_split_again_for_each_factor_of_four(ratio, splits):
    tree = squares_tree(2)
    corner = np.flatnonzero(~tree.mesh.points.any(axis=1))
    mesh = refine_marked(tree, FLOW, ratios_at(tree.mesh, (0.5, 0.5), ratio), corner).mesh
    assert mesh.areas[np.hypot(*mesh.centroids.T).argmin()] == pytest.approx(4.0**-splits)
    assert mesh.cells == 4 + 3 * splits


def test_a_layer_is_halved_once_even_at_a_singular_vertex():
    tree = squares_tree(2)
    corner = np.flatnonzero(~tree.mesh.points.any(axis=1))
    ratios = ratios_at(tree.mesh, (0.5, 0.5), 1e9)
    mesh = refine_marked(tree, FLOW, ratios, corner, lambda cells, vectors: vectors[:, 1] ** 2).mesh
    halves = sorted(mesh.centroids[mesh.areas < 0.9].tolist(), key=lambda centroid: centroid[1])
    np.testing.assert_allclose(halves, [[0.5, 0.25], [0.5, 0.75]])


def test_periodic_sides_are_split_alike():
    flow = Flow(1.0, conditions={"left": Periodic("right"), "right": Periodic("left")})
    tree = squares_tree(3)
    mesh = refine_marked(tree, flow, ratios_at(tree.mesh, (0.5, 1.5), 1.0), NO_POINTS).mesh
    middles = mesh.points[mesh.edges[periodic_twins(mesh, flow)]].mean(axis=2)
    assert sorted(middles[:, 0, 1]) == pytest.approx([0.5, 1.25, 1.75, 2.5])
    np.testing.assert_allclose(middles[:, 1] - middles[:, 0], [[3, 0]] * 4, atol=1e-12)


def test_a_merged_cell_gets_its_children_back_and_others_stay_merged():
    fine = refine_marked(squares_tree(2), FLOW, np.ones(4), NO_POINTS)
    merged = fine.with_cut(
        fine.cut_with_parents(fine.families()), periodic_twins(fine.finest, FLOW)
    )
    assert merged.mesh.cells == 4
    tree = refine_marked(merged, FLOW, ratios_at(merged.mesh, (1.5, 0.5), 2.0), NO_POINTS)
    assert tree.finest.cells == 16
    assert tree.mesh.cells == 7
    np.testing.assert_allclose(tree.mesh.centroids[tree.mesh.areas < 0.9].mean(axis=0), (1.5, 0.5))
