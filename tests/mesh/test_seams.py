"""Regions in grids, their storage and refinement, and cutting a mesh along them."""

from dataclasses import replace

import numpy as np
import pytest
from generating import check_seams, lengths, meshed, region_areas

import nssim
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.mesh.curves import Curves
from nssim.mesh.formats import read_mesh, ugrid, write_mesh
from nssim.mesh.formats.variables import mesh_from_variables, mesh_variables
from nssim.mesh.periodic import twin_edges
from nssim.mesh.refine import refine
from nssim.mesh.seams import close_seams, cut_along_regions, seam_edges
from nssim.mesh.walls import inner_labels, with_walls
from nssim.simulation.reports.description import describe_mesh, mesh_facts
from nssim.simulation.setup.geometry import case_mesh
from nssim.support.errors import InputError

BLOCK = [0.25, 0.75, 0, 0.5]


def grid(cells=(4, 4), table=None, **rectangles):
    regions = [{"name": name, "rectangle": box} for name, box in rectangles.items()]
    return meshed(**{"kind": "quad", "cells": list(cells), "region": regions} | (table or {}))


def on_line(mesh, axis, value, low, high):
    ends = mesh.points[mesh.edges]
    along = ends[..., 1 - axis]
    return mesh.edges[((ends[..., axis] == value) & (along >= low) & (along <= high)).all(axis=1)]


def bent(mesh):
    """The mesh with a bulge on every inner edge."""
    inner = np.setdiff1d(np.arange(len(mesh.edges)), mesh.boundary_edges)
    bends = mesh.edge_normals[inner, None] * np.array([0.02, 0.04, 0.01])[:, None]
    return mesh.with_curves(Curves(mesh.edges[inner], bends))


@pytest.mark.parametrize("kind", ["quad", "triangle"])
def test_a_grid_follows_its_rectangles(kind):
    mesh = grid((5, 3), {"kind": kind}, a=[-1, 0.37, 0.1, 0.9], b=[0.3, 0.301, 0.5, 2])
    assert region_areas(mesh) == pytest.approx({"a": 0.37 * 0.8 - 0.0004, "b": 0.0005}, rel=1e-12)
    assert mesh.area == pytest.approx(1)
    assert grid(block=BLOCK).cells == 16


def test_a_grid_is_graded_to_a_small_region_and_has_layers_outside_one():
    x = np.unique(grid((8, 8), chip=[0.4, 0.402, 0.4, 0.402]).points[:, 0])
    assert np.abs(np.diff(np.log(np.diff(x)))).max() < np.log(1.6)
    layer = {"layer": [{"on": "block", "first": 0.002}]}
    x = np.unique(grid((8, 8), layer, block=BLOCK).points[:, 0])
    assert x[x < 0.25][-1] == pytest.approx(0.248)
    assert x[x > 0.25][0] == pytest.approx(0.375)
    assert x[x > 0.75][0] == pytest.approx(0.752)


def test_a_plain_rectangle_with_an_accuracy_keeps_its_quadrangles():
    table = {"region": [{"name": "block", "rectangle": BLOCK, "rotate": 90, "at": [1, 0]}]}
    case = Case(accuracy=1e-3, mesh=table, fluid={"viscosity": 1})
    mesh = case_mesh(case, Scope(case), 2)
    assert (mesh.sides == 4).all()
    assert mesh_facts(mesh)["regions"] == {"block": {"cells": 16, "area": pytest.approx(0.25)}}
    assert "16 cells, area 0.25" in describe_mesh(mesh)


@pytest.mark.parametrize(
    ("region", "message"),
    [
        ({"name": "a", "circle": [0.5, 0.5, 0.2]}, r"region\[1\] \('a'\): a grid.*voronoi"),
        ({"name": "a", "rectangle": BLOCK, "rotate": 10}, r"\('a'\): a grid"),
        ({"name": "a", "rectangle": [1, 2, 0, 1]}, r"\('a'\): the region gets no cell"),
        ({"name": "a", "rectangle": [1, 0, 0, 1]}, r"region\[1\].rectangle: must be"),
        ({"name": "a", "rectangle": BLOCK, "size": 1e-12}, r"\('a'\): its size"),
        ({"rectangle": BLOCK}, "name"),
        ({"name": "a"}, "rectangle"),
    ],
)
def test_refusals(region, message):
    with pytest.raises(InputError, match=message):
        meshed(kind="quad", cells=[4, 4], region=[region])


def test_a_mesh_file_takes_no_drawn_region():
    with pytest.raises(InputError, match="Tag the cells"):
        meshed(file="a.msh", region=[{"name": "a", "rectangle": BLOCK}])


def test_overlaps_names_and_tags_are_stored():
    regions = {"all": np.arange(16), "Kühl körper 熱": np.array([1, 2]), "c": np.array([2, 3, 4])}
    mesh = replace(grid(a=BLOCK), regions=regions, region_aliases={"7": "c"})
    variables = mesh_variables(mesh)
    assert variables["region"][1][:6].tolist() == [1, 2, 2, 3, 3, 1]
    back = mesh_from_variables(variables)
    np.testing.assert_equal(list(back.regions.items()), list(regions.items()))
    assert back.region_aliases == {"7": "c"}
    assert not any("region" in name for name in mesh_variables(mesh.without_regions()))


