"""Outlines and holes of every kind, against their exact geometry."""

import re

import numpy as np
import pytest
from generating import (
    along,
    check_tiling,
    half_thickness,
    lengths,
    meshed,
    naca,
    saved,
    selig,
)
from scipy.integrate import quad
from scipy.special import ellipe

from nssim.mesh.formats import write_mesh
from nssim.mesh.generate import coarsen
from nssim.mesh.generate.shapes.point_files import read_circles
from nssim.support.errors import InputError

ELLIPSE = ["2*cos(2*pi*s)", "sin(2*pi*s)"]
AROUND_A_WING = [-1, 2, -1, 1]


def test_an_annulus_keeps_its_circles_when_it_is_coarsened():
    fine = meshed(circle=[1, 2, 2], size=0.25, hole={"name": "rotor", "circle": [1, 2, 1]})
    coarse = coarsen(fine, 4)
    assert len(coarse.boundary_edges) < 0.7 * len(fine.boundary_edges)
    for mesh in (fine, coarse):
        check_tiling(mesh, 3 * np.pi, 1, tolerance=1e-9)
        for name, radius in (("rim", 2), ("rotor", 1)):
            assert np.hypot(*(along(mesh, name) - (1, 2)).T) == pytest.approx(radius, rel=1e-9)


@pytest.mark.parametrize("cells", [1, 2, 5])
def test_a_disc_of_very_few_cells_has_arcs_of_45_degrees_at_most(cells):
    mesh = meshed(circle=[0, 0, 1], cells=cells)
    check_tiling(mesh, np.pi, 0)
    assert mesh.cells == cells
    assert np.degrees(lengths(mesh, mesh.boundary_edges)).max() < 50


def test_the_curves_of_a_file_can_be_dropped_and_made_anew(tmp_path):
    path = tmp_path / "disc.nc"
    write_mesh(meshed(circle=[0, 0, 1], size=0.3), path)
    assert meshed(file=path).area == pytest.approx(np.pi)
    assert meshed(file=path, curved=False).area < 0.99 * np.pi
    assert meshed(file=path, curved=False, smooth="rim").area == pytest.approx(np.pi)
    with pytest.raises(InputError, match=r"mesh.smooth.*Did you mean 'rim'"):
        meshed(file=path, smooth=["rin"])


SIDES = [
    {"name": "wall", "line": [[0, 0], [2, 0], [4, 0]]},
    {"name": "cap", "arc": [4, 0.5, 0.5, -90, 90]},
    {"name": "wall", "curve": ["4*s", "1 - 0.3*sin(pi*s)^2"]},
    {"line": [[0, 1], [0, 0]]},
]


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (2, 1, 0, 3), (1, 0, 2, 3)])
def test_sides_may_come_in_any_order_and_direction(order):
    mesh = meshed(side=[SIDES[number] for number in order], size=0.4)
    check_tiling(mesh, 4 - 0.6 + np.pi / 8, 0, tolerance=1e-9)
    assert set(mesh.boundaries) == {"wall", "cap", "side4"}
    assert lengths(mesh, mesh.boundaries["cap"]).sum() == pytest.approx(np.pi / 2)
    x, y = along(mesh, "wall").T
    assert y[y != 0] == pytest.approx(1 - 0.3 * np.sin(np.pi * x[y != 0] / 4) ** 2, abs=1e-8)


def test_an_arc_gives_way_to_a_line_whose_end_was_rounded():
    sides = [{"arc": [0, 0, 1, 0, 45]}, {"line": [[0.7071, 0.7071], [0, 0], [1, 0]]}]
    mesh = meshed(side=sides, size=0.3)
    check_tiling(mesh, np.pi / 8, 0, tolerance=2e-5)
    assert [0.7071, 0.7071] in mesh.points.tolist()


def test_an_arc_may_leave_a_line_at_a_tangent():
    mesh = meshed(side=[{"arc": [0, 1, 1, -90, 0]}, {"line": [[1, 1], [1, 0], [0, 0]]}], size=0.2)
    check_tiling(mesh, 1 - np.pi / 4, 0)


@pytest.mark.parametrize("parameter", ["s", "(1 - s)", "s^3", "sqrt(s)"])
def test_the_edges_do_not_depend_on_how_a_curve_is_traced(parameter):
    curve = [f"2*cos(2*pi*{parameter})", f"sin(2*pi*{parameter})"]
    mesh = meshed(side={"name": "wall", "curve": curve}, size=0.6)
    check_tiling(mesh, 2 * np.pi, 0, tolerance=1e-8)
    edges = mesh.boundaries["wall"]
    assert lengths(mesh, edges).sum() == pytest.approx(8 * ellipe(0.75), rel=1e-8)
    speeds = np.linalg.norm(mesh.normals_on(edges, np.linspace(0, 1, 9)), axis=2)
    assert (speeds.max(axis=1) < 1.001 * speeds.min(axis=1)).all()


