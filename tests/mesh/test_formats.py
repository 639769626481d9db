"""Each reader against files from the format's own library, and forms that its spec allows."""

import itertools
import struct
from pathlib import Path

import meshio
import numpy as np
import pytest
import vtk
from helpers import awkward_polygons, polygon_mesh

from nssim import InputError
from nssim.mesh.formats import read_mesh, write_mesh

SAMPLES = Path(__file__).parent / "samples"
INLET = "entrée d'eau"


def read(tmp_path, name, content):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return read_mesh(tmp_path / name)


def length(mesh, name):
    return np.hypot(*mesh.edge_normals[mesh.boundaries[mesh.aliases.get(name, name)]].T).sum()


@pytest.mark.parametrize("path", sorted(SAMPLES.glob("*.[mvs]*")), ids=lambda path: path.name)
def test_files_that_gmsh_wrote(path):
    mesh = read_mesh(path)
    plain = read_mesh(SAMPLES / "v41.msh")
    assert (mesh.cells, mesh.holes, len(mesh.points)) == (plain.cells, 1, len(plain.points))
    assert mesh.area == pytest.approx(2 - 1 / 16, rel=1e-12)
    expected = {"top": 2, "bottom": 2}
    if path.name == "v41_no_groups.msh":
        expected |= {"6": 1, "8": 0.25, "left": 1}
    elif path.suffix != ".su2":
        expected |= {"11": 1, "12": 1, "13": 1} | (
            {INLET: 1, "box": 1} if path.suffix == ".msh" else {}
        )
    assert {name: length(mesh, name) for name in expected} == pytest.approx(expected)


def labelled_mesh():
    mesh = polygon_mesh(*awkward_polygons())
    return mesh.with_labels({INLET: np.array([[11, 0]]), "7": np.array([[12, 15], [15, 14]])})


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".obj", ".off", ".mat", ".nc"])
def test_a_saved_mesh_reads_back_exactly(tmp_path, suffix):
    mesh = labelled_mesh()
    write_mesh(mesh, tmp_path / f"mesh{suffix}")
    again = read_mesh(tmp_path / f"mesh{suffix}")
    assert (again.points == mesh.points).all()
    assert (again.vertices == mesh.vertices).all()
    assert not again.notes
    if suffix != ".off":
        assert {name: again.boundaries[name].tolist() for name in mesh.labels} == {
            name: edges.tolist() for name, edges in mesh.boundaries.items()
        }


def vtk_grid(tmp_path, suffix=".vtu"):
    """The labelled mesh as VTK reads it, with arrays of every kind for a reader to pass over."""
    write_mesh(labelled_mesh(), tmp_path / f"own{suffix}")
    reader = (
        vtk.vtkXMLUnstructuredGridReader() if suffix == ".vtu" else vtk.vtkUnstructuredGridReader()
    )
    reader.SetFileName(str(tmp_path / f"own{suffix}"))
    reader.Update()
    grid = reader.GetOutput()
    kinds = {"Scalars": 1, "Vectors": 3, "Normals": 3, "TCoords": 2, "Tensors": 9}
    for role, components in kinds.items():
        array = vtk.vtkUnsignedCharArray() if role == "Scalars" else vtk.vtkFloatArray()
        array.SetName(f"my {role}")
        array.SetNumberOfComponents(components)
        array.SetNumberOfTuples(grid.GetNumberOfPoints())
        array.Fill(10)
        array.SetComponentName(0, "first")
        array.GetRange(-1)
        getattr(grid.GetPointData(), f"Set{role}")(array)
    words = vtk.vtkStringArray()
    bits = vtk.vtkBitArray()
    for word in ("two words", "", "x" * 100):
        words.InsertNextValue(word)
        bits.InsertNextValue(1)
    for name, array in {"words": words, "bits": bits}.items():
        array.SetName(name)
        grid.GetFieldData().AddArray(array)
    return grid


def assert_is_the_labelled_mesh(writer, data, path):
    writer.SetInputData(data)
    writer.SetFileName(str(path))
    assert writer.Write()
    mesh = read_mesh(path)
    assert sorted(mesh.areas) == pytest.approx(sorted(labelled_mesh().areas))
    assert (length(mesh, INLET), length(mesh, "7")) == (1, 1)