def test_a_run_keeps_its_regions(tmp_path):
    table = {"kind": "quad", "cells": [4, 4], "region": [{"name": "blöck", "rectangle": BLOCK}]}
    case = Case(mesh=table, fluid={"viscosity": 1}, boundary={"top": {"velocity": [1, 0]}})
    result = nssim.run(case, tmp_path / "run")
    assert result.fields.region.flag_values.tolist() == [0, 1]
    for mesh in (result._mesh, read_mesh(tmp_path / "run" / "fields.nc")):
        assert region_areas(mesh) == pytest.approx({"blöck": 0.25})


def test_parting_labels_the_wetted_faces():
    mesh = grid(a=BLOCK, b=[0.75, 1, 0, 0.25], porous=[0, 1, 0.75, 1])
    mesh = mesh.with_labels({**mesh.labels, "lid": on_line(mesh, 1, 0.5, 0.25, 0.75)})
    cut = cut_along_regions(mesh, ["a", "b"])
    check_seams(cut, 1.75)
    assert np.array_equal(cut.centroids, mesh.centroids)
    assert cut.pieces.max() == 2
    assert cut.holes == 0
    assert not inner_labels(cut)
    found = {name: lengths(cut, edges).sum() for name, edges in cut.boundaries.items()}
    sides = dict.fromkeys(["left", "right", "bottom", "top"], 1)
    assert found == pytest.approx(sides | {"a": 1.25, "b": 0.25, "lid": 0.5})
    for name in ("a", "b", "lid"):
        assert not cut.pieces[cut.corner_cell[cut.edge_corner[cut.boundaries[name]]]].any()
    assert not len(seam_edges(mesh))
    with pytest.raises(InputError, match="no region 'c'"):
        cut_along_regions(mesh, ["c"])


def test_pinch_points_and_a_mesh_that_is_all_solid():
    mesh = grid(a=[0.25, 0.5, 0.25, 0.5], b=[0.5, 0.75, 0.5, 0.75])
    one = replace(mesh, regions={"a": np.concatenate(list(mesh.regions.values()))})
    check_seams(cut_along_regions(one, ["a"]), 2)
    solid = cut_along_regions(grid(a=[0, 1, 0, 1], b=BLOCK), ["a", "b"])
    check_seams(solid, 1.5)
    assert set(solid.boundaries) == {"left", "right", "bottom", "top"}


def test_refining_splits_both_sides_of_curved_and_periodic_seams():
    whole = bent(grid((3, 5), {"periodic": ["left", "right"]}, band=[-1, 2, 0.3, 0.61]))
    mesh = cut_along_regions(whole, ["band"])
    length = lengths(mesh, mesh.boundaries["band"]).sum()
    random = np.random.default_rng(1)
    for _ in range(4):
        twins = twin_edges(mesh, "left", "right")
        cells = mesh.corner_cell[mesh.edge_corner[twins]]
        assert np.array_equal(*mesh.pieces[cells].T)
        mesh = refine(mesh.at_order(2), random.random(mesh.cells) < 0.3, twins).mesh
        mesh = mesh_from_variables(mesh_variables(mesh))
        check_seams(mesh, length)
        assert region_areas(mesh) == pytest.approx(region_areas(whole), rel=1e-12)
    assert close_seams(mesh).pieces.max() == 0


def test_thin_walls_are_no_seams_and_keep_the_solids():
    mesh = grid(block=BLOCK, porous=[0, 1, 0.75, 1])
    walls = np.concatenate([on_line(mesh, 0, 0.5, 0.5, 0.75), on_line(mesh, 1, 0.75, 0, 0.25)])
    mesh = mesh.with_labels({**mesh.labels, "fin": walls})
    assert not len(seam_edges(with_walls(mesh, ["fin"], [])))
    mesh = mesh.with_labels({**mesh.labels, "fin": walls[:1]})
    walled = with_walls(cut_along_regions(mesh, ["block"]), ["fin"], ["top"])
    check_seams(walled, 1.5)
    assert region_areas(walled) == pytest.approx({"block": 0.25, "porous": 0.25})


def test_a_wall_drops_the_regions_behind_it():
    mesh = replace(grid(a=[0, 1, 0, 0.25], b=[0, 1, 0.25, 0.75]), region_aliases={"1": "a"})
    mesh = mesh.with_labels({**mesh.labels, "floor": on_line(mesh, 1, 0.5, 0, 1)})
    walled = with_walls(mesh, ["floor"], ["top"])
    assert region_areas(walled) == pytest.approx({"b": 0.25})
    assert not walled.region_aliases


@pytest.mark.parametrize("name", ["fields.nc", "saved.nc"])
def test_a_parted_mesh_reads_whole(tmp_path, name):
    whole = bent(grid(block=BLOCK, lid=[0.25, 0.5, 0.5, 0.75]))
    write = ugrid.write if name == "fields.nc" else write_mesh
    write(cut_along_regions(whole, ["block", "lid"]), tmp_path / name)
    back = read_mesh(tmp_path / name)
    assert np.array_equal(back.points, whole.points)
    assert np.array_equal(back.vertices, whole.vertices)
    assert region_areas(back) == pytest.approx(region_areas(whole), rel=1e-14)
    assert set(back.labels) == set(whole.labels)
    assert not back.notes
