"""Voronoi meshes with regions, against areas that are known."""

import numpy as np
import pytest
from generating import (
    BOTH_WAYS,
    along,
    check_seams,
    check_tiling,
    lengths,
    meshed,
    naca,
    region_areas,
    saved,
    selig,
)
from region_layouts import layout

import nssim
from nssim.case.case_files import load_case
from nssim.mesh.periodic import twin_edges
from nssim.mesh.refine import refine
from nssim.mesh.seams import cut_along_regions, with_seams_of
from nssim.mesh.smoothing import round_polygons
from nssim.support.errors import InputError

PI = np.pi
HOLE = {"hole": [{"name": "bore", "circle": [0.5, 0.5, 0.15]}]}
FLOWER = ["(1 + 0.3*cos(6*pi*s))*cos(2*pi*s)", "(1 + 0.3*cos(6*pi*s))*sin(2*pi*s)"]
LENS = 2 * 0.04 * np.arccos(0.5) - 0.1 * np.sqrt(0.12)
"""The area that two circles of radius 0.2 share if each passes through the other's centre."""


def disc(name, *circle, **keys):
    return {"name": name, "circle": list(circle), **keys}


def box(name, *rectangle, **keys):
    return {"name": name, "rectangle": list(rectangle), **keys}


EXACT = {
    "disc": ({}, [disc("a", 0.5, 0.5, 0.25)], [PI / 16]),
    "clipped": ({}, [disc("a", 0, 0, 0.3), disc("b", 1, 0.5, 0.2)], [PI * 0.0225, PI * 0.02]),
    "overlap": (
        {},
        [disc("a", 0.4, 0.5, 0.2), disc("b", 0.6, 0.5, 0.2)],
        [PI / 25 - LENS, PI / 25],
    ),
    "corner": ({}, [box("a", 0.2, 0.5, 0.2, 0.5), box("a", 0.5, 0.7, 0.5, 0.7)], [0.13]),
    "part of a side": ({}, [box("a", 0, 0.5, 0, 0.5), box("b", 0.5, 2, 0.1, 0.3)], [0.25, 0.1]),
    "everything": ({}, [box("a", 0, 1, 0, 1), box("b", -1, 2, 0.5, 2)], [0.5, 0.5]),
    "fin": ({}, [box("a", 0.5, 0.502, 0, 0.7)], [0.0014]),
    "ring": (HOLE, [disc("a", 0.5, 0.5, 0.2)], [PI * 0.0175]),
    "across a hole": (HOLE, [box("a", 0.5, 2, -1, 2)], [0.5 - PI * 0.01125]),
    "pipe": ({}, [disc("a", 0.5, 0.5, 0.3), disc("b", 0.5, 0.5, 0.26)], [PI * 0.0224, PI * 0.0676]),
    "same rim": (
        {"circle": [0, 0, 1]},
        [disc("a", 0, 0, 1), box("b", 0, 2, 0, 2)],
        [PI * 0.75, PI / 4],
    ),
    "curve": ({}, [{"name": "a", "curve": FLOWER, "scale": 0.3, "at": [0.5, 0]}], [PI * 0.047025]),
    "circles": ({}, [{"name": "a", "circles": [[0.3, 0.3, 0.1], [0.7, 0.6, 0.2]]}], [PI * 0.05]),
    "turned": ({}, [box("a", -0.2, 0.2, -0.1, 0.1, rotate=30, at=[0.5, 0.5])], [0.08]),
}


@pytest.mark.parametrize("name", EXACT)
def test_cells_follow_the_outlines_to_round_off(name):
    table, regions, areas = EXACT[name]
    mesh = meshed(cells=90, region=regions, **table)
    area = PI if "circle" in table else 1 - PI * 0.0225 * len(table)
    check_tiling(mesh, area, "hole" in table, 1e-10)
    assert mesh.cells == 90
    assert list(region_areas(mesh).values()) == pytest.approx(areas, rel=1e-9)


