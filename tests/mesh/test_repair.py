"""Repair of polygons that are not yet a mesh."""

import numpy as np
import pytest
from helpers import awkward_polygons, polygon_mesh, polynomial_flow, write_off
from hypothesis import given, settings
from hypothesis import strategies as st

from nssim import InputError
from nssim.mesh import generate
from nssim.mesh.raw import RawMesh
from nssim.mesh.repair import repair

SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
GRID = [(x, y) for y in range(3) for x in range(3)]


def repaired(points, cells, **labels):
    mesh = polygon_mesh(points, cells)
    labels = {name: np.array(pairs) for name, pairs in labels.items()}
    return repair(RawMesh(mesh.points, mesh.offsets, mesh.vertices, labels))


def facts(mesh):
    boundaries = {name: len(edges) for name, edges in mesh.boundaries.items()}
    return mesh.sides.tolist(), len(mesh.points), len(mesh.edges), mesh.holes, boundaries


def valid_mesh(kind, seed):
    if kind == "awkward":
        return polygon_mesh(*awkward_polygons())
    if kind == "thin":
        return generate.structured((0, 1, 0, 1e-3), (3, 7), triangles=bool(seed % 2), stretch=0.9)
    hole = generate.Hole(name="hole", circle=(0.4, 0.5, 0.15), polygon=None, size=None)
    return generate.voronoi(SQUARE, list("abcd"), [hole], cells=40, seed=seed % 5)


@settings(max_examples=120)
@given(
    kind=st.sampled_from(["awkward", "thin", "voronoi"]),
    seed=st.integers(0, 10**6),
    unshared=st.sampled_from([0, 0.3, 1]),
    scale=st.sampled_from([1e-6, 1, 1e5]),
    shift=st.sampled_from([0, 1e3]),
)
def test_renumbering_flipping_and_unsharing_change_nothing(kind, seed, unshared, scale, shift):
    mesh = valid_mesh(kind, seed)
    random = np.random.default_rng(seed)
    points = list(scale * (mesh.points + shift))
    cells = np.split(mesh.vertices.copy(), mesh.offsets[1:-1])
    clean = repaired(points, cells)
    for cell in cells:
        for place in np.flatnonzero(random.random(len(cell)) < unshared):
            points.append(
                np.nextafter(points[cell[place]], np.inf) if seed % 2 else points[cell[place]]
            )
            cell[place] = len(points) - 1
    order = random.permutation(len(points))
    cells = [
        np.roll(np.argsort(order)[cell], random.integers(9))[:: random.choice([1, -1])]
        for cell in cells
    ]
    again = repaired(
        np.column_stack([np.array(points)[order], np.full(len(points), 3 * scale)]), cells
    )
    assert not clean.notes
    assert facts(again) == facts(clean)
    assert again.areas == pytest.approx(clean.areas, rel=1e-6)


HANGING = (
    [(0, 0), (1, 0), (2, 0), (2, 1 / 3), (2, 0.7), (2, 1), (1, 1), (0, 1), (1, 1 / 3), (1, 0.7)],
    [[0, 1, 6, 7], [1, 2, 3, 8], [8, 3, 4, 9], [9, 4, 5, 6]],
)


@pytest.mark.parametrize("digits", [16, 6])
def test_hanging_nodes_join_the_cell_beside_them(digits):
    turn = np.array([[0.8, 0.6], [-0.6, 0.8]])
    mesh = repaired(np.round(HANGING[0] @ turn, digits), HANGING[1])
    assert (mesh.sides.tolist(), mesh.holes, len(mesh.boundary_edges)) == ([6, 4, 4, 4], 0, 8)
    assert mesh.notes == ("Made 2 hanging nodes part of the neighbouring cell.",)


