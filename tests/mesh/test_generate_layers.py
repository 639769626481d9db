"""Layers of thin cells along walls."""

import numpy as np
import pytest
from generating import cells_on, check_tiling, lengths, meshed, naca, saved, selig

from nssim.mesh.periodic import twin_edges
from nssim.support.errors import InputError

FIRST = 2e-3
LEVELS = FIRST * np.cumsum(1.5 ** np.arange(4))


def layer(on, first=FIRST):
    return {"on": on, "first": first, "growth": 1.5}


def heights(mesh, name):
    """The heights of the cells on a wall: their areas over their lengths along it."""
    return mesh.areas[cells_on(mesh, name)] / lengths(mesh, mesh.boundaries[name])


@pytest.mark.parametrize("kind", ["voronoi", "quad", "triangle"])
def test_heights_grow_from_both_walls_of_a_periodic_channel(kind):
    table = {"kind": kind, "rectangle": [0, 2, 0, 1], "size": 0.2, "periodic": ["left", "right"]}
    mesh = meshed(layer=layer(["bottom", "top"]), **table)
    check_tiling(mesh, 2, 0)
    y = np.unique(mesh.points[:, 1].round(12))
    assert y[1:5] == pytest.approx(LEVELS)
    assert 1 - y[-2:-6:-1] == pytest.approx(LEVELS)
    steps = np.diff(np.unique(mesh.points[mesh.edges[twin_edges(mesh, "left", "right")], 1]))
    assert np.abs(np.diff(np.log(steps))).max() < np.log(4)


@pytest.mark.parametrize("first", [FIRST, 1e-4])
def test_layers_on_circles_are_concentric(first):
    hole = {"name": "rotor", "circle": [0, 0, 1]}
    mesh = meshed(circle=[0, 0, 2], size=0.6, hole=hole, layer=layer(["rim", "rotor"], first))
    assert mesh.area == pytest.approx(3 * np.pi, rel=1e-11)
    assert not mesh.warnings
    for name in ("rim", "rotor"):
        assert heights(mesh, name) == pytest.approx(first, rel=0.01)
    for name, radius in (("rim", 2), ("rotor", 1)):
        bulges = lengths(mesh, mesh.boundaries[name]) ** 2 / (8 * radius)
        assert bulges.max() < 10 * first  # Order 5 can bear such a bulge.


def test_layers_turn_corners_of_every_kind():
    polygon = [[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0.5, 2]]
    walls = ["side1", "side3", "side4", "side6"]
    mesh = meshed(polygon=polygon, size=0.2, layer=layer(walls))
    check_tiling(mesh, 2.5, 0)
    for name in walls:
        assert heights(mesh, name) == pytest.approx(FIRST, rel=0.05)
    assert np.sort(lengths(mesh, mesh.boundaries["side2"]))[:2] == pytest.approx(FIRST)


@pytest.mark.parametrize("closed", [True, False])
def test_layers_go_round_a_trailing_edge(tmp_path, closed):
    wing = {"name": "wing", "file": saved(tmp_path / "wing.dat", selig(naca(closed=closed)))}
    table = {"rectangle": [-1, 2, -1, 1], "size": 1, "hole": wing}
    mesh = meshed(layer=layer("wing", 5e-4), **table)
    check_tiling(mesh, meshed(**table).area, 1, tolerance=1e-7)
    assert heights(mesh, "wing") == pytest.approx(5e-4, rel=0.05)
    at_tail = np.isin(mesh.vertices, np.flatnonzero(mesh.points[:, 0] == 1))
    fan = np.setdiff1d(mesh.corner_cell[at_tail], cells_on(mesh, "wing"))
    assert mesh.areas[fan].sum() == pytest.approx(0.46 * np.pi * 5e-4**2, rel=0.15)
    assert mesh.cells < 900


def test_layers_stop_short_of_each_other_in_a_gap():
    hole = {"name": "post", "circle": [0.5, 0.22, 0.2]}
    mesh = meshed(size=0.2, hole=hole, layer=layer(["post", "bottom"], 1e-3))
    check_tiling(mesh, 1 - 0.04 * np.pi, 1)
    for name in ("post", "bottom"):
        assert heights(mesh, name) == pytest.approx(1e-3, rel=0.02)


@pytest.mark.parametrize("kind", ["voronoi", "quad"])
@pytest.mark.parametrize(
    ("on", "where"),
    [("plate", {"plate": "y < 1e-9 and x > 0"}), ("bottom", {"ahead": "y < 1e-9 and x < 0"})],
)
def test_a_plate_in_a_side_has_layers_and_a_fine_leading_edge(kind, on, where):
    mesh = meshed(where, kind=kind, rectangle=[-0.5, 1, 0, 0.5], size=0.1, layer=layer(on, 2e-4))
    check_tiling(mesh, 0.75, 0)
    edges = mesh.boundaries["bottom"]
    start, end = mesh.points[mesh.edges[edges], 0].T
    assert end[abs(start).argmin()] < 2e-3
    assert heights(mesh, "bottom")[start > 5e-3] == pytest.approx(2e-4)
    assert mesh.cells < 600


def test_the_size_of_a_hole_holds_under_its_layers():
    hole = {"name": "plate", "polygon": [[-1, 0], [1, 0], [1, 0.1], [-1, 0.1]], "size": 0.1}
    bare, layered = (
        meshed(circle=[0, 0, 2], size=1, hole=hole, layer=layers)
        for layers in ([], layer("plate", 0.01))
    )
    count = len(bare.boundaries["plate"])
    assert len(layered.boundaries["plate"]) == pytest.approx(count, rel=0.15)


@pytest.mark.parametrize("kind", ["voronoi", "quad"])
@pytest.mark.parametrize(
    ("table", "words"),
    [
        ({"layer": layer("botom")}, r"layer\[1\].on.*Did you mean 'bottom'"),
        ({"layer": layer([])}, "'on' is empty"),
        ({"layer": {"on": "top"}}, r"layer\[1\].first.*missing"),
        ({"layer": layer("top", 0)}, r"layer\[1\].first.*positive"),
        ({"layer": layer("top", 1e-14)}, r"layer\[1\].first.*round-off"),
        ({"layer": layer("top") | {"growth": 0.9}}, r"layer\[1\].growth.*above 1"),
        ({"layer": layer("top", 2e-9) | {"growth": 1 + 1e-12}}, "mesh.layer.*limit"),
        ({"layer": layer("top"), "periodic": ["top", "bottom"]}, "'top' is periodic"),
    ],
)
def test_bad_layers(kind, table, words):
    with pytest.raises(InputError, match=words):
        meshed(kind=kind, size=0.5, **table)


def test_a_file_takes_no_layers():
    with pytest.raises(InputError, match="'layer' does not go with 'file'"):
        meshed(file="any.msh", layer=layer("top"))


@pytest.mark.validation
def test_couette_flow_on_curved_layers(solve):
    rotor = {"name": "rotor", "circle": [0, 0, 0.5]}
    case = {
        "mesh": {"circle": [0, 0, 1], "size": 0.2, "hole": rotor, "layer": layer(["rim", "rotor"])},
        "fluid": {"viscosity": 0.1},
        "boundary": {"rotor": {"velocity": ["-y", "x"]}},
        "solver": {"order": 4},
    }
    r = np.linspace(0.501, 0.999, 11)
    flow = solve(case).sample(r * np.cos(0.3), r * np.sin(0.3))
    np.testing.assert_allclose(np.hypot(flow.u, flow.v), (1 / r - r) / 3, atol=1e-4)
