"""Checked copies of a Gmsh script and its files, which act in any folder as the originals would.

The copies write nothing of the user's. They keep a journal instead, of the files that the script
would have written and of those that it reads.
"""

import os
import re
from functools import partial
from itertools import count
from pathlib import Path

from nssim.mesh.formats.common import file_bytes
from nssim.mesh.formats.geo_exits import abort_at_exit, skip_after_exit
from nssim.mesh.formats.geo_text import Edit, Script, refusal
from nssim.support.errors import InputError, naming_file_in_errors
from nssim.support.text.text_files import decode

JOURNAL = "journal.txt"

_OUTPUT = re.compile(r"\b(?:Save|Print|CreateDir)\b(?!\s*[.=])(?:\s*View\s*\[[^;]*?\])?([^;]*);")
_PRINTF = re.compile(r"\bPrintf\s*\(")
_REDIRECTION = re.compile(r"\)\s*>>?([^;]*);")

_INPUT = re.compile(
    r"""(?<![A-Za-z_])(Include|Merge|MergeWithBoundingBox|ShapeFromFile)\b"""
    r"""(?:\s*\(?\s*("_*"|'_*')\s*\)?\s*;)?"""
)
_PATH_FUNCTIONS = [
    re.compile(rf"\b({name})\s*[([]") for name in ("FixRelativePath", "ListFromFile", "FileExists")
]
_LOCATION = re.compile(
    r"\b(CurrentDir(?:ectory)?|CurrentFileName|General\s*\.\s*FileName)\b(?!\s*=)"
)
_STRING = re.compile(r"""\s*("_*"|'_*')\s*""")

_MESH = re.compile(r"\bMesh\s+([123])\s*;")
_SET_ORDER = re.compile(r"\bSetOrder\b(?!\s*=)([^;]*);")
_ON_LINEAR_CELLS = re.compile(
    r"""\b(?:RefineMesh|RecombineMesh|SetOrder|OptimizeMesh(?!\W*["']HighOrder))\b"""
)
"""Commands that fail on cells of a higher order, or leave linear ones."""

_DATA_SUFFIXES = (
    *(".step", ".stp", ".iges", ".igs", ".brep", ".stl", ".ply", ".ply2", ".off", ".wrl", ".vrml"),
    *(".vtk", ".mesh", ".unv", ".med", ".bdf", ".nas", ".diff", ".p3d"),
)
_DATA_HEADERS = (b"$MeshFormat", b"$PostFormat", b"$Comments", b"$NOD", b"$View")
"""`Merge` reads a file with one of these suffixes or headers as data, and others as scripts."""


