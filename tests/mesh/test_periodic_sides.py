"""Pairing the edges of periodic sides, and refusing sides that do not match."""

from dataclasses import replace

import numpy as np
import pytest
from generating import meshed

from nssim.mesh.curves import Curves
from nssim.mesh.generate import structured
from nssim.mesh.periodic import snap_periodic_sides, twin_edges
from nssim.support.errors import InputError

PAIRS = [("left", "right"), ("top", "bottom")]


def grid(triangles=False):
    return structured((1, 3, 0, 1), (5, 4), triangles=triangles, stretch=0.5)


def moved(mesh, node, by):
    points = mesh.points.copy()
    points[node] += by
    return replace(mesh, points=points)


@pytest.mark.parametrize("triangles", [False, True])
def test_twins_are_translates_that_run_the_other_way(triangles):
    mesh = grid(triangles)
    for (first, second), shift in zip(PAIRS, [(2, 0), (0, -1)], strict=True):
        edges, images = twin_edges(mesh, first, second).T
        assert np.array_equal(edges, mesh.boundaries[first])
        ends = mesh.points[mesh.edges]
        assert np.array_equal(ends[edges] + shift, ends[images, ::-1])


def test_sides_that_do_not_match_are_refused_with_the_worst_gap():
    with pytest.raises(InputError, match="do not differ by a translation"):
        twin_edges(grid(), "left", "top")
    with pytest.raises(InputError, match="share edges"):
        twin_edges(grid(), "left", "left")
    uneven = moved(grid(), 17, (0, 0.03))
    for call in (
        lambda: twin_edges(uneven, "left", "right"),
        lambda: snap_periodic_sides(uneven, PAIRS),
    ):
        with pytest.raises(InputError, match=r"worst gap is 0.03, at \([13], 0.53?\)"):
            call()


def test_a_curve_on_one_side_only_is_a_gap():
    mesh = grid()
    bent = replace(mesh, curves=Curves(mesh.labels["left"][:1], np.array([[[0.02, 0]]])))
    with pytest.raises(InputError, match=r"worst gap is 0\.02"):
        twin_edges(bent, "left", "right")


def test_sides_that_lost_digits_are_made_to_match():
    mesh = grid()
    assert snap_periodic_sides(mesh, PAIRS) is mesh
    noise = np.random.default_rng(0).uniform(-1e-6, 1e-6, mesh.points.shape)
    rough = moved(mesh, slice(None), noise)
    rough = replace(rough, curves=Curves(mesh.labels["left"][:1], np.array([[[1e-4, 0]]])))
    with pytest.raises(InputError, match="do not match"):
        twin_edges(rough, "left", "right")
    mended = snap_periodic_sides(rough, PAIRS)
    assert [len(twin_edges(mended, *pair)) for pair in PAIRS] == [4, 5]
    assert np.abs(mended.points - mesh.points).max() < 1e-5


GMSH = """$MeshFormat\n2.2 0 8\n$EndMeshFormat
$PhysicalNames\n2\n1 7 "in"\n1 8 "out"\n$EndPhysicalNames
$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 1.000001 1 0\n4 0 1 0\n$EndNodes
$Elements\n3\n1 1 2 7 1 4 1\n2 1 2 8 2 2 3\n3 3 2 1 1 1 2 3 4\n$EndElements
"""


def test_a_case_pairs_the_sides_of_a_file_by_name_or_tag(tmp_path):
    (tmp_path / "a.msh").write_text(GMSH)
    mesh = meshed(file=tmp_path / "a.msh", periodic=[7, "out"])
    assert len(twin_edges(mesh, "in", "out")) == 1
    assert "Moved 'out'" in mesh.notes[-1]
