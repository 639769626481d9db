"""FreeFem, Triangle and XDMF, against files that their own programs wrote."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from nssim import InputError
from nssim.mesh.formats import companions, read_mesh

SAMPLES = Path(__file__).parent / "samples"
TAGGED_XDMF = sorted(
    path.name
    for path in SAMPLES.glob("xdmf/*.xdmf")
    if not {"facets", "disc"} & set(path.stem.split("_"))
)


def lengths(mesh):
    return {
        name: np.linalg.norm(np.diff(mesh.points[pairs], axis=1), axis=2).sum()
        for name, pairs in mesh.labels.items()
    }


def copied(tmp_path, pattern):
    for path in SAMPLES.glob(pattern):
        shutil.copy(path, tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    "name",
    [
        "freefem/channel.msh",
        "triangle/channel.1.node",
        "triangle/channel.1.ele",
        "triangle/channel.1.poly",
        "triangle/channel.2.ele",
    ],
)
def test_a_channel_with_a_hole_and_a_plate(name):
    mesh = read_mesh(SAMPLES / name)
    assert mesh.area == pytest.approx(2 - 1 / 8)
    assert lengths(mesh) == pytest.approx({"1": 4, "11": 1, "12": 1, "13": 2**0.5, "14": 0.5})
    assert "14" not in mesh.boundaries
    assert not mesh.warnings
    assert not len(mesh.curved_edges)


def test_triangle_counts_from_its_first_vertex_and_takes_long_segments(tmp_path):
    (tmp_path / "a.node").write_text("5 2 1 0\n0 0 0 .5\n1 1 0 .5\n2 2 0 .5\n3 2 1 .5\n4 0 1 .5\n")
    (tmp_path / "a.ele").write_text("3 3 1\n0 0 1 4 7\n1 1 3 4 7\n\n2 1 2 3 7 # last\n")
    (tmp_path / "a.poly").write_text("2 2 0 0\n1 2 0\n2 0 0\n1 1\n1 1 2 5\n0\n")
    mesh = read_mesh(tmp_path / "a.ele")
    assert lengths(mesh) == {"5": 2, "left": 1, "right": 1, "top": 2}


def test_triangle_without_its_other_files(tmp_path):
    copied(tmp_path, "triangle/channel.1.*")
    path = tmp_path / "channel.1.ele"
    assert [other.suffix for other in companions(path)] == [".node", ".poly"]
    path.with_suffix(".poly").unlink()
    assert "markers of vertices name no boundaries" in read_mesh(path).warnings[0]
    path.with_suffix(".node").write_text("2 2 0 0\n1 0 0\n2 x 0\n")
    with pytest.raises(InputError, match=r"channel\.1\.node: line 3: expected a number"):
        read_mesh(path)
    path.with_suffix(".node").unlink()
    with pytest.raises(InputError, match=r"no channel\.1\.node beside it"):
        read_mesh(path)
    with pytest.raises(InputError, match="Run Triangle"):
        read_mesh(SAMPLES / "triangle/channel.poly")


@pytest.mark.parametrize("name", TAGGED_XDMF)
def test_xdmf_with_its_tags(name):
    mesh = read_mesh(SAMPLES / "xdmf" / name)
    assert mesh.area == pytest.approx(2)
    assert (mesh.points[mesh.labels["11"], 0] == 0).all()
    walls = {"9999": 4} if name == "dolfin_pair.xdmf" else {"bottom": 2, "top": 2}
    assert lengths(mesh) == pytest.approx({"11": 1, "12": 1, **walls})
    assert not mesh.warnings


@pytest.mark.parametrize(
    ("name", "others"),
    [
        ("meshio_xml", []),
        ("meshio_binary", ["meshio_binary0.bin", "meshio_binary1.bin", "meshio_binary2.bin"]),
        ("meshio_pair", ["meshio_pair.h5", "meshio_pair_facets.h5", "meshio_pair_facets.xdmf"]),
    ],
)
def test_the_companions_of_xdmf(name, others):
    assert sorted(path.name for path in companions(SAMPLES / f"xdmf/{name}.xdmf")) == others


def test_facet_tags_are_found_under_any_name_unless_there_are_two(tmp_path):
    copied(tmp_path, "xdmf/meshio_pair*")
    (tmp_path / "meshio_pair_facets.xdmf").rename(tmp_path / "mf.xdmf")
    assert "11" in read_mesh(tmp_path / "meshio_pair.xdmf").boundaries
    shutil.copy(tmp_path / "mf.xdmf", tmp_path / "mt.xdmf")
    with pytest.raises(InputError, match=r"several files .* mf\.xdmf, mt\.xdmf"):
        read_mesh(tmp_path / "meshio_pair.xdmf")
    with pytest.raises(InputError, match="Give the file of the mesh"):
        read_mesh(tmp_path / "mf.xdmf")


def test_xdmf_whose_data_are_damaged_or_missing(tmp_path):
    copied(tmp_path, "xdmf/meshio_hdf*")
    data = tmp_path / "meshio_hdf.h5"
    data.write_bytes(data.read_bytes()[:2000])
    with pytest.raises(InputError, match=r"meshio_hdf\.h5:/data\d cannot be read"):
        read_mesh(tmp_path / "meshio_hdf.xdmf")
    data.unlink()
    with pytest.raises(InputError, match=r"data file meshio_hdf\.h5 is missing"):
        read_mesh(tmp_path / "meshio_hdf.xdmf")
    assert companions(tmp_path / "absent.xdmf") == []