def test_a_hanging_node_is_no_wall_to_the_flow(tmp_path, solve):
    case = {"mesh": {"file": write_off(tmp_path / "a.off", *HANGING)}, "fluid": {"viscosity": 1}}
    case["boundary"] = {"left": {"velocity": ["4*y*(1 - y)", 0]}, "right": {"type": "outflow"}}
    assert solve(case).sample(1.0, 0.5).u == pytest.approx(1, abs=1e-9)


def test_a_seam_closes_unless_it_is_labelled():
    points = [*GRID, (0, 1)]
    cells = [[0, 1, 4, 3], [1, 2, 5, 4], [9, 4, 7, 6], [4, 5, 8, 7]]
    closed = repaired(points, cells)
    assert len(closed.boundary_edges) == 8
    assert "Closed a slit of 1 edge" in closed.warnings[0]
    mesh = repaired(points, cells, plate=[[3, 4], [9, 4]])
    assert (len(mesh.boundary_edges), len(mesh.boundaries["plate"]), mesh.holes) == (10, 2, 0)
    assert "labelled wall" in mesh.notes[-1]


def test_only_a_note_that_can_change_the_answer_is_a_warning():
    apart = repaired([*SQUARE, *(SQUARE + np.array([1, 0])), (9, 9)], [[3, 2, 1, 0], [4, 5, 6, 7]])
    assert (len(apart.notes), apart.warnings) == (3, ())
    stray = repaired(SQUARE, [[0, 1, 2, 3]], inlet=[[0, 2]])
    assert stray.warnings == stray.notes
    assert "'inlet' (1 edge)" in stray.warnings[0]
    upright = repaired(np.insert(SQUARE, 0, 5, axis=1), [[0, 1, 2, 3]])
    assert "y and z are now x and y" in upright.warnings[0]


def test_collapsed_sides_flat_cells_and_unused_nodes_go():
    mesh = repaired([*SQUARE, (1, 1e-13), (9, 9), (0.5, 0)], [[0, 1, 4, 2, 2, 3], [0, 6, 1]])
    assert (mesh.sides.tolist(), len(mesh.points), mesh.area) == ([4], 4, pytest.approx(1))
    assert all(
        words in " ".join(mesh.notes)
        for words in ("Dropped 1 node", "without area", "2 collapsed sides")
    )


def test_cells_that_are_not_star_shaped_are_left_alone(tmp_path, solve):
    points, cells = awkward_polygons()
    assert (repaired(points, cells).vertices == np.concatenate(cells)).all()
    case = {
        "mesh": {"file": write_off(tmp_path / "a.off", points, cells)},
        "exact": polynomial_flow(2),
    }
    assert (
        solve({**case, "fluid": {"viscosity": 1, "equations": "stokes"}}).history.error_velocity_h1
        < 1e-9
    )


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (GRID, [[0, 1, 4, 3], [1, 5, 2, 4]], "cell 2 .* is self-intersecting"),
        (GRID, [[0, 1, 4, 3], [0, 1, 4, 3]], "cell 1 .* overlaps cell 2"),
        (GRID, [[0, 2, 6], [1, 8, 3]], "cell 1 .* overlaps cell 2"),
        (
            [*GRID, (0.2, 0.2), (0.4, 0.2), (0.2, 0.4)],
            [[0, 2, 8, 6], [9, 10, 11]],
            "cell 1 .* overlaps cell 2",
        ),
        (GRID, [[0, 1, 4, 3], [4, 5, 8, 7]], "2 disconnected pieces"),
        ([(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 1, 0.5)], [[0, 1, 2], [1, 3, 2]], "3-D: cell 2"),
        ([(0, 0), (1, 0), (0, np.nan)], [[0, 1, 2]], "cell 1 has a coordinate that is not finite"),
        (GRID, [[0, 1, 9]], "cell 1 refers to a node"),
    ],
)
def test_what_cannot_be_repaired_is_refused_by_cell(points, cells, message):
    with pytest.raises(InputError, match=message):
        repaired(points, cells)