@pytest.mark.parametrize("seed", [*range(24), 58, 64, 190, 194])
def test_seeded_layouts(seed):
    table, area, areas = layout(seed)
    if min(areas.values()) < 1e-6:
        with pytest.raises(InputError, match="gets no cell"):
            meshed(**table)
        return
    mesh = meshed(**table)
    check_tiling(mesh, area, len(table.get("hole", [])), 2e-6)
    assert region_areas(mesh) == pytest.approx(areas, abs=2e-6)
    assert (lengths(mesh)[mesh.corner_edge] > 5e-3 * np.sqrt(mesh.areas)[mesh.corner_cell]).all()


def test_outlines_that_nearly_meet_do():
    mesh = meshed(size=0.2, region=[box("a", 1e-6, 1 / 3, 0, 1), box("b", 0.33334, 0.999999, 0, 1)])
    assert region_areas(mesh) == pytest.approx({"a": 1 / 3, "b": 2 / 3}, rel=1e-12)


@pytest.mark.parametrize("seed", [452, 534])
def test_outlines_that_miss_each_other_by_about_the_tolerance(seed):
    table, area, areas = layout(seed)
    random = np.random.default_rng(seed)
    error = 10.0 ** random.integers(-9, -2)
    for region in table["region"]:
        for key in {"rectangle", "circle"} & set(region):
            region[key] = (region[key] + error * random.normal(size=len(region[key]))).tolist()
    mesh = meshed(**table)
    check_tiling(mesh, area, len(table.get("hole", [])), 1e-5)
    assert region_areas(mesh) == pytest.approx(areas, abs=1e-4)


def test_other_units_and_the_same_seed():
    regions = [disc("a", 0.4, 0.5, 0.2, scale=1e-3, at=[5, 0]), box("b", 5.0005, 6, 0, 5e-4)]
    one, other = (meshed(rectangle=[5, 5.001, 0, 1e-3], cells=60, region=regions) for _ in "ab")
    assert region_areas(one)["b"] == pytest.approx(2.5e-7, rel=1e-9)
    assert np.array_equal(one.points, other.points)


def test_cells_are_graded_to_a_small_region_and_keep_to_a_size():
    mesh = meshed(
        size=0.2, region=[disc("a", 0.2, 0.2, 0.002), box("b", 0.5, 1, 0.5, 1, size=0.04)]
    )
    assert len(mesh.regions["a"]) >= 8
    assert len(mesh.regions["b"]) == pytest.approx(0.25 / 0.04**2, rel=0.2)
    across = mesh.corner_cell[mesh.edge_corner[mesh.corner_edge]]
    assert np.abs(np.log(mesh.areas[across] / mesh.areas[mesh.corner_cell])).max() < np.log(6)


def test_a_band_crosses_periodic_sides():
    wave = [[-1, 0.3], [0, 0.3], [0.5, 0.4], [1, 0.3], [2, 0.3], [2, 0.6], [-1, 0.6]]
    regions = [{"name": "a", "polygon": wave}, disc("b", 0.5, 0, 0.2), disc("b", 0.5, 1, 0.2)]
    mesh = cut_along_regions(meshed(size=0.12, periodic=BOTH_WAYS, region=regions), ["a", "b"])
    assert not mesh.notes
    for pair in BOTH_WAYS:
        cells = mesh.corner_cell[mesh.edge_corner[twin_edges(mesh, *pair)]]
        for members in mesh.regions.values():
            assert np.array_equal(*np.isin(cells, members).T)


def test_layers_stand_outside_a_region():
    regions = [disc("rod", 0.5, 0.6, 0.2), box("step", 0.7, 2, -1, 0.2)]
    mesh = meshed(size=0.15, region=regions, layer=[{"on": ["rod", "step", "top"], "first": 2e-3}])
    check_tiling(mesh, 1, 0)
    assert region_areas(mesh) == pytest.approx({"rod": PI / 25, "step": 0.06}, rel=1e-9)
    cut = cut_along_regions(mesh, ["rod", "step"])
    for name in ("rod", "step", "top"):
        wetted = cut.corner_cell[cut.edge_corner[cut.boundaries[name]]]
        assert np.median(cut.thicknesses[wetted]) == pytest.approx(2e-3, rel=0.2)
    assert cut.thicknesses[cut.regions["rod"]].min() > 0.01


