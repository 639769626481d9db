"""A rigid rotation between circles, from a run to the files for ParaView."""

import numpy as np
import pytest
from curved_meshes import ring
from helpers import write_case
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

import nssim
from nssim.mesh.formats import ugrid
from nssim.post.export import export_run


@pytest.fixture(scope="module")
def rotation(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rotation")
    ugrid.write(ring([1, 1.05, 1.5, 2], 8, layers=True), folder / "ring.nc")
    turning = {"velocity": ["-y", "x"]}
    case = {
        "mesh": {"file": str(folder / "ring.nc")},
        "fluid": {"viscosity": 1, "equations": "stokes"},
        "solver": {"order": 4},
        "boundary": {"inner": turning, "outer": turning},
    }
    with nssim.run(write_case(folder / "case.toml", case), output=folder / "run") as result:
        yield result


@pytest.mark.parametrize("subdivide", [None, 2])
def test_the_export_follows_the_circles(rotation, tmp_path, subdivide):
    reader = vtkXMLUnstructuredGridReader()
    reader.SetFileName(next(export_run(rotation, tmp_path, subdivide)))
    reader.Update()
    grid = reader.GetOutput()
    points = vtk_to_numpy(grid.GetPoints().GetData()) @ [1, 1j, 0]
    assert (abs(points).min(), abs(points).max()) == pytest.approx((1, 2), rel=1e-5)

    vertices = points[vtk_to_numpy(grid.GetCells().GetConnectivityArray())]
    cells = np.split(vertices, vtk_to_numpy(grid.GetCells().GetOffsetsArray())[1:-1])
    areas = np.array([np.vdot(cell, np.roll(cell, -1)).imag / 2 for cell in cells])
    assert areas.min() > 0
    assert areas.sum() == pytest.approx(3 * 32 * np.sin(2 * np.pi / 64), rel=1e-5)

    velocity, stream = (
        vtk_to_numpy(grid.GetPointData().GetArray(name)) for name in ("velocity", "stream_function")
    )
    np.testing.assert_allclose(velocity @ [1, 1j, 0], 1j * points, atol=1e-4)
    np.testing.assert_allclose(stream, (4 - abs(points) ** 2) / 2, atol=1e-4)
