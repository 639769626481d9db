"""Meshes of half sections, against the volumes of the bodies that they stand for."""

import numpy as np
import pytest
from helpers import write_case

import nssim
from nssim.simulation.reports.description import check_case, describe_mesh, load_mesh, mesh_facts

BALL = np.pi / 6
CAN = 4 * np.pi * 5


@pytest.fixture
def section(tmp_path):
    def load(axis="x", tables=None, **mesh):
        box = [-2, 3, 0, 2] if axis == "x" else [0, 2, -2, 3]
        table = {"rectangle": box, "size": 0.6, "axis": axis} | mesh
        case = {"mesh": table, "fluid": {"viscosity": 1}} | (tables or {})
        write_case(tmp_path / "case.toml", case)
        return load_mesh(tmp_path / "case.toml", {})

    return load


@pytest.mark.parametrize(
    ("axis", "shape", "volume"),
    [
        ("x", {"circle": [0, 0, 0.5]}, BALL),
        ("y", {"circle": [0, 0, 0.5], "size": 0.1}, BALL),
        ("x", {"circles": [[-1, 0, 0.5], [1, 0, 0.5], [0, 1.2, 0.2]]}, 2 * BALL + 0.096 * np.pi**2),
        ("x", {"polygon": [[0, 0], [1, -0.5], [1, 0.5]]}, np.pi / 12),
        ("x", {"polygon": [[0, 0], [1, 0], [1, 0.5]]}, np.pi / 12),
        ("y", {"polygon": [[-0.3, 0], [0.5, 0], [0.5, 1], [-0.2, 1]]}, np.pi / 4),
        ("x", {"curve": ["cos(2*pi*s + 1)", "0.5*sin(2*pi*s + 1)"]}, 2 * BALL),
    ],
)
def test_a_hole_across_the_axis_is_a_notch(section, axis, shape, volume):
    mesh, about = section(axis, hole=[{"name": "body", **shape}])
    assert CAN - mesh_facts(mesh, about)["volume"] == pytest.approx(volume, rel=1e-5)
    assert not about.contains_edges(mesh, mesh.boundaries["body"]).any()
    assert about.contains_edges(mesh, mesh.boundaries["bottom" if axis == "x" else "left"]).all()


def test_a_notch_has_its_size_and_its_layers(section):
    hole = [{"name": "ball", "circle": [0, 0, 0.5], "size": 0.08}]
    mesh, _ = section(hole=hole)
    assert len(mesh.boundaries["ball"]) == pytest.approx(np.pi / 2 / 0.08, rel=0.3)
    mesh, _ = section(hole=hole, layer=[{"on": ["ball"], "first": 0.005}])
    heights = np.hypot(*mesh.points.T) - 0.5
    assert heights[heights > 1e-9].min() == pytest.approx(0.005, rel=0.2)


@pytest.mark.parametrize(
    "circles", [[[3, 0, 0.5]], [[0, 0, 0.5], [0.6, 0, 0.5]], [[0.5, 0, 2.2]], [[9, 0, 0.5]]]
)
def test_a_notch_must_be_clear_of_the_rest(section, circles):
    with pytest.raises(nssim.InputError, match=r"mesh.hole\[1\].*meets the axis.*Move it clear"):
        section(hole=[{"circles": circles}])


def test_a_solid_sphere(section):
    solid = {"region": {"ball": {"type": "solid"}}}
    mesh, axis = section(region=[{"name": "ball", "circle": [0, 0, 0.5]}], tables=solid)
    assert mesh_facts(mesh, axis)["regions"]["ball"]["volume"] == pytest.approx(BALL, rel=1e-5)
    assert "volume 0.5235" in describe_mesh(mesh, axis)


def test_a_gmsh_file_that_misses_the_axis_by_round_off(tmp_path):
    (tmp_path / "pipe.msh").write_text(
        '$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$PhysicalNames\n1\n1 1 "centre"\n'
        "$EndPhysicalNames\n$Nodes\n4\n1 0 -1e-17 0\n2 2 6e-17 0\n3 2 1 0\n4 0 1 0\n$EndNodes\n"
        "$Elements\n3\n1 1 2 1 1 1 2\n2 2 2 0 1 1 2 3\n3 2 2 0 1 1 3 4\n$EndElements\n"
    )
    case = {"mesh": {"file": "pipe.msh", "axis": "x"}, "fluid": {"viscosity": 1, "force": [1, 0]}}
    write_case(tmp_path / "case.toml", case)
    rows = [" ".join(row.split()) for row in check_case(tmp_path / "case.toml", {}).splitlines()]
    assert {"Volume 6.283185307", "centre (tag 1) 1 edges axis"} <= set(rows)
