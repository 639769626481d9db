"""Every back end against dense NumPy and SciPy's own SuperLU."""

import subprocess
import sys
from functools import cache

import numpy as np
import pytest
from helpers import assert_same_output, cavity, write_case
from hypothesis import given, settings
from hypothesis import strategies as st
from saddle_points import assembled, flow, grid, pinned, random_blocks, rescaled, voronoi_square
from scipy.sparse.linalg import splu

import nssim
from nssim.linalg.backends import SingularMatrix, analyse
from nssim.linalg.backward_errors import backward_error
from nssim.linalg.blocks import Layout, multiply
from nssim.linalg.tree import TreeAnalysis
from nssim.mesh.polygons import Mesh

every_backend = pytest.mark.parametrize("backend", ["superlu", "tree"])


def beyond(length):
    return lambda points: points[:, 0] > length * (1 - 1e-9)


@cache
def channel():
    return flow(voronoi_square(60), viscosity=0.01, wind=(1.0, 0.3), outlet=beyond(1))


def normal(size, seed=0):
    return np.random.default_rng(seed).normal(size=size)


def assert_close(found, expected, tolerance):
    assert np.abs(found - expected).max(initial=0) <= tolerance * np.abs(expected).max(initial=0)


def assert_solves(layout, entries, backend, tolerance=1e-10):
    factor = analyse(layout, backend).factorise(entries)
    matrix = assembled(layout, entries).toarray()
    right = normal(layout.size)
    assert_close(factor.solve(right), np.linalg.solve(matrix, right), tolerance)
    assert_close(factor.solve(right, transposed=True), np.linalg.solve(matrix.T, right), tolerance)


@every_backend
def test_an_open_flow_with_zeros_on_the_diagonal(backend):
    assert_solves(*channel(), backend)


@every_backend
@pytest.mark.parametrize("term", [1.0, 1e30])
def test_a_closed_flow_is_pinned_in_the_last_cell(backend, term):
    layout, entries = flow(grid(6, 5, triangles=True), wind=(20.0, -7.0), mass=3.0)
    entries = pinned(layout, entries, analyse(layout, backend).seniority.argmax(), term)
    assert_solves(layout, entries, backend)


@every_backend
def test_a_matrix_without_multipliers(backend):
    assert_solves(*flow(grid(7, 5), wind=(50.0, 9.0), multipliers=False), backend)


@every_backend
def test_repeated_unknowns_of_slip_nodes_and_periodic_sides(backend):
    mesh = grid(1, 6)
    layout, entries = flow(mesh, mass=1.0, wind=(2.0, 1.0), outlet=lambda points: points[:, 1] > 0)
    unknowns = layout.unknowns.copy()
    weights = layout.weights.copy()
    midpoints = mesh.points[mesh.edges[mesh.corner_edge], 0].mean(axis=1).reshape(-1, 4)
    for start, sides in zip(layout.offsets[:-1], midpoints, strict=True):
        # The midpoint of the right side follows that of the left, and both slide along (3, 4).
        rows = start + np.add.outer([4 * sides.argmin(), 4 * sides.argmax()], [2, 3]).ravel()
        unknowns[rows] = unknowns[rows[0]]
        weights[rows] = [0.6, 0.8, 0.6, 0.8]
    used = np.unique(unknowns[unknowns >= 0])
    unknowns = np.where(unknowns < 0, -1, np.searchsorted(used, unknowns))
    neighbours = np.vstack([layout.neighbours, layout.neighbours[:, ::-1], [[2, 2]]])
    layout = layout._replace(
        size=len(used), unknowns=unknowns, weights=weights, neighbours=neighbours
    )
    assert_solves(layout, entries, backend)


@every_backend
@settings(max_examples=25, deadline=None, derandomize=True)
@given(cells=st.integers(1, 40), widest=st.integers(0, 30), seed=st.integers(0, 1000))
def test_any_blocks_at_all(backend, cells, widest, seed):
    assert_solves(*random_blocks(cells, widest, seed), backend)


@every_backend
def test_cells_with_hundreds_of_unknowns(backend):
    assert_solves(*random_blocks(3, 500, seed=1), backend)