def as_polydata(grid):
    surface = vtk.vtkGeometryFilter()
    surface.SetInputData(grid)
    surface.Update()
    return surface.GetOutput()


@pytest.mark.parametrize(
    ("version", "binary", "poly"), list(itertools.product([42, 51], [0, 1], [0, 1]))
)
def test_legacy_files_that_vtk_wrote(tmp_path, version, binary, poly):
    grid = vtk_grid(tmp_path, ".vtk")
    writer = vtk.vtkPolyDataWriter() if poly else vtk.vtkUnstructuredGridWriter()
    writer.SetFileVersion(version)
    writer.SetFileType(1 + binary)
    assert_is_the_labelled_mesh(
        writer, as_polydata(grid) if poly else grid, tmp_path / "theirs.vtk"
    )


@pytest.mark.parametrize("mode", ["Ascii", "Binary", "Appended", "raw"])
@pytest.mark.parametrize("compressor", ["None", "ZLib", "LZ4", "LZMA"])
@pytest.mark.parametrize(
    "other", [False, True], ids=["usual", "polydata, big-endian, long headers"]
)
def test_xml_files_that_vtk_wrote(tmp_path, mode, compressor, other):
    grid = vtk_grid(tmp_path)
    writer = vtk.vtkXMLPolyDataWriter() if other else vtk.vtkXMLUnstructuredGridWriter()
    getattr(writer, f"SetDataModeTo{'Appended' if mode == 'raw' else mode}")()
    getattr(writer, f"SetCompressorTypeTo{compressor}")()
    writer.SetEncodeAppendedData(mode != "raw")
    writer.SetBlockSize(64)
    writer.SetHeaderType(64 if other else 32)
    writer.SetByteOrder(0 if other else 1)
    assert_is_the_labelled_mesh(
        writer, as_polydata(grid) if other else grid, tmp_path / f"theirs.vt{'up'[other]}"
    )


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.mesh", {}),
        ("a.meshb", {}),
        ("a.vtu", {}),
        ("a.vtu", {"compression": None}),
        ("a.vtk", {}),
        ("a.vtk", {"binary": False}),
        ("a.msh", {"file_format": "gmsh22"}),
    ],
)
def test_files_that_meshio_wrote(tmp_path, name, options):
    points = np.array([[0, 0, 0], [1, 0, 0], [2, 0, 0], [2, 1, 0], [1, 1, 0], [0, 1, 0]], float)
    cells = [("line", [[5, 0]]), ("triangle", [[0, 1, 4], [0, 4, 5]]), ("quad", [[1, 2, 3, 4]])]
    tags = [np.array(block_tags) for block_tags in ([4], [1, 1], [1])]
    keys = ["gmsh:physical", "gmsh:geometrical"] if name == "a.msh" else ["medit:ref"]
    meshio.write(
        tmp_path / name, meshio.Mesh(points, cells, cell_data=dict.fromkeys(keys, tags)), **options
    )
    mesh = read_mesh(tmp_path / name)
    assert (mesh.cells, mesh.area, length(mesh, "4")) == (3, 2, 1)