def test_a_corner_within_a_curve_is_a_vertex():
    roof = {"curve": ["s", "0.5 + abs(s - 0.3)"]}
    mesh = meshed(side=[roof, {"line": [[1, 1.2], [1, 0], [0, 0], [0, 0.8]]}], size=0.3)
    check_tiling(mesh, 0.5 + (0.3**2 + 0.7**2) / 2, 0, tolerance=1e-8)
    assert np.hypot(*(mesh.points - (0.3, 0.5)).T).min() < 1e-8


def test_a_hole_is_scaled_then_turned_then_moved():
    moves = {"scale": 0.1, "rotate": 90, "at": [0.3, 0.2]}
    shifted_ellipse = [f"3 + {ELLIPSE[0]}", ELLIPSE[1]]
    holes = [{"curve": shifted_ellipse, **moves}, {"circle": [1, -4, 1], **moves}]
    mesh = meshed(size=0.3, hole=holes)
    x, y = along(mesh, "hole1").T
    assert np.hypot((x - 0.3) / 0.1, (y - 0.5) / 0.2) == pytest.approx(1, abs=1e-7)
    assert np.hypot(*(along(mesh, "hole2") - (0.7, 0.3)).T) == pytest.approx(0.1)


def test_circles_come_from_a_list_or_from_a_file(tmp_path):
    circles = [[0.25, 0.25, 0.1], [0.75, 0.3, 0.05], [0.5, 0.75, 0.125]]
    rows = "".join(";".join(map(str, row)).replace(".", ",") + "\r\n" for row in circles)
    (tmp_path / "posts.csv").write_text("x;y;r\r\n" + rows, "utf-16")
    listed, read = (
        meshed(size=0.3, hole={"name": "posts", "circles": source})
        for source in (circles, tmp_path / "posts.csv")
    )
    check_tiling(listed, 1 - np.pi * sum(circle[2] ** 2 for circle in circles), 3)
    assert np.array_equal(listed.points, read.points)
    rows = [(2 * radius, y, x) for x, y, radius in circles]
    reordered = saved(tmp_path / "posts.txt", rows, "Diameter [m]  centre_y  centre_x")
    assert read_circles(reordered).values.tolist() == circles
    (tmp_path / "posts.csv").write_text("x,y,r\n0.3,0.3,0.1\n\n0.4,0.3,0.1\n")
    with pytest.raises(InputError, match=r"line 4 of .*posts.csv.*overlaps.*line 2 of"):
        meshed(size=0.3, hole={"circles": tmp_path / "posts.csv"})


@pytest.mark.parametrize(
    ("count", "thickness", "closed", "error"),
    [(61, 0.12, True, 3e-6), (61, 0.12, False, 3e-6), (18, 0.06, False, 2e-4)],
)
def test_an_airfoil_is_smooth_at_its_nose_and_sharp_at_its_tail(
    tmp_path, count, thickness, closed, error
):
    path = saved(tmp_path / "wing.dat", selig(naca(count, thickness, closed)))
    mesh = meshed(rectangle=AROUND_A_WING, size=1, hole={"name": "wing", "file": path})
    section = 2 * quad(half_thickness, 0, 1, (thickness, closed))[0]
    check_tiling(mesh, 6 - section, 1, tolerance=error / 6)
    x, y = along(mesh, "wing").T
    body = (x > 0.02) & (x < 1 - 1e-9)
    assert abs(y[body]) == pytest.approx(half_thickness(x[body], thickness, closed), abs=error)
    edges = mesh.boundaries["wing"]
    normals = mesh.normals_on(edges, np.array([0.0, 1.0])) @ [1, 1j]
    leaving = normals[np.argsort(mesh.edges[edges, 0]), 0]
    arriving = normals[np.argsort(mesh.edges[edges, 1]), 1]
    corners = np.sort(mesh.edges[edges, 0])[abs(np.angle(leaving / arriving)) > 0.02]
    assert mesh.points[corners, 0].tolist() == [1] * (1 if closed else 2)


@pytest.mark.parametrize(("count", "decimals"), [(100, 4), (1000, 5)])
def test_the_last_digit_of_crowded_points_does_not_bend_an_airfoil(tmp_path, count, decimals):
    path = saved(tmp_path / "wing.dat", selig(naca(count)).round(decimals))
    mesh = meshed(rectangle=AROUND_A_WING, size=1, hole={"file": path})
    assert 6 - mesh.area == pytest.approx(2 * quad(half_thickness, 0, 1)[0], abs=10.0**-decimals)
    assert mesh.cells < 400