@every_backend
@pytest.mark.parametrize("cells", [0, 1, 4])
def test_no_unknowns(backend, cells):
    layout = Layout(
        0, 3 * np.arange(cells + 1), np.full(3 * cells, -1), np.ones(3 * cells),
        np.zeros((cells, 2)), np.empty(0, int), False,
    )  # fmt: skip
    assert analyse(layout, backend).factorise(np.ones(9 * cells)).solve(np.empty(0)).shape == (0,)


@every_backend
def test_one_closed_cell_has_only_its_pressure(backend):
    layout, entries = flow(grid(1, 1))
    factor = analyse(layout, backend).factorise(pinned(layout, entries, 0, 4e-20))
    assert factor.solve(np.array([2.0])) == pytest.approx([5e19])


@every_backend
def test_two_domains_that_share_nothing(backend):
    one, entries = flow(grid(3, 3), outlet=beyond(1))
    both = Layout(
        2 * one.size,
        np.append(one.offsets, one.offsets[1:] + one.offsets[-1]),
        np.append(one.unknowns, np.where(one.unknowns < 0, -1, one.unknowns + one.size)),
        np.tile(one.weights, 2),
        np.tile(one.centres, (2, 1)),
        np.vstack([one.neighbours, one.neighbours + one.cells]),
        True,
    )
    assert_solves(both, np.append(entries, 3 * entries), backend)


