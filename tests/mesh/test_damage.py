"""Whatever is done to a file, reading gives a valid mesh or a clear error."""

from pathlib import Path

import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from nssim import InputError
from nssim.mesh.formats import read_mesh, write_mesh

SAMPLES = Path(__file__).parent / "samples"
OWN = [f"own{suffix}" for suffix in (".vtu", ".vtk", ".obj", ".off", ".mat", ".nc")]
NAMES = [path.name for path in sorted(SAMPLES.glob("*.[mvs]*"))] + OWN + ["uncompressed.mat"]
WORDS = [
    b"",
    b"0",
    b"-1",
    b"1e999",
    b"nan",
    b"999999999999",
    b"9" * 30,
    b"\n",
    b" ",
    b"\0",
    b"\xff\xff\xff\x7f",
    b"x",
    b"$",
]
EDITS = st.lists(
    st.tuples(
        st.floats(0, 1),
        st.sampled_from([0, 1, 2, 4, 40]),
        st.sampled_from(WORDS) | st.binary(max_size=4),
    ),
    min_size=1,
    max_size=3,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def sample(name, folder):
    if (SAMPLES / name).exists():
        return (SAMPLES / name).read_bytes()
    write_mesh(read_mesh(SAMPLES / "v41.msh"), folder / name)
    if name == "uncompressed.mat":
        variables = scipy.io.loadmat(folder / name)
        scipy.io.savemat(folder / name, {key: variables[key] for key in ("node", "elem")})
    return (folder / name).read_bytes()


def attempt(path, data):
    path.write_bytes(data)
    try:
        mesh = read_mesh(path)
    except InputError as error:
        assert str(error).startswith(f"{path}: ") and len(str(error)) < 900
        return None
    assert mesh.areas.min() > 0 and mesh.holes >= 0
    return mesh


@pytest.mark.parametrize("name", NAMES)
def test_damage(tmp_path, name):
    clean = sample(name, tmp_path)

    @settings(max_examples=150)
    @given(EDITS, st.booleans())
    def check(edits, in_place):
        data = clean
        for place, removed, inserted in edits:
            at = int(place * len(data))
            data = data[:at] + inserted + data[at + (len(inserted) if in_place else removed) :]
        attempt(tmp_path / name, data)

    check()


@pytest.mark.parametrize(
    "name", [name for name in NAMES if name != "own.obj"]
)  # OBJ has no counts.
def test_a_file_cut_short_never_gives_part_of_the_mesh(tmp_path, name):
    clean = sample(name, tmp_path)
    whole = attempt(tmp_path / name, clean)
    for size in range(0, len(clean), len(clean) // 120):
        if mesh := attempt(tmp_path / name, clean[:size]):
            assert (mesh.cells, mesh.area) == (whole.cells, whole.area) or "cut short" in " ".join(
                mesh.notes
            )