class ScriptCopies:
    """Rewritten copies of a script and of the files that it includes, under generated names.

    Attributes:
        originals: by the name of each copy, the file that it stands for. The script is the first.
        contents: the bytes of each copy. A missing file has none, and fails once Gmsh reaches it.
        data_files: files of numbers that the script names, which Gmsh reads where they are.
        option_files: the `.opt` files, which Gmsh reads after the file of the same name.
        strings: what the copies get from `GetString`, by index. Gmsh cannot quote every path.
        needs_linear_cells: a command of the script works only on a mesh of order 1.
    """

    def __init__(self, path: Path) -> None:
        self.originals: dict[str, Path] = {}
        self.contents: dict[str, bytes] = {}
        self.data_files: list[Path] = []
        self.option_files: list[Path] = []
        self.strings: list[str] = []
        self.needs_linear_cells = False
        self._names: dict[tuple[Path, bool], str] = {}
        self._including: list[Path] = []
        self._outputs: list[tuple[Path, int]] = []
        self._exit_numbers = count()
        self.script = self._add(path, is_merged=True)

    def files(self) -> list[Path]:
        """The script, and the others that it is known to read."""
        copied = [path for name, path in self.originals.items() if name in self.contents]
        return list(dict.fromkeys([*copied, *self.data_files]))

    def refuse_reading_output(self, journal: str, failure: str) -> None:
        """Refuse a script that read a file after writing it, or failed for want of that file."""
        written: dict[str, tuple[Path, int]] = {}
        read_back = []
        for kind, name in re.findall(r"(?m)^(\d+|read) (.*)", journal):
            path = os.path.realpath(name)
            if kind != "read":
                written.setdefault(path, self._outputs[int(kind)])
            elif path in written:
                read_back.append(path)
        missed = map(os.path.realpath, re.findall(r"open file '(.*)'", failure))
        for path in [*read_back, *(path for path in missed if path in written)]:
            script, line = written[path]
            problem = f"it writes {Path(path).name} and reads it back, but may write no files"
            with naming_file_in_errors(
                None if script == self.originals[self.script] else script.name
            ):
                raise refusal(line, f"{problem}. Remove the statement that writes it")

    def _add(self, path: Path, *, is_merged: bool) -> str:
        """Copy a file and return the copy's name. Unless `is_merged`, it is taken for a script."""
        path = path.parent.resolve() / path.name
        if path in self._including:
            raise InputError("it includes itself. Remove that statement.")
        if (path, is_merged) not in self._names:
            is_missing = bool(self._including) and not os.path.exists(path)
            data = b"" if is_missing else file_bytes(path)
            suffix = _suffix(path, data) if is_merged else ".geo"
            name = self._names[path, is_merged] = f"part{len(self._names)}{suffix}"
            self.originals[name] = path
            if not is_missing:
                self.contents[name] = self._rewritten(path, data) if suffix == ".geo" else data
            if is_merged and not is_missing:
                self._add_options(path, name)
        return self._names[path, is_merged]

    def _add_options(self, path: Path, name: str) -> None:
        options = path.with_name(f"{path.name}.opt")
        if os.path.isfile(options):
            self.option_files.append(options)
            self.originals[f"{name}.opt"] = options
            with naming_file_in_errors(options.name):
                self.contents[f"{name}.opt"] = self._rewritten(options, file_bytes(options))

    def _rewritten(self, path: Path, data: bytes) -> bytes:
        script = Script(decode(data))
        if "\0" in script.text.rstrip().rstrip("\0"):
            raise InputError("it is not a script. If it is a mesh, save it as .msh and Merge that.")
        script.refuse_commands()
        self._including.append(path)
        script.edit(_PRINTF, partial(self._without_redirection, script, path))
        script.edit(
            _OUTPUT,
            lambda found: self._journal_instead_of_output(script, path, found.start(), found),
        )
        script.edit(_INPUT, partial(self._read_from_copy, script, path))
        for function in _PATH_FUNCTIONS:
            script.edit(function, partial(self._read_from_original, script, path))
        script.edit(_LOCATION, partial(self._original_location, path))
        script.edit(_MESH, _linear_if_needed)
        script.edit(_SET_ORDER, partial(_order_as_option, script))
        if len(self._including) == 1:
            abort_at_exit(script)
        else:
            skip_after_exit(script, f"nssim/exit{next(self._exit_numbers)}")
        self._including.pop()
        self.needs_linear_cells |= script.has(_ON_LINEAR_CELLS)
        return script.text.encode(errors="replace") + b"\n"

    def _without_redirection(self, script: Script, path: Path, found: re.Match[str]) -> list[Edit]:
        output = _REDIRECTION.match(script.code, script.closing(found.end()))
        return (
            self._journal_instead_of_output(script, path, found.start(), output) if output else []
        )

    def _journal_instead_of_output(
        self, script: Script, path: Path, start: int, output: re.Match[str]
    ) -> list[Edit]:
        """Replace the statement from `start` to the end of `output` by a journal entry."""
        name = script.expression(*output.span(1))
        self._outputs.append((path, script.line(start)))
        entry = _journal_entry(str(len(self._outputs) - 1), self._path_expression(path, name))
        return [(start, output.end(), entry)]

    def _read_from_copy(self, script: Script, path: Path, found: re.Match[str]) -> list[Edit]:
        if not found[2]:
            raise script.error(found.start(), f"{found[1]} needs a name in quotes. Give one")
        start, end = found.span(2)
        name = script.text[start + 1 : end - 1]
        with naming_file_in_errors(name):
            copy = self._add(path.parent / name.replace("\\", "/"), is_merged=found[1] != "Include")
        entry = _journal_entry("read", self._string_expression(self.originals[copy]))
        return [(start, end, f'"{copy}"'), (found.end(), found.end(), entry)]

    def _read_from_original(self, script: Script, path: Path, found: re.Match[str]) -> list[Edit]:
        start, end = found.end(), script.closing(found.end())
        name = self._path_expression(path, script.expression(start, end))
        edits = [(start, end, name)]
        if found[1] == "ListFromFile":
            after = script.statement_end(end)
            edits.append((after, after, _journal_entry("read", name)))
            if string := _STRING.fullmatch(script.code, start, end):
                file = path.parent / script.text[string.start(1) + 1 : string.end(1) - 1]
                self.data_files += [file] if os.path.isfile(file) else []
        return edits

    def _original_location(self, path: Path, found: re.Match[str]) -> list[Edit]:
        if found[1] == "CurrentFileName":
            value = path.name
        elif found[1].startswith("CurrentDir"):
            value = os.path.join(path.parent, "")
        else:
            value = str(next(iter(self.originals.values())))
        return [(*found.span(), self._string_expression(value))]

    def _path_expression(self, path: Path, name: str) -> str:
        """An expression for the file that the expression `name` means in the script at `path`."""
        folder = self._string_expression(os.path.join(path.parent, ""))
        is_rooted = f'StrFind("/\\", StrSub({name}, 0, 1))'
        has_drive = f'StrFind(StrSub({name}, 0, 2), ":")'
        return f"StrChoice({is_rooted} || {has_drive}, {name}, StrCat({folder}, {name}))"

    def _string_expression(self, value: str | Path) -> str:
        """A Gmsh expression that evaluates to `value`."""
        if str(value) not in self.strings:
            self.strings.append(str(value))
        return f'GetString("nssim/{self.strings.index(str(value))}")'


def _suffix(path: Path, data: bytes) -> str:
    """The suffix under which `Merge` reads a copy of the file as it would the file."""
    if path.suffix.lower() in _DATA_SUFFIXES:
        return path.suffix.lower()
    return ".msh" if data.startswith(_DATA_HEADERS) else ".geo"


def _journal_entry(kind: str, name: str) -> str:
    return f'Printf(StrCat("{kind} ", {name})) >> "{JOURNAL}";'


def _linear_if_needed(found: re.Match[str]) -> list[Edit]:
    """Makes `Mesh` put off the script's order, if the mesher says that it needs linear cells."""
    statements = (
        "nssim_order = Mesh.ElementOrder;",
        'Mesh.ElementOrder = GetNumber("nssim/linear") ? 1 : nssim_order;',
        f"Mesh {found[1]};",
        "Mesh.ElementOrder = nssim_order;",
    )
    return [(*found.span(), " ".join(statements))]


def _order_as_option(script: Script, found: re.Match[str]) -> list[Edit]:
    """Makes `SetOrder` set the option too, from which the mesher learns the script's choice."""
    order = script.expression(*found.span(1))
    return [(*found.span(), f"Mesh.ElementOrder = {order}; SetOrder Mesh.ElementOrder;")]
