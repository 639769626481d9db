"""Gmsh's scripts, meshed by the `gmsh` package in a process of its own.

A script can run commands, so Gmsh is given checked copies of it and of the files that it includes.
"""

import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path

from nssim.mesh.formats import gmsh
from nssim.mesh.formats.common import file_bytes
from nssim.mesh.raw import RawMesh
from nssim.support.errors import InputError, naming
from nssim.support.text import decode

_MESHER = Path(__file__).with_name("geo_mesher.py")
_COMMENT_OR_STRING = re.compile(r"""//[^\n]*|/\*.*?(?:\*/|\Z)|"[^"]*"|'[^']*'""", re.DOTALL)
_COMMANDS = re.compile(
    r"(?<![A-Za-z_])"
    r"(System|SystemCall|NonBlockingSystemCall|OnelabRun|ExternalProcess|StringToName|S2N)\b"
)
"""What starts a program, or can spell the name of something that does."""

_OUTPUT = re.compile(
    r"\b(?:Save|Print|CreateDir|Exit)\b(?!\s*[.=])[^;]*;"
    r"""|\bPrintf\b[^;]*\)\s*>>?\s*(?:["'][^;]*|\w+\s*|\w+\([^;]*);"""
)
"""Statements that write files or end Gmsh. They are left out."""

_INPUT = re.compile(
    r"""(?<![A-Za-z_])(Include|Merge|MergeWithBoundingBox|ShapeFromFile)\b"""
    r"""(?:\s*\(?\s*("_*"|'_*')\s*\)?\s*;)?"""
)
_BLOCK_END = re.compile(r"\b(EndIf|EndFor|Else|ElseIf|Return)\b")
_SHAPES = (".step", ".stp", ".iges", ".igs", ".brep", ".stl")
_MESH_DATA = (b"$MeshFormat", b"$PostFormat")


def _blanks(text: str) -> str:
    return re.sub(r"[^\n]", " ", text)


def _error(code: str, at: int, problem: str) -> InputError:
    line = code.count("\n", 0, at) + 1
    return InputError(f"line {line}: {problem}, or mesh it with Gmsh and give the .msh file.")


def _checked(text: str) -> tuple[str, str]:
    """The script without comments and output, and the same with `_` for each quoted character."""
    text = _COMMENT_OR_STRING.sub(
        lambda found: _blanks(found[0]) if found[0][0] == "/" else found[0], text
    )
    code = _COMMENT_OR_STRING.sub(
        lambda found: found[0][0] + "_" * (len(found[0]) - 2) + found[0][0], text
    )
    if found := _COMMANDS.search(code):
        raise _error(text, found.start(), f"{found[1]} can run other programs. Remove it")
    # Gmsh looks for the end of a block that it skips even in strings, and would go on from there.
    strings = list(_COMMENT_OR_STRING.finditer(text))
    if any(";" in string[0] for string in strings):
        for string in strings:
            if found := _BLOCK_END.search(string[0]):
                raise _error(text, string.start(), f"a string holds the word {found[1]}. Reword it")
    for found in list(_OUTPUT.finditer(code)):
        blank = _blanks(text[found.start() : found.end()])
        text = text[: found.start()] + blank + text[found.end() :]
        code = code[: found.start()] + blank + code[found.end() :]
    return text, code


class _Copies:
    """A script and what it includes, under names of their own.

    Attributes:
        names: the name of each file's copy. The script is the first.
        contents: by those names.
    """

    def __init__(self, path: Path) -> None:
        self.names: dict[Path, str] = {}
        self.contents: dict[str, bytes] = {}
        self._including: list[Path] = []
        self._add(path)

    def _add(self, path: Path) -> str:
        data = file_bytes(path)
        path = path.parent.resolve() / path.name
        if path in self._including:
            raise InputError("it includes itself. Remove that statement.")
        if path in self.names:
            return self.names[path]
        name = f"part{len(self.names)}"
        if path.suffix.lower() in _SHAPES:
            self.names[path] = name + path.suffix.lower()
        elif data.startswith(_MESH_DATA):
            self.names[path] = f"{name}.msh"
        else:
            self.names[path] = f"{name}.geo"
            self._including.append(path)
            data = self._script(decode(data), path.parent).encode(errors="replace") + b"\n"
            self._including.pop()
        self.contents[self.names[path]] = data
        return self.names[path]

    def _script(self, text: str, folder: Path) -> str:
        text, code = _checked(text)
        for found in reversed(list(_INPUT.finditer(code))):
            if not found[2]:
                raise _error(text, found.start(), f"{found[1]} needs a name in quotes. Give one")
            start, end = found.span(2)
            name = text[start + 1 : end - 1]
            with naming(name):
                copy = self._add(folder / name.replace("\\", "/"))
            text = f'{text[:start]}"{copy}"{text[end:]}'
        return text


def companions(path: Path) -> list[Path]:
    return list(_Copies(path).names)[1:]


def _failure(done: subprocess.CompletedProcess[bytes], copies: _Copies, folder: Path) -> InputError:
    lines = decode(done.stderr).strip().splitlines()
    message = lines[-1] if lines else f"Gmsh ended with the code {done.returncode}."
    for path, name in copies.names.items():
        message = message.replace(str(folder / name), path.name)
    return InputError(message)


def read_files(path: Path) -> RawMesh:
    copies = _Copies(path)
    if find_spec("gmsh") is None:
        raise InputError(
            "a .geo script needs the gmsh package. Install it with `pip install 'nssim[gmsh]'`, "
            "or mesh the script with Gmsh and give the .msh file."
        )
    with tempfile.TemporaryDirectory(prefix="nssim-") as name:
        folder = Path(name)
        for copy, content in copies.contents.items():
            (folder / copy).write_bytes(content)
        script = folder / next(iter(copies.names.values()))
        result = folder / "result.msh"
        # -P keeps this package's gmsh.py from standing in for the real one.
        done = subprocess.run(
            [sys.executable, "-P", "-X", "utf8", _MESHER, script, result],
            cwd=path.parent,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
        if done.returncode or not result.exists():
            raise _failure(done, copies, folder)
        return gmsh.read(file_bytes(result))
