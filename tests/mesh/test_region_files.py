"""Regions in mesh files."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.io
from generating import meshed, region_areas

from nssim.mesh.formats import read_mesh, write_mesh
from nssim.mesh.seams import cut_along_regions
from nssim.mesh.walls import inner_labels
from nssim.support.errors import InputError

POINTS = np.array([[0, 0], [1, 0], [3, 0], [3, 1], [1, 1], [0, 1]], dtype=float)
TRIANGLES = np.array([[0, 1, 4], [0, 4, 5], [1, 2, 3], [1, 3, 4]])
TAGS = [7, 7, 0, 0]
"""The first two triangles have the area 1, and the others 2."""

SCRIPT = """
SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 2, 1}; Disk(2) = {1, 0.5, 0, 0.25};
BooleanFragments{Surface{1, 2}; Delete;}{}
Physical Surface("rod", 5) = {2}; Physical Surface("all", 6) = Surface{:};
Physical Surface(9) = {3}; Physical Curve("skin", 5) = Boundary{Surface{2};};
Mesh.MeshSizeMax = 0.2;
"""
DISC = np.pi / 16


def lines(*columns):
    return "".join(" ".join(f"{x:g}" for x in row) + "\n" for row in np.column_stack(columns))


def areas_in(path, text=None):
    if text is not None:
        path.write_text(text)
    return pytest.approx(region_areas(read_mesh(path)))


@pytest.mark.parametrize("suffix", [".nc", ".vtu", ".vtk", ".obj", ".mat"])
def test_saved_regions_come_back(tmp_path, suffix):
    regions = {"left": np.arange(9), "Kühl körper": np.array([1, 2, 11]), "4": np.array([2, 3])}
    mesh = replace(meshed(kind="quad", cells=[4, 3]), regions=regions, region_aliases={"7": "left"})
    write_mesh(cut_along_regions(mesh, ["Kühl körper"]), tmp_path / f"mesh{suffix}")
    back = read_mesh(tmp_path / f"mesh{suffix}")
    np.testing.assert_equal(dict(back.regions), regions)
    assert set(back.boundaries) == set(mesh.boundaries)
    assert suffix == ".obj" or back.region_aliases["7"] == "left"
    assert not back.notes


def test_a_script_gives_its_physical_surfaces(tmp_path):
    pytest.importorskip("gmsh")
    (tmp_path / "rod.geo").write_text(SCRIPT)
    mesh = read_mesh(tmp_path / "rod.geo")
    assert region_areas(mesh) == pytest.approx({"rod": DISC, "all": 2, "9": 2 - DISC}, rel=1e-6)
    assert mesh.region_aliases == {"5": "rod", "6": "all"}
    assert not inner_labels(cut := cut_along_regions(mesh, ["5"]))
    assert np.array_equal(cut.boundaries["skin"], cut.boundaries["rod"])


def test_the_files_that_gmsh_writes(tmp_path):
    gmsh = pytest.importorskip("gmsh")
    (tmp_path / "rod.geo").write_text(SCRIPT)
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(tmp_path / "rod.geo"))
        gmsh.model.mesh.generate(2)
        rod = len(gmsh.model.mesh.getElementsByType(2, 2)[0])
        total = len(gmsh.model.mesh.getElementsByType(2)[0])
        for version, binary, parts in [(2.2, 0, 0), (2.2, 1, 0), (4.1, 0, 0), (4.1, 1, 3)]:
            gmsh.option.setNumber("Mesh.MshFileVersion", version)
            gmsh.option.setNumber("Mesh.Binary", binary)
            if parts:
                gmsh.model.mesh.partition(parts)
            gmsh.write(str(tmp_path / "rod.msh"))
            counts = {k: len(v) for k, v in read_mesh(tmp_path / "rod.msh").regions.items()}
            assert counts == {"rod": rod, "all": total, "9": total - rod}
    finally:
        gmsh.finalize()


def test_freefem_medit_and_triangle(tmp_path):
    vertices, cells = lines(POINTS, np.zeros(6)), lines(TRIANGLES + 1, TAGS)
    assert areas_in(tmp_path / "a.msh", f"6 4 0\n{vertices}{cells}") == {"7": 1, "0": 2}
    medit = f"MeshVersionFormatted 2\nDimension 2\nVertices\n6\n{vertices}Triangles\n4\n{cells}End"
    assert areas_in(tmp_path / "a.mesh", medit) == {"7": 1}
    (tmp_path / "a.node").write_text("6 2 0 0\n" + lines(range(6), POINTS))
    for attributes, areas in [(TAGS, {"7": 1}), ([2] * 4, {"2": 3}), ([0.5] * 4, {})]:
        text = "4 3 2\n" + lines(range(4), TRIANGLES, [0.1] * 4, attributes)
        assert areas_in(tmp_path / "a.ele", text) == areas


def test_regions_follow_their_cells_through_repair(tmp_path):
    text = "".join(f"v {x} {y} 0\n" for x, y in POINTS)
    text += "g flat\nf 1 2 3\ng a both\nf 5 2 1\nf 1 5 6\no both\nf 2 3 4\ng default\nf 2 4 5\n"
    assert areas_in(tmp_path / "a.obj", text) == {"a": 1, "both": 2}


@pytest.mark.parametrize("suffix", [".vtu", ".vtk"])
@pytest.mark.parametrize(
    ("arrays", "areas"),
    [
        ({"gmsh:geometrical": [1, 2, 3, 3], "gmsh:physical": TAGS}, {"7": 1}),
        ({"MaterialIds": TAGS, "pressure": [1.0, 1.0, 2.0, 2.0]}, {"7": 1, "0": 2}),
        ({"name_to_read": [3] * 4}, {"3": 3}),
        ({"number": [1, 2, 3, 4], "pressure": [1.0, 1.0, 2.0, 2.0]}, {}),
    ],
)
def test_the_arrays_that_meshio_writes(tmp_path, suffix, arrays, areas):
    meshio = pytest.importorskip("meshio")
    data = {name: [np.array(values)] for name, values in arrays.items()}
    mesh = meshio.Mesh(np.pad(POINTS, ((0, 0), (0, 1))), [("triangle", TRIANGLES)], cell_data=data)
    mesh.write(tmp_path / f"a{suffix}", binary=suffix == ".vtk")
    assert areas_in(tmp_path / f"a{suffix}") == areas


def test_tags_in_the_first_or_a_further_grid_of_xdmf(tmp_path):
    def item(values, kind="Int"):
        shape = " ".join(map(str, np.shape(values)))
        return f'<DataItem Dimensions="{shape}" NumberType="{kind}">{lines(values)}</DataItem>'

    def grid(cells, more=""):
        geometry = f'<Geometry GeometryType="XY">{item(POINTS, "Float")}</Geometry>'
        topology = f'<Topology TopologyType="Triangle">{item(cells)}</Topology>'
        return f"<Grid>{topology}{geometry}{more}</Grid>"

    tags = f'<Attribute Name="f" Center="Cell">{item([[5], [2], [5]])}</Attribute>'
    grids = grid(TRIANGLES) + grid(TRIANGLES[[3, 0, 2], ::-1], tags)
    text = f"<Xdmf><Domain>{grids}</Domain></Xdmf>"
    assert areas_in(tmp_path / "a.xdmf", text) == {"2": 0.5, "5": 2}
    tags = f'<Attribute Name="name_to_read" Center="Cell">{item(np.c_[TAGS])}</Attribute>'
    text = f"<Xdmf><Domain>{grid(TRIANGLES, tags)}</Domain></Xdmf>"
    assert areas_in(tmp_path / "a.xdmf", text) == {"7": 1, "0": 2}


def test_matlab_subdomains(tmp_path):
    variables = {"node": POINTS, "elem": TRIANGLES + 1}
    scipy.io.savemat(tmp_path / "a.mat", variables | {"subdomain": [1.0, 1, 2, 2]})
    assert areas_in(tmp_path / "a.mat") == {"1": 1, "2": 2}
    scipy.io.savemat(tmp_path / "a.mat", variables | {"region_names": ["a"], "region_cells": [9]})
    with pytest.raises(InputError, match="'region_cells' must hold"):
        read_mesh(tmp_path / "a.mat")


def test_the_flags_of_another_ugrid_file(tmp_path):
    import netCDF4

    write_mesh(meshed(kind="quad", cells=[4, 1]), tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc", "a") as dataset:
        zone = dataset.createVariable("zone", "i4", ("face",), fill_value=-9)
        zone[:] = [2, 2, 5, -9]
        zone.setncatts({"flag_values": np.array([2, 5], "i4"), "flag_meanings": "sand clay"})
    assert areas_in(tmp_path / "a.nc") == {"sand": 0.5, "clay": 0.25}
