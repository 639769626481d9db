"""Airfoils as their programs and collections save them."""

import numpy as np
import pytest
import shapely
from generating import along, check_tiling, half_thickness, meshed, naca, selig
from scipy.integrate import quad

from nssim.mesh.generate.shapes.point_files import read_loops
from nssim.support.errors import InputError

CHANNEL = [-1, 3, -1, 1]
SECTION = 2 * quad(half_thickness, 0, 1, (0.12, False))[0]
OUTLINE = selig(naca(21, closed=False))
POLARS = '"unused"  BL_file\n1  NumTabs\n0.75  Re\n2  NumAlf\n-180 0 0.6\n180 0 0.6\n'


def rows(points):
    return "".join(f"{x:.7f} {y:.7f}\n" for x, y in points)


def aerodyn(count=42):
    return f"  {count}  NumCoords  ! with the centre\n! x/c y/c\n0.25 0\n! shape\n{rows(OUTLINE)}"


def around(folder, text):
    (folder / "wing.dat").write_text(text)
    return meshed(rectangle=CHANNEL, size=1, hole={"name": "wing", "file": folder / "wing.dat"})


@pytest.mark.parametrize(
    "text",
    [
        aerodyn(),
        f'! Polars\n"DEFAULT"  InterpOrd\n1  NonDimArea\n{aerodyn()}{POLARS}',
        f"Wing\n-2.0  3.0  -2.5  3.5\n{rows(OUTLINE)}",
        f"Blade\n0.5 -1.2 1.0 1.0 0.8\n{rows(OUTLINE)}999.0 999.0\n",
        f"Wing\n41 2\n{rows(OUTLINE)}",
        f"Wing\n{rows(OUTLINE)}\n14/03/1999 traced again\n",
    ],
    ids=["AeroDyn", "AeroDyn with polars", "MSES", "MISES", "count", "footnote"],
)
def test_only_the_outline_becomes_the_wing(tmp_path, text, capsys):
    assert 8 - around(tmp_path, text).area == pytest.approx(SECTION, rel=1e-3)
    assert "Warning" not in capsys.readouterr().err


def test_each_element_of_a_file_is_a_hole(tmp_path):
    flap = 0.5 * OUTLINE + (1.1, -0.2)
    mesh = around(tmp_path, f"Two\n-2 3 -2 2\n{rows(OUTLINE)}999. 999.\n{rows(flap)}")
    check_tiling(mesh, 8 - 1.25 * SECTION, 2, tolerance=1e-5)
    assert along(mesh, "wing")[:, 0].max() == pytest.approx(1.6)


def test_a_reference_point_that_nothing_announces_draws_a_warning(tmp_path, capsys):
    around(tmp_path, f"Wing\n0.25 0\n{rows(OUTLINE)}")
    assert "wing.dat: line 2: the first point, (0.25, 0), cuts a slit" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (aerodyn(50), "line 1: NumCoords announces 50 points.* 42 follow"),
        (f"0 NumCoords\n{POLARS}", "line 1: NumCoords is 0, so the file has no shape"),
        (f'@"my wing.txt" NumCoords\n{POLARS}', "line 1: .* the shape is in my wing.txt. Give"),
        (f"Wing\n-2 3 -2 2\n1 0\n0.5 oops\n{rows(OUTLINE)}", "line 4: 'oops' is not a number"),
    ],
    ids=["count", "no shape", "another file", "damaged"],
)
def test_a_file_without_a_whole_outline_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=f"wing.dat: {message}"):
        around(tmp_path, text)


def test_a_base_is_straight_where_the_surfaces_round_off_into_it(tmp_path):
    angles = np.radians(np.linspace(25, 335, 63))
    points = np.column_stack([0.5 * np.cos(angles), 0.3 * np.sin(angles)])
    mesh = around(tmp_path, rows(points))
    assert along(mesh, "wing")[:, 0].max() == pytest.approx(points[0, 0], abs=1e-7)
    assert 8 - mesh.area == pytest.approx(0.075 * (np.radians(310) + np.sin(np.radians(50))), 1e-5)


def test_a_short_base_between_bevels_is_straight(tmp_path):
    upper = np.concatenate([naca(21, 0.2, closed=False)[:-1], [[0.997, 0.003], [1, 0.0015]]])
    mesh = around(tmp_path, rows(selig(upper)))
    assert along(mesh, "wing")[:, 0].max() == pytest.approx(1, abs=1e-12)


def test_an_end_that_is_evenly_sampled_stays_round(tmp_path):
    angles = (np.arange(40) + 0.5) * np.pi / 20
    mesh = around(tmp_path, rows(np.column_stack([0.5 * np.cos(angles), 0.1 * np.sin(angles)])))
    assert along(mesh, "wing")[:, 0].max() == pytest.approx(0.5, abs=2e-4)


def test_a_thin_tail_is_meshed_though_its_spline_would_cross_itself(tmp_path):
    x = naca(13)[:, 0]
    camber = 0.3 * x * (1 - x) * (1 - 1.6 * x)
    half = np.sqrt(x) * (0.45 * np.maximum(0.6 - x, 0) ** 2 + 4e-4 * (1 - x))
    upper, lower = (np.column_stack([x, camber + side * half]) for side in (1, -1))
    points = np.concatenate([upper[::-1], lower[1:]])
    mesh = around(tmp_path, rows(points))
    check_tiling(mesh, 8 - shapely.Polygon(points).area, 1, tolerance=2e-4)
    edges = mesh.points_on(mesh.boundaries["wing"], np.linspace(0, 1, 50))
    assert shapely.distance(shapely.points(points), shapely.multilinestrings(edges)).max() < 1e-4


def loops_of(folder, text):
    (folder / "wing.dat").write_text(text)
    return read_loops(folder / "wing.dat")


@pytest.mark.parametrize("chord", [30, 100, 1000])
@pytest.mark.parametrize("counts", ["41 2", "41 0"])
def test_a_count_is_no_point_in_other_units(tmp_path, chord, counts, capsys):
    (expected,) = loops_of(tmp_path, rows(chord * OUTLINE))
    (found,) = loops_of(tmp_path, f"{counts}\n{rows(chord * OUTLINE)}")
    np.testing.assert_array_equal(found, expected)
    assert "line 1 is taken to count the points" in capsys.readouterr().err


@pytest.mark.parametrize("end", [None, -1], ids=["repeated", "once"])
def test_a_trailing_edge_stays_though_it_counts_the_other_points(tmp_path, end, capsys):
    points = selig(naca(51))[:end]
    chord = len(points) - 1
    (found,) = loops_of(tmp_path, rows(chord * points))
    assert found[0] == pytest.approx(chord)
    assert "Warning" not in capsys.readouterr().err


@pytest.mark.parametrize("chord", [600, 1000, 5000])
def test_elements_are_parted_in_other_units(tmp_path, chord):
    wing, flap = chord * OUTLINE, chord * (0.5 * OUTLINE + (1.1, -0.2))
    loops = loops_of(tmp_path, f"{rows(wing)}999 999\n{rows(flap)}")
    assert [len(loop) for loop in loops] == [41, 41]


def test_a_corner_at_999_parts_nothing(tmp_path):
    (loop,) = loops_of(tmp_path, "0 0\n999 0\n999 999\n0 999\n")
    assert len(loop) == 4
