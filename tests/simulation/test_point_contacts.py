"""Conductors that meet in a point get a warning, and those that share an edge get none."""

import pytest

WALL = [[0, 1, 0.5, 1]]
BOARD = [[0.25, 0.5, 0.25, 0.5], [0.5, 0.75, 0.5, 0.75]]
JOINED = [[0.25, 0.5, 0.25, 0.55], [0.5, 0.75, 0.5, 0.75]]


@pytest.mark.parametrize("kind", ["quad", "triangle", "voronoi"])
@pytest.mark.parametrize(
    ("rectangles", "cold", "contrast", "place"),
    [
        (WALL, "y < 0.5", 600, "(0, 0.5)"),
        (WALL, "y < 0.5", 3, "(0, 0.5)"),
        (WALL, "y > 0.5", 0.01, "(0, 0.5)"),
        (WALL, "y < 0.5", 0.01, None),
        (WALL, "y > 0.5", 600, None),
        (WALL, "y < 2", 600, None),
        (WALL, "y < 0.25", 600, None),
        (BOARD, "y < 2", 30, "(0.5, 0.5)"),
        (BOARD, "y < 2", 0.01, "(0.5, 0.5)"),
        (BOARD, "y < 2", 3, None),
        (JOINED, "y < 2", 600, None),
    ],
)
def test_only_a_contact_in_a_point_is_warned_of(solve, kind, rectangles, cold, contrast, place):
    regions = [{"name": "metal", "rectangle": rectangle} for rectangle in rectangles]
    scalar = {
        "diffusivity": 1,
        "region": {"metal": {"diffusivity": contrast}},
        "boundary": {"cold": 0, "right": {"flux": 1}},
    }
    case = {
        "mesh": {"kind": kind, "size": 0.25, "region": regions},
        "fluid": {"viscosity": 1},
        "region": {"metal": {"type": "solid"}},
        "boundary": {"cold": {"where": f"x < 1e-9 and {cold}"}},
        "scalar": {"T": scalar},
    }
    warnings = solve(case).history.attrs["warnings"]
    assert f"at {place} a good conductor" in warnings if place else "conductor" not in warnings
