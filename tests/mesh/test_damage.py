"""Whatever is done to a file, reading gives a valid mesh or a clear error."""

import shutil
from pathlib import Path

import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from nssim import InputError
from nssim.mesh.formats import read_mesh, write_mesh

SAMPLES = Path(__file__).parent / "samples"
WRITTEN = [f"own{suffix}" for suffix in (".vtu", ".vtk", ".obj", ".off", ".mat", ".nc")]
NAMES = [path.name for path in sorted(SAMPLES.glob("*.[mvs]*"))] + WRITTEN + ["uncompressed.mat"]
FURTHER = [
    "disc/order2.su2",
    "disc/order2.vtk",
    "disc/order3.mesh",
    "freefem/channel.msh",
    "triangle/channel.1.node",
    "triangle/channel.1.poly",
    "triangle/channel.2.ele",
    "xdmf/dolfin_text.xdmf",
    "xdmf/dolfinx_quads.xdmf",
    "xdmf/meshio_binary.xdmf",
    "xdmf/meshio_xml.xdmf",
]
NUMBERS = [b"0", b"-1", b"1e999", b"nan", b"999999999999", b"9" * 30, b"\xff\xff\xff\x7f"]
WORDS = [*NUMBERS, b"", b"\n", b" ", b"\0", b"x", b"$"]
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.sampled_from([0, 1, 2, 4, 40]),
        st.sampled_from(WORDS) | st.binary(max_size=4),
    ),
    min_size=1,
    max_size=3,
)
EVERY_FILE = [*NAMES, *(pytest.param(name, marks=pytest.mark.validation) for name in FURTHER)]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def sample(name, folder):
    """A file's bytes. Those that it needs beside it are copied to its place in `folder`."""
    if name in FURTHER:
        shutil.copytree((SAMPLES / name).parent, (folder / name).parent)
    if (SAMPLES / name).exists():
        return (SAMPLES / name).read_bytes()
    write_mesh(read_mesh(SAMPLES / "v41.msh"), folder / name)
    if name == "uncompressed.mat":
        variables = scipy.io.loadmat(folder / name)
        scipy.io.savemat(folder / name, {key: variables[key] for key in ("node", "elem")})
    return (folder / name).read_bytes()


def attempt(path, data):
    """The mesh, which must be valid; or None after an error of a sentence or two."""
    path.write_bytes(data)
    try:
        mesh = read_mesh(path)
    except InputError as error:
        assert str(error).startswith(f"{path}: ")
        assert str(error).endswith(".")
        assert len(str(error)) < 900
        return None
    assert mesh.areas.min() > 0
    assert mesh.holes >= 0
    return mesh


@pytest.mark.parametrize("name", EVERY_FILE)
def test_damage(tmp_path, name):
    clean = sample(name, tmp_path)

    @settings(max_examples=60 if name in FURTHER else 150)
    @given(EDITS, st.booleans())
    def check(edits, in_place):
        data = clean
        for place, removed, inserted in edits:
            at = int(place * len(data))
            data = data[:at] + inserted + data[at + (len(inserted) if in_place else removed) :]
        attempt(tmp_path / name, data)

    check()


# OBJ has no counts, by which a missing end could be told.
@pytest.mark.parametrize("name", [name for name in EVERY_FILE if name != "own.obj"])
def test_a_file_cut_short_never_gives_part_of_the_mesh(tmp_path, name):
    clean = sample(name, tmp_path)
    whole = attempt(tmp_path / name, clean)
    for size in range(0, len(clean), len(clean) // (40 if name in FURTHER else 120)):
        mesh = attempt(tmp_path / name, clean[:size])
        if mesh and "cut short" not in " ".join(mesh.warnings):
            assert (mesh.cells, mesh.area) == (whole.cells, whole.area)
