"""Scalars, means and the indicator, in samples, walls, pictures and the export."""

import csv
import shutil

import meshio
import numpy as np
import pytest
import xarray
from helpers import channel
from matplotlib.colors import LogNorm

import nssim
from nssim.post.export import export_run
from nssim.post.plots import request
from nssim.post.plots.fields import FieldPictures
from nssim.post.plots.histories import history_figure
from nssim.post.plots.request import PlotRequest, pictures
from nssim.post.spreadsheets import file_stems

NAMES = ["=1+1", "in/out", "In_out", "壁, a;=2"]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """A steady shear flow u = y, with a scalar T = 2 y and what adaptation records added to it."""
    folder = tmp_path_factory.mktemp("run")
    mesh = {"cells": 20, "hole": [{"name": "post", "circle": [0.5, 0.5, 0.2]}]}
    case = nssim.Case(
        mesh=mesh,
        fluid={"viscosity": 1},
        exact={"velocity": ["y", 0]},
        time={"end": 0.3, "step": 0.1},
        output={"average_from": 0.1},
    )
    with nssim.run(case, folder / "plain", quiet=True) as plain:
        fields = plain.fields.load()
        history = plain.history
    shutil.copytree(folder / "plain", folder / "more")
    fields = fields.assign({f"T{end}": 2 * fields[f"u{end}"] for end in ("", "_edge")})
    fields["T_coefficients"] = 2 * fields.u_coefficients
    fields["wall_T"] = fields.wall_pressure * np.nan
    fields["wall_T_flux"] = 3 + 0 * fields.wall_pressure
    fields["error_indicator"] = 0 * fields.p + 10.0 ** (-4 * fields.face_x)
    tables = fields.case.partition("\n[")
    fields.attrs["case"] = "accuracy = 1\n{}{}{}\n[scalar.T]\nexact = '2*y'\n".format(*tables)
    history["step"] = 0.1 + history.time
    history["cell_count"] = 20 + 0 * history.time
    xarray.Dataset.to_netcdf(fields.drop_encoding(), folder / "more/fields.nc")
    history.drop_encoding().to_netcdf(folder / "more/history.nc")
    return nssim.open(folder / "more")


def test_a_scalar_is_sampled(result):
    y = np.linspace(0, 1, 7)
    np.testing.assert_allclose(result.sample(0.1, y)["T"], 2 * y, atol=1e-8)
    np.testing.assert_allclose(result.to_grid(2, 7)["T"][-1, :, 1], 2 * y, atol=1e-8)
    wall = result.wall("post")
    np.testing.assert_allclose(wall["T"], 2 * wall.y, atol=1e-8)
    np.testing.assert_allclose(wall["T_flux"], 3)


def test_the_default_pictures_follow_the_case(result, tmp_path, monkeypatch):
    monkeypatch.setattr(request, "save", lambda figure, path: path)
    monkeypatch.setattr(FieldPictures, "draw", lambda *_: None)
    stems = [path.stem for path in pictures(result, PlotRequest(), tmp_path)]
    assert stems == ["speed", "pressure", "vorticity", "T", "mesh", "indicator", "history"]
    labels = [axes.get_ylabel() for axes in history_figure(result).axes]
    assert "step" in labels
    assert "cells" not in labels


def test_further_fields_are_drawn(result):
    painter = FieldPictures(result, (0, 1, 0.1, 0.2))
    u, mean, scalar, indicator = (
        painter.draw(name, 1).axes[0].images[0] for name in ("u", "mean_u", "T", "error_indicator")
    )
    assert abs(mean.get_array() - u.get_array()).max() < 1e-8
    assert abs(scalar.get_array() - 2 * u.get_array()).max() < 1e-8
    assert isinstance(indicator.norm, LogNorm)
    assert abs(painter.beside_exact("T", 1).axes[2].images[0].get_array()).max() < 1e-8
    with pytest.raises(nssim.InputError, match="no values at t = 0"):
        result.plot("mean_u", time=0)


@pytest.mark.parametrize("subdivide", [None, 2])
def test_further_fields_are_exported(result, tmp_path, subdivide):
    list(export_run(result, tmp_path, subdivide))
    grid = meshio.read(tmp_path / "fields_00001.vtu")
    np.testing.assert_allclose(grid.point_data["T"], 2 * grid.points[:, 1:2], atol=1e-8)
    np.testing.assert_allclose(grid.point_data["mean_u"], grid.points[:, 1:2], atol=0.02)
    assert {"mean_p", "error_indicator"} <= set(grid.cell_data)
    table = np.genfromtxt(tmp_path / "wall_post.csv", delimiter=",", names=True)
    for name in ("s", "x", "y", "p", "shear", "T", "T_flux"):
        np.testing.assert_array_equal(table[name], result.wall("post")[name])


def test_names_stay_text_in_a_spreadsheet(solve, tmp_path):
    places = ["x < 1e-9", "y < 1e-9", "y > 1 - 1e-9", "x > 2 - 1e-9"]
    boundary = {name: {"where": place} for name, place in zip(NAMES, places, strict=True)}
    list(export_run(solve(channel(boundary=boundary)), tmp_path))
    tables = {}
    for name in ("boundaries", "history"):
        content = (tmp_path / f"{name}.csv").read_bytes()
        assert content.startswith(b"\xef\xbb\xbf")
        assert b";=" not in content
        tables[name] = list(csv.reader(content.decode("utf-8-sig").splitlines()))
    files = dict(tables["boundaries"][1:])
    assert set(files) == {"'=1+1", "in/out", "In_out", "壁, a;'=2"}
    assert len({file.casefold() for file in files.values()}) == len(NAMES)
    assert all((tmp_path / file).is_file() for file in files.values())
    assert all(cell[0].isalpha() for cell in tables["history"][0])


def test_file_names_are_safe_and_distinct():
    names = ["../a", "___a", "A", "a", "a_2", "壁" * 200, "壁" * 201, "c:\\d"]
    stems = file_stems(names)
    assert len({stem.casefold() for stem in stems.values()}) == len(names)
    assert all(stem.isidentifier() and len(stem.encode()) < 130 for stem in stems.values())
    assert stems["___a"] == "___a"
