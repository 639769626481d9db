"""Gmsh's scripts."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from nssim import InputError
from nssim.mesh.formats import companions, geo, read_mesh

DISC = Path(__file__).parent / "samples/disc/disc.geo"


@pytest.fixture(scope="module")
def _gmsh():
    done = subprocess.run([sys.executable, "-c", "import gmsh"], capture_output=True, text=True)
    if done.returncode:
        pytest.skip(f"the gmsh package does not load: {done.stderr.splitlines()[-1]}")


@pytest.mark.usefixtures("_gmsh")
def test_a_script_gives_curved_cells_with_its_names():
    mesh = read_mesh(DISC)
    assert mesh.area == pytest.approx(np.pi, rel=1e-6)
    assert (len(mesh.boundaries["rim"]), len(mesh.curved_edges)) == (8, 8)


@pytest.mark.usefixtures("_gmsh")
def test_a_script_may_include_others_and_writes_nothing(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/sizes.geo").write_text('width = 3; // System "in a comment";', "utf-16")
    (tmp_path / "parts/box.geo").write_text(
        'Include "sizes.geo";\nSetFactory("OpenCASCADE");\nRectangle(1) = {0, 0, 0, width, 1};'
    )
    (tmp_path / "a.geo").write_text(
        'Merge "parts\\box.geo";\nPhysical Curve("System entrée") = {4};\nMesh.ElementOrder = 1;\n'
        f'Mesh 2;\nSave "{tmp_path}/a.msh";\nPrintf("done") > "{tmp_path}/log";\nExit;\n',
        "cp1252",
    )
    mesh = read_mesh(tmp_path / "a.geo")
    assert mesh.area == pytest.approx(3)
    assert (mesh.points[mesh.labels["System entrée"], 0] == 0).all()
    assert [path.name for path in companions(tmp_path / "a.geo")] == ["box.geo", "sizes.geo"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.geo", "parts"]


@pytest.mark.usefixtures("_gmsh")
@pytest.mark.parametrize(
    ("script", "message"),
    [
        ("Point(1) = {0, 0, 0};\nPoint(2) = {0, 0;\n", r"a\.geo', line 2: syntax error"),
        ('SetFactory("OpenCASCADE");\nBox(1) = {0, 0, 0, 1, 1, 1};\n', "3-D"),
    ],
)
def test_a_faulty_script_is_explained(tmp_path, script, message):
    (tmp_path / "a.geo").write_text(script)
    with pytest.raises(InputError, match=message):
        read_mesh(tmp_path / "a.geo")


@pytest.mark.parametrize(
    ("statement", "message"),
    [
        ('SystemCall "echo";', "SystemCall can run other programs"),
        ('/* x */ System "echo";', "System can run"),
        ('NonBlockingSystemCall "echo";', "NonBlockingSystemCall can run"),
        ('OnelabRun("solver", "echo");', "OnelabRun can run"),
        ("Field[1] = ExternalProcess;", "ExternalProcess can run"),
        ('StringToName["name"] "echo";', "StringToName can run"),
        ('Include StrCat("c", ".geo");', "Include needs a name in quotes"),
        ('If (0) text = "EndIf;"; EndIf', "a string holds the word EndIf"),
    ],
)
def test_commands_are_refused_also_in_an_included_file(tmp_path, statement, message):
    (tmp_path / "a.geo").write_text('Include "b.txt";\n')
    (tmp_path / "b.txt").write_text(f"size = 1;\n{statement}\n")
    with pytest.raises(InputError, match=rf"a\.geo: b\.txt: line 2: {message}"):
        read_mesh(tmp_path / "a.geo")


def test_a_script_that_includes_itself_is_refused(tmp_path):
    (tmp_path / "a.geo").write_text('Include "a.geo";\n')
    with pytest.raises(InputError, match="includes itself"):
        read_mesh(tmp_path / "a.geo")


def test_without_gmsh_the_message_names_the_extra(monkeypatch):
    monkeypatch.setattr(geo, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install 'nssim\[gmsh\]'"):
        read_mesh(DISC)