def test_a_where_ends_at_a_node_also_on_a_region():
    mesh = meshed({"warm": "x < 0.437"}, size=0.2, region=[box("a", 0.2, 0.8, 0, 0.3)])
    for y in (0, 0.3, 1):
        assert np.hypot(*(mesh.points - (0.437, y)).T).min() < 1e-12


def test_an_airfoil_beside_the_case_file(tmp_path):
    saved(tmp_path / "wing.dat", selig(naca()))
    text = "[fluid]\nviscosity = 1\n[mesh]\nrectangle = [-1, 2, -1, 1]\nsize = 0.4\n"
    (tmp_path / "a.toml").write_text(text + '[[mesh.region]]\nname = "wing"\nfile = "wing.dat"')
    mesh = meshed(**load_case(tmp_path / "a.toml").mesh.model_dump(exclude_none=True))
    check_tiling(mesh, 6, 0)
    assert region_areas(mesh)["wing"] == pytest.approx(0.08171, rel=1e-3)


def test_refinement_keeps_to_a_curved_outline():
    mesh = meshed(cells=40, region=[disc("a", 0.5, 0.5, 0.25)])
    for _ in range(2):
        mesh = refine(mesh, np.arange(0, mesh.cells, 2)).mesh
    assert region_areas(mesh)["a"] == pytest.approx(PI / 16, rel=1e-10)
    assert np.allclose(
        np.hypot(*(along(cut_along_regions(mesh, "a"), "a") - 0.5).T), 0.25, rtol=1e-9
    )


@pytest.mark.parametrize(
    ("regions", "message"),
    [
        ([disc("a", 3, 3, 1)], r"region\[1\] \('a'\): the region gets no cell"),
        ([disc("a", 0.5, 0.5, 0.15)], r"\('a'\): the region gets no cell"),
        ([disc("a", 0.2, 0.2, 0.1), box("b", 0, 1, 0, 1)], r"\('a'\): the region gets no cell"),
        ([disc("a", 0.2, 0.2, -1)], r"\('a'\): .* is not a circle"),
        ([disc("a", 0.2, 0.2, 1e-12)], r"\('a'\): it has details too small"),
        ([box("a", -1e9, 1e9, -1e9, 0.2)], r"\('a'\): it reaches too far"),
        ([disc("a", 0.2, 0.2, 0.1, size=1e-7)], r"\('a'\) size: .* above the limit"),
        ([{"name": "a", "polygon": [[0, 0], [1, 1], [1, 0], [0, 1]]}], r"\('a'\): .* crosses"),
    ],
)
def test_refusals(regions, message):
    with pytest.raises(InputError, match=message):
        meshed(size=0.2, region=regions, **HOLE)


@pytest.mark.parametrize(
    "regions",
    [
        [disc("a", 0.4, 0.5, 0.25), disc("b", 0.8, 0.2, 0.35)],
        [disc("a", 0.5, 0.3, 0.3), disc("b", 0.5, 0.4, 0.2)],
    ],
    ids=["crossing", "touching"],
)
def test_a_linear_stokes_flow_is_exact_across_curved_edges(tmp_path, regions):
    velocity = ["x + 2*y", "3*x - y"]
    case = nssim.Case(
        mesh={"cells": 60, "region": regions},
        fluid={"viscosity": 1, "equations": "stokes", "force": [4, -1]},
        boundary={side: {"velocity": velocity} for side in ("left", "right", "bottom", "top")},
        exact={"velocity": velocity, "pressure": "4*x - y"},
        solver={"order": 3},
    )
    history = nssim.run(case, tmp_path / "run").history
    assert history.error_velocity_h1.item() < 1e-8
    assert history.error_pressure_l2.item() < 1e-8


def test_bending_a_slip_face_bends_the_solid_too():
    corners = 0.5 + 0.3 * np.exp(2j * np.pi * np.arange(24) / 24) + 0.5j
    polygon = np.column_stack([corners.real, corners.imag]).tolist()
    mesh = cut_along_regions(
        meshed(size=0.06, region=[{"name": "post", "polygon": polygon}]), ["post"]
    )
    smooth = with_seams_of(mesh, round_polygons(mesh, ["post"]))
    check_seams(smooth, 0.6 * np.pi)
    assert smooth.area == pytest.approx(1, rel=1e-12)