VTK = "# vtk DataFile Version 2.0\n\nascii\n\ndataset "
SQUARE = "0 0 0  1 0 0  1 1 0  0 1 0\n"
SU2 = """% a comment
NZONE= 1
IZONE= 1
NDIME=2
NPOIN= 4 4
0.0D+00\t0 0
1 0 1
1 1 2 % another
0 1 3
AOA_OFFSET= 0
NELEM= 2
5 0 1 2
5 0 2 3 1
NMARK= 2
MARKER_TAG= in let
MARKER_ELEMS= 1
3 3 0
MARKER_TAG= empty
MARKER_ELEMS= 0
FFD_NBOX= 1
FFD_CORNER_POINTS= 1
0.5 0.5
"""
MEDIT = """MeshVersionFormatted 1 # a comment
Dimension
2
Identifier
"G=Vertices 3"
Vertices 4
0 0 1 1 0 1 1 1 1 0 1 1
Corners 1 1
Edges 2
4 1 9
1 2 0
Tetrahedra 0
Quadrilaterals 1
1 2 3 4 0
End
"""
BIG_ENDIAN_GMSH = b"".join(
    [
        b"$MeshFormat\n2.2 1 8\n\0\0\0\1\n$EndMeshFormat\n",
        b"$Comments\n$Nodes are next\n$EndComments\n$Nodes\n4\n",
        *(
            struct.pack(">i3d", *node)
            for node in [(70, 0, 0, 0), (5, 1, 0, 0), (900, 1, 1, 0), (8, 0, 1, 0)]
        ),
        b"\n$EndNodes\n$Elements\n2\n"
        + struct.pack(">11i", 2, 2, 0, 1, 70, 5, 900, 2, 70, 900, 8)
        + b"\n$EndElements\n",
    ]
)
COLOURED = "".join(f"{x} {y} 0 9 9 9 1\n" for x, y in ["00", "10", "11", "01"])
UNIT_SQUARES = {
    "colours.off": (f"COFF # c\n4 2 0\n{COLOURED}3 0 1 2 0.5 0.5 0.5\n\n3 0 2 3 7\n", 2),
    "one_line.off": ("OFF 4 1 4 " + SQUARE + "4\n0 1\n2 3", 1),
    "bare.off": ("4 1\n0 0\n1 0\n1 1\n0 1\n4 0 1 2 3\n", 1),
    "dimension.off": ("4nOFF\n2\n4 1 0\n0 0 2\n2 0 2\n1 1 1\n0 3 3\n4 0 1 2 3\n", 1),
    "blender.obj": (
        "mtllib a/b.mtl\no Plane\nv 0 0 0 1\nv 1 0 0\nv 1 0 -1\nvt 0 0\nvn 0 1 0\ns off\n"
        "f -3/1/1 -2/1/1 -1/1/1\nv 0 0 -1\nf 1//1 \\\n 3//1 -1//1 # end",
        2,
    ),
    "strip.vtk": (
        f"{VTK}polydata\npoints 4 float\n{SQUARE}vertices 1 2\n1 0\n"
        "triangle_strips 1 5\n4 0 1 3 2\n",
        2,
    ),
    "pixel.vtk": (
        f"{VTK}UNSTRUCTURED_GRID\nPOINTS 4 int\n{SQUARE}CELLS 1 5\n4 0 1 3 2\nCELL_TYPES 1\n8",
        1,
    ),
    "image.vtk": (
        f"{VTK}STRUCTURED_POINTS\nDIMENSIONS 3 5 1\nORIGIN 0 0 7\nSPACING 0.5 0.25 1\n",
        8,
    ),
    "axes.vtk": (
        f"{VTK}RECTILINEAR_GRID\nDIMENSIONS 1 2 3\nX_COORDINATES 1 float\n0\n"
        "Y_COORDINATES 2 float\n0 1\nZ_COORDINATES 3 float\n0 0.3 1\n",
        2,
    ),
    "grid.vtk": (
        f"{VTK}STRUCTURED_GRID\nDIMENSIONS 2 2 1\nPOINTS 4 float\n0 0 0 1 0 0 0 1 0 1 1 0\n",
        1,
    ),
    "any_order.su2": (SU2, 2),
    "freefem.mesh": (MEDIT, 1),
    "sparse_tags.msh": (BIG_ENDIAN_GMSH, 2),
    "wrong_suffix.txt": (MEDIT, 1),
    "columns.xmf": (
        '<Xdmf><Domain><Grid><Topology Type="Polygon" NodesPerElement="4" BaseOffset="1">'
        '<DataItem>1 2 3 4</DataItem></Topology><Geometry Type="X_Y">'
        '<DataItem Reference="/Xdmf/Domain/DataItem[1]"/><DataItem>0 0 1 1</DataItem>'
        "</Geometry></Grid><DataItem>0 1 1 0</DataItem></Domain></Xdmf>",
        1,
    ),
}


@pytest.mark.parametrize("name", UNIT_SQUARES)
def test_forms_that_the_specifications_allow(tmp_path, name):
    content, cells = UNIT_SQUARES[name]
    mesh = read(tmp_path, name, content)
    assert (mesh.cells, mesh.area, mesh.holes) == (cells, pytest.approx(1), 0)
    assert next(iter(mesh.boundaries)) == {SU2: "in let", MEDIT: "9"}.get(content, "left")


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "code page": lambda text: text.encode("cp1252"),
    "CRLF and trailing blanks": lambda text: text.replace("\n", " \r\n").encode(),
    "CR": lambda text: text.rstrip().replace("\n", "\r").encode(),
}