def _solved_in_units(backend, rows, columns, single):
    """With (3,) units for the equations and the unknowns of velocity, temperature and pressure."""
    layout, entries = flow(grid(6, 5), wind=(9.0, 2.0), heat=1.0, outlet=beyond(1))
    kinds = np.where(layout.is_pressure, 2, np.arange(layout.size) % 3 // 2)
    right = normal(layout.size)
    changed = rescaled(layout, entries, rows[kinds], columns[kinds])
    x = analyse(layout, backend).factorise(changed, single=single).solve(rows[kinds] * right)
    return x * columns[kinds], np.linalg.solve(assembled(layout, entries).toarray(), right)


@every_backend
@pytest.mark.parametrize("seed", range(3))
def test_each_field_and_each_equation_in_a_unit_of_its_own(backend, seed):
    rows, columns = 10 ** np.random.default_rng(seed).uniform(-30, 30, (2, 3))
    assert_close(*_solved_in_units(backend, rows, columns, single=False), 1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_single_precision_holds_entries_beyond_its_range(seed):
    units = 10 ** np.random.default_rng(seed).uniform(-40, 40, 3)
    assert_close(*_solved_in_units("tree", units * [1e60, 1e60, 1e-9], units, single=True), 1e-5)


@every_backend
def test_every_unknown_in_a_unit_of_its_own(backend):
    layout, entries = channel()
    units = 10 ** np.random.default_rng(1).uniform(-12, 12, layout.size)
    right = normal(layout.size)
    factor = analyse(layout, backend).factorise(rescaled(layout, entries, units, units))
    expected = splu(assembled(layout, entries)).solve(right)
    assert_close(factor.solve(units * right) * units, expected, 1e-10)


def _graded():
    mesh = grid(8, 16)
    points = np.column_stack([mesh.points[:, 0], np.expm1(12 * mesh.points[:, 1]) / np.expm1(12)])
    return Mesh(points, mesh.offsets, mesh.vertices)


SLENDER = {
    "cells of 30,000 : 1": lambda: (grid(20, 6, 1e5), 1e5),
    "triangles of 10,000 : 1": lambda: (grid(8, 8, 1e4, triangles=True), 1e4),
    "a strip of cells": lambda: (grid(300, 1, 1e5), 1e5),
    "graded towards a wall": lambda: (_graded(), 1.0),
}


@every_backend
@pytest.mark.parametrize("name", SLENDER)
def test_slender_cells_have_a_small_backward_error(backend, name):
    mesh, length = SLENDER[name]()
    layout, entries = flow(mesh, viscosity=1e9, outlet=beyond(length))
    right = np.where(layout.is_pressure, 0.0, normal(layout.size))
    x = analyse(layout, backend).factorise(entries).solve(right)
    assert backward_error(layout, entries, x, right) < 1e-10


@every_backend
@pytest.mark.parametrize("single", [False, pytest.param(True, marks=pytest.mark.validation)])
def test_complex_entries_and_right_sides(backend, single):
    layout, entries = channel()
    masses = flow(voronoi_square(60), viscosity=0.01, wind=(1.0, 0.3), mass=1.0)[1] - entries
    analysis = analyse(layout, backend)
    right = normal(layout.size) + 1j * normal(layout.size, 1)
    tolerance = 1e-4 if single else 1e-10
    for values in (entries, entries + (0.3 - 5j) * masses):
        factor = analysis.factorise(values, single=single)
        matrix = assembled(layout, values).toarray()
        assert_close(factor.solve(right), np.linalg.solve(matrix, right), tolerance)
        found = factor.solve(right.real, transposed=True)
        assert_close(found, np.linalg.solve(matrix.T, right.real), tolerance)


@every_backend
@pytest.mark.parametrize("fault", [np.nan, np.inf, 0.0])
def test_a_singular_matrix_is_refused(backend, fault):
    layout, entries = channel()
    entries = entries.copy()
    entries[layout.entry_offsets[31] - layout.widths[30] : layout.entry_offsets[31]] = fault
    with pytest.raises(SingularMatrix):
        analyse(layout, backend).factorise(entries)


@every_backend
def test_an_unknown_in_no_block_is_singular(backend):
    layout, entries = channel()
    with pytest.raises(SingularMatrix):
        analyse(layout._replace(size=layout.size + 1), backend).factorise(entries)


@every_backend
def test_arguments_are_neither_changed_nor_kept(backend):
    layout, original = channel()
    entries = original.copy()
    factor = analyse(layout, backend).factorise(entries)
    assert np.array_equal(entries, original)
    entries[:] = np.nan
    right = normal(layout.size)
    x = factor.solve(right)
    assert np.array_equal(right, normal(layout.size))
    assert_close(multiply(layout, original, x), right, 1e-11)


@every_backend
def test_arrays_of_the_wrong_length_are_refused(backend):
    layout, entries = channel()
    analysis = analyse(layout, backend)
    with pytest.raises(ValueError, match="expected"):
        analysis.factorise(entries[:-1])
    with pytest.raises(ValueError, match="expected"):
        analysis.factorise(entries).solve(np.ones(layout.size + 1))


def test_rslab_means_the_default_in_a_case_and_in_a_stored_run(solve, monkeypatch):
    monkeypatch.setitem(sys.modules, "rslab", None)
    case = cavity(cells=4, time={"end": 0.3, "step": 0.1})
    stopped = solve(case, {"solver.backend": "rslab"}, max_steps=1)
    assert 'backend = "rslab"' in stopped.fields.attrs["case"]
    assert_same_output(nssim.resume(stopped.path, quiet=True).path, solve(case).path)
    assert_solves(*channel(), "rslab")


WITH_64_BIT_INTEGERS = """
import ctypes, os, types
from nssim.linalg import native
from nssim.cli import main

signature = b"void (int64_t *, int64_t *, double *, int64_t *, int64_t *, int64_t *)"
routine = ctypes.CFUNCTYPE(None)(lambda: os._exit(64))
new = ctypes.PYFUNCTYPE(ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p)
capsule = new(("PyCapsule_New", ctypes.pythonapi))(routine, signature, None)
routines = dict.fromkeys(["dgetrf", "dlaswp", "dtrsm", "dgemm"], capsule)
native.scipy_library = lambda _: types.SimpleNamespace(__pyx_capi__=routines)
main()
"""


def test_routines_with_64_bit_integers_are_never_called(tmp_path, solve):
    case = write_case(tmp_path / "case.toml", cavity(cells=4))
    command = [sys.executable, "-c", WITH_64_BIT_INTEGERS, "run", case, "--output", tmp_path / "a"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert done.stderr.count("64-bit integers") == 1
    assert_close(nssim.open(tmp_path / "a").fields.u.values, solve(case).fields.u.values, 1e-8)


def test_an_ordinary_scipy_gets_the_tree():
    assert isinstance(analyse(channel()[0], "tree"), TreeAnalysis)


def test_superlu_pivots_freely_where_its_diagonal_fails(monkeypatch):
    monkeypatch.setattr("nssim.linalg.sparse.RefinedFactor.is_sound", lambda _: False)
    assert_solves(*channel(), "superlu")


@pytest.mark.validation
def test_the_tree_imports_no_sparse_solver():
    code = (
        "import sys, nssim.linalg.backends, nssim.linalg.tree;"
        "sys.exit('scipy.sparse.linalg' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
