"""Gmsh's scripts, meshed by the `gmsh` package in a process of its own.

A script can run commands, so Gmsh is given checked copies of it and of the files that it includes.
"""

import json
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from nssim.mesh.formats import gmsh
from nssim.mesh.formats.common import file_bytes
from nssim.mesh.formats.geo_copies import JOURNAL, ScriptCopies
from nssim.mesh.raw import RawMesh
from nssim.support.errors import InputError
from nssim.support.text.text_files import decode

_MESHER = Path(__file__).with_name("geo_mesher.py")


def companions(path: Path) -> list[Path]:
    return ScriptCopies(path).files()[1:]


def _failure(
    process: subprocess.CompletedProcess[bytes], copies: ScriptCopies, folder: Path
) -> str:
    """The mesher's error message, with the names of the user's files in place of the copies'.

    A file that is missing gets its whole path.
    """
    lines = decode(process.stderr).strip().splitlines()
    message = lines[-1] if lines else f"Gmsh ended with the code {process.returncode}."
    for name, path in reversed(copies.originals.items()):
        shown = path.name if name in copies.contents else str(path)
        message = message.replace(str(folder / name), shown)
    return message


def read_files(path: Path) -> RawMesh:
    copies = ScriptCopies(path)
    if find_spec("gmsh") is None:
        raise InputError(
            "a .geo script needs the gmsh package. Install it with `pip install 'nssim[gmsh]'`, "
            "or mesh the script with Gmsh and give the .msh file."
        )
    with tempfile.TemporaryDirectory(prefix="nssim-") as name:
        folder = Path(name)
        for copy, content in {**copies.contents, JOURNAL: b""}.items():
            (folder / copy).write_bytes(content)
        result, warning = folder / "result.msh", folder / "warning.txt"
        job = {
            "script": str(folder / copies.script),
            "strings": copies.strings,
            "needs_linear_cells": copies.needs_linear_cells,
            "result": str(result),
            "warning": str(warning),
        }
        # -P keeps this package's gmsh.py from standing in for the real one.
        process = subprocess.run(
            [sys.executable, "-P", "-X", "utf8", _MESHER],
            cwd=path.parent,
            input=json.dumps(job).encode(),
            capture_output=True,
        )
        failure = (
            _failure(process, copies, folder) if process.returncode or not result.exists() else ""
        )
        copies.refuse_reading_output(decode(file_bytes(folder / JOURNAL)), failure)
        if failure:
            raise InputError(failure)
        raw = gmsh.read(file_bytes(result))
        if warning.exists():
            raw.notes.warn(warning.read_text())
    for options in copies.option_files:
        raw.notes.add(f"Took Gmsh's options from {options.name}.")
    return raw