@pytest.mark.parametrize("how", SAVED)
@pytest.mark.parametrize(
    "name",
    [
        "v22.msh",
        "v41.msh",
        "gmsh.vtk",
        "gmsh.mesh",
        "gmsh.su2",
        "a.obj",
        "a.off",
        "a.vtu",
        "freefem/channel.msh",
        "xdmf/meshio_xml.xdmf",
    ],
)
def test_text_as_people_save_it(tmp_path, name, how):
    path = SAMPLES / name
    if name.startswith("a."):
        write_mesh(labelled_mesh(), path := tmp_path / name)
    clean = read_mesh(path)
    mesh = read(tmp_path, f"é {path.name}", SAVED[how](path.read_text("utf-8")))
    assert (mesh.points == clean.points).all()
    assert (mesh.vertices == clean.vertices).all()
    assert list(mesh.boundaries) == list(clean.boundaries)


GMSH = "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n"
NODES = "4\n1 0 0 0\n2 1 0 0\n3 0 1 0\n4 0 0 1\n$EndNodes\n$Elements\n1\n"


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.msh", GMSH + "1000000000000\n1 0 0 0\n", "1,000,000,000,000 nodes, and the limit"),
        ("a.off", "OFF\n1000000000000 1 0\n", "the limit"),
        ("a.vtk", f"{VTK}STRUCTURED_POINTS\nDIMENSIONS 1000000 1000000 1\n", "the limit"),
        ("a.msh", GMSH + "3\n1 0 0 0\n2 1 0 0", "line 7: the file is cut short in .Nodes"),
        ("a.msh", GMSH + NODES + "7 4 0 1 2 3 4\n$EndElements\n", "3-D: element 7"),
        ("a.msh", GMSH + NODES + "7 2 0 1 2 9\n$EndElements\n", "element 7 refers to node 9"),
        ("a.msh", GMSH + NODES + "7 1 0 1 2\n$EndElements\n", "Physical Surface"),
        (
            "a.msh",
            GMSH.replace("2.2", "4"),
            "format 4 is not read. Save it from Gmsh as version 4.1 or 2.2",
        ),
        ("a.off", "OFF\n3 1 0\n0 0 0\n1,5 0 0\n0 1 0\n3 0 1 2\n", "line 4: .*'1,5'.*decimal point"),
        (
            "a.off",
            "OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2.5\n",
            "line 6: expected a whole number",
        ),
        (
            "a.off",
            "OFF\n3 1 0\n0 0 0\n1 0 0\n0 1 0\n3 0 1 2\n3 0 1 2\n",
            "more than the 3 vertices and 1 faces",
        ),
        ("a.obj", "v 0 0 0\nv 1 0 0\nv 0 1 0\nf 1 2 3\nf 1 2", "face 2 has 2 nodes"),
        ("a.su2", SU2.replace("NELEM= 2", "NELEM= 1"), "line 13: expected KEY= VALUE"),
        ("a.su2", SU2.replace("NZONE= 1", "NZONE= 2"), "several zones"),
        ("a.mesh", MEDIT.replace("Tetrahedra 0", "Tetrahedra 1"), "3-D"),
        (
            "a.vtu",
            "<VTKFile type='UnstructuredGrid'>\n<UnstructuredGrid>",
            "line 2: it is cut short",
        ),
        ("a.msh", "3 1 0\n0 0 0\n1 0 0\n0 1 0\n1 2 4 0\n", "triangle 1 refers to a node"),
        ("a.msh", "4 1 0\n0 0 0 0\n1 0 0 0\n0 1 0 0\n0 0 1 0\n1 2 3 4 0\n", "3-D"),
        ("a.xdmf", "<Xdmf><Grid><Topology Type='Tetrahedron'/></Grid></Xdmf>", "3-D"),
        ("a.stl", "solid", "format is not known"),
        ("a.msh", "", "empty"),
    ],
)
def test_refusals_name_the_file_and_the_place(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read(tmp_path, name, content)
