"""Features of the tree back end alone: its separators, its threads and its single precision."""

import numpy as np
import pytest
from saddle_points import assembled, flow, grid, random_blocks, voronoi_square
from scipy.sparse.linalg import splu

from nssim.linalg import schedule, tree
from nssim.linalg.backends import SingularMatrix, analyse
from nssim.linalg.backward_errors import backward_error
from nssim.linalg.dissection import dissect, distinct_pairs
from nssim.linalg.tree_improvement import regrouped
from nssim.support.system.threads import using_threads


def open_flow(mesh, length=1.0, **options):
    return flow(mesh, outlet=lambda points: points[:, 0] > length * (1 - 1e-9), **options)


@pytest.fixture
def as_if_large(monkeypatch):
    """A small matrix gets subtrees, shared fronts, panels of pivots and threaded sweeps."""
    monkeypatch.setattr(schedule, "_WORK_WORTH_A_TASK", 0)
    monkeypatch.setattr(schedule, "_NARROWEST_PART", 8)
    monkeypatch.setattr(schedule, "_PANEL", 7)
    monkeypatch.setattr(tree, "_THREADED_SWEEPS", 0)


def solutions(layout, entries, right, threads, single):
    with using_threads(threads):
        factor = analyse(layout, "tree").factorise(entries, single=single)
        return np.array([factor.solve(right), factor.solve(right, transposed=True)])


@pytest.mark.parametrize(("single", "tolerance"), [(False, 1e-11), (True, 1e-4)])
def test_any_number_of_threads_gives_the_same_bits(as_if_large, single, tolerance):
    layout, entries = open_flow(voronoi_square(150), viscosity=0.003, wind=(1.0, 0.5))
    plan = analyse(layout, "tree").plan
    assert len(plan.schedule.subtrees) > 8
    assert schedule.panels_of(plan.fronts.pivot_counts[-1])
    right = np.random.default_rng(0).normal(size=layout.size)
    alone = solutions(layout, entries, right, 1, single)
    for threads in (2, 5):
        assert np.array_equal(solutions(layout, entries, right, threads, single), alone)
    reference = splu(assembled(layout, entries))
    for found, way in zip(alone, "NT", strict=True):
        expected = reference.solve(right, way)
        assert np.abs(found - expected).max() < tolerance * np.abs(expected).max()


@pytest.mark.parametrize("seed", range(10))
def test_shared_fronts_of_any_shape(as_if_large, seed):
    layout, entries = random_blocks(30, 3 * seed, seed)
    right = np.random.default_rng(seed).normal(size=layout.size)
    matrix = assembled(layout, entries)
    x, y = solutions(layout, entries, right, 3, single=False)
    assert matrix @ x == pytest.approx(right, abs=1e-10)
    assert matrix.T @ y == pytest.approx(right, abs=1e-10)


def test_a_zero_pivot_in_any_thread_is_reported(as_if_large):
    layout, entries = open_flow(grid(8, 8))
    analysis = analyse(layout, "tree")
    for cell in (0, 27, analysis.seniority.argmax()):
        spoilt = entries.copy()
        end = layout.entry_offsets[cell + 1]
        spoilt[end - layout.widths[cell] : end] = 0
        with using_threads(3), pytest.raises(SingularMatrix):
            analysis.factorise(spoilt)


@pytest.mark.validation
def test_a_factor_large_enough_for_threads_as_it_is():
    layout, entries = open_flow(grid(100, 100), viscosity=0.01, wind=(1.0, 0.5))
    assert analyse(layout, "tree").plan.threaded
    right = np.random.default_rng(0).normal(size=layout.size)
    alone = solutions(layout, entries, right, 1, single=False)
    assert np.array_equal(solutions(layout, entries, right, 3, single=False), alone)
    assert backward_error(layout, entries, alone[0], right) < 1e-11


def test_a_factor_does_not_depend_on_the_matrices_before_it():
    layout, even = open_flow(grid(6, 6))
    stretched = open_flow(grid(6, 6, 1e4), 1e4)[1]
    right = np.cos(np.arange(layout.size))
    analysis = analyse(layout, "tree")
    first = analysis.factorise(even)
    expected = first.solve(right)
    fresh = analyse(layout, "tree").factorise(stretched).solve(right)
    assert np.array_equal(analysis.factorise(stretched).solve(right), fresh)
    assert np.array_equal(first.solve(right), expected)
    assert np.array_equal(analysis.factorise(even).solve(right), expected)


def test_short_edges_do_not_make_the_factor_grow():
    """Single precision shows it: eliminating across the short edges leaves no digit."""
    layout, entries = open_flow(grid(20, 6, 1e5), 1e5)
    right = np.where(layout.is_pressure, 0.0, np.cos(np.arange(layout.size)))
    x = analyse(layout, "tree").factorise(entries, single=True).solve(right)
    assert backward_error(layout, entries, x, right) < 1e-3


def test_the_counts_of_one_dense_block():
    layout, _ = random_blocks(1, 200, seed=3)
    analysis = analyse(layout, "tree")
    assert analysis.stored == layout.size**2
    assert analysis.flops == pytest.approx(2 / 3 * layout.size**3)


def _turned(x, y):
    return np.column_stack([0.8 * x - 0.6 * y, 0.6 * x + 0.8 * y])


def _graded(y):
    return np.expm1(10 * y) / np.expm1(10)


SHAPES = {
    "stretched and turned": lambda x, y: _turned(1e4 * x, y),
    "graded and turned": lambda x, y: _turned(x, _graded(y)),
    "a curved boundary layer": lambda x, y: (
        (1 + _graded(y)[:, None]) * np.column_stack([np.cos(6 * x), np.sin(6 * x)])
    ),
}


@pytest.mark.parametrize("shape", SHAPES)
def test_the_shape_of_the_cells_hardly_changes_the_fill(shape):
    layout, _ = flow(grid(20, 20))
    moved = layout._replace(centres=SHAPES[shape](*layout.centres.T))
    assert analyse(moved, "tree").stored < 1.05 * analyse(layout, "tree").stored


def test_the_fill_is_below_that_of_minimum_degree():
    layout, entries = flow(voronoi_square(150), multipliers=False)
    matrix = assembled(layout, np.ones_like(entries)) + assembled(layout, entries)
    theirs = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    assert analyse(layout, "tree").stored < theirs.L.nnz + theirs.U.nnz


@pytest.mark.parametrize("seed", range(10))
def test_any_graph_gives_a_tree_in_which_nodes_follow_their_subtrees(seed):
    layout, _ = random_blocks(1 + 9 * seed, 0, seed)
    pairs = distinct_pairs(layout.neighbours, layout.cells)
    bisected = dissect(layout.centres, pairs, np.arange(seed))
    for parents, counts, leaves in (bisected, regrouped(bisected, pairs)):
        assert sorted(leaves) == np.flatnonzero(counts == 1).tolist()
        assert counts[-1] == layout.cells
        for node in np.flatnonzero(counts > 1):
            left, right = np.flatnonzero(parents[:-1] == node)
            assert (left, right) == (node - 2 * counts[right], node - 1)
            assert counts[node] == counts[left] + counts[right]
