"""Files that could be taken for another mesh: each is read rightly, or comes with a warning."""

import subprocess
import sys
from pathlib import Path

import meshio
import netCDF4
import numpy as np
import pytest
import vtk

from nssim import InputError
from nssim.mesh.formats import read_mesh, write_mesh

SAMPLES = Path(__file__).parent / "samples"
SQUARE = np.array([[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]], dtype=float)
SQUARE_OBJ = "v 0 0 0\nv 1 0 0\nv 1 1 0\nv 0 1 0\nf 1 2 3 4\n"


def counts(mesh):
    return {name: len(edges) for name, edges in mesh.boundaries.items()}


@pytest.mark.parametrize(
    ("name", "words"),
    [("save_all.msh", "'rim' have lost their edges"), ("elementary.mesh", "SaveElementTagType")],
)
def test_tags_that_gmsh_dropped(name, words):
    [warning] = read_mesh(SAMPLES / "disc" / name).warnings
    assert words in warning


def test_dropped_tags_that_had_no_names(tmp_path):
    head, _, rest = (SAMPLES / "disc/save_all.msh").read_text().partition("$PhysicalNames")
    (tmp_path / "a.msh").write_text(head + rest.partition("$EndPhysicalNames")[2])
    assert "SaveAll" in read_mesh(tmp_path / "a.msh").warnings[0]


@pytest.mark.parametrize(
    "name", ["v22.msh", "v41_no_groups.msh", "v41_order3_all.msh", "gmsh.mesh"]
)
def test_tags_that_are_whole_give_no_warning(name):
    assert not read_mesh(SAMPLES / name).warnings


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
@pytest.mark.parametrize(
    ("decoy", "tags", "warning"),
    [
        ({"refinement_level": [1, 1, 1, 2, 2]}, "CellEntityIds", ""),
        ({"boundary_layer": [1, 1, 1, 2, 2]}, "gmsh:physical", ""),
        ({"stage": [1, 1, 1, 2, 2], "preferred": [1, 1, 1, 2, 2]}, "facetTags", ""),
        ({"boundary_pressure": [0.5, 1, 1, 2, 2]}, "marker", ""),
        ({"material": [1, 1, 1, 2, 2]}, "marker", "from 'marker', not from 'material'"),
        ({}, "bc", "Took no boundary tags from 'bc'"),
    ],
)
def test_the_array_of_tags_among_others(tmp_path, suffix, decoy, tags, warning):
    cells = [("quad", [[0, 1, 2, 3]]), ("line", [[0, 1], [1, 2], [2, 3], [3, 0]])]
    arrays = {**decoy, tags: [9, 1, 2, 3, 4]}
    data = {name: np.split(np.array(values), [1]) for name, values in arrays.items()}
    meshio.Mesh(SQUARE, cells, cell_data=data).write(tmp_path / f"a{suffix}")
    mesh = read_mesh(tmp_path / f"a{suffix}")
    assert (list(mesh.boundaries) == ["1", "2", "3", "4"]) == (tags != "bc")
    assert [warning in sentence for sentence in mesh.warnings] == ([True] if warning else [])


