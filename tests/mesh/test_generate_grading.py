"""The small cells and the vertices that the generator adds unasked."""

import cProfile
import pstats

import numpy as np
import pytest
from generating import BOTH_WAYS, cells_on, check_tiling, lengths, meshed

from benchmarks.meshing import posts
from nssim.case.scope import Scope
from nssim.mesh.generate import coarsen, structured
from nssim.mesh.periodic import twin_edges
from nssim.simulation.setup.mesh_source import make_mesh
from nssim.support.errors import InputError

KINDS = ["voronoi", "quad", "triangle"]


def width_at(mesh, x, y):
    return np.sqrt(mesh.areas[np.hypot(*(mesh.centroids - (x, y)).T).argmin()])


def test_cells_follow_the_curvature():
    ellipse = {"name": "body", "curve": ["cos(2*pi*s)", "0.1*sin(2*pi*s)"]}
    mesh = meshed(rectangle=[-2, 2, -1, 1], size=1, hole=ellipse)
    assert width_at(mesh, 1, 0) < 0.01  # the radius of curvature there
    assert width_at(mesh, 0, 0.1) > 0.1


@pytest.mark.parametrize(
    ("table", "place"),
    [
        ({"hole": {"circles": [[0.295, 0.5, 0.2], [0.705, 0.5, 0.2]]}}, (0.5, 0.5)),
        ({"hole": {"circle": [0.5, 0.21, 0.2]}}, (0.5, 0.005)),
        ({"polygon": [[0, 0], [1, 0], [1, 1], [0.6, 1], [0.5, 0.01], [0.4, 1], [0, 1]]}, (0.5, 0)),
        (
            {
                "hole": [
                    {"polygon": [[0.2, 0.48], [0.495, 0.5], [0.2, 0.52]]},
                    {"polygon": [[0.8, 0.48], [0.505, 0.5], [0.8, 0.52]]},
                ]
            },
            (0.5, 0.5),
        ),
    ],
    ids=["two discs", "disc and wall", "tip and wall", "two tips"],
)
def test_a_gap_has_cells_narrower_than_itself(table, place):
    mesh = meshed(size=0.5, **table)
    assert width_at(mesh, *place) < 0.01
    assert mesh.cells < 900


def test_a_long_channel_keeps_its_slender_cells():
    assert meshed(rectangle=[0, 1000, 0, 1], size=5).cells == 40


def test_cells_shrink_at_a_corner_that_juts_out_and_not_at_the_others():
    mesh = meshed(polygon=[[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]], size=0.2)
    assert width_at(mesh, 1, 1) < 0.1
    assert width_at(mesh, 0, 0) > 0.15


@pytest.mark.parametrize(
    ("vertices", "amount"), [(2000, {"cells": 400}), (500, {"size": 0.2}), (2000, {"cells": 20})]
)
def test_a_fine_polygon_gives_no_cell_a_long_row_of_sides(vertices, amount):
    angles = 2 * np.pi * np.arange(vertices) / vertices
    polygon = 0.5 + 0.2 * np.column_stack([np.cos(angles), np.sin(angles)])
    mesh = meshed(hole={"polygon": polygon}, **amount)
    check_tiling(mesh, 1 - 0.02 * vertices * np.sin(angles[1]), 1)
    assert mesh.sides.max() < 45
    assert mesh.cells < 0.7 * vertices
    assert (amount == {"cells": 20}) == any("too many sides" in note for note in mesh.notes)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("low", "high"), [(0.4, 0.6), (0.431, 0.437), (0.03, 0.99)])
def test_there_is_a_vertex_where_a_condition_ends(kind, low, high):
    where = {"jet": f"x < 1e-9 and {low} < y < {high}", "lid": "y > 1 - 1e-9 and x > 1.234"}
    mesh = meshed(where, kind=kind, rectangle=[0, 2, 0, 1], size=0.3)
    check_tiling(mesh, 2, 0)
    for vertex in [(0, low), (0, high), (1.234, 1)]:
        assert np.hypot(*(mesh.points - vertex).T).min() < 1e-14


def test_there_is_a_vertex_where_a_condition_ends_on_a_curve():
    mesh = meshed({"inlet": "x < -0.9"}, circle=[0, 0, 1], size=0.4)
    check_tiling(mesh, np.pi, 0)
    for y in (np.sqrt(0.19), -np.sqrt(0.19)):
        assert np.hypot(*(mesh.points - (-0.9, y)).T).min() < 1e-14


@pytest.mark.parametrize("kind", KINDS)
def test_tolerances_in_a_condition_leave_the_mesh_alone(kind):
    where = {
        "inlet": "x < 1e-9",
        "outlet": "x > 1.99",
        "lid": "y > 1 - 1e-6 and 1e-9 < x < 2 - 1e-9",
        "point": "abs(x - 0.5) < 1e-9",
        "all": "1",
    }
    plain, named = (
        meshed(given, kind=kind, rectangle=[0, 2, 0, 1], size=0.3) for given in ({}, where)
    )
    assert np.array_equal(plain.points, named.points)


def test_a_condition_that_round_off_decides_leaves_the_mesh_alone():
    table = {"circle": [0, 0, 1], "size": 0.4}
    assert np.array_equal(
        meshed({"wall": "x^2 + y^2 <= 1"}, **table).points, meshed(**table).points
    )


