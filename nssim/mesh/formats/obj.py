"""Wavefront OBJ. Faces are cells, and `l` statements label edges by their groups or object.

The groups or objects of faces are regions.
"""

import re
from collections import defaultdict
from itertools import pairwise
from pathlib import Path
from urllib.parse import quote, unquote

import numpy as np

from nssim.mesh.formats.common import points_text, polyline_edges, rows_text
from nssim.mesh.formats.scanner import NumberLines, Scanner, plain_text
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh
from nssim.mesh.regions import memberships
from nssim.support.arrays import Ints, offsets_of

_STRAY_LINE = re.compile(
    rb"^[ \t]*(?![vflVFL][ \t])(?![a-zA-Z][a-zA-Z_0-9]+\b|[gospGOSP]\b)\S", re.MULTILINE
)
_COMMENT = re.compile(rb"^([ \t]*[goGO][ \t](?:[^\n#]|(?<=\S)#)*)|#[^\n]*", re.MULTILINE)
"""A comment or, as group 1, a `g` or `o` statement, within whose names `#` is a letter."""

_TEXTURE_AND_NORMAL = re.compile(rb"(?<=\d)/[-\d/]*(?!\S)")
_RESERVED = re.compile(r"[\s#%\\/]")
"""The characters that would split or end a name. They are escaped as in a URL: `%20`."""

_NO_GROUP = "default"
"""The format's name for the group of faces that are in none."""

_SPACE = ord(" ")
_LOWER_CASE = 32
"""The bit that makes an ASCII letter small."""


class _Statements:
    """The lines of an OBJ file, classified by their keywords.

    Attributes:
        starts: (lines + 1,) the byte at which each line starts.
        letters: (lines,) the code of each line's keyword, if that is a single letter, or else 0.
    """

    def __init__(self, scanner: Scanner) -> None:
        self._scanner = scanner
        self._bytes = np.frombuffer(scanner.data + b"\n", np.uint8)
        self.starts = scanner.word_starts[scanner.line_words]
        alone = self._bytes[self.starts[:-1] + 1] <= _SPACE
        self.letters = np.where(alone, self._bytes[self.starts[:-1]] | _LOWER_CASE, 0)

    def rows(self, letter: str, what: str) -> tuple[Ints, NumberLines]:
        """The lines that open with a letter, and the numbers after it."""
        scanner = self._scanner
        chosen = self.letters == ord(letter)
        lines = np.flatnonzero(chosen)
        keep = np.repeat(np.append(False, chosen), np.diff(self.starts, prepend=0))
        keep[self.starts[lines]] = False
        text = np.where(keep, self._bytes[:-1], np.uint8(_SPACE)).tobytes()
        sizes = np.diff(scanner.line_words)[lines] - 1
        values = scanner.parse(text, int(sizes.sum()), what)
        return lines, NumberLines(scanner, values, scanner.line_words[lines] + 1, sizes, what)

    def indices(self, letter: str, what: str, vertex_lines: Ints) -> tuple[Ints, Ints, Ints]:
        """Lines, sizes and vertices from zero. A negative index counts back from its line."""
        lines, rows = self.rows(letter, what)
        written = rows.integers(0, rows.sizes)
        before = np.repeat(np.searchsorted(vertex_lines, lines), rows.sizes)
        return lines, rows.sizes, np.where(written < 0, before + written, written - 1)

    def names(self, line: int) -> list[str]:
        """The names on a line: one for an object, and one for each group of a `g` statement."""
        self._scanner.at = int(self.starts[line])
        text = self._scanner.line()[1:].strip()
        names = text.split() if self.letters[line] == ord("g") else [text]
        return [unquote(name) for name in names if name]


def _labels(statements: _Statements, vertex_lines: Ints) -> tuple[dict[str, Ints], dict[str, str]]:
    """Labels and aliases. All the names of a `g` statement together address its lines too."""
    lines, lengths, nodes = statements.indices("l", "the lines", vertex_lines)
    pairs, polyline = polyline_edges(offsets_of(lengths), nodes)
    headings = np.flatnonzero(np.isin(statements.letters, [ord("g"), ord("o")]))
    runs = np.split(pairs, np.searchsorted(lines[polyline], headings))[1:]
    parts = defaultdict(list)
    phrases = defaultdict(list)
    for heading, run in zip(headings.tolist(), runs, strict=True):
        if len(run):
            names = statements.names(heading)
            for name in names:
                parts[name].append(run)
            if len(names) > 1:
                phrases[" ".join(names)].append(run)
    labels = {name: np.concatenate(runs) for name, runs in parts.items()}
    aliases = {}
    for phrase, runs in phrases.items():
        count = sum(map(len, runs))
        same = [name for name in phrase.split(" ") if len(labels.get(name, [])) == count]
        if same:
            aliases[phrase] = same[0]
    return labels, aliases


def _regions(statements: _Statements, face_lines: Ints) -> dict[str, Ints]:
    headings = np.flatnonzero(np.isin(statements.letters, [ord("g"), ord("o")]))
    runs = np.split(np.arange(len(face_lines)), np.searchsorted(face_lines, headings))[1:]
    parts = defaultdict(list)
    for heading, run in zip(headings.tolist(), runs, strict=True):
        for name in statements.names(heading) if len(run) else []:
            parts[name].append(run)
    return {name: np.concatenate(runs) for name, runs in parts.items() if name != _NO_GROUP}


def read(data: bytes) -> RawMesh:
    text = plain_text(data)
    if b"#" in text:
        text = _COMMENT.sub(rb"\1", text)
    scanner = Scanner(_TEXTURE_AND_NORMAL.sub(b"", text.replace(b"\\\n", b" ")))
    if stray := _STRAY_LINE.search(scanner.data):
        raise scanner.error("this is not a whole OBJ statement", stray.end())
    statements = _Statements(scanner)
    vertex_lines, rows = statements.rows("v", "the vertices")
    points = rows.table(2 if len(vertex_lines) and rows.sizes.max() == 2 else 3)
    face_lines, sizes, vertices = statements.indices("f", "the faces", vertex_lines)
    labels, aliases = _labels(statements, vertex_lines)
    raw = RawMesh(points, offsets_of(sizes), vertices, labels, aliases, noun="face", y_is_up=True)
    raw.regions = _regions(statements, face_lines)
    return raw


def _escaped(name: str) -> str:
    return _RESERVED.sub(lambda found: quote(found[0], safe=""), name)


def _faces(mesh: Mesh) -> list[str]:
    """The `f` statements in the order of the cells, with a `g` wherever their regions change."""
    kinds = memberships(mesh, mesh.regions)
    starts = np.flatnonzero(np.diff(kinds, prepend=-1)).tolist()
    groups = defaultdict(list)
    for name, cells in mesh.regions.items():
        for kind in np.unique(kinds[cells]).tolist():
            groups[kind].append(_escaped(name))
    parts = []
    for start, stop in pairwise([*starts, mesh.cells]):
        if start or kinds[start]:
            parts.append(f"g {' '.join(groups[kinds[start]]) or _NO_GROUP}\n")
        offsets = mesh.offsets[start : stop + 1]
        parts.append(rows_text(mesh.vertices[offsets[0] : offsets[-1]] + 1, offsets, "f "))
    return parts


def write(mesh: Mesh, path: Path) -> None:
    parts = [points_text(mesh.points, "v "), *_faces(mesh)]
    for name, pairs in mesh.labels.items():
        parts.append(f"g {_escaped(name)}\n")
        parts.append(rows_text(pairs.ravel() + 1, 2 * np.arange(len(pairs) + 1), "l "))
    path.write_text("".join(parts), "utf-8")