@pytest.mark.parametrize("blank", ["BlankCell", "BlankPoint"])
def test_cells_that_vtk_hides(tmp_path, blank):
    points = vtk.vtkPoints()
    for node in range(9):
        points.InsertNextPoint(node % 3, node // 3, 0)
    grid = vtk.vtkStructuredGrid()
    grid.SetDimensions(3, 3, 1)
    grid.SetPoints(points)
    getattr(grid, blank)(0)
    writer = vtk.vtkStructuredGridWriter()
    writer.SetInputData(grid)
    writer.SetFileName(str(tmp_path / "a.vtk"))
    writer.Write()
    assert sorted(read_mesh(tmp_path / "a.vtk").centroids.tolist()) == [
        [0.5, 1.5],
        [1.5, 0.5],
        [1.5, 1.5],
    ]


def test_ghost_cells_of_an_xml_file(tmp_path):
    cells = [("triangle", [[0, 1, 2], [0, 2, 3], [0, 2, 3]])]
    ghosts = {"vtkGhostType": [np.uint8([0, 0, 1])]}
    meshio.Mesh(SQUARE, cells, cell_data=ghosts).write(tmp_path / "a.vtu")
    assert read_mesh(tmp_path / "a.vtu").cells == 2


def test_an_obj_with_y_up_is_seen_from_above(tmp_path):
    (tmp_path / "a.obj").write_text("v 0 0 0\nv 2 0 0\nv 0 0 -3\nf 1 2 3\n")
    mesh = read_mesh(tmp_path / "a.obj")
    assert mesh.points.tolist() == [[0, 0], [2, 0], [0, 3]]
    assert "x and -z are now x and y" in mesh.warnings[0]


def test_an_obj_statement_names_several_groups(tmp_path):
    groups = "g inlet solid # both\nl 4 1\ng wall#2 solid\nl 1 2\no My lid\nl 3 4\n"
    (tmp_path / "a.obj").write_text(SQUARE_OBJ + groups)
    mesh = read_mesh(tmp_path / "a.obj")
    assert counts(mesh) == {"inlet": 1, "solid": 2, "wall#2": 1, "My lid": 1, "right": 1}
    assert mesh.aliases["inlet solid"] == "inlet"


@pytest.mark.parametrize("suffix", [".obj", ".vtk", ".vtu", ".mat", ".nc"])
def test_awkward_names_survive_saving(tmp_path, suffix):
    (tmp_path / "a.obj").write_text(SQUARE_OBJ)
    names = ["wall #1", "wall #2", "0", "a%20b 1/2 <\"é'>\\"]
    square = read_mesh(tmp_path / "a.obj")
    labels = dict(zip(names, square.labels.values(), strict=True))
    write_mesh(square.with_labels(labels), tmp_path / f"b{suffix}")
    assert counts(read_mesh(tmp_path / f"b{suffix}")) == dict.fromkeys(names, 1)


def write_ugrid(path, kind, history=""):
    with netCDF4.Dataset(path, "w", format=kind) as dataset:
        dataset.history = history
        for name, size in {"node": 4, "face": 2, "corner": 3}.items():
            dataset.createDimension(name, size)
        topology = dataset.createVariable("mesh", "i4")
        topology.cf_role = "mesh_topology"
        topology.node_coordinates = "x y"
        topology.face_node_connectivity = "faces"
        dataset.createVariable("faces", "i4", ("face", "corner"))[:] = [[0, 1, 2], [0, 2, 3]]
        dataset.createVariable("x", "f8", "node")[:] = SQUARE[:, 0]
        dataset.createVariable("y", "f8", "node")[:] = SQUARE[:, 1] - 2
    return path


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("header", [0, 5000, 20_000, 200_000])
def test_a_netcdf_file_that_is_nearly_all_header(tmp_path, kind, header):
    path = write_ugrid(tmp_path / "a.nc", kind, "x" * header)
    assert read_mesh(path).area == 1
    data = path.read_bytes()
    last_values = np.array([-2, -2, -1, -1], ">f8" if data.startswith(b"CDF") else "f8")
    path.write_bytes(data[: data.index(last_values.tobytes()) + 24])
    with pytest.raises(InputError, match="cut short"):
        read_mesh(path)


def test_saved_coordinates_claim_no_unit_of_length(tmp_path):
    """Under CF, every standard name for x or y asks for metres or degrees."""
    write_mesh(read_mesh(SAMPLES / "v41.msh"), tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as dataset:
        assert not dataset.get_variables_by_attributes(standard_name=lambda name: name)
    reader = vtk.vtkNetCDFUGRIDReader()
    reader.SetFileName(str(tmp_path / "a.nc"))
    reader.Update()
    assert reader.GetOutput().GetNumberOfCells() == read_mesh(SAMPLES / "v41.msh").cells


THREADS = """
import sys
from concurrent.futures import ThreadPoolExecutor
from nssim.mesh.formats import read_mesh

path = sys.argv[1]
with ThreadPoolExecutor(4) as pool:
    assert set(pool.map(lambda _: read_mesh(path).area, range(40))) == {1}
assert "xarray" not in sys.modules

import xarray

with xarray.open_dataset(path, cache=False) as dataset, ThreadPoolExecutor(4) as pool:
    jobs = [lambda: read_mesh(path).area, lambda: dataset.x.values.max()]
    assert set(pool.map(lambda job: job(), jobs * 15)) == {1}
"""


def test_threads_read_netcdf4_together(tmp_path):
    path = write_ugrid(tmp_path / "a.nc", "NETCDF4")
    done = subprocess.run([sys.executable, "-c", THREADS, path], capture_output=True, timeout=600)
    assert done.returncode == 0, done.stderr
