"""Other programs' readers on our files."""

from xml.etree import ElementTree

import numpy as np
import pytest
import vtk
import xarray
from helpers import channel, cli
from vtk.util.numpy_support import vtk_to_numpy

import nssim
from nssim.mesh.formats import read_mesh
from nssim.post.export import export_run


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    case = channel(
        time={"end": 0.3, "step": 0.1}, output={"every": 0.1, "probes": [[1, 0.5], [1, 0]]}
    )
    case["initial"] = {"velocity": ["4*y*(1 - y)", 0]}
    return nssim.run(nssim.Case(**case), tmp_path_factory.mktemp("run"), quiet=True)


def read_vtu(path):
    reader, sizes = vtk.vtkXMLUnstructuredGridReader(), vtk.vtkIntegrateAttributes()
    reader.SetFileName(str(path))
    sizes.SetInputConnection(reader.GetOutputPort())
    sizes.Update()
    assert sizes.GetOutput().GetCellData().GetArray("Area").GetValue(0) == pytest.approx(2)
    grid = reader.GetOutput()
    return grid, *vtk_to_numpy(grid.GetPoints().GetData()).T[:2]


def test_vtk_reads_the_export(result):
    assert cli("export", result.path).returncode == 0
    entries = ElementTree.parse(result.path / "export/fields.pvd").findall("Collection/DataSet")
    assert [float(entry.get("timestep")) for entry in entries] == [0, 0.1, 0.2, 0.3]
    grid, _, y = read_vtu(result.path / "export" / entries[-1].get("file"))
    velocity = vtk_to_numpy(grid.GetPointData().GetArray("velocity"))
    np.testing.assert_allclose(velocity, np.outer(4 * y * (1 - y), [1, 0, 0]), atol=1e-8)
    np.testing.assert_allclose(
        vtk_to_numpy(grid.GetCellData().GetArray("p")), 0.8 * (2 - result.fields.face_x)
    )
    table = np.genfromtxt(result.path / "export/history.csv", delimiter=",", names=True)
    assert (table["kinetic_energy"] == result.history.kinetic_energy.values).all()
    assert (table["probe_u_1"] == result.history.probe_u[:, 1].values).all()


def test_a_subdivided_export_has_the_full_order(result, tmp_path):
    grid, x, y = read_vtu(list(export_run(result, tmp_path, 3))[3])
    for name, exact in (("u", 4 * y * (1 - y)), ("p", 0.8 * (2 - x)), ("vorticity", 8 * y - 4)):
        np.testing.assert_allclose(
            vtk_to_numpy(grid.GetPointData().GetArray(name)), exact, atol=1e-7
        )


def test_vtk_reads_the_fields_of_a_run_on_quadrangles(solve):
    result = solve(channel(mesh={"kind": "quad", "rectangle": [0, 2, 0, 1], "cells": [4, 3]}))
    reader = vtk.vtkNetCDFUGRIDReader()
    reader.SetFileName(str(result.path / "fields.nc"))
    reader.Update()
    grid = reader.GetOutput()
    for data, name in ((grid.GetPointData(), "u"), (grid.GetCellData(), "p")):
        np.testing.assert_array_equal(vtk_to_numpy(data.GetArray(name)), result.fields[name][0])


def test_the_files_claim_only_conventions_that_hold(result):
    assert "UGRID" in result.fields.Conventions and "UGRID" not in result.history.Conventions
    for name in ("fields.nc", "history.nc"):
        with xarray.open_dataset(result.path / name) as dataset:
            assert dataset.time.dtype == float
            assert dataset.time.units == "1" and "axis" not in dataset.time.attrs
            for variable in dataset.variables.values():
                assert "projection" not in variable.attrs.get("standard_name", "")


def test_ugrid_checks_find_nothing(result):
    from ugrid_checks.check import check_dataset

    checker = check_dataset(result.path / "fields.nc", print_summary=False)
    messages = [record.msg for record in checker.logger.report_statement_logrecords()]
    # A203 advises a standard name, and CF has none for a length of unknown unit.
    assert [message for message in messages if "A203" not in message] == []


def test_xugrid_and_uxarray_open_the_fields(result):
    import uxarray
    import xugrid

    path = result.path / "fields.nc"
    with xugrid.open_dataset(path) as dataset:
        assert dataset.ugrid.grid.area.sum() == pytest.approx(2)
        np.testing.assert_allclose(
            dataset.p[-1].values, 0.8 * (2 - dataset.ugrid.grid.centroids[:, 0])
        )
    dataset = uxarray.open_dataset(path, path)
    assert (dataset.uxgrid.n_face, dataset["p"].dims, dataset["u"].dims) == (
        24,
        ("time", "n_face"),
        ("time", "n_node"),
    )


def test_the_fields_serve_as_a_mesh_file(result):
    mesh = read_mesh(result.path / "fields.nc")
    assert (mesh.cells, set(mesh.boundaries)) == (24, {"left", "right", "bottom", "top"})
