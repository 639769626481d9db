"""Labelled curves between cells, as thin walls and as obstacles."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from nssim import InputError
from nssim.mesh.curves import Curves
from nssim.mesh.formats import read_mesh, write_mesh
from nssim.mesh.raw import RawMesh
from nssim.mesh.repair import repair
from nssim.mesh.walls import inner_labels, with_walls

BLOCK = [(2, 1), (3, 1), (4, 1), (4, 2), (3, 2), (2, 2), (2, 1)]
BUMP = [(2, 0), (2, 1), (3, 1), (3, 0)]
SPLITTER = [(x, 2) for x in range(7)]
DAM = [(3, y) for y in range(5)]


def grid(**paths):
    """Unit squares on [0, 6] x [0, 4], with a label along each path of nodes."""
    points = np.array([(x, y) for y in range(5) for x in range(7)], dtype=float)
    firsts = np.array([7 * y + x for y in range(4) for x in range(6)])
    vertices = (firsts[:, None] + np.array([0, 1, 8, 7])).ravel()
    labels = {
        name: np.array(list(pairwise(7 * y + x for x, y in path))) for name, path in paths.items()
    }
    return repair(RawMesh(points, 4 * np.arange(25), vertices, labels, {"9": "body"}))


def test_a_label_between_cells_is_kept_but_is_no_boundary():
    mesh = grid(body=BLOCK)
    assert inner_labels(mesh) == ["body"]
    assert "body" not in mesh.boundaries
    assert not mesh.warnings


@pytest.mark.parametrize(
    ("path", "nodes", "faces", "holes"),
    [
        ([(2, 2), (3, 2), (4, 2), (4, 3)], 37, 6, 1),
        ([(3, 0), (3, 1), (3, 2)], 37, 4, 0),
        ([(2, 2), (3, 2)], 37, 4, 1),
    ],
    ids=["free", "from the floor", "one edge"],
)
def test_a_thin_wall_has_two_faces_and_single_tips(tmp_path, path, nodes, faces, holes):
    mesh = with_walls(grid(body=path), ["9"], ["left"])
    assert (len(mesh.points), len(mesh.boundaries["body"]), mesh.holes) == (nodes, faces, holes)
    assert mesh.area == pytest.approx(24)
    assert (mesh.points == path[-1]).all(axis=1).sum() == 1
    assert not inner_labels(mesh)
    assert with_walls(mesh, ["body"], ["left"]) is mesh
    write_mesh(mesh, tmp_path / "walled.vtu")
    assert len(read_mesh(tmp_path / "walled.vtu").boundaries["body"]) == faces


@pytest.mark.parametrize(
    ("path", "open_names", "area"),
    [
        (BLOCK, ["left", "right"], 22),
        (BLOCK, [], 22),
        (BUMP, ["left", "bottom"], 23),
        (SPLITTER, ["top"], 12),
    ],
)
def test_cells_behind_a_wall_are_dropped(path, open_names, area):
    mesh = with_walls(grid(body=path), ["body"], open_names)
    assert mesh.area == pytest.approx(area)
    assert len(mesh.boundaries["body"]) == len(path) - 1
    assert set(open_names) <= set(mesh.boundaries)
    assert len(np.unique(mesh.vertices)) == len(mesh.points)


@pytest.mark.parametrize(
    ("path", "open_names"),
    [(SPLITTER, ["left", "right"]), (DAM, ["left", "right"]), (DAM, [])],
)
def test_it_is_refused_where_either_side_could_be_the_fluid(path, open_names):
    with pytest.raises(InputError, match=r"'body' cut the mesh into 2 pieces.*which is the fluid"):
        with_walls(grid(body=path), ["body"], open_names)


@pytest.mark.parametrize("path", [BLOCK, BLOCK[:3], BLOCK[:2]], ids=["closed", "open", "one edge"])
def test_walls_keep_their_curves(path):
    """The edge from (2, 1) to (3, 1) is the cubic y = 1 - s^2 (1 - s), with s = x - 2."""
    s = np.array([0, 0.5 - 0.1 * 5**0.5, 0.5 + 0.1 * 5**0.5, 1])
    curves = Curves.through(np.array([[9, 10]]), np.column_stack([2 + s, 1 - s**2 * (1 - s)])[None])
    mesh = with_walls(replace(grid(body=path), curves=curves), ["body"], [])
    x, y = mesh.points_on(mesh.curved_edges, np.linspace(0, 1, 5)).T
    np.testing.assert_allclose(y, 1 - (x - 2) ** 2 * (3 - x), atol=1e-14)
    assert set(mesh.curved_edges) <= set(mesh.boundaries["body"])
    assert mesh.area == pytest.approx(22 - 1 / 12 if path is BLOCK else 24)