def test_every_layout_of_an_airfoil_file_gives_the_same_shape(tmp_path):
    upper = naca(21)
    lower = upper * (1, -0.5)
    loop = np.concatenate([upper[::-1], lower[1:]])
    layouts = {
        "selig": loop,
        "clockwise": loop[::-1],
        "from the nose": np.concatenate([upper, lower[-2:0:-1]]),
        "repeats": np.repeat(loop, 2, axis=0),
        "lednicer": np.concatenate([[[21, 21]], upper, lower]),
        "no counts": np.concatenate([upper, lower]),
        "with z": np.column_stack([loop, 0 * loop[:, 0]]),
    }
    paths = [saved(tmp_path / f"{name}.dat", rows) for name, rows in layouts.items()]
    paths.append(saved(tmp_path / "swapped.dat", loop[:, ::-1], "y/c x/c"))
    surface = "".join(f"{x:.7f},{y:.7f}\n" for x, y in loop)
    paths.append(tmp_path / "plotted.csv")
    paths[-1].write_text(
        f"Name,Wing\nChord(mm),1\nPitch(deg),0\n,\nAirfoil surface,\nX(mm),Y(mm)\n{surface},\n"
        "Camber line,\nX(mm),Y(mm)\n0,0\n0.5,0.01\n1,0\n,\nChord line,\nX(mm),Y(mm)\n0,0\n1,0\n"
    )
    channel = [-0.1, 5.9, -0.5, 0.5]
    areas = [meshed(rectangle=channel, cells=40, hole={"file": path}).area for path in paths]
    assert areas == pytest.approx([areas[0]] * len(paths), abs=1e-6)
    assert 6 - areas[0] == pytest.approx(1.5 * quad(half_thickness, 0, 1)[0], rel=1e-3)


def test_points_of_a_square_stay_a_square_and_those_of_a_circle_get_round(tmp_path):
    angles = np.arange(12) * np.pi / 6
    shapes = [
        ([[1, 1], [-1, 1], [-1, -1], [1, -1]], 4),
        ([[1, 1], [0, 1], [-1, 1], [-1, -1], [0, -1], [1, -1]], 4),
        (np.column_stack([np.cos(angles), np.sin(angles)]), np.pi),
    ]
    for rows, area in shapes:
        mesh = meshed(circle=[0, 0, 3], cells=30, hole={"file": saved(tmp_path / "a.txt", rows)})
        assert 9 * np.pi - mesh.area == pytest.approx(area, rel=3e-4)


def test_a_file_that_is_no_outline_is_refused_by_name(tmp_path):
    upper = naca(21)
    files = [
        (np.concatenate([[[21, 21]], upper, upper[:9]]), r"line 2: announces 21 \+ 21.* 30 follow"),
        ([[0, 0], [1, 0], [0, 0]], "fewer than three"),
        ([[0, 0], [1, 1], [1, 0], [0, 1]], r"crosses or touches itself near \(0.5, 0.5\)"),
    ]
    for rows, words in files:
        with pytest.raises(InputError, match=r"mesh.hole\[1\].*wing.dat.*" + words):
            meshed(circle=[0, 0, 3], size=1, hole={"file": saved(tmp_path / "wing.dat", rows)})


@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"side": SIDES[:3]}, "mesh.side|is open|ends at (0, 1)|1 away at (0, 0)"),
        ({"side": [SIDES[0], *SIDES[2:]]}, "mesh.side|is open|ends at (4, 0)"),
        ({"side": {"line": [[0, 0], [1, 1], [1, 0], [0, 1], [0, 0]]}}, "crosses|(0.5, 0.5)"),
        ({"side": {"curve": ["1 + cos(2*pi*s)", "2 + sin(4*pi*s)"]}}, "crosses|near (1.00|, 2)"),
        ({"side": {"line": [[0, 0], [0, 0]]}}, "mesh.side[1].line|no length"),
        ({"side": {"curve": [1, 2]}}, "mesh.side[1].curve|no length"),
        ({"side": {"curve": ["s", "where(s < 0.4, 0, 1)"]}}, "curve|jumps|s = 0.4"),
        ({"side": {"curve": ["s", "x"]}}, "mesh.side[1].curve|in s"),
        ({"side": {"arc": [0, 0, 1, 30, 30]}}, "mesh.side[1].arc|differ"),
        ({"side": {"name": "a"}}, "mesh.side[1]|needs 'line' or 'arc' or 'curve'"),
        ({"circle": [0, 0, 0]}, "mesh.circle|positive radius"),
        ({"circle": [0, 0, 1], "rectangle": [0, 1, 0, 1]}, "both 'rectangle' and 'circle'"),
        ({"circle": [0, 0, 1], "kind": "quad"}, "'circle' does not go with"),
        ({"hole": {"curve": ["0.1*cos(pi*s)", "0.1*sin(pi*s)"]}}, "mesh.hole[1].curve|is open"),
        ({"hole": {"circles": [[0.5, 0.5, 0.1], [0.5, 0.5]]}}, "circles|circle 2 has 2 values"),
        ({"hole": {"circles": [[0.5, 0.5, 0.1], [1, 0.5, 0.1]]}}, "circle 2|crosses|(1, 0.5)"),
        ({"hole": {"circle": [0.5, 0.5, 0.1], "scale": 0}}, "mesh.hole[1].scale|positive"),
        ({"hole": {"file": "absent.dat"}}, "mesh.hole[1].file|absent.dat|does not exist"),
        ({"smooth": ["left"]}, "'smooth' does not go with a generated mesh"),
        ({"size": None}, "needs 'cells' or 'size'"),
    ],
)
def test_bad_shapes(table, words):
    with pytest.raises(InputError, match=".*".join(map(re.escape, words.split("|")))):
        meshed(**{"size": 0.5, **table})