def test_a_grid_keeps_a_line_on_which_a_condition_ends():
    table = {"kind": "quad", "rectangle": [0, 30, -0.5, 0.5], "cells": [12, 10]}
    named = meshed({"inlet": "x < 1e-9 and y > 0"}, **table)
    assert np.array_equal(named.points, meshed(**table).points)


def test_a_grid_is_stretched_in_each_direction_by_itself():
    mesh = meshed(kind="quad", cells=[4, 6], stretch=[0, 0.8])
    both = structured((0, 1, 0, 1), (4, 6), triangles=False, stretch=0.8)
    assert np.unique(mesh.points[:, 0]).tolist() == [0, 0.25, 0.5, 0.75, 1]
    assert np.array_equal(mesh.points[:, 1], both.points[:, 1])


@pytest.mark.parametrize("kind", KINDS)
def test_a_first_mesh_has_about_the_default_number_of_cells(kind):
    mesh = meshed(default_cells=64, kind=kind, rectangle=[0, 4, 0, 1])
    assert mesh.cells == pytest.approx(64, rel=0.1)
    assert len(mesh.boundaries["top"]) == pytest.approx(4 * len(mesh.boundaries["left"]), rel=0.3)
    assert meshed(default_cells=64, kind=kind, rectangle=[0, 1e4, 0, 1]).cells <= 64


def test_a_first_mesh_is_graded_on_top_of_the_default_number():
    mesh = meshed(default_cells=30, hole={"name": "post", "circle": [0.5, 0.5, 0.01]})
    assert len(cells_on(mesh, "post")) == 12
    assert width_at(mesh, 0, 0) == pytest.approx(30**-0.5, rel=0.3)


@pytest.mark.parametrize("holes", [[], {"circle": [0.11, 0.3, 0.1]}], ids=["empty", "near a side"])
def test_periodic_voronoi_sides_have_the_same_vertices(holes):
    fine = meshed(cells=150, periodic=BOTH_WAYS, hole=holes)
    for mesh in (fine, coarsen(fine, 4, BOTH_WAYS)):
        check_tiling(mesh, 1 - np.pi * 0.01 * bool(holes), bool(holes), tolerance=1e-9)
        for pair, shift in zip(BOTH_WAYS, np.eye(2), strict=True):
            edges, images = mesh.points[mesh.edges[twin_edges(mesh, *pair).T]]
            assert np.array_equal(edges + shift, images[:, ::-1])
    outer = fine.boundary_edges
    widths = np.sqrt(fine.areas[fine.corner_cell[fine.edge_corner[outer]]])
    assert (lengths(fine, outer) > 0.08 * widths).all()


def test_periodic_sides_may_be_curved():
    sides = [
        {"name": "wall", "line": [[0, 0], [1, 0]]},
        {"name": "out", "curve": ["1 + 0.2*sin(pi*s)", "s"]},
        {"name": "wall", "line": [[1, 1], [0, 1]]},
        {"name": "in", "curve": ["0.2*sin(pi*s^2)", "s^2"]},
    ]
    mesh = meshed(side=sides, size=0.2, periodic=["in", "out"], layer={"on": "wall", "first": 0.02})
    check_tiling(mesh, 1, 0)
    assert (mesh.curve_of[twin_edges(mesh, "in", "out")] >= 0).all()


@pytest.mark.parametrize("kind", ["voronoi", "quad"])
@pytest.mark.parametrize(
    ("pairs", "words"),
    [
        (["left", "top"], "do not differ by a translation.*gap of"),
        (["left", "rigth"], "Did you mean 'right'"),
        ([["left", "right"], ["right", "top"]], "'right' twice"),
        (["left", "right", "top"], "must be pairs"),
    ],
)
def test_bad_pairs(kind, pairs, words):
    with pytest.raises(InputError, match=f"mesh.periodic.*{words}"):
        meshed(kind=kind, size=0.5, periodic=pairs)


@pytest.mark.validation
def test_the_flow_through_the_gaps_of_a_dense_array_of_discs(solve):
    """Sangani and Acrivos 1982, Int. J. Multiphase Flow 8, 193: 13520 at a fraction of 0.7."""
    discs = [[x + 0.5, 0.5, "sqrt(0.7/pi)"] for x in range(2)]
    slip = {"type": "slip"}
    case = {
        "mesh": {"rectangle": [0, 2, 0, 1], "size": 0.3, "hole": {"circles": discs}},
        "fluid": {"viscosity": 1, "equations": "stokes"},
        "boundary": {
            "left": {"pressure": 2},
            "right": {"pressure": 0},
            "top": slip,
            "bottom": slip,
        },
        "solver": {"order": 3},
    }
    assert 1 / solve(case).history.flux_right.item() == pytest.approx(13520, rel=0.005)


@pytest.mark.validation
def test_the_work_grows_like_the_number_of_holes():
    def calls(holes):
        case = posts(holes, layer={"on": "posts", "first": 0.05, "growth": 2})
        with cProfile.Profile() as profile:
            make_mesh(case.mesh, Scope(case), 2)
        return pstats.Stats(profile).total_calls

    calls(1)
    assert calls(100) < 4.4 * calls(25)
